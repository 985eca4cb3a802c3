"""Reads dates and times in their common spellings, as UTC."""

import datetime as dt
import re
import warnings
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import parser

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import tidy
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
from rotorwatch.settings.ingest import ReadingSettings

NUMERIC_DATE = re.compile(
    r"(?P<first>\d{1,2})(?P<mark>[./-]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<year>\d{4}|\d{2})(?!\d)"
)
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d{1,2})[./-](\d{1,2})(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d{2})(\d{2})(\d{2})(?:[T _]?(\d{2})(\d{2})(\d{2})?)?(?!\d)")
_CLOCK = re.compile(
    r"[T ,_]*(?P<hour>\d{1,2})[:.](?P<minute>\d{2})(?:[:.](?P<second>\d{2})(?P<fraction>[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT|Z)? ?(?:([+-])(\d{1,2})(?::?(\d{2}))?)?", re.IGNORECASE)
# Only abbreviations with one meaning: CST, IST and BST each name several zones.
_ZONE_HOURS = {
    "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10,
    "AEDT": 11, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_ZONE_AT_END = re.compile(r"(?<=\d:\d\d)(?:[.,]\d+)?(?: ?[AaPp][Mm])?( ?(?:[A-Z]{1,5}|[+-]\d).*)?$")


def parse_time_text(text: str, *, is_day_first: bool) -> dt.datetime:
    """The time that ``text`` spells, aware if it gives a zone. Raises ``ValueError`` if none.

    >>> print(parse_time_text("3/4/2026 1:05 PM +01:00", is_day_first=True))
    2026-04-03 13:05:00+01:00
    """
    text = text.replace("−", "-")
    if date := NUMERIC_DATE.match(text):
        day, month = int(date["first"]), int(date["second"])
        year = int(date["year"])
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        fields = [year, month, day] if is_day_first else [year, day, month]
    elif date := _YEAR_FIRST.match(text) or _COMPACT.match(text):
        fields = [int(group) for group in date.groups() if group]
    else:
        return _parse_with_month_name(text)
    rest = text[date.end() :]
    if clock := _CLOCK.match(rest):
        fields += _clock_fields(clock)
        rest = rest[clock.end() :]
    year, month, day, hour, minute, second, micro = fields + [0] * (7 - len(fields))
    return dt.datetime(year, month, day, hour, minute, second, micro, tzinfo=_zone(rest))


def _clock_fields(clock: re.Match[str]) -> list[int]:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    micro = int((clock["fraction"] or ".")[1:7].ljust(6, "0"))
    return [hour, int(clock["minute"]), int(clock["second"] or 0), micro]


def _zone(text: str) -> dt.tzinfo | None:
    text = text.strip()
    if not text:
        return None
    if text.upper() in _ZONE_HOURS:
        return dt.timezone(dt.timedelta(hours=_ZONE_HOURS[text.upper()]))
    offset = _OFFSET.fullmatch(text)
    if not offset:
        raise ValueError("names an unknown zone; use an offset" if text.isalpha() else text)
    shift = dt.timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
    return dt.timezone(-shift if offset[1] == "-" else shift)


def _parse_with_month_name(text: str) -> dt.datetime:
    if len(text) > 60 or not re.search("[A-Za-z]{3}", text):
        raise ValueError(text)
    # dateutil reads UTC+2 the POSIX way round, so the zone is taken off first.
    ending = _ZONE_AT_END.search(text)
    zone = _zone(ending[1]) if ending and ending[1] else None
    text = text[: ending.start(1)] if ending and ending[1] else text
    # It also fills in what is missing: two defaults that disagree expose that.
    defaults = (dt.datetime.fromisoformat(day) for day in ("2000-01-01", "2004-03-02"))
    with warnings.catch_warnings(action="ignore"):
        first, second = (parser.parse(text, default=day, dayfirst=True) for day in defaults)
    if first != second:
        raise ValueError(text)
    return first.replace(tzinfo=zone) if zone else first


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
        times = values.cast(pa.timestamp("us", zone), safe=False)
        column.times = times.to_numpy(zero_copy_only=False, writable=True)
        column.is_local[:] = zone is None
        return column
    if not is_text(values.type) and pa.types.is_nested(values.type):
        raise InputError(f"a time column holds {values.type}")
    for zone in ("UTC", None):
        try:
            times = cast_or_fail_early(values.cast(pa.string()), pa.timestamp("us", zone))
        except pa.ArrowInvalid:
            continue
        column.times = times.to_numpy(zero_copy_only=False, writable=True)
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
