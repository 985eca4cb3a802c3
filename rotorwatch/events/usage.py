"""How long a flight flew and ran, and how often it took off."""

import numpy as np

from rotorwatch.events.flight import Flight
from rotorwatch.events.quantities.piston import RUNNING_RPM
from rotorwatch.events.results import Usage
from rotorwatch.events.traces import joined, total_s

_RUNNING_ABOVE = {
    "engine_rpm": RUNNING_RPM,
    "rotor_speed_pct": 20,
    "torque_pct": 5,
    "thrust_pct": 2,
    "armed": 0.5,
}
"""The first of these that is logged tells whether anything turns."""


def usage_of(flight: Flight) -> Usage:
    air = flight.air
    return Usage(
        airborne_hours=None if air is None else total_s(air) / 3600,
        running_hours=_running_hours(flight),
        takeoffs=None if air is None else len(flight.liftoffs_s),
    )


def _running_hours(flight: Flight) -> float | None:
    for name, least in _RUNNING_ABOVE.items():
        if traces := flight.traces(name):
            spans = [t.times_s[t.runs(t.values > least)] + np.array([0, t.step_s]) for t in traces]
            # A few lost seconds of the log are no shutdown.
            running = joined(np.concatenate(spans), 1 if flight.aircraft.is_drone else 10)
            return total_s(running.clip(max=flight.recording.duration_s)) / 3600
    return None
