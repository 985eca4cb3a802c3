"""The fleet, one aircraft, and each analysis's page."""

from fastapi import APIRouter
from fastapi.responses import Response

from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visiting, not_found
from rotorwatch.report.fleet_status import GAP_TITLES
from rotorwatch.warehouse.fleet import stored_fleet

router = APIRouter()


@router.get("/fleet")
def whole_fleet(visit: Visiting) -> Response:
    morning = visit.site.morning()
    with visit.published.warehouse() as warehouse:
        fleet = stored_fleet(warehouse)
    rows = [
        {
            "aircraft": name,
            "type": fleet.type_of(name),
            "state": status.state,
            "last_data": status.last_data,
            "alerts": len(status.alerts),
            "id": status.alerts[0]["id"] if status.alerts else None,
            "subject": status.alerts[0]["subject"] if status.alerts else None,
            "gaps": "; ".join(f"{GAP_TITLES[gap]}: {what}" for gap, what in status.gaps.items()),
        }
        for name, status in morning.fleet.items()
    ]
    columns = (
        tables.AIRCRAFT,
        Column("type", "Type"),
        state := Column("state", "Status", is_badge=True),
        Column("last_data", "Newest data (UTC)"),
        Column("alerts", "Alerts"),
        Column("subject", "Most pressing", links.alert),
        Column("gaps", "Gaps"),
    )
    rows.sort(key=state.order)
    grid = Grid("fleet", "Aircraft", columns, rows, "No aircraft has any data.", page_size=100)
    return visit.page("fleet_list.html", grid=grid, analyses=list(morning.pages))


@router.get("/aircraft")
def one_aircraft(visit: Visiting, aircraft: str) -> Response:
    morning = visit.site.morning()
    if aircraft not in morning.fleet:
        raise not_found(f"aircraft {aircraft}")
    status, whole = morning.fleet[aircraft], {"aircraft": aircraft, "start": None, "end": None}
    with visit.published.warehouse() as warehouse:
        type_name = stored_fleet(warehouse).type_of(aircraft)
        components = warehouse.records("desk_pages.components", aircraft=aircraft)
        flights = warehouse.records("desk_flights.flights", **whole)
        acquisitions = warehouse.records("desk_flights.acquisitions", component=None, **whole)
        maintenance = warehouse.records("desk_pages.maintenance", aircraft=aircraft, component=None)
    columns = (
        Column("component", "Component", links.component),
        Column("level", "Alert", is_badge=True),
        Column("alert_id", "Also shows alert", links.alert),
        Column("health_index", "Health index (alarms over 1)"),
        Column("indicators", "Series"),
        Column("last_data", "Newest data (UTC)"),
        Column("life", "Operations left"),
    )
    unwatched = [vars(entry) for entry in status.coverage if entry.gap]
    why = (
        Column("subject", "Subject"),
        Column("gap", "Status", is_badge=True),
        Column("reason", "Why"),
        Column("last_judged", "Last judged (UTC)"),
    )
    grids = [
        tables.alerts_grid([alert for alert in morning.alerts if alert["aircraft"] == aircraft]),
        Grid("gaps", "Not being watched", why, unwatched, page_size=8),
        Grid("components", "Components", columns, components),
        tables.flights_grid(flights),
        tables.acquisitions_grid(acquisitions),
        tables.maintenance_grid(maintenance),
    ]
    sections = morning.aircraft_sections.get(aircraft, [])
    sections = [each for each in sections if each.title != "Latest maintenance"]
    return visit.page(
        "aircraft.html", status=status, type_name=type_name, grids=grids, sections=sections
    )


@router.get("/analyses/{name}")
def one_analysis(visit: Visiting, name: str) -> Response:
    for analysis, sections in visit.site.morning().pages.items():
        if analysis.name == name:
            return visit.page("tables.html", title=analysis.title, grids=[], sections=sections)
    raise not_found(f"page of results for {name}")
