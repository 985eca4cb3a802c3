"""Avidyne's engine log, and the CSV that JPI's programs make of an EDM's download."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings import exports
from rotorwatch.readers.recordings.log import Block, Log, Target
from rotorwatch.readers.recordings.messages import drop_messages
from rotorwatch.readers.tables import Grid

_AVIDYNE = re.compile(rb"^\W*Avidyne Engine Data Log", re.IGNORECASE | re.MULTILINE)
_AVIDYNE_HEADER = re.compile(rb'\bTIME"? *(?:[,;\t]|\n)', re.IGNORECASE)
_JPI_HEADER = re.compile(rb"\bTIME\b.{0,6}\bL?E1\b.{0,200}\bL?C1\b", re.IGNORECASE)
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


def is_avidyne(content: bytes) -> bool:
    return exports.head_matches(_AVIDYNE, content)


def is_jpi(content: bytes) -> bool:
    return exports.head_matches(_JPI_HEADER, content)


def read_avidyne(content: bytes, settings: IngestSettings) -> Log:
    text = exports.plain_text(content, settings)
    above, grid = exports.read_grid(text, _AVIDYNE_HEADER, settings, {})
    log = exports.export_log("avidyne", grid, settings, {"PALT": Target("altitude_ft", "ft")})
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
    above, grid = exports.read_grid(text, _JPI_HEADER, settings, {})
    own = {"SPD": Target("ground_speed_kt", "kt"), "ALT": Target("altitude_ft", "ft")}
    log = exports.with_month_first(grid, settings, "jpi", own)
    (block,) = log.blocks
    if scales := _JPI_SCALES.search(above):
        _state_units(block, f"°{scales[1].decode()}", {"OAT": f"°{scales[2].decode()}"})
    elif "OAT" in block.columns and np.nanmedian(block.columns["OAT"].values) > _HOTTEST_AIR_C:
        _state_units(block, "", {"OAT": "°F"})
    _date_from_title(above, settings, log)
    return log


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
        dated = exports.with_month_first(title, settings, "", {})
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
