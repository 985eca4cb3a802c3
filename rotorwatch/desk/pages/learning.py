"""Whether the programme works, what other settings would have done, and the audit trail."""

import datetime as dt
from typing import Any

from fastapi import APIRouter
from fastapi.responses import Response

from rotorwatch.alerts.audit import AUDIT_COLUMNS, audit_trail
from rotorwatch.alerts.programme import programme_figures
from rotorwatch.core.content import Chart, Line
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visiting, csv_download
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import SWEPT

router = APIRouter()

_MISSED = (
    tables.AIRCRAFT,
    Column("component", "Component"),
    Column("found_at", "Found (UTC)"),
    Column("is_watched", "Was being watched"),
)
_BY_ANALYSIS = (
    Column("type", "Type"),
    Column("analysis", "Analysis"),
    Column("faults", "Faults"),
    Column("faults_alerted", "With an alert"),
    Column("false_alerts", "False alerts"),
    Column("false_alerts_per_1000_operations", "Per 1,000 operations"),
    Column("undecided_alerts", "Undecided"),
    Column("lead_operations", "Warning (operations)"),
)
_SWEEP_FIGURES = {
    "faults_alerted": "Faults with an alert",
    "faults_missed": "Faults with no alert",
    "false_alerts": "False alerts",
    "false_alerts_per_1000_operations": "False alerts per 1,000 operations",
    "undecided_alerts": "Undecided alerts",
    "lead_operations": "Warning (operations)",
    "iac": "IAC",
    "bar": "BAR",
}


@router.get("/programme")
def programme(visit: Visiting, type: str = "", since: str = "") -> Response:
    try:
        day = dt.date.fromisoformat(since) if since else None
    except ValueError:
        raise ConfigurationError(f"{since!r} is not a date like 2026-03-31") from None
    with visit.published.warehouse() as warehouse:
        figures = programme_figures(visit.workspace, type_name=type or None, since=day)
        analyses = warehouse.records("desk_pages.alert_metrics", type=type or None)
    none = "None." if figures.faults else "No fault has been recorded, so none can be counted."
    return visit.page(
        "programme.html",
        figures=figures,
        type_name=type,
        since=since,
        grids=[
            Grid("missed", "Faults that had no alert", _MISSED, figures.missed_faults, none),
            Grid("analyses", "By analysis, as of the last run", _BY_ANALYSIS, analyses),
        ],
    )


@router.get("/sweep")
def sweep(visit: Visiting, method: str = "", setting: str = "") -> Response:
    settings = visit.site.settings.of(Settings)
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records("desk_pages.sweep")
    for row in rows:
        row["changes"] = _changes(row, settings)
        row["label"] = row["setting"] + " (in use)" * (not row["changes"])
    in_use = next((row for row in rows if not row["changes"]), None)
    asked = (row for row in rows if (row["method"], row["setting"]) == (method, setting))
    best = (row for row in rows if row["changes"])
    columns = (
        Column("rank", "Rank"),
        Column("method", "Method"),
        Column("label", "Setting", lambda r: visit.here({k: r[k] for k in ("method", "setting")})),
        *(Column(key, title) for key, title in _SWEEP_FIGURES.items()),
    )
    return visit.page(
        "sweep.html",
        grid=Grid("sweep", "Choose a setting to compare", columns, rows, page_size=50),
        chosen=next(asked, None) or next(best, in_use),
        in_use=in_use,
        figures=_SWEEP_FIGURES,
        chart=_sweep_chart(rows),
    )


def _changes(row: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """What to put under ``[thresholds]`` to alert as this row would have."""
    wanted = {"alert_method": row["method"], **{name: row[name] for name in SWEPT}}
    return {k: v for k, v in wanted.items() if v is not None and v != getattr(settings, k)}


def _sweep_chart(rows: list[dict[str, Any]]) -> Chart | None:
    scored = [row for row in rows if row["iac"] is not None and row["bar"] is not None]
    methods = {row["method"]: [r for r in scored if r["method"] == row["method"]] for row in scored}
    lines = [
        Line(label=name, x=[r["bar"] for r in own], y=[r["iac"] for r in own], style="points")
        for name, own in methods.items()
    ]
    title = "Alarms before faults against alarms in sound service: up and left is better"
    return Chart(title=title, x_label="BAR", y_label="IAC", lines=lines) if lines else None


@router.get("/audit")
def audit(visit: Visiting) -> Response:
    with visit.published.turn():
        grid = tables.audit_grid(audit_trail(visit.workspace), "Every change, the newest first")
    return visit.page("tables.html", title="Audit trail", grids=[grid], download="/audit.csv")


@router.get("/audit.csv")
def audit_as_csv(visit: Visiting) -> Response:
    with visit.published.turn():
        return csv_download("audit", AUDIT_COLUMNS, audit_trail(visit.workspace))
