"""Close monitoring: what has been read since the decision, and whether data is overdue."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from rotorwatch.core import clock
from rotorwatch.core.text.wording import count
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.reading import open_published


@dataclass(frozen=True)
class Reading:
    timestamp: dt.datetime
    operation: str
    component: str
    indicator: str
    value: float
    threshold: float | None


@dataclass(frozen=True)
class Watch:
    alert: dict[str, Any]
    since: dt.datetime
    """The time of the aircraft's newest data when the watch began."""
    readings: list[Reading]
    flights_without_data: int
    hours_without_data: float | None
    """Flying hours, where an export or a recording tells them."""
    is_overdue: bool
    status: str


def watched(workspace: Workspace, *, alert_id: int | None = None) -> list[Watch]:
    """Every alert that is being watched, the overdue first."""
    settings = WorkspaceSettings.load(workspace.settings_file)
    with open_published(workspace) as warehouse:
        watches = [
            watch_of(warehouse, alert, settings)
            for alert in warehouse.records("alerts.ranked", everything=False)
            if alert["state"] == "watching" and alert_id in {None, alert["id"]}
        ]
    return sorted(watches, key=lambda watch: not watch.is_overdue)


def watch_of(warehouse: Warehouse, alert: dict[str, Any], settings: WorkspaceSettings) -> Watch:
    limits, since = settings.of(AlertSettings), warehouse.value("desk.watch_since", id=alert["id"])
    every = readings_of(warehouse, alert, settings.of(Settings).alert_method)
    # A neighbour that still reports must not hide the silence of the part itself.
    own = [reading for reading in every if reading.component == alert["subject"]] or every
    silent_since = own[-1].timestamp if own else alert["last_seen"]
    (flown,) = warehouse.records("desk.flown_since", aircraft=alert["aircraft"], since=silent_since)
    flights, hours = flown["flights"], flown["hours"]
    days = max((clock.now() - silent_since) / dt.timedelta(days=1), 0)
    lapses = {
        count(flights, "flight"): flights >= limits.watch_overdue_flights,
        f"{hours or 0:.1f} flying hours": (hours or 0) >= limits.watch_overdue_hours,
        count(int(days), "day"): days >= limits.stale_after_days,
    }
    overdue = [words for words, is_over in lapses.items() if is_over]
    new = [reading for reading in every if reading.timestamp > since]
    status = f"Data is overdue: no reading for {' and '.join(overdue)}." if overdue else _news(new)
    if hours and not overdue:
        status += f" It has flown {hours:,.1f} hours since its last reading."
    return Watch(alert, since, new, flights, hours, bool(overdue), status)


def readings_of(warehouse: Warehouse, alert: dict[str, Any], method: str) -> list[Reading]:
    """What the alert is about, once for each flight, with the threshold of ``method``."""
    series = dict(warehouse.execute("desk.alert_series", id=alert["id"]).fetchall())
    rows = warehouse.execute(
        "desk.readings",
        aircraft=alert["aircraft"],
        subject=alert["subject"],
        method=method,
        series_ids=list(series),
        first_id=min(series, default=0),
        last_id=max(series, default=0),
        components=sorted(set(series.values())),
        has_events="events" in alert["analyses"].split(", "),
    )
    return [Reading(*row) for row in rows.fetchall()]


def _news(readings: list[Reading]) -> str:
    if not readings:
        return "No new reading since the decision."
    flights = count(len({reading.operation for reading in readings}), "flight")
    return f"Read on {flights} since the decision, last at {readings[-1].timestamp:%Y-%m-%d %H:%M}."
