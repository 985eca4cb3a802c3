"""A quantity's samples on one part of the aircraft, and the arithmetic of time spans."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, true_runs
from rotorwatch.core.recording import Channel

_GAP_STEPS = 3
_SHORTEST_GAP_S = 0.5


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
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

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


def joined(spans: Floats, gap_s: float) -> Floats:
    """Spans in order, with those no more than ``gap_s`` apart made one.

    >>> joined(np.array([[5.0, 6], [0, 2], [1, 4], [9, 9]]), 1).tolist()
    [[0.0, 6.0], [9.0, 9.0]]
    """
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    ends = np.maximum.accumulate(spans[:, 1])
    is_break = spans[1:, 0] - ends[:-1] > gap_s
    return np.column_stack([spans[np.r_[True, is_break], 0], ends[np.r_[is_break, True]]])


def inside(times_s: Floats, spans: Floats) -> Bools:
    edges = joined(spans[spans[:, 0] <= spans[:, 1]], 0)
    return np.searchsorted(edges[:, 0], times_s, "right") > np.searchsorted(edges[:, 1], times_s)


def total_s(spans: Floats) -> float:
    return float(np.diff(spans).sum())
