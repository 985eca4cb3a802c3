"""Garmin G1000 and G3X flight data logs."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.airframe import AEROPLANE, HELICOPTER, Airframe
from rotorwatch.core.arrays import Floats
from rotorwatch.core.encodings import to_utf8
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key, tidy
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings.log import CUT_SHORT, Block, Log, Loss, Target
from rotorwatch.readers.recordings.table import epoch_seconds, read_channels
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.readers.tables.delimited import read_delimited
from rotorwatch.readers.tables.grid import Parsed
from rotorwatch.readers.tables.header import Header
from rotorwatch.readers.tables.rows import keep_data

_DATE, _TIME, _OFFSET = "Lcl Date", "Lcl Time", "UTCOfst"
_LAYOUT = Layout(required=(_DATE, _TIME), optional=(_OFFSET, "UTC Time"))
_SIGNATURE = re.compile(rb"lcl[ _]?date", re.IGNORECASE)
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
_KNOWN = {
    "IAS": Target("airspeed_kt"),
    "GndSpd": Target("ground_speed_kt"),
    "AGL": Target("height_ft"),
    "AltP": Target("altitude_ft"),
    "AltB": Target("altitude_ft"),
    "AltInd": Target("altitude_ft"),
    "AltMSL": Target("altitude_ft"),
    "AltGPS": Target("altitude_ft"),
    "VSpd": Target("vertical_speed_fpm"),
    "Roll": Target("roll_deg"),
    "Pitch": Target("pitch_deg"),
    "HDG": Target("yaw_deg"),
}


def is_garmin(content: bytes) -> bool:
    # Without its zero bytes, UTF-16 reads as ASCII.
    return _SIGNATURE.search(content[:_HEAD_BYTES].replace(b"\0", b"")) is not None


def read_garmin(content: bytes, settings: IngestSettings) -> Log:
    log = Log("garmin", [], _KNOWN)
    # The units write ASCII, so any other byte is damage and should cost only its own cell.
    encoding = "cp1252" if settings.encoding == "auto" else settings.encoding
    content = to_utf8(content.rstrip(b"\xff"), encoding)[0].rstrip(b"\0\x1a")
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:  # a sector that was never written
        content = re.sub(rb"\0+", b"?", content)
    log.airframe = _airframe(content)
    content, _, unfinished = content.rpartition(b"\n")
    if unfinished.strip():
        log.losses.append(Loss("", content.count(b"\n") + 2, None, CUT_SHORT, is_harmless=True))
    grid = _read_grid(content + b"\n", settings)
    log.losses += [Loss("", line, None, reason) for line, reason in grid.malformed.items()]

    times = _read_times(grid, settings)
    grid.cells = grid.cells.drop_columns(list(set(_LAYOUT.known) & set(grid.cells.column_names)))
    block = Block(times.values, read_channels(grid, settings, log), grid.lines, "", times.values)
    log.notes.clear()  # every log has columns of text, such as the active waypoint
    block.problems = {int(grid.lines[row]): f"time {why}" for row, why in times.problems.items()}
    is_early = np.isnan(times.values) & ~np.isin(grid.lines, list(block.problems))
    reason = "it was written before the unit knew the time"
    log.losses += [Loss("", line, None, reason, True) for line in grid.lines[is_early].tolist()]
    log.blocks.append(block.take(~is_early) if is_early.any() else block)
    return log


def _airframe(content: bytes) -> Airframe:
    found = _AIRFRAME_NAME.search(content, 0, _HEAD_BYTES)
    name = tidy(found[1].decode(errors="replace")) if found else ""
    if _AEROPLANES.search(name):
        return Airframe(AEROPLANE, name)
    return Airframe(HELICOPTER if _HELICOPTERS.search(name) else None, name)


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
    parts = pc.extract_regex(grid.cells[_OFFSET], r"^(?P<s>[+-]?)(?P<h>[01]?\d):(?P<m>[0-5]\d)")
    hours, minutes = (pc.struct_field(parts, name).cast(pa.float64()).to_numpy() for name in "hm")
    is_west = pc.equal(pc.struct_field(parts, "s"), "-").fill_null(False).to_numpy()
    offsets_s = pd.Series(np.where(is_west, -60, 60) * (hours * 60 + minutes))
    return offsets_s.ffill().bfill().to_numpy() if offsets_s.notna().any() else None
