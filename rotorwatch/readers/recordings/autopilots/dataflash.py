"""Takes an ArduPilot DataFlash log, binary or text, apart into its types of message.

pymavlink interprets the formats and units. The messages are found and unpacked here, a whole type
at once: its own reader is far slower, and gives up at the first damaged header.
"""

import contextlib
import io
import re
import struct
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats, Ints, run_numbers, run_starts
from rotorwatch.core.errors import InputError
from rotorwatch.core.text.wording import count, listing
from rotorwatch.readers.recordings.log import CUT_SHORT, Log
from rotorwatch.readers.recordings.messages import BOOT_SPACING_S, out_of_sequence, reboot_rows

_MARK = b"\xa3\x95"
_FMT = 0x80
_FMT_LAYOUT = struct.Struct("<BB4s16s64s")
_FMT_BYTES = 3 + _FMT_LAYOUT.size
_BINARY_START = re.compile(rb"\xa3\x95\x80..[A-Z]", re.DOTALL)
_TEXT_START = re.compile(rb"^FMT, ?128, ?89, ?FMT,", re.MULTILINE)
_NAME = re.compile(r"\w+", re.ASCII)


@dataclass(frozen=True)
class Stream:
    """Every message of one type."""

    format: Any
    """pymavlink's ``DFFormat``."""
    fields: dict[str, np.ndarray]
    positions: Ints
    """Where each message is in the file."""

    def is_numeric(self, field: str) -> bool:
        return field in self.fields and self.fields[field].dtype.kind in "iuf"


def is_dataflash(content: bytes) -> bool:
    head = content[:4096]
    is_binary = len(_BINARY_START.findall(head)) > 2 or content.startswith(_MARK + bytes([_FMT]))
    return is_binary or _TEXT_START.search(head) is not None


def read_streams(content: bytes, log: Log) -> dict[str, Stream]:
    """By message name, with units where the log gives them. Damage is noted in ``log``."""
    is_text = _TEXT_START.search(content[:4096]) is not None
    streams = _text_streams(content, log) if is_text else _binary_streams(content, log)
    # A damaged table of units leaves the readings as they are.
    with contextlib.suppress(KeyError, ValueError, OverflowError):
        _apply_units(streams)
    return streams


def _format(number: int, length: int | None, name: str, codes: str, columns: str) -> Any:
    """``None`` for a definition that does not add up. In text, the length does not matter."""
    with contextlib.redirect_stdout(io.StringIO()):
        from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat

    if not _NAME.fullmatch(name) or not codes or not set(codes) <= FORMAT_TO_STRUCT.keys():
        return None
    found = DFFormat(number, name, length or 0, codes, columns)
    is_whole = len(set(found.columns)) == len(found.columns) == len(codes)
    return found if is_whole and length in (None, struct.calcsize(found.msg_struct) + 3) else None


def text_of(raw: Any) -> str:
    return raw.partition(b"\0")[0].decode("latin-1") if isinstance(raw, bytes) else str(raw)


def _binary_streams(content: bytes, log: Log) -> dict[str, Stream]:
    formats, positions = _find_messages(content, log)
    everything = np.frombuffer(content, dtype=np.uint8)
    streams = {}
    for number, found in formats.items():
        if number != _FMT and positions[number]:
            starts = np.array(positions[number])
            bodies = np.lib.stride_tricks.sliding_window_view(everything, found.len - 3)[starts + 3]
            codes = re.findall(r"\d*\w", found.msg_struct)
            types = [f"S{code[:-1]}" if code.endswith("s") else f"<{code}" for code in codes]
            records = bodies.view(list(zip(found.columns, types, strict=True)))[:, 0]
            fields = {
                name: records[name] / round(1 / scale) if scale else records[name]
                for name, scale in zip(found.columns, found.msg_mults, strict=True)
            }
            streams[found.name] = Stream(found, fields, starts)
    for number in positions.keys() - formats.keys() - {_FMT}:
        reason = "the definition of its type cannot be read"
        rows = range(1, len(positions[number]) + 1)
        log.lose(f"type {number}", rows, reason, is_harmless=True)
    return streams


