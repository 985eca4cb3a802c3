"""A recording as the rules see it: quantities by name, and phases."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.names import name_key
from rotorwatch.core.recording import Recording
from rotorwatch.events.aircraft import Aircraft
from rotorwatch.events.traces import Trace, inside, joined, spans_of
from rotorwatch.signals.phases import Phases, detect_phases

_NO_SPANS = np.empty((0, 2))
_FLYING_KT = 50
_LIFTING_PCT = 25
_LEAST_RISE_FT = 1.5
_OVERTURNED_DEG = 60
_NEAR_RUNWAY_FT = 30
_NEAR_FIELD_FT = 75
_SUFFIX_UNITS = {
    "kt": "kt", "ft": "ft", "fpm": "ft/min", "deg": "°", "dps": "°/s", "pct": "%", "ms2": "m/s²",
    "f": "°F", "c": "°C", "psi": "psi", "rpm": "rpm", "g": "g", "v": "V", "a": "A", "gal": "gal",
    "s": "s", "mohm": "mΩ", "gph": "gal/h", "inhg": "inHg",
}  # fmt: skip


def unit_in(name: str) -> str:
    """The unit in which one of our names ends."""
    return _SUFFIX_UNITS.get(name.rpartition("_")[2], "") if "_" in name else ""


@dataclass(frozen=True)
class Quantity:
    derive: Callable[["Flight"], list[Trace]]
    label: str
    needs: str
    is_sparse: bool = False
    """It has values at some moments only, so its silences are no loss of data."""


class Flight:
    def __init__(
        self, recording: Recording, aircraft: Aircraft, quantities: Mapping[str, Quantity]
    ) -> None:
        self.recording, self.aircraft, self.quantities = recording, aircraft, quantities
        self._traces: dict[str, list[Trace]] = {}

    def traces(self, name: str) -> list[Trace]:
        """A quantity for each part that has it; or else the channel of that name."""
        if name not in self._traces:
            derived = self.quantities[name].derive(self) if name in self.quantities else []
            self._traces[name] = derived or self.logged(self._spelt(name))
        return self._traces[name]

    def first(self, name: str) -> Trace | None:
        return next(iter(self.traces(name)), None)

    def logged(self, name: str, *, engine: int = 0, part: str = "", number: int = 0) -> list[Trace]:
        channel = self.recording.channels.get(name)
        return [Trace(channel.times_s, channel.values, part, engine, number)] if channel else []

    def at(self, name: str, times_s: Floats) -> Floats:
        """The mean over the parts; NaN where one has no reading."""
        readings = [trace.at(times_s) for trace in self.traces(name)]
        return np.mean(readings, axis=0) if readings else np.full(len(times_s), np.nan)

    def label_of(self, name: str) -> str:
        if name in self.quantities:
            return self.quantities[name].label
        return name.rpartition("_")[0].replace("_", " ") if unit_in(name) else name

    def unit_of(self, name: str) -> str:
        return unit_in(name) or self.recording.units.get(self._spelt(name), "")

    def _spelt(self, name: str) -> str:
        names = self.recording.channels
        return name if name in names else self._spellings.get(name_key(name), name)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {name_key(name): name for name in self.recording.channels}

    @cached_property
    def phases(self) -> Phases:
        return detect_phases(self.recording)

    @cached_property
    def air(self) -> Floats | None:
        """When it flew, shape (n, 2); ``None`` if no channel tells."""
        if self.aircraft.is_drone and (spans := self._drone_air()) is not None:
            return spans[[self._has_left_ground(span) for span in spans]].reshape(-1, 2)
        flown = [(s.start_s, s.end_s) for s in self.phases if s.phase != "ground"]
        if flown or (len(self.phases) and not self.phases.reason):
            return joined(np.array(flown).reshape(-1, 2), 0).clip(max=self.recording.duration_s)
        if switch := self.first("on_ground"):
            return self._until_changed(switch, switch.values < 0.5)
        if (speed := self.first("airspeed_kt")) and (speed.values > _FLYING_KT).any():
            return joined(spans_of(speed.times_s, speed.values > _FLYING_KT), 30)
        if self.aircraft.is_drone and self.traces("tilt_deg"):
            return np.array([[0, self.recording.duration_s]])
        return _NO_SPANS if len(self.phases) and self.traces("airspeed_kt") else None

    def _drone_air(self) -> Floats | None:
        """A drone's height drifts by more than it may climb, so its own state comes first."""
        switch, thrust = self.first("on_ground"), self.first("thrust_pct")
        if switch and ((switch.values < 0.5).any() or not thrust):
            return joined(self._until_changed(switch, switch.values < 0.5), 1)
        if not thrust:
            return None
        spans = joined(spans_of(thrust.times_s, thrust.values > _LIFTING_PCT), 5)
        return spans[np.diff(spans)[:, 0] >= 1]

    def _until_changed(self, state: Trace, mask: Bools) -> Floats:
        return spans_of(np.r_[state.times_s, self.recording.duration_s], np.r_[mask, mask[-1]])

    def _has_left_ground(self, span: Floats) -> bool:
        """On a bench with no propellers, an autopilot thinks it flies and saturates a motor."""
        height, tilt = self.first("height_ft"), self.first("tilt_deg")
        if height is None or not np.ptp(height.values):
            return True
        if tilt and (tilt.values[inside(tilt.times_s, span[None])] > _OVERTURNED_DEG).any():
            return True
        heights = height.values[inside(height.times_s, span[None])]
        return not len(heights) or bool(np.abs(heights).max() > _LEAST_RISE_FT)

    @cached_property
    def liftoffs_s(self) -> Floats:
        starts = (_NO_SPANS if self.air is None else self.air)[:, 0]
        # A drone's log often opens with the throttle, and so a moment before it lifts off.
        height = self.first("height_ft")
        begins_low = self.aircraft.is_drone and height is not None and abs(height.values[0]) < 3
        return starts if begins_low else starts[starts > 0.5]

    @cached_property
    def touchdowns_s(self) -> Floats:
        ends = (_NO_SPANS if self.air is None else self.air)[:, 1]
        return ends[ends < self.recording.duration_s - 0.1]

    def is_in(self, phases: Iterable[str], times_s: Floats) -> Bools | None:
        """Which times are in any of the phases; ``None`` if that cannot be told."""
        masks = [self._is_in(phase, times_s) for phase in phases]
        known = [mask for mask in masks if mask is not None]
        return np.logical_or.reduce(known) if known else None

    def _is_in(self, phase: str, times_s: Floats) -> Bools | None:
        if self.air is None:
            return None
        if phase in ("air", "ground"):
            return inside(times_s, self.air) == (phase == "air")
        if phase == "liftoff":
            return inside(times_s, self.liftoffs_s[:, None] + [0, 20])
        if phase == "touchdown":
            margin_s = 2 if self.aircraft.is_drone else 10
            is_landing = inside(times_s, self.touchdowns_s[:, None] + [-margin_s, margin_s])
            return is_landing if self.aircraft.is_drone else is_landing | self._is_low(times_s)
        is_told = any(segment.phase != "ground" for segment in self.phases) or not len(self.air)
        return self.phases.at(times_s) == phase if is_told else None

    def _is_low(self, times_s: Floats) -> Bools:
        """Flying close to the runway, as in a touch-and-go that the phases pass over."""
        assert self.air is not None
        is_low = self.at("height_ft", times_s) < _NEAR_RUNWAY_FT
        if not self.traces("height_ft") and (altitude := self.first("altitude_ft")):
            for field_ft in np.unique(altitude.at(np.r_[self.liftoffs_s, self.touchdowns_s])):
                is_low |= np.abs(altitude.at(times_s) - field_ft) < _NEAR_FIELD_FT
        return is_low & inside(times_s, self.air)
