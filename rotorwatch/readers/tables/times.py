"""Reads dates and times in their common spellings, as UTC."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import tidy
from rotorwatch.core.settings.ingest import ReadingSettings
from rotorwatch.readers.tables.grid import (
    Grid,
    Parsed,
    cast_or_fail_early,
    distinct,
    is_text,
    quoted,
    spread_problems,
    unreadable,
)
from rotorwatch.readers.tables.time_spellings import NUMERIC_DATE, parse_time_text

_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none"})
_NO_TIME = np.datetime64("NaT", "us")
_SPREADSHEET_EPOCH_DAYS = 25569
# Low, high, and microseconds in one unit: epoch times from 1973 to 2096.
_EPOCH_UNITS = ((1e8, 4e9, 1e6), (1e11, 4e12, 1e3), (1e14, 4e15, 1.0), (1e17, 4e18, 1e-3))
_SPREADSHEET_DAYS = (25569, 73050)
_DAYS_FROM_1900_TO_1904 = 1462


class _Distinct:
    """The distinct values of a time column, as they are worked out."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        self.values, self.positions = distinct(column)
        self.times = np.full(len(self.values), _NO_TIME)
        self.is_local = np.zeros(len(self.values), dtype=bool)
        self.texts: dict[int, str] = {}
        self.problems: dict[int, str] = {}


def parse_times(grid: Grid, names: Sequence[str], settings: ReadingSettings) -> dict[str, Parsed]:
    """The named columns as UTC ``datetime64[us]``. Day and month order is decided once for all."""
    columns = {name: _read_in_bulk(grid.cells[name], grid.counts_from_1904) for name in names}
    is_day_first = _is_day_first(grid, columns, settings.date_order)
    parsed = {}
    for name, column in columns.items():
        for at, text in column.texts.items():
            try:
                time = parse_time_text(text, is_day_first=is_day_first)
                column.is_local[at] = time.tzinfo is None
                column.times[at] = time.replace(tzinfo=None) - (time.utcoffset() or dt.timedelta())
            except (ValueError, OverflowError) as error:
                cause = error if "zone" in str(error) else "is not a date and time"
                column.problems[at] = unreadable(text, cause)
        is_utc = grid.units.get(name, "").upper() in {"UTC", "GMT", "Z"}
        _localise(column, "UTC" if is_utc else settings.timezone)
        problems = spread_problems(column.problems, column.positions)
        parsed[name] = Parsed(column.times[column.positions], problems)
    return parsed


def _read_in_bulk(cells: pa.ChunkedArray, counts_from_1904: bool) -> _Distinct:
    """Read typed, ISO and numeric times at once, and leave other spellings in ``texts``."""
    column = _Distinct(cells)
    values = column.values
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        zone = getattr(values.type, "tz", None)
        column.times = _to_numpy(values.cast(pa.timestamp("us", zone), safe=False))
        column.is_local[:] = zone is None
        return column
    if not is_text(values.type) and pa.types.is_nested(values.type):
        raise InputError(f"a time column holds {values.type}")
    for zone in ("UTC", None):
        try:
            column.times = _to_numpy(
                cast_or_fail_early(values.cast(pa.string()), pa.timestamp("us", zone))
            )
        except pa.ArrowInvalid:
            continue
        column.is_local[:] = zone is None
        return column
    used = np.flatnonzero(np.bincount(column.positions, minlength=len(values)))
    texts = (tidy("" if value is None else str(value)) for value in values.take(used).to_pylist())
    column.texts = {
        at: text
        for at, text in zip(used.tolist(), texts, strict=True)
        if text.lower() not in _MISSING
    }
    _read_numeric(column, _DAYS_FROM_1900_TO_1904 if counts_from_1904 else 0)
    return column


def _to_numpy(times: pa.Array) -> np.ndarray:
    micros = pc.fill_null(times.cast(pa.int64()), np.iinfo(np.int64).min)
    return micros.to_numpy().view("datetime64[us]").copy()


def _read_numeric(column: _Distinct, first_day: int) -> None:
    """Epoch times and spreadsheet day numbers, when nearly all the numbers are of one such kind.

    Elapsed seconds wander through these ranges without keeping to one, and are refused.
    """
    numeric = {at: t for at, t in column.texts.items() if re.fullmatch(r"\d+([.,]\d*)?", t, re.A)}
    if not numeric:
        return
    places: Ints = np.array(list(numeric))
    numbers: Floats = np.array([float(text.replace(",", ".")) for text in numeric.values()])
    for low, high, scale in (*_EPOCH_UNITS, (*_SPREADSHEET_DAYS, 0.0)):
        fits = (numbers >= low) & (numbers < high)
        if fits.mean() <= 0.75:
            continue
        if scale:
            micros = np.round(numbers[fits] * scale)
        else:
            # Day numbers are saved with about five decimals or more, so keep whole seconds.
            micros = np.round((numbers[fits] + first_day - _SPREADSHEET_EPOCH_DAYS) * 86400) * 1e6
            column.is_local[places[fits]] = True
        column.times[places[fits]] = micros.astype(np.int64).view("datetime64[us]")
        for at in places[fits]:
            del column.texts[int(at)]


def _is_day_first(grid: Grid, columns: Mapping[str, _Distinct], date_order: str) -> bool:
    if date_order != "auto":
        return date_order == "day_first"
    examples: dict[str, tuple[str, int]] = {}
    for name, column in columns.items():
        for at, text in column.texts.items():
            if date := NUMERIC_DATE.match(text):
                examples.setdefault(_order_shown(date), (name, at))

    def example(order: str) -> str:
        name, at = examples[order]
        line = grid.lines[np.argmax(columns[name].positions == at)]
        return f"line {line}: {name} {quoted(columns[name].texts[at])}"

    remedy = 'set ingest.date_order to "day_first" or "month_first"'
    if {"day", "month"} <= examples.keys():
        raise InputError(
            f"{example('day')} has the day first, but {example('month')} the month; {remedy}"
        )
    if "either" in examples and not examples.keys() & {"day", "month"}:
        raise InputError(f"{example('either')} is ambiguous: day and month could swap; {remedy}")
    return "month" not in examples


def _order_shown(date: re.Match[str]) -> str:
    first, second = int(date["first"]), int(date["second"])
    if first == second or min(first, second) > 12 or max(first, second) > 31:
        return "none"
    if second > 12:
        return "month"
    # Dates with points are written day first wherever they are in use.
    return "day" if first > 12 or date["mark"] == "." else "either"


def _localise(column: _Distinct, zone: str) -> None:
    places = np.flatnonzero(column.is_local & ~np.isnat(column.times))
    if zone == "UTC" or not len(places):
        return
    local = pd.DatetimeIndex(column.times[places])
    utc = local.tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT").tz_convert(None)
    column.times[places] = utc.to_numpy()
    for at, time in zip(places[utc.isna()], local[utc.isna()], strict=True):
        column.problems[int(at)] = (
            f"'{time}' falls in a clock change in {zone}; give the time with its offset"
        )
