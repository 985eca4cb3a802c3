"""Charts of one component's history on one aircraft."""

import datetime as dt
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rotorwatch.core.content import Chart, Line, Mark
from rotorwatch.core.history import RENEWING_EVENTS
from rotorwatch.core.limits import Limit
from rotorwatch.core.quantities import Quantity, in_degrees
from rotorwatch.desk.charts.plots import Plot, Span, Window
from rotorwatch.desk.overview import MEASURES
from rotorwatch.thresholds.quantities.polar import polar_chart
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.limits import StatedLimits

SISTERS_DRAWN = 6
Extent = tuple[float, float]
Columns = dict[str, Any]
_TIME = "Time (UTC)"


class Trends:
    def __init__(self, warehouse: Warehouse, aircraft: str, component: str, window: Window) -> None:
        self._warehouse, self._window = warehouse, window
        self._names = {"aircraft": aircraft, "component": component}
        self._read: dict[tuple[str, ...], Columns] = {}
        self.events = warehouse.records("desk_pages.maintenance", **self._names)
        self.alerts = warehouse.records("desk_pages.component_alerts", **self._names)

    def extent(self, first_s: float, last_s: float) -> Extent:
        """The readings' span, and any maintenance since."""
        return first_s, max([last_s, *(_seconds(row["timestamp"]) for row in self.events)])

    def readings(self, indicator: str) -> Columns:
        return self._columns("desk_pages.readings", indicator=indicator)

    def series(self, indicator: str, method: str, extent: Extent, height: int) -> Plot:
        """The readings, and what ``method`` made of them."""
        line, own = self._window.line, self.readings(indicator)
        every = self._columns("desk_pages.judged", indicator=indicator)
        judged = {name: column[every["method"] == method] for name, column in every.items()}
        times, is_alarm = judged["time_s"], judged["alarm"] > 0
        is_derived = self.is_derived(indicator) and len(times) > 0
        shown = judged if is_derived else own
        lines = [line("Reading", shown["time_s"], shown["value"])]
        if np.isfinite(judged["expected"]).any():
            lines.append(line("Expected", times, judged["expected"], role="reference"))
        if len(times):
            lines.append(line(f"Threshold ({method})", times, judged["threshold"], role="limit"))
        lines += [] if is_derived else self._limit_lines(indicator, extent)
        if is_alarm.any():
            alarms = times[is_alarm], judged["value"][is_alarm]
            lines.append(line("Alarm", *alarms, role="alarm", style="points"))
        label = self._quantities[indicator].label(indicator) if is_derived else indicator
        title = label if len(times) else f"{indicator}, not judged"
        return self._over_time(title, label, lines, extent, height)

    def is_derived(self, indicator: str) -> bool:
        return indicator in self._quantities and self._quantities[indicator].is_derived

    def as_read(self, indicator: str, extent: Extent) -> Plot | None:
        """A counter's total or an angle, which ``series`` shows as what was judged of it."""
        if not self.is_derived(indicator):
            return None
        own = self.readings(indicator)
        lines = [self._window.line("Reading", own["time_s"], own["value"], style="points")]
        lines += self._limit_lines(indicator, extent)
        return self._over_time(f"{indicator}, as read", indicator, lines, extent, 220)

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        return quantities_of(self._warehouse, **self._names)

    @cached_property
    def _limits(self) -> Callable[[str, str, str], Sequence[Limit]]:
        return StatedLimits(self._warehouse).on(stored_fleet(self._warehouse))

    def _limit_lines(self, indicator: str, extent: Extent) -> list[Line]:
        own = self._limits(self._names["aircraft"], self._names["component"], indicator)
        return [
            Line(label=str(each).capitalize(), x=extent, y=[each.value] * 2, role="limit")
            for each in own
        ]

    @cached_property
    def measures(self) -> Columns:
        self._warehouse.execute("desk_overview.measures")
        return self._columns("desk_overview.subject_measures")

    def overall(self, extent: Extent) -> list[Plot]:
        """A chart for each analysis that sums the component up in one figure."""
        plots, own = [], self.measures
        for measure in dict.fromkeys(own["measure"]):
            name, rows = MEASURES[measure], own["measure"] == measure
            lines = [
                self._window.line(name, own["time_s"][rows], own["value"][rows]),
                Line(label="Alarm level", x=extent, y=[1, 1], role="limit"),
            ]
            title = f"{name}: higher is worse, and over 1 is an alarm"
            plots.append(self._over_time(title, "Times the alarm level", lines, extent, 240))
        return plots

    def alarms(self, indicator: str, extent: Extent) -> Plot | None:
        """A row for each method, marked where it alarmed."""
        judged = self._columns("desk_pages.judged", indicator=indicator)
        methods = sorted(set(judged["method"]), reverse=True)
        x: list[float] = []
        y: list[int] = []
        for row, method in enumerate(methods):
            times = judged["time_s"][(judged["method"] == method) & (judged["alarm"] > 0)]
            times = times[self._window.within(times)]
            # One mark for each two-thousandth of the view: thinning by value would keep none.
            slots = (times - times[:1]) * 2000 // (np.ptp(times) or 1) if len(times) else times
            times = times[np.unique(slots, return_index=True)[1]]
            x, y = [*x, *times], y + [row] * len(times)
        lines = [Line(label="", x=x, y=y, role="alarm", style="points")]
        chart = Chart(
            title="Each method's alarms", x_label=_TIME, y_label="", lines=lines, is_time_axis=True
        )
        height = 50 + 22 * len(methods)
        return Plot(chart, extent=extent, y_names=methods, height=height) if methods else None

    def beside_sisters(self, indicator: str, sisters: Sequence[str]) -> Chart:
        lines = []
        for name in dict.fromkeys([self._names["aircraft"], *sisters]):
            own = self._columns("desk_pages.readings", indicator=indicator, aircraft=name)
            if len(own["value"]):
                lines.append(Window().line(name, own["time_s"], own["value"], 800))
        title = "The same part on sister aircraft"
        return Chart(title=title, x_label=_TIME, y_label=indicator, lines=lines, is_time_axis=True)

    def _over_time(
        self, title: str, y_label: str, lines: list[Line], extent: Extent, height: int
    ) -> Plot:
        marks = [Mark(x=_seconds(row["timestamp"]), label=row["event"]) for row in self.events]
        spans = [
            Span(_seconds(a["first_seen"]), _seconds(a["last_seen"]), f"#{a['id']}", a["level"])
            for a in self.alerts
        ]
        chart = Chart(
            title=title, x_label=_TIME, y_label=y_label, lines=lines, marks=marks, is_time_axis=True
        )
        return Plot(chart, spans, extent, height=height)

    def _columns(self, query: str, **values: str) -> Columns:
        if (key := (query, *values.values())) not in self._read:
            found = self._warehouse.arrays(query, **(self._names | values))
            self._read[key] = {name: _filled(column) for name, column in found.items()}
        return self._read[key]


