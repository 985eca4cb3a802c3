"""Whether the programme works, what other settings would have done, and the audit trail."""

import datetime as dt

from fastapi import APIRouter
from fastapi.responses import Response

from rotorwatch.alerts.audit import AUDIT_COLUMNS, audit_trail
from rotorwatch.alerts.programme import programme_figures
from rotorwatch.core import clock
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import backtests, tables
from rotorwatch.desk.visit import Visiting, csv_download

router = APIRouter()
router.include_router(backtests.router)

_MISSED = (
    tables.AIRCRAFT,
    Column("component", "Component"),
    Column("found_at", "Found (UTC)"),
    Column("is_watched", "Was being watched"),
)
_TITLES = {analysis.name: analysis.title for analysis in ANALYSES}
_BY_ANALYSIS = (
    Column("type", "Type"),
    Column("analysis", "Analysis", words=lambda name: _TITLES.get(name, name)),
    Column("faults", "Faults"),
    Column("faults_alerted", "With an alert"),
    Column("false_alerts", "False alerts"),
    Column("false_alerts_per_1000_operations", "Per 1,000 operations", decimals=1),
    Column("undecided_alerts", "Undecided"),
    Column("lead_operations", "Warning (operations)"),
)


@router.get("/programme")
def programme(visit: Visiting, type: str = "", since: str = "", until: str = "") -> Response:
    first, last = _day(since), _day(until)
    with visit.published.warehouse() as warehouse:
        figures = programme_figures(
            visit.workspace, type_name=type or None, since=first, until=last
        )
        analyses = warehouse.records("desk_pages.alert_metrics", type=type or None)
    none = "" if figures.faults else "No fault has been recorded, so none can be counted."
    return visit.page(
        "programme.html",
        figures=figures,
        type_name=type,
        since=since,
        until=until,
        periods=_periods(clock.now().date()),
        grids=[
            Grid("missed", "Faults that had no alert", _MISSED, figures.missed_faults, none),
            Grid(
                "analyses",
                "By analysis: the whole history, as of the last run",
                _BY_ANALYSIS,
                analyses,
            ),
        ],
    )


def _day(text: str) -> dt.date | None:
    try:
        return dt.date.fromisoformat(text) if text else None
    except ValueError:
        raise ConfigurationError(f"{text!r} is not a date like 2026-03-31") from None


def _periods(today: dt.date) -> dict[str, dict[str, dt.date | None]]:
    """Those that a programme is usually reported on.

    >>> [str(day) for day in _periods(dt.date(2026, 2, 10))["Last quarter"].values()]
    ['2025-10-01', '2025-12-31']
    """
    periods: dict[str, dict[str, dt.date | None]] = {"All": {"since": None, "until": None}}
    for name, months in {"month": 1, "quarter": 3, "year": 12}.items():
        last = dt.date(today.year, today.month - (today.month - 1) % months, 1) - dt.timedelta(1)
        periods[f"Last {name}"] = {
            "since": dt.date(last.year, last.month - months + 1, 1),
            "until": last,
        }
    return periods


@router.get("/audit")
def audit(visit: Visiting) -> Response:
    with visit.published.turn():
        grid = tables.audit_grid(audit_trail(visit.workspace))
    return visit.page("tables.html", title="Audit trail", grids=[grid], download="/audit.csv")


@router.get("/audit.csv")
def audit_as_csv(visit: Visiting) -> Response:
    with visit.published.turn():
        return csv_download("audit", AUDIT_COLUMNS, audit_trail(visit.workspace))
