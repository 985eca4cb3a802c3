"""A recording as the rules see it: the kind of aircraft, each quantity's traces, and phases."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from rotorwatch.core.airframe import (
    AEROPLANE,
    FEWEST_MOTORS,
    HELICOPTER,
    MULTICOPTER,
    AircraftClass,
    Airframe,
    motor_channels,
)
from rotorwatch.core.arrays import Bools, Floats, Ints, inside, true_runs
from rotorwatch.core.channel_table import meanings_of
from rotorwatch.core.engine_channels import find_engine_channels, is_piston
from rotorwatch.core.names import find_channel
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.signals.consistency import scale_doubts
from rotorwatch.signals.phases import Airborne, Phases, detect_phases, find_airborne

_GAP_STEPS = 3
_SHORTEST_GAP_S = 0.5


@dataclass(frozen=True)
class Aircraft:
    aircraft_class: AircraftClass | None
    name: str = ""
    is_drone: bool = False
    engine: str | None = None
    """``piston`` or ``turbine``."""

    @property
    def rule_sets(self) -> tuple[str, ...]:
        if self.is_drone:
            return ("drone", MULTICOPTER) if self.aircraft_class == MULTICOPTER else ("drone",)
        return tuple(filter(None, (self.aircraft_class, self.engine)))

    @property
    def description(self) -> str:
        """
        >>> Aircraft("aeroplane", engine="piston").description, Aircraft(None).description
        ('piston aeroplane', 'unknown class')
        """
        if self.is_drone and self.aircraft_class != MULTICOPTER:
            return " ".join(filter(None, (self.aircraft_class, "drone")))
        return " ".join(filter(None, (self.engine, self.aircraft_class))) or "unknown class"


def identify(
    names: Collection[str],
    units: Mapping[str, str],
    airframe: Airframe,
    stated: AircraftClass | None = None,
) -> Aircraft:
    """The class as stated in fleet.toml, else as the log says, else from its channels."""
    roles = {found.quantity for found in meanings_of(names, units)}
    engine_channels = find_engine_channels(names, units)
    is_turbine = bool(roles & {"torque", "turbine_temperature"})
    is_flown = bool({"airspeed_kt", "altitude_ft"} & set(names))  # a test rig has a torque too
    # A diesel's log has no cylinder temperatures.
    has_pistons = is_piston(engine_channels) or (
        is_flown
        and not is_turbine
        and {"rpm", "oil_pressure"} <= {found.quantity for found in engine_channels}
    )
    aircraft_class = stated or airframe.aircraft_class
    if aircraft_class is None and not airframe.is_drone:
        if len(motor_channels(names)) >= FEWEST_MOTORS:
            aircraft_class = MULTICOPTER
        elif "collective_pct" in names or "rotor_speed" in roles:
            aircraft_class = HELICOPTER
        elif has_pistons and "airspeed_kt" in names:
            aircraft_class = AEROPLANE
    if airframe.is_drone or aircraft_class == MULTICOPTER:
        return Aircraft(aircraft_class, airframe.name, is_drone=True)
    has_turbine = aircraft_class == HELICOPTER or (is_turbine and is_flown)
    engine = "piston" if has_pistons else "turbine" if has_turbine else None
    return Aircraft(aircraft_class, airframe.name, engine=engine)


@dataclass(frozen=True, eq=False)
class Trace:
    times_s: Floats
    values: Floats
    """All finite."""
    part: str = ""
    """Such as ``cylinder 3``."""
    engine: int = 0
    """0 if it is no one engine's."""
    number: int = 0
    """The cylinder's or the motor's."""
    interval_s: float | None = None
    """The time that a sample stands for, where their spacing does not tell."""

    @cached_property
    def step_s(self) -> float:
        if self.interval_s is not None:
            return self.interval_s
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 0.0

    @property
    def gap_s(self) -> float:
        """A longer silence than this is a gap."""
        return max(_GAP_STEPS * self.step_s, _SHORTEST_GAP_S)

    def at(self, times_s: Floats) -> Floats:
        """The nearest sample to each time, or NaN in a gap."""
        return Channel(self.times_s, self.values).resample(times_s, "nearest", max_gap_s=self.gap_s)

    def held_at(self, times_s: Floats) -> Floats:
        """For a state, which may be logged only when it changes."""
        return self.values[np.maximum(np.searchsorted(self.times_s, times_s, "right") - 1, 0)]

    def having(self, values: Floats, times_s: Floats | None = None) -> list["Trace"]:
        """The same part with other values, less any NaN; an empty list if none is left."""
        times, is_read = self.times_s if times_s is None else times_s, np.isfinite(values)
        if not is_read.any():
            return []
        return [Trace(times[is_read], values[is_read], self.part, self.engine, self.number)]

    def within(self, low: float, high: float) -> list["Trace"]:
        """Less the readings that no working sensor gives."""
        is_possible = (self.values >= low) & (self.values <= high)
        return self.having(np.where(is_possible, self.values, np.nan))

    def mean_over(self, seconds: float) -> Floats:
        """The centred moving average.

        >>> Trace(np.arange(4.0), np.array([0.0, 3, 6, 0])).mean_over(2).tolist()
        [1.5, 3.0, 3.0, 3.0]
        """
        first = np.searchsorted(self.times_s, self.times_s - seconds / 2)
        stop = np.searchsorted(self.times_s, self.times_s + seconds / 2, "right")
        sums = np.r_[0, np.cumsum(self.values)]
        return (sums[stop] - sums[first]) / (stop - first)

    def range_over(self, seconds: float) -> Floats:
        """Highest less lowest, in a centred window."""
        size = self.samples_in(seconds)
        return maximum_filter1d(self.values, size) - minimum_filter1d(self.values, size)

    def samples_in(self, seconds: float) -> int:
        return int(np.clip(seconds / (self.step_s or seconds), 1, len(self.values))) | 1

    def runs(self, mask: Bools) -> Ints:
        """The first and last sample of each stretch of true values that no gap interrupts."""
        rows = np.flatnonzero(mask)
        is_break = (np.diff(rows) > 1) | (np.diff(self.times_s[rows]) > self.gap_s)
        if not len(rows):
            return np.empty((0, 2), dtype=int)
        return np.column_stack([rows[np.r_[True, is_break]], rows[np.r_[is_break, True]]])


