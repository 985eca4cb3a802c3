"""When an aircraft flew: the airborne time, lift-offs and landings that every analysis uses."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.core.airframe import AEROPLANE, MULTICOPTER, motor_channels
from rotorwatch.core.arrays import Bools, Floats, true_runs
from rotorwatch.core.recording import Recording
from rotorwatch.signals.phases.channels import Signals
from rotorwatch.signals.phases.crewed import flying
from rotorwatch.signals.phases.drone import drone_flight
from rotorwatch.signals.phases.liftoff.search import DRONE, Departure, find_departures

MIN_HEIGHT_FT = 50.0
"""A crewed aircraft's slow hop that stays below this is airborne time, and no takeoff."""
_LONGEST_HOVER_S = 120
_RUNWAY_FT, _FLARE_FT = 30, 10
_ROLL_S, _PASS_S = 60, 30
_DRONE_RULES = {"on_ground": "weight_on_wheels", "height_ft": "height", "thrust": "thrust"}


@dataclass(frozen=True, eq=False)
class Airborne:
    spans: Floats
    """The start and end of each spell in the air, shape (n, 2)."""
    known: Floats
    """Likewise for the time in which the channels tell the air from the ground."""
    takeoffs: list[Departure]
    landings_s: Floats
    duration_s: float
    flown_by: str | None = None
    """``aeroplane`` or ``drone``, where the log says or shows so."""
    channels: tuple[str, ...] = ()
    """Those that told."""

    def at(self, times_s: ArrayLike, margin_s: float = 0) -> Bools:
        """Whether it flies, and is no nearer than ``margin_s`` to a lift-off or a landing."""
        is_bounded = np.column_stack(
            [
                np.isin(self.spans[:, 0], [each.time_s for each in self.takeoffs]),
                np.isin(self.spans[:, 1], self.landings_s),
            ]
        )
        spans = self.spans + is_bounded * np.array([margin_s, -margin_s])
        return self._within(times_s, spans[spans[:, 0] <= spans[:, 1]])

    def is_known_at(self, times_s: ArrayLike) -> Bools:
        return self._within(times_s, self.known)

    def _within(self, times_s: ArrayLike, spans: Floats) -> Bools:
        """A spell does not hold its end, unless that is the recording's."""
        times, (starts, ends) = np.asarray(times_s, dtype=float), spans.T
        ends = np.where(ends >= self.duration_s, np.nextafter(ends, np.inf), ends)
        return starts.searchsorted(times, "right") > ends.searchsorted(times, "right")


def find_airborne(recording: Recording, min_height_ft: float = MIN_HEIGHT_FT) -> Airborne:
    """The recording's spells in the air, from whichever channels it has."""
    airframe = recording.airframe
    is_unnamed = airframe.aircraft_class is None and not (airframe.is_drone and airframe.name)
    has_motors = is_unnamed and len(motor_channels(recording.channels)) > 2
    is_multicopter = airframe.aircraft_class == MULTICOPTER or has_motors
    is_drone = is_multicopter or airframe.is_drone
    if is_drone and (found := drone_flight(recording, is_multicopter=is_multicopter)):
        return _of_drone(recording, *found)
    flown_by, takeoffs = find_departures(recording, min_height_ft, is_drone=is_drone)
    switch = recording.channels.get("on_ground")
    if takeoffs and switch and not np.ptp(switch.values):  # a lift-off would have moved it
        others = {name: each for name, each in recording.channels.items() if each is not switch}
        recording = replace(recording, channels=others)
    signals = Signals(recording)
    is_flying, is_told = flying(signals, is_aeroplane=flown_by == AEROPLANE)
    _hold_to_takeoffs(signals, is_flying, is_told, takeoffs)
    if flown_by == AEROPLANE and "on_ground" not in signals.used:
        _bridge_low_passes(signals, is_flying, takeoffs)
    edges = np.append(signals.times, recording.duration_s)
    runs = true_runs(is_flying)
    spans = edges[runs]
    for takeoff in takeoffs:
        spans[np.abs(spans[:, 0] - takeoff.time_s) < signals.step_s, 0] = takeoff.time_s
    landings_s = spans[np.append(is_told, False)[runs[:, 1]], 1]
    known = edges[true_runs(is_told)]
    return Airborne(
        spans, known, takeoffs, landings_s, recording.duration_s, flown_by, tuple(signals.used)
    )


def _of_drone(recording: Recording, times_s: Floats, is_flying: Bools, channel: str) -> Airborne:
    runs, whole = true_runs(is_flying), np.array([[0, recording.duration_s]])
    spans = np.r_[0, times_s[1:], recording.duration_s][runs]
    # A drone's log often opens with the throttle, and so a moment before it lifts off.
    height = recording.channels.get("height_ft")
    begins_low = height is not None and abs(height.values[0]) < 3
    takeoffs = [
        Departure(start_s, end_s, _DRONE_RULES[channel])
        for start_s, end_s in spans.tolist()
        if start_s > 0.5 or begins_low
    ]
    landings_s = spans[runs[:, 1] < len(is_flying), 1]
    return Airborne(spans, whole, takeoffs, landings_s, recording.duration_s, DRONE, (channel,))


def _hold_to_takeoffs(
    signals: Signals, is_flying: Bools, is_told: Bools, takeoffs: list[Departure]
) -> None:
    """Make each takeoff the start of a spell: a lift-off is timed better than a level is judged."""
    altitude = signals.peek("altitude_ft") if takeoffs else None
    altitude = signals.peek("height_ft") if takeoffs and altitude is None else altitude
    earliest = 0
    for takeoff in takeoffs:
        at, until = signals.times.searchsorted([takeoff.time_s, takeoff.until_s]).tolist()
        if not earliest < at < len(is_flying):
            continue
        ahead = np.flatnonzero(is_flying[at:until])
        is_soon = len(ahead) and ahead[0] <= signals.samples(_LONGEST_HOVER_S)
        stop = at + int(ahead[0]) if len(ahead) and (is_soon or is_told[at]) else until
        if takeoff.rule == "collective":  # it times the landing too, better than a level can
            stop = until
        down = at - 1
        if is_flying[down]:
            began = earliest + int(true_runs(is_flying[earliest:at])[-1, 0])
            down = _touchdown(signals, altitude, began, at)
        is_flying[down:at], is_flying[at : max(stop, at + 1)] = False, True
        is_told[down : max(stop, at + 1)] = True
        earliest = at + 1


def _bridge_low_passes(signals: Signals, is_flying: Bools, takeoffs: list[Departure]) -> None:
    """A moment at the runway's height that no takeoff follows was a go-around."""
    liftoffs = signals.times.searchsorted([takeoff.time_s for takeoff in takeoffs])
    for start, stop in true_runs(~is_flying).tolist():
        is_brief = start > 0 and stop < len(is_flying) and stop - start < signals.samples(_PASS_S)
        is_flying[start:stop] = is_brief and stop not in liftoffs


def _touchdown(signals: Signals, altitude: Floats | None, began: int, at: int) -> int:
    """Where the roll before a lift-off starts, within a spell that was taken for flight."""
    if altitude is None or np.isnan(altitude[at]):
        return began if at - began <= signals.samples(_ROLL_S) else at - 1
    above = np.abs(altitude[began:at] - altitude[at])
    away = np.flatnonzero(~(above <= _RUNWAY_FT))
    if not len(away):
        return began
    near = np.flatnonzero(above[away[-1] :] <= _FLARE_FT)
    return began + int(away[-1] + near[0]) if len(near) else at - 1
