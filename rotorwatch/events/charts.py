"""Plots an event: its quantity against the limits, and what else the rule asks to see."""

import numpy as np

from rotorwatch.core.content import Chart, Line, Mark, thinned
from rotorwatch.events.flight import Flight
from rotorwatch.events.results import Event
from rotorwatch.events.rules import Rule

_POINTS = 240
_MOST_LINES = 12


def event_charts(flight: Flight, rule: Rule, event: Event) -> list[Chart]:
    margin_s = max(5 if flight.aircraft.is_drone else 120, (event.end_s - event.start_s) / 2)
    window = (
        max(event.start_s - margin_s, 0),
        min(event.end_s + margin_s, flight.recording.duration_s),
    )
    limits = [
        Line(label=f"{level} limit", x=window, y=[side * limit] * 2, role="limit")
        for level, limit, _ in reversed(rule.levels)
        for side in [_side(flight, rule, event)]
    ]
    charts = (
        _chart(flight, name, event, window, limits if name == rule.channel else [])
        for name in dict.fromkeys([rule.channel, *rule.plot])
    )
    return [chart for chart in charts if chart]


def _side(flight: Flight, rule: Rule, event: Event) -> int:
    """Which side of zero a limit that holds on both was passed on."""
    if rule.direction != "beyond":
        return 1
    own = next(trace for trace in flight.traces(rule.channel) if trace.part == event.part)
    return -1 if own.at(np.array([event.start_s]))[0] < 0 else 1


def _chart(
    flight: Flight, name: str, event: Event, window: tuple[float, float], limits: list[Line]
) -> Chart | None:
    label, traces, lines = flight.label_of(name), flight.traces(name), []
    has_engines = len({trace.engine for trace in traces}) > 1
    for trace in sorted(traces, key=lambda trace: trace.part != event.part)[:_MOST_LINES]:
        rows = slice(*np.searchsorted(trace.times_s, [window[0], window[1] + 1e-9]))
        times_s, values = trace.times_s[rows], trace.values[rows]
        if len(values):
            kept = thinned(values, _POINTS)
            owner = " ".join(filter(None, [f"engine {trace.engine}" * has_engines, trace.part]))
            lines.append(Line(label=owner or label, x=times_s[kept], y=values[kept]))
    # One reading is no picture, and the alert's words already give it.
    if not any(len(line.x) > 1 for line in lines):
        return None
    unit = flight.unit_of(name)
    return Chart(
        title=f"{label[0].upper()}{label[1:]} on flight {flight.recording.flight}",
        x_label="Seconds into the log",
        y_label=unit or label,
        lines=lines + limits,
        marks=[Mark(x=event.start_s, label="begins")],
    )
