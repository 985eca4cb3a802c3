"""The tables that several pages have."""

import datetime as dt
import json
from collections.abc import Sequence

from rotorwatch.core.text.labels import code_in_words, in_words, label_of
from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.links import Row
from rotorwatch.events.rulebook import event_title
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.systems.settings import Settings as SystemSettings

AIRCRAFT = Column("aircraft", "Aircraft", links.aircraft)
FLIGHT = Column("flight", "Flight", links.flight)
INDICATOR = Column("indicator", "Indicator", links.series, words=label_of)
_OUTCOME = Column("outcome", "Outcome", words=lambda outcome: outcome.replace("-", " "))


def _day(time: dt.datetime) -> str:
    return time.date().isoformat()


def alerts_grid(rows: Sequence[Row], empty: str = "", page_size: int = 10) -> Grid:
    columns = (
        Column("id", "Alert", links.alert),
        Column("level", "Level", is_badge=True),
        AIRCRAFT,
        Column("subject", "Component", links.alert),
        Column("state", "State"),
        _OUTCOME,
        Column("work_order", "Work order"),
        Column("first_seen", "First seen", words=_day),
        Column("last_seen", "Last seen", words=_day),
        Column("advice", "Advice"),
    )
    return Grid("alerts", "Alerts", columns, rows, empty, page_size)


def flights_grid(rows: Sequence[Row], empty: str = "", page_size: int = 15) -> Grid:
    columns = (
        AIRCRAFT,
        FLIGHT,
        Column("started", "Start (UTC)"),
        Column("minutes", "Minutes", decimals=1),
        Column("takeoffs", "Takeoffs"),
        Column("red", "Red events"),
        Column("amber", "Amber events"),
        Column("format", "Format"),
    )
    return Grid("flights", "Flights", columns, rows, empty, page_size)


def events_grid(rows: Sequence[Row], empty: str = "") -> Grid:
    columns = (
        Column("level", "Level", is_badge=True),
        Column("event", "Event", links.event, words=event_title),
        Column("part", "Where"),
        AIRCRAFT,
        FLIGHT,
        Column("start_s", "From (s)", decimals=1),
        Column("end_s", "To (s)", decimals=1),
        Column("worst_value", "Worst"),
        Column("limit", "Limit"),
        Column("unit", "Unit"),
    )
    return Grid("events", "Events", columns, rows, empty)


def takeoffs_grid(rows: Sequence[Row], title: str) -> Grid:
    columns = (
        AIRCRAFT,
        FLIGHT,
        Column("timestamp", "Time (UTC)"),
        Column("liftoff_s", "Lift-off (s)", links.takeoff, decimals=0),
        Column("liftoff_rule", "Found from", words=code_in_words),
        Column("kind", "Kind", words=code_in_words),
        Column("result", "Result"),
        Column("reason", "Why"),
    )
    return Grid("takeoffs", title, columns, rows, page_size=8)


def rotors_grid(rows: Sequence[Row], title: str) -> Grid:
    columns = (
        AIRCRAFT,
        FLIGHT,
        Column("started", "Start (UTC)"),
        Column("result", "Verdict"),
        Column("score", "Rotor score (alarms over 1)", decimals=2),
        Column("onset_s", "Onset (s)", decimals=1),
        Column("identified", "Identified", words=code_in_words),
        Column("label", "Label"),
        Column("note", "Remarks", words=in_words),
    )
    return Grid("rotors", title, columns, rows)


def systems_grid(rows: Sequence[Row], title: str, settings: WorkspaceSettings) -> Grid:
    """A system's ``health_index`` is good when high, so it never has a component's label."""
    least = settings.of(SystemSettings).min_health_index
    share = f"Share of the flight that reads normal (abnormal under {least:g})"
    columns = (
        AIRCRAFT,
        FLIGHT,
        Column("timestamp", "Start (UTC)"),
        Column("component", "System", links.component),
        Column("result", "Verdict"),
        Column("health_index", share, decimals=2),
        Column("severity", "Departure from normal (alarms over 1)", decimals=2),
        Column("detail", "Remarks", words=in_words),
    )
    return Grid("systems", title, columns, rows)


def acquisitions_grid(rows: Sequence[Row]) -> Grid:
    columns = (
        Column("timestamp", "Time (UTC)", links.acquisition),
        AIRCRAFT,
        Column("gearbox", "Gearbox"),
        Column("status", "Status", words=code_in_words),
        Column("speed_rpm", "Speed (rpm)", decimals=0),
        Column("defects", "Defects named"),
        Column("reason", "Remarks"),
    )
    return Grid("acquisitions", "Vibration acquisitions", columns, rows, page_size=10)


def maintenance_grid(rows: Sequence[Row]) -> Grid:
    columns = [Column(key, key.capitalize()) for key in ("component", "event", "serial", "note")]
    time = Column("timestamp", "Time (UTC)")
    return Grid("maintenance", "Maintenance", [time, AIRCRAFT, *columns], rows)


def audit_grid(rows: Sequence[Row]) -> Grid:
    columns = (
        Column("at", "Time (UTC)"),
        Column("by", "By"),
        Column("action", "Action"),
        Column("alert_id", "Alert", links.alert),
        AIRCRAFT,
        Column("subject", "Subject"),
        _OUTCOME,
        Column("detail", "Detail"),
        Column("note", "Note"),
    )
    rows = [
        _with_settings_in_words(row) if row["action"] in ("adopted", "adoption undone") else row
        for row in rows
    ]
    title = "Every change, the newest first"
    return Grid("audit", title, columns, rows[::-1], "Nothing has been decided yet.", 50)


def _with_settings_in_words(row: Row) -> Row:
    """An adoption is stored as JSON, from which it is undone."""

    def words(text: str) -> str:
        settings = json.loads(text).items()
        return ", ".join(f"{key} = {'default' if v is None else v}" for key, v in settings)

    before = words(row["note"].removeprefix("before: "))
    return {**row, "detail": words(row["detail"]), "note": f"before: {before}"}