def whole_aircraft(times_s: Floats, values: Floats) -> list[Trace]:
    """A trace of no one part, less any NaN."""
    return Trace(times_s, values).having(values)


def spans_of(times_s: Floats, mask: Bools) -> Floats:
    """Start and end, shape (n, 2). A stretch lasts until the next sample."""
    return times_s[np.minimum(true_runs(mask), len(times_s) - 1)]


def total_s(spans: Floats) -> float:
    return float(np.diff(spans).sum())


_NEAR_RUNWAY_FT = 30
_NEAR_FIELD_FT = 75
_SUFFIX_UNITS = {
    "kt": "kt", "ft": "ft", "fpm": "ft/min", "deg": "°", "dps": "°/s", "pct": "%", "ms2": "m/s²",
    "f": "°F", "c": "°C", "psi": "psi", "rpm": "rpm", "g": "g", "v": "V", "a": "A", "gal": "gal",
    "s": "s", "mohm": "mΩ", "gph": "gal/h", "inhg": "inHg", "ms": "m/s",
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
    least_rate_hz: float = 0
    """In a slower log a rule may still fire, but its silence shows nothing."""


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
        # A drone's height is held against its barometer by each rule that needs it.
        if self.aircraft.is_drone and name != "height_ft" and name in self.doubts:
            return []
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
        return find_channel(name, self.recording.channels, with_any_unit=False) or name

    @cached_property
    def doubts(self) -> dict[str, str]:
        """The channels that fail a check against physics. A drone's are no evidence."""
        return scale_doubts(self.recording)

    @cached_property
    def airborne(self) -> Airborne:
        recording, aircraft = self.recording, self.aircraft
        if aircraft.is_drone:  # which fleet.toml or its channels may have shown, and not its log
            shown = replace(
                recording.airframe, aircraft_class=aircraft.aircraft_class, is_drone=True
            )
            recording = replace(recording, airframe=shown)
        return find_airborne(recording)

    @cached_property
    def phases(self) -> Phases:
        return detect_phases(self.recording, self.airborne)

    @cached_property
    def air(self) -> Floats | None:
        """When it flew, shape (n, 2); ``None`` if no channel tells."""
        found, duration_s = self.airborne, self.recording.duration_s
        if len(found.spans) or (len(found.known) and 2 * total_s(found.known) >= duration_s):
            return found.spans
        # A crash must be found even in a log that holds nothing but the attitude.
        is_blind = self.aircraft.is_drone and self.traces("tilt_deg")
        return np.array([[0, duration_s]]) if is_blind else None

    @cached_property
    def liftoffs_s(self) -> Floats:
        return np.array([takeoff.time_s for takeoff in self.airborne.takeoffs])

    @property
    def touchdowns_s(self) -> Floats:
        return self.airborne.landings_s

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
            margins_s = [-2, 1.5] if self.aircraft.is_drone else [-10, 10]
            is_landing = inside(times_s, self.touchdowns_s[:, None] + margins_s)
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
