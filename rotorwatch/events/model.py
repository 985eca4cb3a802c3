"""Scans one flight."""

from dataclasses import replace

from rotorwatch.core.recording import Recording
from rotorwatch.events.aircraft import Aircraft, identify
from rotorwatch.events.charts import event_charts
from rotorwatch.events.detection import detect, engine_name
from rotorwatch.events.figures import Figures
from rotorwatch.events.flight import Flight
from rotorwatch.events.quantities import QUANTITIES
from rotorwatch.events.results import Scan, Unchecked
from rotorwatch.events.rulebook import Rulebook
from rotorwatch.events.usage import usage_of


def scan_flight(
    recording: Recording, rulebook: Rulebook | None = None, aircraft: Aircraft | None = None
) -> Scan:
    """The flight's events, usage and figures, and the rules that could not be checked.

    With no ``rulebook``, the shipped rules apply. With no ``aircraft``, the log tells its class.
    """
    rulebook = rulebook or Rulebook()
    recording = replace(recording, airframe=rulebook.airframe_of(recording.airframe))
    aircraft = aircraft or identify(
        recording.channels, recording.units, recording.airframe, rulebook.settings.aircraft_class
    )
    flight, rules = Flight(recording, aircraft, QUANTITIES), rulebook.rules_for(aircraft)
    found = detect(flight, rules)
    unchecked = {
        name: Unchecked(status="no_limit", reason=reason)
        for name, reason in rulebook.assumed_limits(aircraft).items()
    } | found.unchecked
    figures = Figures(flight, found.upsets)
    by_rank = sorted(found.events, key=lambda event: event.rank)
    worst = {(event.rule, event.subject): event for event in by_rank}
    events = [
        event.model_copy(update={"charts": event_charts(flight, rules[event.rule], event)})
        if worst[event.rule, event.subject] is event and rules[event.rule].kind != "handling"
        else event
        for event in found.events
    ]
    engines = {t.engine for name in ("engine_rpm", "torque_pct") for t in flight.traces(name)}
    return Scan(
        events=events,
        checked=[name for name in rules if name not in unchecked],
        unchecked=unchecked,
        usage=usage_of(flight),
        figures=figures.all(),
        flight_state=figures.flight_state(),
        steady_s=figures.middle_s,
        engines=sorted({engine_name(flight, engine) for engine in engines or {0}}),
    )
