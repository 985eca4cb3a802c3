"""Charts of one aircraft's indicators."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Times
from rotorwatch.core.content import Band, Chart, Line, Mark, thinned
from rotorwatch.thresholds.alerting.evidence import Evidence

MAX_POINTS = 240
_MIN_OPERATIONS_SHOWN = 150


def shown_operations(evidence: Evidence, aircraft: str, since: int) -> np.ndarray:
    """The aircraft's latest operations: those since ``since``, and as many before to compare."""
    span = evidence.history.acquisitions.spans[aircraft]
    length = max(2 * (span.stop - since), _MIN_OPERATIONS_SHOWN)
    return np.arange(max(span.start, span.stop - length), span.stop)


@dataclass(frozen=True)
class Trend:
    """One series' readings, cut out of the history. That is cheap; making the chart is not."""

    name: str
    component: str
    times: Times
    values: Floats
    thresholds: Floats
    expected: Floats | None
    is_alarm: Bools
    fleet_band: Floats
    events: list[tuple[np.datetime64, str]]

    @classmethod
    def of(cls, evidence: Evidence, aircraft: str, column: int, rows: np.ndarray) -> Self:
        history, verdicts = evidence.history, evidence.verdicts
        rows = rows[~np.isnan(verdicts.values[rows, column])]
        rows = rows[thinned(verdicts.values[rows, column], MAX_POINTS)]
        name = history.indicators[column]
        return cls(
            history.quantities[name].label(name) if name in history.quantities else name,
            history.component,
            history.acquisitions.operation_times[rows],
            verdicts.values[rows, column],
            verdicts.thresholds[rows, column],
            None if verdicts.expected is None else verdicts.expected[rows, column],
            (verdicts.alarms if history.is_derived[column] else evidence.alarms)[rows, column],
            evidence.fleet_band[:, column],
            evidence.events_by_aircraft.get(aircraft, []),
        )

    def chart(self) -> Chart:
        times, values, is_alarm = self.times, self.values, self.is_alarm
        lines = [
            Line(label="threshold", x=times, y=self.thresholds, role="limit"),
            Line(label="reading", x=times[~is_alarm], y=values[~is_alarm], style="points"),
        ]
        if self.expected is not None:
            lines.insert(0, Line(label="expected", x=times, y=self.expected, role="reference"))
        if is_alarm.any():
            x, y = times[is_alarm], values[is_alarm]
            lines.append(Line(label="alarm", x=x, y=y, role="alarm", style="points"))
        ends = times[[0, -1]] if len(times) else times
        low, _, high = np.outer(self.fleet_band, np.ones(len(ends)))
        return Chart(
            title=f"{self.name} on {self.component}",
            x_label="time (UTC)",
            y_label=self.name,
            lines=lines,
            bands=[Band(label="fleet, 5–95%", x=ends, low=low, high=high)],
            marks=_marks(self.events, ends),
            is_time_axis=True,
            is_log_y=bool(len(values) and 0 < 30 * values.min() < values.max()),
        )


def trend_chart(evidence: Evidence, aircraft: str, column: int, rows: np.ndarray) -> Chart:
    return Trend.of(evidence, aircraft, column, rows).chart()


def severity_chart(
    evidence: Evidence, aircraft: str, columns: list[int], rows: np.ndarray
) -> Chart:
    """With the flight state taken out, a trend shows that the raw readings hide."""
    severity = np.where(evidence.is_trusted[rows], evidence.severity[rows], np.nan)[:, columns]
    labels = [evidence.history.indicators[column] for column in columns]
    if health := evidence.verdicts.health:
        severity, labels = health.index[rows, None], ["health index (over 1 is an alarm)"]
    kept = thinned(np.fmax.reduce(severity, axis=1), MAX_POINTS)
    times = evidence.history.acquisitions.operation_times[rows[kept]]
    lines = [Line(label=label, x=times, y=severity[kept, at]) for at, label in enumerate(labels)]
    return Chart(
        title=f"Evidence against {evidence.history.component}",
        x_label="time (UTC)",
        y_label="multiple of the limit",
        lines=[*lines, Line(label="limit", x=times[[0, -1]], y=[1, 1], role="limit")],
        marks=_marks(evidence.events_by_aircraft.get(aircraft, []), times),
        is_time_axis=True,
    )


def flight_state_chart(evidence: Evidence, column: int, rows: np.ndarray) -> Chart | None:
    """The flight parameter that matters most to the indicator, over the same operations."""
    acquisitions = evidence.history.acquisitions
    drivers = evidence.verdicts.drivers[column] if evidence.verdicts.drivers else ()
    named = [name for name, _ in drivers if name in acquisitions.parameters]
    name = next(iter(named or acquisitions.parameters), None)
    if name is None:
        return None
    state = acquisitions.state[
        _speaking_acquisitions(evidence, column, rows), acquisitions.parameters.index(name)
    ]
    kept = thinned(state, MAX_POINTS)
    times, state = acquisitions.operation_times[rows[kept]], state[kept]
    lines = [Line(label=name, x=times, y=state, style="points")]
    is_unfamiliar = evidence.verdicts.is_unfamiliar
    if is_unfamiliar is not None and (odd := is_unfamiliar[rows[kept]]).any():
        label = "outside what was learned"
        lines.append(Line(label=label, x=times[odd], y=state[odd], role="alarm", style="points"))
    return Chart(
        title=f"Flight state: {name}",
        x_label="time (UTC)",
        y_label=name,
        lines=lines,
        is_time_axis=True,
    )


def _speaking_acquisitions(evidence: Evidence, column: int, rows: np.ndarray) -> np.ndarray:
    """For consecutive operations, the acquisition whose reading is the one shown."""
    acquisitions = evidence.history.acquisitions
    chosen = acquisitions.starts[rows]
    own = np.arange(*np.searchsorted(acquisitions.operation_of, [rows[0], rows[-1] + 1]))
    operations = acquisitions.operation_of[own]
    is_shown = evidence.history.values[own, column] == evidence.verdicts.values[operations, column]
    chosen[operations[is_shown] - rows[0]] = own[is_shown]
    return chosen


def _marks(events: list[tuple[Any, str]], times: Times) -> list[Mark]:
    return [Mark(x=time, label=event) for time, event in events if len(times) and time >= times[0]]
