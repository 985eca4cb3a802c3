"""One part, by its serial, across the aircraft that it has been on."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
from fastapi import APIRouter
from fastapi.responses import Response

from rotorwatch.core.content import Chart, Line, Mark
from rotorwatch.desk import links
from rotorwatch.desk.charts.plots import Plot, Window
from rotorwatch.desk.charts.trends import quantities_of
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visiting, Windowed, not_found
from rotorwatch.warehouse.connection import Warehouse

router = APIRouter()

_SERIES_DRAWN = 6
_INSTALLATIONS = (
    tables.AIRCRAFT,
    Column("component", "Component", links.component),
    Column("fitted_at", "Fitted (UTC)"),
    Column("removed_at", "Removed (UTC)"),
    Column("operations", "Operations"),
    Column("hours", "Hours", decimals=1),
    Column("afterwards", "Afterwards"),
)


@router.get("/part")
def one_part(visit: Visiting, window: Windowed, component: str, serial: str) -> Response:
    with visit.published.warehouse() as warehouse:
        stays = warehouse.records("desk_parts.installations", component=component, serial=serial)
        if not stays:
            raise not_found(f"{component} with the serial {serial}")
        own = {
            "serial": serial,
            "numbers": [each["number"] for each in stays],
            "components": sorted({each["component"] for each in stays}),
        }
        alerts, work, series = (
            warehouse.records(f"desk_parts.{name}", **own)
            for name in ("alerts", "maintenance", "leading_series")
        )
        plots = _plots(warehouse, window, stays, [row["indicator"] for row in series])
        newest = stays[-1]
        life = [] if newest["removed_at"] else warehouse.records("desk_overview.lives", **newest)
    own_cell, morning = None, visit.site.morning()
    if not newest["removed_at"] and (status := morning.fleet.get(newest["aircraft"])):
        own_cell = visit.published.overview().cells(status).get(newest["component"].lower())
    for each in stays:
        renewal = "overhauled or repaired" if each["is_repaired"] else "no repair recorded"
        each["afterwards"] = renewal if each["removed_at"] else None
    renewed = max((at + 1 for at, each in enumerate(stays) if each["is_repaired"]), default=0)
    hours = [each["hours"] for each in stays[renewed:]]
    return visit.page(
        "part.html",
        newest=newest,
        own=own_cell,
        is_renewed=bool(renewed),
        operations=sum(each["operations"] for each in stays[renewed:]),
        hours=sum(hours) if hours and None not in hours else None,
        life=life,
        grids=[
            tables.alerts_grid(alerts, "No alert has been raised on this part."),
            Grid("installations", "Installations", _INSTALLATIONS, stays[::-1]),
        ],
        plots=plots,
        undrawn=max(len(series) - _SERIES_DRAWN, 0),
        work=tables.maintenance_grid(work),
    )


def _plots(
    warehouse: Warehouse, window: Window, stays: Sequence[dict[str, Any]], series: Sequence[str]
) -> list[Plot]:
    marks = [
        Mark(x=each["fitted_at"].replace(tzinfo=dt.UTC).timestamp(), label=f"to {each['aircraft']}")
        for each in stays[1:]
    ]
    kinds = quantities_of(warehouse, stays[-1]["aircraft"], stays[-1]["component"])
    charts, times = [], []
    for name in (None, *series[:_SERIES_DRAWN]):
        query = "desk_parts.judged" if name else "desk_parts.health"
        lines, expected = [], []
        for stay in stays:
            own = warehouse.arrays(query, indicator=name, **stay)
            if len(own["time_s"]):
                times += own["time_s"][[0, -1]].tolist()
                lines.append(window.line(f"On {stay['aircraft']}", own["time_s"], own["value"]))
                expected += [(own["time_s"], np.ma.filled(own["expected"], np.nan))] if name else []
        if not lines:
            continue
        if name:
            x, y = map(np.concatenate, zip(*expected, strict=True))
            lines.append(window.line("Expected", x, y, role="reference"))
        else:
            lines.append(
                Line(label="Alarm level", x=[min(times), max(times)], y=[1, 1], role="limit")
            )
        label = kinds[name].label(name) if name and name in kinds else name
        charts.append(
            Chart(
                title=label or "Health index: higher is worse, and over 1 is an alarm",
                x_label="Time (UTC)",
                y_label=label or "Times the alarm level",
                lines=lines,
                marks=marks,
                is_time_axis=True,
            )
        )
    return [Plot(chart, extent=(min(times), max(times)), height=240) for chart in charts]
