"""Recombination (equation 1) into windows that hold every phase, and their min–max scaling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints

Segments = tuple[Floats, ...]
"""One flight: for each phase, its readings with shape (samples, channels)."""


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
    from scipy.special import ndtri, stdtrit

    # The median step ignores the jumps between aircraft and across flights held out.
    step = np.median(np.abs(np.diff(levels, axis=0)), axis=0) / ndtri(0.75)
    correlation = np.clip(1 - step**2 / np.maximum(2 * levels.var(axis=0), 1e-300), 0, 1)
    draws = np.maximum(len(levels) * (1 - correlation) / (1 + correlation), aircraft)
    return stdtrit(draws, 0.975) / ndtri(0.975) * np.sqrt(1 + 1 / draws)
