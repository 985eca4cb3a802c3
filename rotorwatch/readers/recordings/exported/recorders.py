"""The CSV of Dynon SkyView, Avidyne, JPI and the CGR-30P, and the tables of NTSB dockets."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.names import name_key
from rotorwatch.readers.recordings.exported import exports
from rotorwatch.readers.recordings.log import Block, Log, Target
from rotorwatch.readers.recordings.messages import BOOT_SPACING_S, drop_messages
from rotorwatch.readers.tables import Grid
from rotorwatch.settings.ingest import IngestSettings

DYNON_HEADER = re.compile(
    rb"^(?=.*Session[ _]Time)(?=.*(?:GPS[ _]Date|System[ _]Time))", re.IGNORECASE | re.MULTILINE
)
_ALIASES = {"Session Time": "time_s", "GPS Date & Time": "timestamp"}
# The GPS date is a little behind for a moment. Far more, and the unit has been off.
_SWITCHED_OFF_S = 60
_ROWS_COMPARED = 9


def read_dynon(content: bytes, settings: IngestSettings) -> Log:
    _, grid = exports.read_grid(
        exports.plain_text(content, settings), DYNON_HEADER, settings, _ALIASES
    )
    grid.cells = grid.cells.drop_columns(list({"System Time"} & set(grid.cells.column_names)))
    log = exports.export_log("dynon", grid, settings.model_copy(update={"timezone": "UTC"}))
    (block,) = log.blocks
    # A download holds every session since the last, and each counts from its own power-on.
    seconds = pd.Series(block.seconds)
    steps = seconds - seconds.ffill().shift()
    is_new = steps < 0
    if block.epoch_s is not None:
        offsets = pd.Series(block.epoch_s - block.seconds).dropna()
        usual = offsets.rolling(_ROWS_COMPARED, center=True, min_periods=1).median()
        has_moved = (usual.diff().abs() > _SWITCHED_OFF_S).reindex(seconds.index, fill_value=False)
        is_new |= has_moved & (steps > 2 * steps.median())
    block.seconds = block.seconds + BOOT_SPACING_S * np.cumsum(is_new.to_numpy())
    exports.steady_dates(block)
    return log


AVIDYNE_TITLE = re.compile(rb"^\W*Avidyne Engine Data Log", re.IGNORECASE | re.MULTILINE)
_AVIDYNE_HEADER = re.compile(rb'\bTIME"? *(?:[,;\t]|\n)', re.IGNORECASE)
JPI_HEADER = re.compile(rb"\bTIME\b.{0,6}\bL?E1\b.{0,200}\bL?C1\b", re.IGNORECASE)
_JPI_TOTALS = re.compile(rb"^.{0,20}Tach Start *=.*$", re.MULTILINE)
_JPI_SCALES = re.compile(rb"Eng Deg ([CF]) +OAT Deg ([CF])")
_STAMP = re.compile(rb"(\d{1,4}[/.-]\d{1,2}[/.-])(\d{1,4}) +(\d{1,2}):(\d\d):(\d\d)")
_ENGINE_TEMPERATURE = re.compile(r"[LR]?([ECT]\d|TIT\d?|OILT)")
_AVIDYNE_UNITS = {
    "OAT": "°C", "OILP": "psi", "RPM": "rpm", "MAP": "inHg", "FF": "gph", "USED": "gal",
}  # fmt: skip
_DAY_S = 86_400
_HOTTEST_AIR_C = 55
_LOWEST_ALTITUDE_FT = -2000


def read_avidyne(content: bytes, settings: IngestSettings) -> Log:
    text = exports.plain_text(content, settings)
    above, grid = exports.read_grid(text, _AVIDYNE_HEADER, settings, {})
    log = exports.export_log("avidyne", grid, settings)
    _state_units(log.blocks[0], "°F", _AVIDYNE_UNITS)
    _date_from_title(above, settings, log)
    # The unit's first row may be its sensors' defaults, written before it had read them.
    block, is_default = log.blocks[0], np.zeros(len(log.blocks[0]), dtype=bool)
    if "PALT" in block.columns:
        is_default[0] = block.columns["PALT"].values[0] < _LOWEST_ALTITUDE_FT
    if "OAT" in block.columns and len(block) > 1:
        first, second = block.columns["OAT"].values[:2]
        is_default[0] |= first == -40 != second
    log.blocks = [drop_messages(block, is_default, "it holds the unit's power-on defaults", log)]
    return log


def read_jpi(content: bytes, settings: IngestSettings) -> Log:
    text = _JPI_TOTALS.sub(b"", exports.plain_text(content, settings))
    above, grid = exports.read_grid(text, JPI_HEADER, settings, {})
    log = exports.with_month_first(grid, settings, "jpi")
    (block,) = log.blocks
    if scales := _JPI_SCALES.search(above):
        _state_units(block, f"°{scales[1].decode()}", {"OAT": f"°{scales[2].decode()}"})
    elif "OAT" in block.columns and np.nanmedian(block.columns["OAT"].values) > _HOTTEST_AIR_C:
        _state_units(block, "", {"OAT": "°F"})
    _date_from_title(above, settings, log)
    return log


CGR_TITLE = re.compile(rb"^\W*Electronics International", re.IGNORECASE | re.MULTILINE)
_CGR_HEADER = re.compile(rb'(?:^|[,;\t])"?TIME"? *(?:[,;\t]|$)', re.IGNORECASE | re.MULTILINE)
_CGR_CLOCK = re.compile(rb"(Local|Zulu) Time\W+(\d{4}\D\d\d\D\d\d +\d\d?:\d\d:\d\d)", re.I)


def read_cgr(content: bytes, settings: IngestSettings) -> Log:
    """Its rows are in local time, and the lines above give that beside UTC."""
    text = exports.plain_text(content, settings)
    if header := _CGR_HEADER.search(text):
        start = text.rfind(b"\n", 0, header.end() - 1) + 1
        names, newline, rows = text[start:].partition(b"\n")
        first_row = rows.lstrip()[:10_000].partition(b"\n")[0]
        delimiter = b";" if b";" in first_row else max((b",", b"\t"), key=first_row.count)
        text = text[:start] + _with_units_bracketed(names, delimiter) + newline + rows
    above, grid = exports.read_grid(text, _CGR_HEADER, settings, {})
    log = exports.export_log("cgr", grid, settings)
    (block,) = log.blocks
    if "RPM" in block.columns:  # it reads on while one magneto is off, as each one's own does not
        block.columns = {"RPM": block.columns["RPM"]} | block.columns
    clocks = {found[1].lower(): found for found in _CGR_CLOCK.finditer(above)}
    local, zulu = clocks.get(b"local"), clocks.get(b"zulu")
    in_utc = settings.model_copy(update={"timezone": "UTC"})
    _date_from_title(local[0] if local else above, in_utc if local and zulu else settings, log)
    if local and zulu and block.epoch_s is not None:
        here, there = (pd.to_datetime(each[2].decode(), errors="coerce") for each in (local, zulu))
        if pd.notna(here) and pd.notna(there):
            block.seconds = block.epoch_s = block.epoch_s + (there - here).total_seconds()
    return log


def _with_units_bracketed(names: bytes, delimiter: bytes) -> bytes:
    """
    >>> _with_units_bracketed(b"TIME,RPM;***,OIL T;*F,TIME;H:M", b",")
    b'TIME,RPM,OIL T (deg F),TIMER (H:M)'
    """
    cells = []
    for cell in next(csv.reader([names.decode(errors="replace")], delimiter=delimiter.decode())):
        name, _, unit = cell.strip().replace("TIME;", "TIMER;").partition(";")
        unit = unit.replace("*", "deg ") if unit.strip("* ") else ""
        cells.append(f"{name} ({unit})" if unit else name)
    return delimiter.join(cell.encode() for cell in cells)


def _state_units(block: Block, of_engine: str, others: dict[str, str]) -> None:
    for name, column in block.columns.items():
        unit = (
            of_engine if _ENGINE_TEMPERATURE.fullmatch(name.upper()) else others.get(name.upper())
        )
        block.columns[name] = replace(column, unit=column.unit or unit or "")


def _date_from_title(above: bytes, settings: IngestSettings, log: Log) -> None:
    """The rows give only the time of day, and a line above them when the log began."""
    (block,) = log.blocks
    if block.epoch_s is not None or np.isnan(block.seconds).all():
        return
    began_s = np.nan
    if stamp := _STAMP.search(above):
        date, last, *clock = (part.decode() for part in stamp.groups())
        cells = pa.table({"timestamp": [f"{date}{last.zfill(2)} {':'.join(clock)}"]})
        title = Grid(cells, np.array([above.count(b"\n", 0, stamp.start()) + 1]))
        dated = exports.with_month_first(title, settings, "")
        log.notes += dated.notes if log.format == "jpi" else []  # Avidyne has only that order
        if (epoch_s := dated.blocks[0].epoch_s) is not None:
            began_s = epoch_s[0]
    if stamp is None or np.isnan(began_s):
        log.notes.append("no date could be read above its rows, so it has none")
        return
    of_day_s = np.dot([int(part) for part in stamp.groups()[2:]], (3600, 60, 1))
    since_s = block.seconds - of_day_s
    first_s = since_s[~np.isnan(since_s)][0]
    block.seconds = block.epoch_s = began_s + since_s - _DAY_S * round(first_s / _DAY_S)


NTSB_SIGNATURE = re.compile(
    rb'^"?DATA"?[,;\t ]*\n+"?Time\b|%N\(-?[\d.]+:|\bNUMBER\W{1,3}NUMBER\W{1,3}NUMBER\b',
    re.MULTILINE,
)
_NAMES = re.compile(rb"^(?=.*\bTime\b).*\n+\W?\(", re.MULTILINE | re.IGNORECASE)
_STATE = re.compile(r'(-?\d+\.?\d*):-?[\d.]+="([^"]*)"')
_CONTACT = {"air": 0, "inair": 0, "airborne": 0, "flight": 0, "gnd": 1, "ground": 1, "onground": 1}


def read_ntsb(content: bytes, settings: IngestSettings) -> Log:
    _, grid = exports.read_grid(exports.plain_text(content, settings), _NAMES, settings, {})
    own = {}
    for name, states in _take_states(grid).items():
        cells = pc.utf8_trim_whitespace(grid.cells[name].cast(pa.string()))
        places = pc.index_in(cells, pa.array(list(states)))
        codes = pc.coalesce(pa.array(list(states.values())).take(places), cells)
        grid.cells = grid.cells.set_column(grid.cells.column_names.index(name), name, codes)
        contact = {code: _CONTACT.get(name_key(word)) for word, code in states.items()}
        if set(contact.values()) == {0, 1} and len(contact) == 2:
            air, ground = (float(code) for code in sorted(contact, key=lambda c: contact[c] or 0))
            if air != ground:
                own[name] = Target("on_ground", "", 1 / (ground - air), air / (air - ground))
    log = exports.export_log("ntsb", grid, settings)
    log.known = own | (log.known or {}) | own
    return log


def _take_states(grid: Grid) -> dict[str, dict[str, str]]:
    """Remove the third header row, if there is one. Returns each column's words and their codes."""
    if not grid.cells.num_rows:
        return {}
    row = {name: cell or "" for name, cell in grid.cells.slice(0, 1).to_pylist()[0].items()}
    if not any(cell.strip() == "NUMBER" or cell.startswith("%N(") for cell in row.values()):
        return {}
    grid.cells, grid.lines = grid.cells.slice(1), grid.lines[1:]
    return {
        name: {word.strip(): code for code, word in reversed(found)}
        for name, cell in row.items()
        if (found := _STATE.findall(cell))
    }
