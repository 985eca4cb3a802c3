"""One alert as one file that opens anywhere, for the maker of the part."""

import base64
import datetime as dt
import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch import __version__
from rotorwatch.alerts.audit import audit_trail
from rotorwatch.alerts.desk import alert_with_history
from rotorwatch.alerts.watching import Reading, readings_of
from rotorwatch.core import clock
from rotorwatch.core.content import Chart, Line, Mark, Table, thinned
from rotorwatch.core.files import safe_name
from rotorwatch.core.text.labels import label_of
from rotorwatch.core.text.tables import records_to_csv
from rotorwatch.core.text.templating import render
from rotorwatch.core.workspace import Workspace
from rotorwatch.report.fleet_status import STATE_TITLES
from rotorwatch.report.gathering import FINDINGS
from rotorwatch.report.morning import PRESENTING, cell_text
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.reading import open_published

_SERIES_CHARTED = 8
_READINGS_LISTED = 60
"""The rest are in the CSV that the file carries."""
_READING_COLUMNS = ("aircraft", "operation", "timestamp", "component", "indicator", "value")
Row = dict[str, Any]


@dataclass(frozen=True)
class Evidence:
    name: str
    """A name for the file."""
    page: str


def evidence_for(workspace: Workspace, alert_id: int) -> Evidence:
    alert, _ = alert_with_history(workspace, alert_id)
    method = WorkspaceSettings.load(workspace.settings_file).of(Settings).alert_method
    trail = audit_trail(workspace, alert_id=alert_id)
    with open_published(workspace) as warehouse:
        place = {"id": alert_id, "aircraft": alert["aircraft"]}
        findings = FINDINGS.validate_json(warehouse.value("desk_pages.findings", id=alert_id))
        judged = readings_of(warehouse, alert, method)
        warehouse.execute("evidence.places", **alert)
        raw, work = (warehouse.records(f"evidence.{name}") for name in ("readings", "maintenance"))
        page = render(
            "report/evidence.html",
            alert=alert,
            type_name=stored_fleet(warehouse).type_of(alert["aircraft"]),
            is_simulated=warehouse.value("runs.holds_simulated_data"),
            airframe_hours=warehouse.records("desk_overview.usage", **place)[0]["airframe_hours"],
            life=warehouse.records("desk_overview.lives", component=alert["subject"], **place),
            findings=findings,
            figures={} if findings else json.loads(alert["evidence"]),
            charts=_charts(alert, judged, work),
            readings=_readings(alert, judged),
            csv=_csv(alert, raw, judged),
            events=_events(warehouse, alert),
            history=_history(warehouse, alert, work),
            decisions=_table("", trail, _DECISIONS),
            made_at=clock.now(),
            version=__version__,
            titles=STATE_TITLES,
            **PRESENTING,
        )
    return Evidence(f"alert-{alert_id}-{safe_name(alert['aircraft'])}.html", page)


_DECISIONS = {
    "at": "Time (UTC)", "by": "By", "action": "Action", "outcome": "Outcome", "detail": "Detail",
    "note": "Note",
}  # fmt: skip
_WORK = {
    "timestamp": "Time (UTC)", "aircraft": "Aircraft", "component": "Component", "event": "Work",
    "serial": "Serial number", "note": "Note",
}  # fmt: skip
_FITTED = {
    "aircraft": "Aircraft", "fitted_at": "Fitted (UTC)", "removed_at": "Removed (UTC)",
    "operations": "Operations", "hours": "Flying hours",
}  # fmt: skip
_EVENTS = {
    "flight": "Flight", "event": "Event", "level": "Level", "start_s": "From (s)",
    "end_s": "To (s)", "worst_value": "Worst", "limit": "Limit", "unit": "Unit",
}  # fmt: skip
_JUDGED = {
    "timestamp": "Time (UTC)", "operation": "Operation", "component": "Component",
    "indicator": "Indicator", "value": "Reading", "threshold": "Threshold",
}  # fmt: skip


def _table(title: str, rows: Sequence[Row], columns: dict[str, str]) -> Table | None:
    """Without the columns that are empty; ``None`` if all are."""
    filled = [key for key in columns if any(row[key] is not None for row in rows)]
    cells: list[list[Any]] = [[cell_text(row[key]) for key in filled] for row in rows]
    return (
        Table(title=title, columns=[columns[key] for key in filled], rows=cells) if rows else None
    )


def _history(warehouse: Warehouse, alert: Row, work: list[Row]) -> list[Table]:
    fitted = warehouse.records("evidence.installations", **alert)
    tables = [
        _table(f"Where serial number {alert['serial']} has been fitted", fitted, _FITTED),
        _table("Maintenance", work, _WORK),
    ]
    return list(filter(None, tables))


def _events(warehouse: Warehouse, alert: Row) -> Table | None:
    if "events" not in alert["analyses"].split(", "):
        return None
    return _table("", warehouse.records("evidence.events", **alert), _EVENTS)


def _readings(alert: Row, judged: Sequence[Reading]) -> Table | None:
    """The last up to the alert's end, the newest first."""
    shown = [
        each for each in judged if alert["is_showing"] or each.timestamp <= alert["shown_until"]
    ]
    return _table(
        "",
        [
            vars(each) | {"indicator": label_of(each.indicator)}
            for each in shown[::-1][:_READINGS_LISTED]
        ],
        _JUDGED,
    )


def _csv(alert: Row, raw: Sequence[Row], judged: Sequence[Reading]) -> tuple[int, str]:
    """How many readings there are, and all of them in base64. A log's figures have no raw ones."""
    named = {(row["component"], row["indicator"]) for row in raw}
    figures = [
        vars(each) | {"aircraft": alert["aircraft"]}
        for each in judged
        if (each.component, each.indicator) not in named
    ]
    columns, rows = (*_READING_COLUMNS, "serial", "hours"), [*raw, *figures]
    return len(rows), base64.b64encode(records_to_csv(columns, rows)).decode()


def _charts(alert: Row, judged: Sequence[Reading], work: Sequence[Row]) -> list[Chart]:
    """Each series over its whole history, the likeliest source first."""
    ranks = {(part["component"], part["indicator"]): at for at, part in enumerate(alert["parts"])}

    def order(reading: Reading) -> tuple[int, str, str]:
        names = reading.component, reading.indicator
        return ranks.get(names, len(ranks)), *names

    marks = [
        Mark(x=_time(row["timestamp"]), label=row["event"])
        for row in work
        if row["aircraft"] == alert["aircraft"]
    ]
    marks.append(Mark(x=_time(alert["first_seen"]), label="alert began"))
    charts = []
    for (_, component, indicator), group in itertools.groupby(sorted(judged, key=order), order):
        own = list(group)
        times = np.array([_time(each.timestamp) for each in own])
        values, limits = np.array([(each.value, each.threshold) for each in own], dtype=float).T
        kept = thinned(values)
        lines = [Line(label="Reading", x=times[kept], y=values[kept])]
        if np.isfinite(limits).any():
            lines.append(Line(label="Threshold", x=times[kept], y=limits[kept], role="limit"))
        charts.append(
            Chart(
                title=f"{component}: {indicator}", x_label="Time (UTC)", y_label=indicator,
                lines=lines, marks=marks, is_time_axis=True,
            )
        )  # fmt: skip
        if len(charts) == _SERIES_CHARTED:
            break
    return charts


def _time(time: dt.datetime) -> Any:
    return np.datetime64(time, "s")
