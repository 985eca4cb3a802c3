"""The fleet as a grid of aircraft against components, and one aircraft."""

import math
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import Response

from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.overview import POINTS, by_urgency, type_grids
from rotorwatch.desk.pages import analyses, tables
from rotorwatch.desk.timeline import Timeline
from rotorwatch.desk.visit import Visiting, not_found
from rotorwatch.report.fleet_status import GAP_TITLES, AircraftStatus

router = APIRouter()

_CELLS_ON_A_PAGE = 3000
"""More are slow to draw, and too many to take in."""
_CARDS_SHOWN = 12
_RECENT_DAYS = 180
_LOST_CHANNELS = "Lost and doubtful channels"
"""The one section of an analysis that qualifies the verdict, and so stands beside it."""
_REMEDIES = {
    "failed": "See why on Today, and run again",
    "no_data": "Check the sensors and the download",
    "stale": "Download it, if it has flown",
    "set_aside": "Correct the file, or withdraw it",
    "rejected": "Correct the record",
    "not_assessed": "Do not count on a warning from these",
    "learning": "Do not count on a warning from these yet",
}
_KEY = (
    ("red", "▲ Red"),
    ("amber", "◆ Amber"),
    ("red echo", "△ Shows another part's red"),
    ("amber echo", "◇ Shows another part's amber"),
    ("", "? Not fully watched"),
    ("closed", "■ Closed, still showing"),
    ("clear", "✓ Nothing found"),
)
_LISTED = (
    tables.AIRCRAFT,
    Column("type", "Type"),
    Column("state", "Status", is_badge=True),
    Column("last_data", "Newest data (UTC)"),
    Column("alerts", "Alerts"),
    Column("subject", "Most pressing", links.alert),
    Column("gaps", "Gaps"),
)
_HISTORY = (
    Column("time", "Time (UTC)"),
    Column("what", "What", lambda row: row["address"]),
    Column("level", "Level", is_badge=True),
    Column("detail", "Detail"),
)


@router.get("/fleet")
def whole_fleet(visit: Visiting, page: Annotated[int, Query(ge=1)] = 1) -> Response:
    morning, overview = visit.site.morning(), visit.published.overview()
    statuses = by_urgency(list(morning.fleet.values()))
    widest = max((len(status.coverage) for status in statuses), default=1)
    size = max(_CELLS_ON_A_PAGE // max(widest, 10), 1)
    pages = max(math.ceil(len(statuses) / size), 1)
    page = min(page, pages)
    rows = [_listed(status, overview.type_of(status.name)) for status in statuses]
    types = type_grids(overview, statuses[(page - 1) * size : page * size])
    marks = {m for t in types for _, row in t.rows for cell in row if cell for m in cell.mark}
    return visit.page(
        "fleet_grid.html",
        key=[(look, words) for look, words in _KEY if words[0] in marks],
        statuses=statuses,
        types=types,
        page=page,
        pages=pages,
        points=POINTS,
        grid=Grid("fleet", "Aircraft", _LISTED, rows, page_size=100),
        analyses=list(morning.results.pages),
    )


def _listed(status: AircraftStatus, type_name: str) -> dict[str, Any]:
    return {
        "aircraft": status.name,
        "type": type_name,
        "state": status.state,
        "last_data": status.last_data,
        "alerts": len(status.alerts),
        "id": status.alerts[0]["id"] if status.alerts else None,
        "subject": status.alerts[0]["subject"] if status.alerts else None,
        "gaps": "; ".join(f"{GAP_TITLES[gap]}: {what}" for gap, what in status.gaps.items()),
    }


@router.get("/aircraft")
def one_aircraft(visit: Visiting, aircraft: str, whole: bool = False) -> Response:
    morning, overview = visit.site.morning(), visit.published.overview()
    if aircraft not in morning.fleet:
        raise not_found(f"aircraft {aircraft}")
    status = morning.fleet[aircraft]
    with visit.published.warehouse() as warehouse:
        flights = warehouse.records("desk_overview.timeline_flights", aircraft=aircraft)
        work = warehouse.records("desk_pages.maintenance", aircraft=aircraft, component=None)
        (usage,) = warehouse.records("desk_overview.usage", aircraft=aircraft)
        lives = warehouse.records("desk_overview.lives", aircraft=aircraft, component=None)
        hours = dict(warehouse.execute("review.hours_since", aircraft=aircraft).fetchall())
    alerts = [alert for alert in morning.alerts if alert["aircraft"] == aircraft]
    timeline = Timeline(aircraft, flights, alerts, work, None if whole else _RECENT_DAYS)
    cells = sorted(overview.cells(status).values(), key=lambda cell: cell.rank)
    # One with an alert is never folded away, and every gap is named above the cards.
    shown = max(sum(bool(cell.alerts or cell.echoes) for cell in cells), _CARDS_SHOWN)
    reviews = visit.published.reviews(morning)
    return visit.page(
        "aircraft.html",
        status=status,
        type_name=overview.type_of(aircraft),
        usage=usage,
        flights=flights,
        closed=status.closed,
        review=next(each for each in reviews if each.aircraft == aircraft),
        doubts=[
            s for s in morning.results.by_aircraft.get(aircraft, ()) if s.title == _LOST_CHANNELS
        ],
        remedies=_REMEDIES,
        cells=cells[:shown],
        folded=cells[shown:],
        points=POINTS,
        lives={row["component"]: row for row in lives},
        hours=hours,
        timeline=timeline,
        recent_days=_RECENT_DAYS,
        whole=whole,
        history=Grid("history", "History", _HISTORY, timeline.entries(), page_size=6),
        alerts=alerts,
        analyses=analyses.with_results_on(morning, aircraft),
    )
