"""Garmin G1000, G3X, G5, TXi and AXIS flight data logs."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.airframe import AEROPLANE, HELICOPTER, Airframe
from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key, tidy
from rotorwatch.core.text.encodings import to_utf8
from rotorwatch.readers.recordings.channels import targets_by_name
from rotorwatch.readers.recordings.log import CUT_SHORT, Block, Log, Loss, Target
from rotorwatch.readers.recordings.table import epoch_seconds, read_channels
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.readers.tables.delimited import read_delimited
from rotorwatch.readers.tables.grid import Parsed, distinct
from rotorwatch.readers.tables.header import Header, keep_data
from rotorwatch.settings.ingest import IngestSettings

_DATE, _TIME, _OFFSET = "Lcl Date", "Lcl Time", "UTCOfst"
_AXIS = {"localDate": _DATE, "localTime": _TIME, "utcOffset": _OFFSET}
_LAYOUT = Layout(required=(_DATE, _TIME), optional=(_OFFSET, "UTC Time"), aliases=_AXIS)
_SIGNATURE = re.compile(rb"lcl[ _]?date|localDate\W{1,4}localTime\W{1,4}utcOffset", re.IGNORECASE)
_G5 = re.compile(rb"UTC Date \(yyyy-mm-dd\)\W{1,4}UTC Time.*\n(?P<short>\W*UTC Date.*\n)?", re.I)
_TIME_COLUMNS = ("date", "time", "timestamp", "times")
_G5_FIRST_SOLD_S = 1_451_606_400
_YEAR_1999_S = 915_148_800
_GPS_ROLLOVER_S = 1024 * 604_800
_COARSE_HEIGHT_FT = 50
_HEAD_BYTES = 16_384
_LONG_NAME = re.compile(r"(.*?)\s*\(([^()]*)\)")
_AIRFRAME_NAME = re.compile(rb'airframe_name="+([^"\n]{1,100})"')
_HELICOPTERS = re.compile(
    r"\b(heli|rotorcraft|bell|robinson|r-?(22|44|66)\b|enstrom|eurocopter|agusta|leonardo|sikorsky|"
    r"kopter|guimbal|schweizer|md ?[5-9]\d\d|(aw|ec|as|h) ?-?[1-3]\d\d|40[57]|505)",
    re.IGNORECASE,
)
_AEROPLANES = re.compile(
    r"\b(cessna|cirrus|piper|diamond|beech|mooney|socata|daher|tbm|kodiak|quest|tecnam|pilatus|"
    r"embraer|phenom|columbia|corvalis|lancair|honda|bonanza|baron|king ?air|caravan|citation|"
    r"archer|seminole|van'?s|pipistrel|(c|sr|da|pa|rv) ?-?\d)",
    re.IGNORECASE,
)


def is_garmin(content: bytes) -> bool:
    # Without its zero bytes, UTF-16 reads as ASCII.
    head = content[:_HEAD_BYTES].replace(b"\0", b"").replace(b"\r", b"\n")
    return bool(_SIGNATURE.search(head) or _G5.search(head))


def read_garmin(content: bytes, settings: IngestSettings) -> Log:
    log = Log("garmin", [], is_in_order=True)
    # Its own time columns are known, whatever was mapped to have it read as a table.
    columns = {k: to for k, to in settings.columns.items() if name_key(to) not in _TIME_COLUMNS}
    settings = settings.model_copy(update={"columns": columns})
    # The units write ASCII, so any other byte is damage and should cost only its own cell.
    encoding = "cp1252" if settings.encoding == "auto" else settings.encoding
    content = to_utf8(content.rstrip(b"\xff"), encoding)[0].rstrip(b"\0\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:  # a sector that was never written
        content = re.sub(rb"\0+", b"?", content)
    content = content.replace(b"+-", b"-")  # how a G5 writes a negative number
    log.airframe = _airframe(content)
    content, _, unfinished = content.rpartition(b"\n")
    if unfinished.strip():
        log.lose("", content.count(b"\n") + 2, CUT_SHORT, is_harmless=True)
    content += b"\n"
    g5 = None if _SIGNATURE.search(content, 0, _HEAD_BYTES) else _G5.search(content, 0, _HEAD_BYTES)
    if g5:
        settings = settings.model_copy(update={"timezone": "UTC"})
    grid = _read_g5_grid(content, g5, settings) if g5 else _read_grid(content, settings)
    log.losses += [Loss("", line, None, reason) for line, reason in grid.malformed.items()]

    times = _read_times(grid, settings)
    grid.cells = grid.cells.drop_columns(list(set(_LAYOUT.known) & set(grid.cells.column_names)))
    block = Block(times.values, read_channels(grid, settings, log), grid.lines, "", times.values)
    log.notes.clear()  # every log has columns of text, such as the active waypoint
    log.known = _known_channels(block, log)
    if g5 and (is_late := (times.values < _G5_FIRST_SOLD_S) & (times.values > _YEAR_1999_S)).any():
        times.values[is_late] += _GPS_ROLLOVER_S
        log.notes.append("its dates are from before the G5 was made; 1,024 GPS weeks were added")
    block.problems = {int(grid.lines[row]): f"time {why}" for row, why in times.problems.items()}
    is_early = np.isnan(times.values) & ~np.isin(grid.lines, list(block.problems))
    reason = "it was written before the unit knew the time"
    log.lose("", grid.lines[is_early], reason, is_harmless=True)
    log.blocks.append(block.take(~is_early) if is_early.any() else block)
    return log


def _airframe(content: bytes) -> Airframe:
    found = _AIRFRAME_NAME.search(content, 0, _HEAD_BYTES)
    name = tidy(found[1].decode(errors="replace")) if found else ""
    if _AEROPLANES.search(name):
        return Airframe(AEROPLANE, name)
    return Airframe(HELICOPTER if _HELICOPTERS.search(name) else None, name)


def _known_channels(block: Block, log: Log) -> dict[str, Target]:
    """A height that is stuck, or comes from the terrain map in steps, would hide the lift-off."""
    known = targets_by_name(block.columns, log.format)
    for name in [name for name, target in known.items() if target.name == "height_ft"]:
        values = block.columns[name].values
        levels = np.unique(values[~np.isnan(values)])
        if len(levels) > 1 and not (levels % _COARSE_HEIGHT_FT).any() and "AGL" in name.upper():
            del known[name]
            if not any(target.name == "height_ft" for target in known.values()):
                log.notes.append(f"{name} is too coarse to show a lift-off, so it is not height_ft")
        elif levels.tolist() == [0] and "AGL" not in name.upper():
            del known[name]
    return known


def _read_g5_grid(content: bytes, header: re.Match[bytes], settings: IngestSettings) -> Grid:
    """As a G3X's, but that its times are UTC and its short names may be missing."""
    short = header["short"] or b""
    start = header.end() - len(short)
    names = re.sub(rb"(?i)UTC (Date|Time)", rb"Lcl \1", short, count=2)
    if not short or b"(yyyy" in short.lower():
        names = b"Lcl Date,Lcl Time\n"
    grid = _read_grid(content[:start] + names + content[header.end() :], settings)
    if not short:
        grid.lines = grid.lines - 1
        grid.malformed = {line - 1: why for line, why in grid.malformed.items()}
    return grid