def _filled(column: Any) -> Any:
    is_text = column.dtype.kind in "OUT"
    return np.asarray(column) if is_text else np.ma.filled(column.astype(float), np.nan)


def _seconds(time: dt.datetime) -> float:
    return time.replace(tzinfo=dt.UTC).timestamp()


def quantities_of(warehouse: Warehouse, aircraft: str, component: str) -> dict[str, Quantity]:
    """Those that are not plain levels, as the last run judged them."""
    type_name = stored_fleet(warehouse).type_of(aircraft)
    rows = warehouse.records("desk_parts.kinds", type=type_name, component=component)
    return {row.pop("indicator"): Quantity(**row) for row in rows}


def polar_charts(
    warehouse: Warehouse, aircraft: str, component: str, only: str | None = None
) -> list[Chart]:
    """With ``only``, just that of the vector which that series is a part of."""
    names, charts = {"aircraft": aircraft, "component": component}, []
    for angle, quantity in quantities_of(warehouse, aircraft, component).items():
        if not (amplitude := quantity.amplitude) or only not in (None, angle, amplitude):
            continue
        own = warehouse.arrays("desk_parts.vector", angle=angle, amplitude=amplitude, **names)
        work = [
            (np.datetime64(row["timestamp"]), row["event"])
            for row in warehouse.records("desk_pages.maintenance", **names)
            if row["event"] in RENEWING_EVENTS
        ]
        vectors = own["length"] * np.exp(1j * np.radians(in_degrees(angle, own["angle"])))
        if len(vectors):
            title = f"{amplitude} and {angle}"
            charts.append(polar_chart(title, amplitude, own["timestamp"], vectors, work))
    return charts
