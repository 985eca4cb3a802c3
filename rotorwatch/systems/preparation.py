"""From a recording to a system's readings in each phase, and to the windows made of them.

The steps are interpolation, segmentation, recombination (equation 1) into windows that hold every
phase, and min–max scaling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.recording import Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.signals.phases import detect_phases
from rotorwatch.systems.declaration import System
from rotorwatch.systems.settings import Settings

MAX_VALUES = 20_000_000
"""In one flight, once interpolated."""
_BRIDGED_SAMPLES = 3  # a moment further than this from every sample of a channel is left out
MIN_CHANNEL_COVER = 0.8

Segments = tuple[Floats, ...]
"""One flight: for each phase, its readings with shape (samples, channels)."""


class Status(StrEnum):
    """Only a flight that is ``OK`` has a verdict."""

    OK = "ok"
    LEARNING = "learning"
    MISSING_CHANNEL = "missing_channel"
    MISSING_PHASE = "missing_phase"
    FROZEN_CHANNEL = "frozen_channel"
    TOO_SHORT = "too_short"
    TOO_LONG = "too_long"
    FAILED = "failed"


@dataclass(frozen=True)
class Unusable:
    status: Status
    detail: str


NOT_FLOWN = Unusable(Status.MISSING_PHASE, "the aircraft does not fly in this recording")


def still_learning(healthy: int, needed: int) -> Unusable:
    return Unusable(Status.LEARNING, f"{healthy} of the {needed} healthy flights needed to train")


@dataclass(frozen=True)
class Layout:
    """All that decides a model's input. A model is of no use under another layout."""

    system: System
    window: int
    recombination: str

    @classmethod
    def of(cls, system: System, settings: Settings) -> Self:
        nearest = {
            name: how for name, how in sorted(system.interpolation.items()) if how != "linear"
        }
        essence = system.model_copy(update={"components": [], "interpolation": nearest})
        return cls(essence, settings.window, settings.recombination)

    def prepare(self, recording: Recording) -> Segments | Unusable:
        """Each phase's readings, with its stretches joined in time order."""
        timed = self.prepare_timed(recording)
        return timed if isinstance(timed, Unusable) else tuple(part[:, 1:] for part in timed)

    def prepare_timed(self, recording: Recording) -> Segments | Unusable:
        """The same, after a first column of times."""
        system = self.system
        if absent := [name for name in system.channels if name not in recording.channels]:
            return Unusable(Status.MISSING_CHANNEL, f"the recording has no {listing(absent)}")
        # Only the system's channels count, so the result is the same whichever others were read.
        ends = [recording.channels[name].times_s[[0, -1]] for name in system.channels]
        samples = int((np.max(ends) - np.min(ends)) * system.rate_hz + 1e-6) + 1
        if samples * len(system.channels) > MAX_VALUES:
            detail = f"the recording has over {MAX_VALUES:,} values at {system.rate_hz:g} Hz"
            return Unusable(Status.TOO_LONG, detail)
        times = np.min(ends) + np.arange(samples) / system.rate_hz
        readings = np.column_stack(
            [self._interpolate(recording, c, times) for c in system.channels]
        )
        is_known = np.isfinite(readings)
        cover = is_known.sum(axis=0) / max(is_known.any(axis=1).sum(), 1)
        if cover.min() < MIN_CHANNEL_COVER:
            name = system.channels[cover.argmin()]
            detail = f"{name} has readings for only {cover.min():.0%} of the recording"
            return Unusable(Status.MISSING_CHANNEL, detail)
        is_complete = is_known.all(axis=1)
        return self._segment(recording, np.column_stack([times, readings])[is_complete])

    def _interpolate(self, recording: Recording, name: str, times: Floats) -> Floats:
        channel = recording.channels[name]
        reach_s = _BRIDGED_SAMPLES / min(channel.rate_hz or np.inf, self.system.rate_hz)
        how = self.system.interpolation.get(name, "linear")
        return channel.resample(times, how, max_gap_s=reach_s)

    def _segment(self, recording: Recording, readings: Floats) -> Segments | Unusable:
        needed = f"{self.window / self.system.rate_hz:g} s"
        if not self.system.phases:
            if len(readings) < self.window:
                return Unusable(Status.TOO_SHORT, f"the recording has under {needed} of readings")
            return (readings,)
        phases = detect_phases(recording)
        labels = phases.at(readings[:, 0])
        segments = {phase: readings[labels == phase] for phase in self.system.phases}
        if short := [phase for phase, values in segments.items() if len(values) < self.window]:
            why = f" ({phases.reason})" if phases.reason else ""
            detail = f"the recording has under {needed} of {listing(short)}{why}"
            return Unusable(Status.MISSING_PHASE, detail)
        kept = min(map(len, segments.values())) if self.recombination == "shortest" else None
        return tuple(values[:kept] for values in segments.values())


