"""One component of one aircraft, and any of its series."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import Response

from rotorwatch.core.text.wording import figure
from rotorwatch.desk import links
from rotorwatch.desk.charts.trends import SISTERS_DRAWN, Trends
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visiting, Windowed, csv_download, not_found
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.fleet import stored_fleet

router = APIRouter()

_SERIES_DRAWN = 6
_READINGS_LISTED = 2000


@router.get("/component")
def one_component(visit: Visiting, window: Windowed, aircraft: str, component: str) -> Response:
    method = visit.site.settings.of(Settings).alert_method
    names = {"aircraft": aircraft, "component": component}
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records("desk_pages.indicators", method=method, **names)
        if not rows:
            raise not_found(f"reading of {component} on {aircraft}")
        trends = Trends(warehouse, aircraft, component, window)
        extent = trends.extent(min(r["first_s"] for r in rows), max(r["last_s"] for r in rows))
        plots = [trends.health(extent)]
        plots += [trends.series(r["indicator"], method, extent, 220) for r in rows[:_SERIES_DRAWN]]
        life = warehouse.records("desk_pages.life", **names)
        acquisitions = warehouse.records("desk_flights.acquisitions", start=None, end=None, **names)
    for row in rows:
        row["lasting"], row["sudden"] = (
            _change(row[key], row["normal"]) for key in ("smallest_change", "sudden_change")
        )
    columns = (
        Column("indicator", "Series", links.series),
        Column("value", "Newest"),
        Column("threshold", "Threshold"),
        Column("lasting", "Smallest change to alert"),
        Column("sudden", "Within 3 operations"),
        Column("readings", "Readings"),
        Column("alarms", "Alarms"),
        Column("last_alarm", "Last alarm"),
    )
    grids = [
        tables.alerts_grid(trends.alerts),
        Grid("series", "Series", columns, rows, page_size=8),
    ]
    return visit.page(
        "component.html",
        **names,
        life=life,
        keenest=min((r for r in rows if r["lasting"]), key=_share, default=None),
        grids=grids,
        plots=list(filter(None, plots)),
        undrawn=max(len(rows) - _SERIES_DRAWN, 0),
        records=[tables.maintenance_grid(trends.events), tables.acquisitions_grid(acquisitions)],
    )


def _share(row: Mapping[str, Any]) -> float:
    return float(abs(row["smallest_change"] / row["normal"])) if row["normal"] else math.inf


def _change(change: float | None, normal: float | None) -> str | None:
    """With its share of normal, unless that is about zero."""
    if change is None or normal is None:
        return None
    share = f" ({figure(100 * abs(change / normal), 2)}%)" if abs(change) < 10 * normal else ""
    return f"{'+' if change > 0 else ''}{figure(change, 2)}{share}"


@router.get("/series")
def one_series(
    visit: Visiting,
    window: Windowed,
    aircraft: str,
    component: str,
    indicator: str,
    method: str = "",
    sister: Annotated[list[str] | None, Query(max_length=2 * SISTERS_DRAWN)] = None,
) -> Response:
    alert_method = visit.site.settings.of(Settings).alert_method
    names = {"aircraft": aircraft, "component": component, "indicator": indicator}
    with visit.published.warehouse() as warehouse:
        trends = Trends(warehouse, aircraft, component, window)
        times = trends.readings(indicator)["time_s"]
        if not len(times):
            raise not_found(f"reading of {indicator} for {component} on {aircraft}")
        extent = trends.extent(float(times[0]), float(times[-1]))
        type_name = stored_fleet(warehouse).type_of(aircraft)
        methods = warehouse.records("desk_pages.methods", type=type_name, **names)
        method = method if any(row["method"] == method for row in methods) else alert_method
        sisters = warehouse.records("desk_pages.sisters", **names)
        drawn = sister or [row["aircraft"] for row in sisters if row["aircraft"] != aircraft][:3]
        plots = [trends.series(indicator, method, extent, 360), trends.alarms(indicator, extent)]
        beside = trends.beside_sisters(indicator, drawn) if len(sisters) > 1 else None
        readings = warehouse.records(
            "desk_pages.listed_readings", limit=_READINGS_LISTED, **names, **vars(window)
        )

    def toggled(row: links.Row) -> str | None:
        chosen = sorted({*drawn} ^ {row["aircraft"]})[: 2 * SISTERS_DRAWN] or [aircraft]
        return None if row["aircraft"] == aircraft else visit.here({"sister": chosen}) + "#sisters"

    for row in sisters:
        is_own = row["aircraft"] == aircraft
        row["drawn"] = "this one" if is_own else "hide" if row["aircraft"] in drawn else "draw"
    for row in methods:
        row["role"] = "raises alerts" if row["method"] == alert_method else None
    return visit.page(
        "series.html",
        **names,
        plots=list(filter(None, plots)),
        beside=beside,
        methods=Grid(
            "methods",
            "Methods",
            (
                Column("method", "Method", lambda row: visit.here({"method": row["method"]})),
                *_JUDGED,
            ),
            methods,
            "No method has judged this series, so it cannot alarm.",
        ),
        sisters=Grid(
            "sisters", "Sister aircraft", (*_SISTERS, Column("drawn", "Chart", toggled)), sisters
        ),
        readings=Grid("readings", "Newest readings in view", _READINGS, readings, page_size=10),
        download=links.address("/series.csv", **names),
    )


@router.get("/series.csv")
def series_as_csv(visit: Visiting, aircraft: str, component: str, indicator: str) -> Response:
    names = {"aircraft": aircraft, "component": component, "indicator": indicator}
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records(
            "desk_pages.listed_readings", limit=None, start=None, end=None, **names
        )
    if not rows:
        raise not_found(f"reading of {indicator} for {component} on {aircraft}")
    columns = ("aircraft", "operation", "timestamp", "component", "indicator", "value")
    return csv_download("series", columns, (row | names for row in reversed(rows)))


def _origin(row: links.Row) -> str | None:
    if row["flight"] is not None:
        return links.flight(row)
    return links.acquisition({**row, "gearbox": None}) if row["is_raw"] else None


_JUDGED = (
    Column("role", "Role"),
    Column("status", "Status"),
    Column("threshold", "Newest threshold"),
    Column("operations", "Operations judged"),
    Column("alarms", "Alarms"),
    Column("last_alarm", "Last alarm"),
)
_SISTERS = (
    Column("aircraft", "Aircraft", links.series),
    Column("value", "Newest"),
    Column("median", "Median"),
    Column("highest", "Highest"),
    Column("readings", "Readings"),
    Column("last_data", "Newest data (UTC)"),
)
_READINGS = (
    Column("timestamp", "Time (UTC)", _origin),
    Column("operation", "Operation"),
    Column("value", "Reading"),
    Column("file", "File"),
    Column("line", "Line"),
)