def _read_grid(content: bytes, settings: IngestSettings) -> Grid:
    header, grid = read_delimited(_with_every_name(content), _LAYOUT, settings)
    above = _row_above_names(content, grid.delimiter)
    # A G1000 has a row of units there. A G3X has long names, and some columns have no other.
    has_long_names = bool(above and _LONG_NAME.fullmatch(above[0]))
    names, units = list(header.names), dict(header.units)
    for at, text in enumerate(above[: len(names)]):
        long_name, unit = "", text
        if has_long_names:
            parts = _LONG_NAME.fullmatch(text)
            long_name, unit = parts.groups() if parts else (text, "")
        name = names[at] or long_name
        if name in names[:at] or (name in names[at + 1 :] and not names[at]):
            name = f"{name} {at + 1}"
        names[at] = name if name and unit not in ("enum", "ident") else None
        units[name] = unit
    trimmed = [pc.ascii_trim_whitespace(cells.cast(pa.string())) for cells in grid.cells.columns]
    grid.cells = pa.table(trimmed, names=grid.cells.column_names)
    return keep_data(grid, Header(header.cells, tuple(names), units), _LAYOUT)


def _with_every_name(content: bytes) -> bytes:
    """A G3X's row of short names may stop before its last columns."""
    found = _SIGNATURE.search(content, 0, _HEAD_BYTES)
    if found is None:
        return content
    end = content.index(b"\n", found.start())
    missing = len(_row_above_names(content, ",")) - 1 - content.count(b",", found.start(), end)
    is_g3x = b"(" in content[: found.start()]
    return content[:end] + b"," * missing + content[end:] if is_g3x and missing > 0 else content


def _row_above_names(content: bytes, delimiter: str) -> list[str]:
    found = _SIGNATURE.search(content, 0, _HEAD_BYTES)
    lines = content[: found.start() if found else 0].decode(errors="replace").split("\n")[:-1]
    lines = [line for line in lines if line.strip(f" {delimiter}")]
    if not lines:
        return []
    cells = [tidy(cell).lstrip("#") for cell in next(csv.reader(lines[-1:], delimiter=delimiter))]
    return cells if re.search("yy|^date", name_key(cells[0])) else []


def _read_times(grid: Grid, settings: IngestSettings) -> Parsed:
    """Seconds since 1970, from the local date, the local time and their offset from UTC."""
    dates, times = grid.cells[_DATE], grid.cells[_TIME]
    is_blank = pc.or_(pc.equal(dates, ""), pc.equal(times, ""))
    stamps = pc.if_else(is_blank, None, pc.binary_join_element_wise(dates, times, " "))
    offsets_s = _offsets_s(grid)
    changes = {} if offsets_s is None else {"timezone": "UTC"}
    order = {"dd": "day_first", "mm": "month_first"}.get(grid.units.get(_DATE, "")[:2])
    if order and settings.date_order == "auto":
        changes["date_order"] = order
    local = epoch_seconds(
        replace(grid, cells=pa.table({"timestamp": stamps})), settings.model_copy(update=changes)
    )
    if len(local.values) and np.isnan(local.values).all() and not local.problems:
        raise InputError("no row has a date and a time")
    return Parsed(local.values - (0 if offsets_s is None else offsets_s), local.problems)


def _offsets_s(grid: Grid) -> Floats | None:
    if _OFFSET not in grid.cells.column_names:
        return None
    texts, rows = distinct(grid.cells[_OFFSET])
    parts = pc.extract_regex(texts, r"^(?P<s>[+-]?)(?P<h>[01]?\d):(?P<m>[0-5]\d)")
    hours, minutes = (
        pc.struct_field(parts, name).cast(pa.float64()).to_numpy(zero_copy_only=False)
        for name in "hm"
    )
    is_west = (
        pc.equal(pc.struct_field(parts, "s"), "-").fill_null(False).to_numpy(zero_copy_only=False)
    )
    offsets_s = pd.Series(np.where(is_west, -60, 60) * (hours * 60 + minutes)).take(rows)
    return offsets_s.ffill().bfill().to_numpy() if offsets_s.notna().any() else None
