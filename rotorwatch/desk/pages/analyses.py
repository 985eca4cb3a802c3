"""Each analysis's results, for the fleet or for one aircraft, with every row that they rest on."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse, Response

from rotorwatch.core.analyses import ANALYSES, Analysis
from rotorwatch.core.content import Section, Table
from rotorwatch.core.text.wording import or_more
from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visit, Visiting, not_found
from rotorwatch.report.gathering import Morning
from rotorwatch.warehouse.connection import Warehouse

router = APIRouter()

_LIVES = (
    tables.AIRCRAFT,
    Column("component", "Component", links.component),
    Column("age_operations", "Age (operations)"),
    Column("mean_operations", "Operations left", decimals=0, suffix=or_more),
    Column("p05_operations", "5th percentile", decimals=0),
    Column("p95_operations", "95th percentile", decimals=0),
    Column("mean_hours", "Flying hours left", decimals=0, suffix=or_more),
)
_FIRST_ROWS = ("Newest takeoffs", "Newest flights", "Newest flight first")
"""The tables on an aircraft's page of the report, which here the list of every row replaces."""


def with_results_on(morning: Morning, aircraft: str) -> list[Analysis]:
    return [
        analysis
        for analysis in ANALYSES
        if any(
            each.aircraft == aircraft for each in morning.results.sections.get(analysis.name, ())
        )
    ]


@router.get("/analyses/{name}")
def one_analysis(visit: Visiting, name: str, aircraft: str | None = None) -> Response:
    morning = visit.site.morning()
    if name not in morning.results.sections:
        raise not_found(f"page of results for {name}")
    if aircraft is not None and aircraft not in morning.fleet:
        raise not_found(f"aircraft {aircraft}")
    with visit.published.warehouse() as warehouse:
        rows = _every_row(visit, warehouse, name, aircraft)
    sections = [each for each in morning.results.sections[name] if each.aircraft == aircraft]
    return visit.page(
        "analysis.html",
        title=next(analysis.title for analysis in ANALYSES if analysis.name == name),
        aircraft=aircraft,
        sections=list(map(_without_first_rows, sections)) if aircraft else sections,
        every_row=rows,
    )


def _without_first_rows(section: Section) -> Section:
    kept = [b for b in section.blocks if not (isinstance(b, Table) and b.title in _FIRST_ROWS)]
    return section.model_copy(update={"blocks": kept})


def _every_row(visit: Visit, warehouse: Warehouse, name: str, aircraft: str | None) -> Grid | None:
    """An analysis's own tables stop at a few rows."""
    chosen = {"aircraft": aircraft, "flight": None, "component": None, "start": None, "end": None}

    def rows(query: str) -> list[dict[str, object]]:
        return warehouse.records(query, **chosen)

    match name:
        case "gearbox":
            return tables.acquisitions_grid(rows("desk_flights.acquisitions"))
        case "events":
            return tables.events_grid(rows("desk_flights.events"))
        case "takeoffs":
            return tables.takeoffs_grid(rows("desk_overview.takeoffs"), "Every takeoff")
        case "rotors":
            return tables.rotors_grid(rows("desk_overview.rotors"), "Every flight")
        case "systems":
            found = rows("desk_overview.systems")
            return tables.systems_grid(found, "Every flight", visit.site.settings)
        case "prognosis":
            return Grid("lives", "Every part in service", _LIVES, rows("desk_overview.lives"))
    return None


@router.get("/report")
def report_now(visit: Visiting) -> Response:
    """With the decisions made since the last run, which the stored report lacks."""
    morning = visit.site.morning()
    if morning.run["run_id"] is None and not morning.failures:
        raise not_found("report, since no night has run yet")
    return HTMLResponse(visit.published.report(morning), headers={"Cache-Control": "no-store"})