def frozen_channels(flight: Segments) -> list[int]:
    """The positions of the channels that hold one value throughout."""
    is_steady = [(values == flight[0][0]).all(axis=0) for values in flight]
    return np.flatnonzero(np.all(is_steady, axis=0)).tolist()


def window_starts(flight: Segments, window: int) -> list[Ints]:
    """For each phase, where each window begins. A short phase's windows overlap the more.

    >>> [s.tolist() for s in window_starts((np.zeros((12, 1)), np.zeros((6, 1))), window=4)]
    [[0, 4, 8], [0, 1, 2]]
    """
    number = -(-max(len(values) for values in flight) // window)
    return [np.linspace(0, len(values) - window, number).round().astype(int) for values in flight]


def cut(flight: Segments, window: int) -> Floats:
    """Windows that between them hold every sample: (n, window, phases * channels)."""
    pieces = zip(flight, window_starts(flight, window), strict=True)
    return np.concatenate([v[starts[:, None] + np.arange(window)] for v, starts in pieces], axis=2)


def rejoin(windows: Floats, like: Segments) -> Segments:
    """The inverse of ``cut``. Where windows overlap, the earlier one is kept: it has settled."""
    window = windows.shape[1]
    flight = tuple(np.empty_like(values) for values in like)
    pieces = np.split(windows, len(like), axis=2)
    for values, starts, piece in zip(flight, window_starts(like, window), pieces, strict=True):
        for start, samples in zip(starts[::-1], piece[::-1], strict=True):
            values[start : start + window] = samples
    return flight


def draw(flights: Sequence[Segments], window: int, number: int, rng: np.random.Generator) -> Floats:
    """Windows like those of ``cut``, from random flights and starting at any sample."""
    windows = []
    for index, share in zip(
        rng.integers(len(flights), size=number), rng.random(number), strict=True
    ):
        starts = [int(share * (len(values) - window + 1)) for values in flights[index]]
        pieces = zip(flights[index], starts, strict=True)
        windows.append(np.hstack([values[start : start + window] for values, start in pieces]))
    return np.stack(windows)


FILL = 0.6
"""How much of [0, 1] the healthy range fills. The cosine distance is unstable near zero."""
_EXTREMES = (0.1, 99.9)  # percentiles, so that a few dropouts do not set the range
_CYCLE_LENGTH_TOLERANCE = 0.05
_CYCLE_EXPLAINED_VARIANCE = 0.9
_FARTHEST = 1e6  # in ranges; keeps single precision finite


@dataclass(frozen=True)
class Scaler:
    centre: Floats
    """What scales to 0.5: (phases, moments, channels). Only a cycle has many moments."""
    span: Floats
    """The change in a reading that scales to 1; the same shape."""
    wander: Floats
    """How far each column's level may drift past what was seen, scaled: (phases * channels,)."""

    @classmethod
    def fit(cls, flights: Sequence[Segments], aircraft: int, max_wander: float) -> Self:
        """``flights`` are in order of aircraft and time; ``aircraft`` is how many flew them."""
        phases = [
            _fit_phase(segments, len(flights[0]) == 1, aircraft, max_wander)
            for segments in zip(*flights, strict=True)
        ]
        centre, span, wander = (np.stack(part) for part in zip(*phases, strict=True))
        return cls(centre, span, wander.ravel())

    @property
    def is_cycle(self) -> bool:
        return self.centre.shape[1] > 1

    @property
    def usual_span(self) -> Floats:
        """(phases, channels)."""
        return np.median(self.span, axis=1)

    def scale(self, flight: Segments) -> Segments:
        return tuple(
            (0.5 + (values - held(centre, len(values))) / held(span, len(values)))
            .clip(-_FARTHEST, _FARTHEST)
            .astype(np.float32)
            for values, centre, span in zip(flight, self.centre, self.span, strict=True)
        )

    def unscale(self, flight: Segments) -> Segments:
        return tuple(
            held(centre, len(values)) + (values - 0.5) * held(span, len(values))
            for values, centre, span in zip(flight, self.centre, self.span, strict=True)
        )


def held(profile: Floats, length: int) -> Floats:
    """``length`` moments of a profile, whose last moment goes on for ever."""
    return profile if len(profile) == 1 else profile[np.arange(length).clip(max=len(profile) - 1)]


def _fit_phase(
    segments: Sequence[Floats], may_be_cycle: bool, aircraft: int, max_wander: float
) -> tuple[Floats, Floats, Floats]:
    shape = (1, segments[0].shape[1])
    typical, spread = (may_be_cycle and typical_cycle(segments)) or (
        np.zeros(shape),
        np.ones(shape),
    )
    departures = [(s - held(typical, len(s))) / held(spread, len(s)) for s in segments]
    pooled = np.concatenate(departures)
    low, high = np.percentile(pooled, _EXTREMES, axis=0)
    levels = np.array([np.median(values, axis=0) for values in departures])
    wander = np.ptp(levels, axis=0) * (wander_factor(levels, aircraft).clip(max=max_wander) - 1) / 2
    span = (high - low + 2 * wander) / FILL
    # A channel that all but never moves is given its whole range, or else 1% of its size.
    for fallback in (np.ptp(pooled, axis=0), np.abs(high) / 100, 1):
        span = np.where(span > 1e-6 * np.abs(high), span, fallback)
    return typical + spread * (low + high) / 2, spread * span, wander / span


def typical_cycle(segments: Sequence[Floats]) -> tuple[Floats, Floats] | None:
    """The typical reading and its spread at each moment, if the recordings repeat one duty cycle.

    A cycle's own swings would set the range, and hide a fault many times the size of its scatter.
    """
    lengths = np.array([len(values) for values in segments])
    length = int(np.median(lengths))
    if np.mean(np.abs(lengths - length) <= _CYCLE_LENGTH_TOLERANCE * length) < 0.8:
        return None
    cycles = np.stack([held(values, length) for values in segments]).astype(float)
    typical = np.median(cycles, axis=0)
    scatter = np.median(np.var(cycles - typical, axis=1), axis=0)
    is_repeated = scatter < (1 - _CYCLE_EXPLAINED_VARIANCE) * typical.var(axis=0)
    if is_repeated.mean() < 0.5:
        return None
    spread = np.subtract(*np.percentile(cycles, (95, 5), axis=0))
    # No moment is trusted to be steadier than its channel usually is.
    usual = np.median(spread, axis=0)
    for fallback in (
        spread.mean(axis=0),
        np.ptp(typical, axis=0) / 100,
        np.abs(typical[0]) / 100,
        1,
    ):
        usual = np.where(usual > 0, usual, fallback)
    return typical, np.maximum(spread, usual)


def wander_factor(levels: Floats, aircraft: int = 1) -> Floats:
    """How much wider than it has looked each channel's level should be expected to range.

    A level that creeps from flight to flight, as a temperature does, has had few independent
    draws: n (1 - r) / (1 + r) at lag-one correlation r. The factor is the ratio of a Student's t
    prediction interval from that many draws to the normal interval. ``levels`` is (n, channels).
    """
    # The median step ignores the jumps between aircraft and across flights held out.
    step = np.median(np.abs(np.diff(levels, axis=0)), axis=0) / ndtri(0.75)
    correlation = np.clip(1 - step**2 / np.maximum(2 * levels.var(axis=0), 1e-300), 0, 1)
    draws = np.maximum(len(levels) * (1 - correlation) / (1 + correlation), aircraft)
    return stdtrit(draws, 0.975) / ndtri(0.975) * np.sqrt(1 + 1 / draws)
