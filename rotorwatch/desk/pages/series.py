"""One component of one aircraft, and any of its series."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import Response

from rotorwatch.core.subjects import ROTORS
from rotorwatch.core.text.wording import figure
from rotorwatch.desk import links
from rotorwatch.desk.charts.plots import Window
from rotorwatch.desk.charts.trends import SISTERS_DRAWN, Trends, polar_charts
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visit, Visiting, Windowed, csv_download, not_found
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

router = APIRouter()

_SERIES_DRAWN = 6
_READINGS_LISTED = 2000


@router.get("/component")
def one_component(visit: Visiting, window: Windowed, aircraft: str, component: str) -> Response:
    method, morning = visit.site.settings.of(Settings).alert_method, visit.site.morning()
    overview = visit.published.overview()
    component = overview.names.get(component, component)
    names, cell = {"aircraft": aircraft, "component": component}, None
    if status := morning.fleet.get(aircraft):
        cell = overview.cells(status).get(component.lower())
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records("desk_pages.indicators", method=method, **names)
        trends = Trends(warehouse, aircraft, component, window)
        if not (rows or cell or trends.alerts):
            raise not_found(f"reading of {component} on {aircraft}")
        times = [row[key] for row in rows for key in ("first_s", "last_s")]
        times += trends.measures["time_s"].tolist()
        extent = trends.extent(min(times, default=0), max(times, default=0))
        overall = trends.overall(extent)
        plots = [trends.series(r["indicator"], method, extent, 220) for r in rows[:_SERIES_DRAWN]]
        life = warehouse.records("desk_overview.lives", **names)
        judged = _judged_flights(visit, warehouse, aircraft, component)
        fitted = warehouse.records("desk_parts.fitted", **names)
        vectors = polar_charts(warehouse, aircraft, component)
        for row in rows:  # the threshold of a rate or a vector is none for the reading
            row["threshold"] = None if trends.is_derived(row["indicator"]) else row["threshold"]
    for row in rows:
        row["lasting"], row["sudden"] = (
            _change(row[key], row["normal"]) for key in ("smallest_change", "sudden_change")
        )
    columns = (
        tables.INDICATOR,
        Column("value", "Newest"),
        Column("threshold", "Threshold", suffix=_side),
        Column("lasting", "Smallest change to alert"),
        Column("sudden", "Within 3 operations"),
        Column("readings", "Readings"),
        Column("alarms", "Alarms"),
        Column("last_alarm", "Last alarm"),
    )
    live = [alert["id"] for alert in (*cell.alerts, *cell.echoes)] if cell else []
    earlier = tables.alerts_grid([alert for alert in trends.alerts if alert["id"] not in live])
    records = [replace(earlier, title="Earlier alerts"), tables.maintenance_grid(trends.events)]
    return visit.page(
        "component.html",
        **names,
        own=cell,
        fitted=fitted,
        vectors=vectors,
        life=life,
        keenest=min((r for r in rows if r["lasting"]), key=_share, default=None),
        series=Grid("series", "Indicators", columns, rows, page_size=8),
        overall=overall,
        plots=plots,
        undrawn=max(len(rows) - _SERIES_DRAWN, 0),
        records=[each.without("aircraft") for each in (*judged, *records)],
    )


def _judged_flights(visit: Visit, warehouse: Warehouse, aircraft: str, name: str) -> list[Grid]:
    """What logs and raw vibration have shown of the component."""

    def rows(query: str, key: str | None = None) -> list[dict[str, Any]]:
        chosen = {"aircraft": aircraft, "component": name, "flight": None}
        found = warehouse.records(query, start=None, end=None, **chosen)
        return [row for row in found if key is None or row[key].lower() == name.lower()]

    systems = rows("desk_overview.systems", "component")
    return [
        tables.events_grid(rows("desk_flights.events", "subject")),
        tables.systems_grid(systems, "Flights", visit.site.settings).without("component"),
        tables.rotors_grid(rows("desk_overview.rotors") if name == ROTORS else [], "Flights"),
        tables.takeoffs_grid(
            rows("desk_overview.takeoffs") if name == "takeoff" else [], "Takeoffs"
        ),
        tables.acquisitions_grid(rows("desk_flights.acquisitions")),
    ]


def _side(row: links.Row) -> str:
    """A healthy reading is above a lower threshold, and must not look as if it were past it."""
    return {True: " (lower)", False: " (upper)", None: ""}[row["is_lower"]]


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
        plots = [trends.series(indicator, method, extent, 360), trends.as_read(indicator, extent)]
        plots.append(trends.alarms(indicator, extent))
        vectors = polar_charts(warehouse, aircraft, component, only=indicator)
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
        vectors=vectors,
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
        download=links.address("/series.csv", **names, **vars(window)),
    )


@router.get("/series.csv")
def series_as_csv(
    visit: Visiting, window: Windowed, aircraft: str, component: str, indicator: str
) -> Response:
    names = {"aircraft": aircraft, "component": component, "indicator": indicator}
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records("desk_pages.listed_readings", limit=None, **names, **vars(window))
    if not rows:
        within = "" if window == Window() else " in that stretch of time"
        raise not_found(f"reading of {indicator} for {component} on {aircraft}{within}")
    days = [] if window == Window() else [f"{rows[at]['timestamp']:%Y%m%d}" for at in (-1, 0)]
    columns = ("aircraft", "operation", "timestamp", "component", "indicator", "value")
    return csv_download(
        "_".join([*names.values(), *days]), columns, (row | names for row in reversed(rows))
    )


def _origin(row: links.Row) -> str | None:
    if row["flight"] is not None:
        return links.flight(row)
    return links.acquisition({**row, "gearbox": None}) if row["is_raw"] else None


_JUDGED = (
    Column("role", "Role"),
    Column("status", "Status"),
    Column("threshold", "Newest threshold", suffix=_side),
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
    Column("last_data", "Newest reading (UTC)"),
)
_READINGS = (
    Column("timestamp", "Time (UTC)", _origin),
    Column("operation", "Flight", lambda row: row["flight"] and links.flight(row)),
    Column("value", "Reading"),
    Column("file", "File"),
    Column("line", "Line"),
)
