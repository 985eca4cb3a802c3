"""Reads one date and time that is not in ISO form."""

import datetime as dt
import re
import warnings

from dateutil import parser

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
