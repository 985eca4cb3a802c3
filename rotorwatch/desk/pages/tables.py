"""The tables that several pages have."""

from collections.abc import Sequence

from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.links import Row

AIRCRAFT = Column("aircraft", "Aircraft", links.aircraft)


def alerts_grid(rows: Sequence[Row], empty: str = "", page_size: int = 10) -> Grid:
    columns = (
        Column("id", "Alert", links.alert),
        Column("level", "Level", is_badge=True),
        AIRCRAFT,
        Column("subject", "Subject", links.alert),
        Column("state", "State"),
        Column("outcome", "Outcome"),
        Column("work_order", "Work order"),
        Column("first_seen", "First seen"),
        Column("last_seen", "Last seen"),
        Column("advice", "Advice"),
    )
    return Grid("alerts", "Alerts", columns, rows, empty, page_size)


def flights_grid(rows: Sequence[Row], empty: str = "", page_size: int = 15) -> Grid:
    columns = (
        AIRCRAFT,
        Column("flight", "Flight", links.flight),
        Column("started", "Start (UTC)"),
        Column("minutes", "Minutes"),
        Column("takeoffs", "Takeoffs"),
        Column("red", "Red events"),
        Column("amber", "Amber events"),
        Column("format", "Format"),
    )
    return Grid("flights", "Flights", columns, rows, empty, page_size)


def events_grid(rows: Sequence[Row], empty: str = "") -> Grid:
    columns = (
        Column("level", "Level", is_badge=True),
        Column("event", "Event", links.event),
        AIRCRAFT,
        Column("flight", "Flight", links.flight),
        Column("start_s", "From (s)"),
        Column("end_s", "To (s)"),
        Column("worst_value", "Worst"),
        Column("limit", "Limit"),
        Column("unit", "Unit"),
    )
    return Grid("events", "Events", columns, rows, empty)


def acquisitions_grid(rows: Sequence[Row]) -> Grid:
    columns = (
        Column("timestamp", "Time (UTC)", links.acquisition),
        Column("gearbox", "Gearbox"),
        Column("status", "Status"),
        Column("speed_rpm", "Speed (rpm)"),
        Column("defects", "Defects named"),
        Column("reason", "Remarks"),
    )
    return Grid("acquisitions", "Vibration acquisitions", columns, rows, page_size=10)


def maintenance_grid(rows: Sequence[Row]) -> Grid:
    columns = [Column(key, key.capitalize()) for key in ("component", "event", "serial", "note")]
    return Grid("maintenance", "Maintenance", [Column("timestamp", "Time (UTC)"), *columns], rows)


def audit_grid(rows: Sequence[Row], title: str) -> Grid:
    columns = (
        Column("at", "Time (UTC)"),
        Column("by", "By"),
        Column("action", "Action"),
        Column("alert_id", "Alert", links.alert),
        AIRCRAFT,
        *(Column(key, key.capitalize()) for key in ("subject", "outcome", "detail")),
        Column("note", "Note"),
    )
    return Grid("audit", title, columns, rows[::-1], "Nothing has been decided yet.", 50)


def closed_but_showing(alerts: Sequence[Row], aircraft: str) -> list[Row]:
    return [a for a in alerts if a["aircraft"] == aircraft and a["is_showing"] and not a["is_live"]]
