"""The desk's addresses. Names go in the query, where a slash or a dot is only a character."""

import datetime as dt
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

UPLOAD = "/files/upload"
PUBLIC_FILES = ("/static/desk.js",)
Row = Mapping[str, Any]


def address(path: str, /, **query: Any) -> str:
    """
    >>> address("/flight", aircraft="A/1", channel=["x", "y"], start=None)
    '/flight?aircraft=A%2F1&channel=x&channel=y'
    """
    given = {
        name: value.isoformat() if isinstance(value, dt.date) else value
        for name, value in query.items()
        if value is not None
    }
    return f"{path}{'&' if '?' in path else '?'}{urlencode(given, doseq=True)}".rstrip("?&")


def alert(row: Row) -> str | None:
    number = row.get("alert_id", row.get("id"))
    return None if number is None else f"/alerts/{number}"


def aircraft(row: Row) -> str:
    return _with("/aircraft", row, "aircraft")


def review(row: Row) -> str:
    return _with("/review", row, "aircraft")


def component(row: Row) -> str:
    return _with("/component", row, "aircraft", "component")


def part(row: Row) -> str:
    """Of an installation or an alert."""
    return address("/part", component=row.get("component") or row["subject"], serial=row["serial"])


def series(row: Row) -> str:
    return _with("/series", row, "aircraft", "component", "indicator")


def flight(row: Row) -> str:
    return _with("/flight", row, "aircraft", "flight")


def event(row: Row) -> str:
    """Its flight, zoomed to the event and as long again on each side."""
    margin = max(row["end_s"] - row["start_s"], 15)
    start, end = round(max(row["start_s"] - margin, 0), 1), round(row["end_s"] + margin, 1)
    return f"{flight(row)}&{urlencode({'start': start, 'end': end})}"


def takeoff(row: Row) -> str:
    return event({**row, "start_s": row["liftoff_s"]})


def acquisition(row: Row) -> str:
    return _with("/acquisition", row, "aircraft", "timestamp", "gearbox")


def _with(path: str, row: Row, *names: str) -> str:
    return address(path, **{name: row[name] for name in names})
