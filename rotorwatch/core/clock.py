"""The time as the warehouse keeps it: UTC, with no zone attached."""

import datetime as dt

END_OF_TIME = dt.datetime.fromisoformat("9999-01-01")


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


def end_of(day: dt.date | None) -> dt.datetime:
    """The first instant after that UTC day. No day means no end."""
    if day is None or day >= END_OF_TIME.date():
        return END_OF_TIME
    return dt.datetime.combine(day + dt.timedelta(days=1), dt.time())
