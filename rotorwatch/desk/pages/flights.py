"""The flights, and any one with its channels, phases and events on one time axis."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import Response

from rotorwatch.core.airframe import Airframe
from rotorwatch.core.content import Chart, Line
from rotorwatch.core.recording import FIXED_CHANNELS, Channel, Recording
from rotorwatch.core.text.wording import count
from rotorwatch.desk import links
from rotorwatch.desk.charts.plots import Plot, Span, Window
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visiting, Windowed, not_found
from rotorwatch.signals.phases import PHASE_CHANNELS, PHASES, Phases, detect_phases
from rotorwatch.warehouse.recordings import load_channels

router = APIRouter()

MAX_CHANNELS = 40
_AT_FIRST = 6
_SECONDS = "Seconds from the start"
_GAP_STEPS = 20


@router.get("/flights")
def every_flight(visit: Visiting) -> Response:
    whole = dict.fromkeys(("aircraft", "flight", "start", "end"))
    with visit.published.warehouse() as warehouse:
        flights = warehouse.records("desk_flights.flights", **whole)
        events = warehouse.records("desk_flights.events", **whole)
    grids = [
        tables.flights_grid(flights, "No flight has been read.", 25),
        tables.events_grid(events),
    ]
    return visit.page("tables.html", title="Flights", grids=grids)


@router.get("/flight")
def one_flight(
    visit: Visiting,
    window: Windowed,
    aircraft: str,
    flight: str,
    channel: Annotated[list[str] | None, Query()] = None,
) -> Response:
    names = {"aircraft": aircraft, "flight": flight}
    with visit.published.warehouse() as warehouse:
        found = warehouse.records("desk_flights.one", **names)
        if not found:
            raise not_found(f"flight {flight} of {aircraft}")
        listed = warehouse.records("desk_flights.channels", id=found[0]["recording_id"])
        known = {row["channel"]: row for row in listed}
        events = warehouse.records("desk_flights.events", start=None, end=None, **names)
        asked = [name for name in dict.fromkeys(channel or ()) if name in known]
        shown = asked[:MAX_CHANNELS] or _first_channels(known, [e["worst_value"] for e in events])
        ids = {n: known[n]["channel_id"] for n in {*shown, *PHASE_CHANNELS} if n in known}
        loaded = load_channels(warehouse, list(ids.values()))
        figures = warehouse.records("desk_flights.figures", **names)
        checks = warehouse.records("desk_flights.checks", **names)
    channels = {name: loaded[number] for name, number in ids.items()}
    airframe = Airframe(found[0]["aircraft_class"], is_drone=bool(found[0]["is_drone"]))
    phases = detect_phases(Recording(aircraft, flight, None, channels, airframe))
    extent = 0.0, found[0]["duration_s"]
    spans = [Span(row["start_s"], row["end_s"], row["event"], row["level"]) for row in events]
    plots = [_phases_plot(phases, spans, extent)]
    quiet = [Span(span.start, span.end, "", span.shade) for span in spans]
    for name in shown:
        line = _channel_line(channels[name], window)
        chart = Chart(title=name, x_label="", y_label=known[name]["unit"] or "", lines=[line])
        plots.append(Plot(chart, quiet, extent, height=150))
    unchecked = [row for row in checks if row["status"] != "checked"]
    checked = len(checks) - len(unchecked)
    none = "No rule has been checked on this flight."
    if checked:
        none = f"None was found by the {count(checked, 'rule')} that could be checked."
    return visit.page(
        "flight.html",
        **names,
        about=found[0],
        phases=phases,
        plots=plots,
        channels=listed,
        shown=shown,
        omitted=len(asked[MAX_CHANNELS:]),
        events=tables.events_grid(events, none),
        grids=[
            Grid("figures", "Figures", _FIGURES, figures),
            Grid("unchecked", "Rules that were not checked", _UNCHECKED, unchecked, page_size=8),
        ],
    )


def _first_channels(known: dict[str, dict[str, Any]], worst: list[float]) -> list[str]:
    """Those whose extreme is an event's, then those with a fixed meaning, then any that move."""
    moving = [name for name, row in known.items() if row["minimum"] < row["maximum"]]
    first = ("altitude_ft", "height_ft", "airspeed_kt", "roll_deg", "pitch_deg", *FIXED_CHANNELS)
    peaks = {name: np.abs([known[name]["minimum"], known[name]["maximum"]]) for name in moving}
    # A round figure, such as 100, is the extreme of many channels by chance.
    telling = np.abs([value for value in worst if value % 10])
    showing = [n for n in moving if np.isclose(peaks[n][:, None], telling, rtol=1e-4).any()]
    ranked = [*showing[:3], *(name for name in first if name in moving), *moving, *known]
    return list(dict.fromkeys(ranked))[:_AT_FIRST]


def _channel_line(channel: Channel, window: Window) -> Line:
    """Broken where the recorder stopped, so that a gap does not look like a steady reading."""
    times, values = channel.times_s, channel.values
    line = window.line("", times, values)
    steps = np.diff(times)
    gaps = times[:-1][steps > max(_GAP_STEPS * float(np.median(steps)), 5)] if len(steps) else steps
    if not len(gaps):
        return line
    x, y = np.array(line.x), np.array(line.y)
    at = np.unique(np.searchsorted(x, gaps + 1))
    at = at[(at > 0) & (at < len(x))]
    if len(at) > len(x) // 4:  # a channel that is written only when it changes
        return line
    return Line(label="", x=np.insert(x, at, x[at - 1]), y=np.insert(y, at, np.nan))


def _phases_plot(phases: Phases, events: list[Span], extent: tuple[float, float]) -> Plot:
    x = [at for each in phases for at in (each.start_s, each.end_s, each.end_s)]
    y = [at for each in phases for at in (*[PHASES.index(each.phase)] * 2, np.nan)]
    line = Line(label="", x=x or extent, y=y or [np.nan] * 2)
    chart = Chart(title="Phases and events", x_label=_SECONDS, y_label="", lines=[line])
    return Plot(chart, events, extent, y_names=PHASES, height=170)


_FIGURES = (
    Column("component", "Component"),
    Column("indicator", "Figure", lambda row: links.series(row) if row["is_series"] else None),
    Column("value", "Value"),
    Column("unit", "Unit"),
)
_UNCHECKED = (Column("event", "Rule"), Column("status", "Status"), Column("reason", "Why"))