def _find_messages(content: bytes, log: Log) -> tuple[dict[int, Any], dict[int, list[int]]]:
    # Logs on flash memory are padded to a whole page.
    size, filled = len(content), len(content.rstrip(b"\0\xff"))
    formats: dict[int, Any] = {}
    lengths = {_FMT: _FMT_BYTES}
    positions: dict[int, list[int]] = defaultdict(list)
    at = skipped = 0
    while at < filled:
        number = content[at + 2] if at + 2 < size and content.startswith(_MARK, at) else -1
        end = at + lengths.get(number, 0)
        if end > size or (at + 3 > size and content[at] == _MARK[0]):
            log.lose("", 0, CUT_SHORT, is_harmless=True)
            break
        # There is no checksum. A message that is not followed by another may be partly overwritten.
        if end == at or not (end + 2 > filled or content.startswith(_MARK, end)):
            following = content.find(_MARK, at + 1)
            following = filled if following < 0 else following
            skipped, at = skipped + following - at, following
            continue
        if number == _FMT:
            defined, length, *texts = _FMT_LAYOUT.unpack_from(content, at + 3)
            if defined not in formats and defined != _FMT and length >= 3:
                lengths[defined] = length
                if found := _format(defined, length, *map(text_of, texts)):
                    formats[defined] = found
        positions[number].append(at)
        at = end
    if skipped:
        log.notes.append(f"it is damaged; {count(skipped, 'byte')} could not be read")
    return formats, positions


def _text_streams(content: bytes, log: Log) -> dict[str, Stream]:
    *lines, unfinished = content.decode(errors="replace").split("\n")
    if unfinished.strip():
        log.lose("", len(lines) + 1, CUT_SHORT, is_harmless=True)
    formats: dict[str, Any] = {}
    rows: dict[str, list[list[Any]]] = defaultdict(list)
    has_begun = False  # early logs open with a few lines of prose
    for line_number, line in enumerate(lines, start=1):
        name, *cells = (cell.strip() for cell in line.split(","))
        if name == "FMT" and len(cells) > 4 and cells[0].isdecimal() and cells[1].isdecimal():
            number, _, defined, codes, *names = cells
            has_begun = True
            if found := _format(int(number), None, defined, codes, ",".join(names)):
                formats.setdefault(found.name, found)
        elif name in formats and len(cells) >= len(formats[name].columns):
            rows[name].append([line_number, *cells])
        elif line.strip() and has_begun and name not in ("FMT", "STRT"):
            log.lose("", line_number, "it is not a whole message")
    streams = {}
    for name, messages in rows.items():
        positions, *columns = zip(*messages, strict=False)
        fields = {
            field: np.array(cells)
            if kind is str
            else pd.to_numeric(np.array(cells, object), errors="coerce")
            for field, kind, cells in zip(
                formats[name].columns, formats[name].msg_types, columns, strict=False
            )
            if kind in (str, int, float)
        }
        streams[name] = Stream(formats[name], fields, np.array(positions))
    return streams


def _apply_units(streams: dict[str, Stream]) -> None:
    def pairs(name: str, *fields: str) -> list[tuple[Any, ...]]:
        columns = [streams[name].fields[field] for field in fields] if name in streams else []
        return list(zip(*columns, strict=True))

    labels = {chr(int(code) % 256): text_of(label) for code, label in pairs("UNIT", "Id", "Label")}
    scales = {chr(int(code) % 256): float(f"{x:.7g}") for code, x in pairs("MULT", "Id", "Mult")}
    formats = {stream.format.type: stream.format for stream in streams.values()}
    for number, units, multipliers in pairs("FMTU", "FmtType", "UnitIds", "MultIds"):
        if found := formats.get(int(number)):
            found.set_unit_ids(text_of(units)[: len(found.columns)], labels)
            found.set_mult_ids(text_of(multipliers).ljust(len(found.columns)), scales)


WEEK_S = 604_800
_EARLY_TUNING_HZ = 10
_LONG_STEP_S = 2
_SILENCE_S = 600


def time_field(stream: Stream) -> str | None:
    """The field that holds the time since boot."""
    # In early logs a GPS message's TimeMS is the time of week, and T the time since boot.
    names = ("TimeUS", "T" if "Week" in stream.fields else "TimeMS")
    return next((name for name in names if stream.is_numeric(name)), None)


