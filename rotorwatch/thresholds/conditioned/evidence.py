"""Persistence: how much a part's recent readings, taken together, say that it has changed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.arrays import Bools, Floats, Ints
from rotorwatch.thresholds.conditioned.baselines import Baselines, FleetNorm, middle_of
from rotorwatch.thresholds.conditioned.series import Series

STEP_MARGIN = 2.5
"""Two readings in a row alarm when both are this many spreads past the limit."""
CAP = 6.0
"""The most that one reading counts for in the moving average, in spreads."""
_SPIKE = 3.5
"""A reading this many spreads from the median of the last three is replaced by that median."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """For each place in a series. Scores are in the part's spreads."""

    series: Series
    norm: FleetNorm
    baselines: Baselines
    gain: float
    """The moving average's weight on the newest reading."""

    @cached_property
    def learning(self) -> Ints:
        """The places at which a part is held to the fleet's range."""
        starts = self.series.starts
        return ranges(starts, self.baselines.ends - starts)

    @cached_property
    def is_learning(self) -> Bools:
        return self._by_part(np.zeros(len(self.series.starts), dtype=bool), True)

    @cached_property
    def offset(self) -> Floats:
        return self._by_part(self.baselines.offset, self.norm.centre)

    @cached_property
    def spread(self) -> Floats:
        return self._by_part(self.baselines.spread, self.norm.spread) * self.series.width

    @cached_property
    def allowance(self) -> Floats:
        return self._by_part(self.baselines.allowance, self.norm.allowance)

    @cached_property
    def score(self) -> Floats:
        away = self.series.residual - self.offset
        return (away - np.minimum(np.maximum(away, -self.allowance), self.allowance)) / self.spread

    @cached_property
    def previous(self) -> Floats:
        return self.delayed(self.score)

    @cached_property
    def average(self) -> Floats:
        """An exponentially weighted moving average that starts afresh with each part."""
        from scipy.signal import lfilter

        score, previous = self.score, self.previous
        earlier = self.delayed(previous)
        middle = middle_of(score, previous, earlier)
        calm = np.clip(np.where(np.abs(score - middle) > _SPIKE, middle, score), -CAP, CAP)
        average = lfilter([self.gain], [1, self.gain - 1], calm)
        starts = np.union1d(self._firsts, self._recoveries(earlier))
        carried = np.where(starts > 0, average[starts - 1], 0)
        # What is carried over fades below rounding error within this many operations.
        sizes = np.minimum(np.diff(starts, append=len(score)), int(36 / self.gain))
        age = ranges(np.zeros_like(starts), sizes)
        fading = (1 - self.gain) ** np.arange(1, sizes.max() + 1)
        average[np.repeat(starts, sizes) + age] -= np.repeat(carried, sizes) * fading[age]
        return average

    def strength(self, side: int) -> Floats:
        """What is compared with the limit, upward for 1 and downward for -1."""
        score = side * self.score
        pair = np.minimum(score, side * self.previous)
        return np.maximum(side * self.average, pair - STEP_MARGIN)

    def delayed(self, values: Floats) -> Floats:
        """Each part's value one place earlier, and 0 at its first."""
        earlier = np.roll(values, 1)
        earlier[self._firsts] = 0
        return earlier

    @cached_property
    def _firsts(self) -> Ints:
        return self.series.starts[self.series.sizes > 0]

    def _recoveries(self, earlier: Floats) -> Ints:
        """Where two ordinary readings follow two at the cap, as after an unrecorded repair."""
        was_far = np.flatnonzero(np.abs(earlier) > CAP)
        was_far = was_far[np.abs(earlier[was_far - 1]) > CAP]
        latest = np.maximum(np.abs(self.score[was_far]), np.abs(self.previous[was_far]))
        return was_far[latest < STEP_MARGIN]

    def _by_part(self, own: np.ndarray, while_learning: float) -> np.ndarray:
        values = self.series.spread_out(own)
        values[self.learning] = while_learning
        return values


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Several ranges, end to end.

    >>> ranges(np.array([5, 20]), np.array([2, 3])).tolist()
    [5, 6, 20, 21, 22]
    """
    return np.arange(sizes.sum()) + np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