def message_times(streams: Mapping[str, Stream], log: Log) -> dict[str, Floats]:
    """Seconds for each message of each type. Each boot is far later than the last."""
    times = {
        name: stream.fields[field] / (1e6 if field == "TimeUS" else 1e3)
        for name, stream in streams.items()
        if (field := time_field(stream))
    }
    times = times or _early_clock(streams, log)
    clock = max(times, key=lambda name: len(times[name]))
    is_known = ~np.isnan(times[clock])
    reboots = streams[clock].positions[is_known][reboot_rows(times[clock][is_known]) - 1]
    for name, seconds in times.items():
        times[name] = seconds + BOOT_SPACING_S * np.searchsorted(reboots, streams[name].positions)
    untimed = [name for name in streams if name not in times]
    if untimed or not is_known.all():
        order = np.sort(np.concatenate([stream.positions for stream in streams.values()]))
        is_known[is_known] = ~out_of_sequence(times[clock][is_known])
        anchors = np.searchsorted(order, streams[clock].positions[is_known]), times[clock][is_known]
        if not is_known.any():
            raise InputError("it is an ArduPilot log in which every time is damaged")
        for name in (*untimed, clock):
            places = np.searchsorted(order, streams[name].positions)
            borrowed = _borrowed(places, *anchors, len(order))
            times[name] = np.where(np.isnan(own := times.get(name, borrowed)), borrowed, own)
    if untimed:
        log.notes.append(
            f"messages with no time take that of the {clock} message before them: "
            f"{listing(sorted(untimed))}"
        )
    return times


def _early_clock(streams: Mapping[str, Stream], log: Log) -> dict[str, Floats]:
    """Copter 3.0 has only the GPS time of week, and indoors only the pace of its own loop."""
    gps = streams.get("GPS")
    if gps and (field := next(filter(gps.is_numeric, ("Time", "TimeMS")), None)):
        seconds = gps.fields[field] / 1e3
        has_fix = (seconds > 0) & (seconds <= WEEK_S)
        if gps.is_numeric("Status"):
            has_fix &= gps.fields["Status"] >= 2
        if has_fix.sum() > 1:
            seconds[has_fix] = np.unwrap(seconds[has_fix], period=WEEK_S)
            return {"GPS": np.where(has_fix, seconds, np.nan)}
    if "CTUN" in streams and "ThrIn" in streams["CTUN"].fields:
        log.notes.append(
            f"it has no clock, so its CTUN messages were taken to be {_EARLY_TUNING_HZ} a second"
        )
        return {"CTUN": np.arange(len(streams["CTUN"].positions)) / _EARLY_TUNING_HZ}
    raise InputError("it is an ArduPilot log whose messages carry no time field, with no GPS time")


def _borrowed(places: Ints, anchors: Ints, seconds: Floats, total: int) -> Floats:
    """Times for the messages at ``places`` among ``total``, from those of the ``anchors``.

    Messages of a type that follow one anchor share the time until the next. Where anchors are far
    apart, and beyond their ends, time passes at the pace of the messages.
    """
    steps = np.diff(seconds)
    is_usual = (steps >= 0) & (steps < _SILENCE_S)
    pace = steps[is_usual].sum() / max(np.diff(anchors)[is_usual].sum(), 1)
    edges = np.r_[-1, anchors, total]
    spans = np.diff(edges) * pace
    spans[1:-1] = np.where(is_usual, steps, spans[1:-1])
    starts = np.r_[seconds[0] - spans[0], seconds]
    slot = np.searchsorted(edges, places, side="right") - 1
    firsts = run_starts(slot)
    runs = run_numbers(firsts, len(slot))
    by_rank = (np.arange(len(slot)) - firsts[runs]) / np.diff(firsts, append=len(slot))[runs]
    by_place = (places - edges[slot]) / np.diff(edges)[slot]
    is_long = (spans[slot] > _LONG_STEP_S) | (slot == 0)
    return starts[slot] + spans[slot] * np.where(is_long, by_place, by_rank)
