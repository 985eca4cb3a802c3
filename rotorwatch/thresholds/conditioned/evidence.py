"""Persistence: how much a part's recent readings, taken together, say that it has changed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, ranges
from rotorwatch.thresholds.conditioned.baselines import (
    SHORTEST_BASELINE,
    SURE,
    Baselines,
    FleetNorm,
    Openings,
    centres_of,
    middle_of,
)
from rotorwatch.thresholds.conditioned.series import Series

STEP_MARGIN = 2.5
"""Two readings in a row alarm when both are this many spreads past the limit."""
CAP = 6.0
"""The most that one reading counts for in the moving average, in spreads."""
_SPIKE = 3.5
"""A reading this many spreads from the median of the last three is a spike."""
_SPIKE_WINDOW = 12
"""The third spike one way within this many readings is not lone, and counts."""
_BLOCK = 16


@dataclass(frozen=True, eq=False)
class Evidence:
    """For each place in a series. Scores are in the part's spreads."""

    series: Series
    norm: FleetNorm
    baselines: Baselines
    gain: float
    """The moving average's weight on the newest reading."""
    openings: Openings | None = None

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
        offset = self._by_part(self.baselines.offset, self.norm.centre)
        if self.series.accepted:
            centres = self.series.spread_out(centres_of(self.series, self.norm))
            offset[self.learning] = centres[self.learning]
        places, means, _ = self._young
        offset[places] = means
        return offset

    @cached_property
    def spread(self) -> Floats:
        return self._by_part(self.baselines.spread, self.norm.spread) * self.series.width

    @cached_property
    def allowance(self) -> Floats:
        allowance = self._by_part(self.baselines.allowance, self.norm.allowance)
        places, _, counts = self._young
        allowance[places] = np.minimum(SURE * self.norm.spread / np.sqrt(counts), allowance[places])
        return allowance

    @cached_property
    def _young(self) -> tuple[Ints, Floats, Ints]:
        """Where a baseline is filling, with the mean and the number of its readings so far."""
        if self.openings is None:
            return np.empty(0, dtype=int), np.empty(0), np.empty(0, dtype=int)
        is_young = ~self.baselines.is_bad[:, None] & (self.openings.earlier >= SHORTEST_BASELINE)
        is_young &= self.openings.places < self.baselines.ends[:, None]
        found = self.openings.places, self.openings.earlier_means, self.openings.earlier
        return found[0][is_young], found[1][is_young], found[2][is_young]

    @cached_property
    def normal(self) -> Floats:
        """What the part reads when healthy, on the response's scale, in each flight state."""
        own = self.baselines.offset
        if self.openings is not None:
            own = np.where(np.isnan(own) & ~self.baselines.is_bad, self.openings.means, own)
        return self.series.level + self.series.spread_out(np.nan_to_num(own, nan=self.norm.centre))

    @cached_property
    def scatter(self) -> Floats:
        """The spread; or, for a part that is bad from new, that of the fleet's offsets."""
        fleet = self.series.spread_out(self.baselines.is_bad) * self.norm.allowance / SURE
        return np.maximum(self.spread, fleet)

    @cached_property
    def level(self) -> Floats:
        """From normal, in scatters."""
        return ((self.series.level + self.series.residual - self.normal) / self.scatter).clip(
            -1e6, 1e6
        )

    @cached_property
    def score(self) -> Floats:
        score = self.series.residual - self.offset
        at = np.flatnonzero(self.allowance > 0)
        allowed = self.allowance[at]
        score[at] -= np.minimum(np.maximum(score[at], -allowed), allowed)
        score /= self.spread
        return score

    @cached_property
    def previous(self) -> Floats:
        return self.delayed(self.score)

    @cached_property
    def average(self) -> Floats:
        """An exponentially weighted moving average that starts afresh with each part."""
        score, earlier, spikes = self.score, self._earlier, self._lone_spikes
        calm = np.clip(score, -CAP, CAP)
        calm[spikes] = np.clip(_calmer(self.previous[spikes], earlier[spikes]), -CAP, CAP)
        average = _moving_average(calm, self.gain)
        starts = np.sort(np.append(self._firsts, self._recoveries(earlier)))
        carried = np.where(starts > 0, average[starts - 1], 0)
        # What is carried over fades below rounding error within this many operations.
        sizes = np.minimum(np.diff(starts, append=len(score)), int(36 / self.gain))
        age = ranges(np.zeros_like(starts), sizes)
        fading = (1 - self.gain) ** np.arange(1, sizes.max() + 1)
        average[np.repeat(starts, sizes) + age] -= np.repeat(carried, sizes) * fading[age]
        return average

    def strength(self, side: int, margin: float = STEP_MARGIN) -> Floats:
        """What is compared with the limit, upward for 1 and downward for -1."""
        return np.maximum(self.lasting(side), self.pair(side) - margin)

    def pair(self, side: int) -> Floats:
        """The lesser of the last two scores."""
        return np.minimum(side * self.score, side * self.previous)

    def lasting(self, side: int) -> Floats:
        average, spikes = side * self.average, self._lone_spikes
        # What stands in for a spike may keep an alarm going, and may not start one.
        average[spikes] = np.minimum(
            average[spikes], average[spikes - 1] * (side * self.previous[spikes] > 0)
        )
        return average

    def delayed(self, values: Floats) -> Floats:
        """Each part's value one place earlier, and 0 at its first."""
        earlier = np.empty_like(values)
        earlier[1:] = values[:-1]
        earlier[self._firsts] = 0
        return earlier

    @cached_property
    def _firsts(self) -> Ints:
        return self.series.starts[self.series.sizes > 0]

    @cached_property
    def _earlier(self) -> Floats:
        return self.delayed(self.previous)

    @cached_property
    def _lone_spikes(self) -> Ints:
        at = np.flatnonzero(np.abs(self.score - self.previous) > _SPIKE)
        jump = self.score[at] - middle_of(self.score[at], self.previous[at], self._earlier[at])
        lone = []
        for spikes in (at[jump > _SPIKE], at[jump < -_SPIKE]):
            part = np.searchsorted(self._firsts, spikes, "right")
            is_lone = np.ones(len(spikes), dtype=bool)
            is_lone[2:] = (spikes[2:] - spikes[:-2] >= _SPIKE_WINDOW) | (part[2:] != part[:-2])
            lone.append(spikes[is_lone])
        return np.concatenate(lone)

    def _recoveries(self, earlier: Floats) -> Ints:
        """Where two ordinary readings follow two at the cap, as after an unrecorded repair."""
        was_far = np.flatnonzero((earlier > CAP) | (earlier < -CAP))
        was_far = was_far[np.abs(earlier[was_far - 1]) > CAP]
        latest = np.maximum(np.abs(self.score[was_far]), np.abs(self.previous[was_far]))
        return was_far[latest < STEP_MARGIN]

    def _by_part(self, own: np.ndarray, while_learning: float) -> np.ndarray:
        values = self.series.spread_out(own)
        values[self.learning] = while_learning
        return values


def _moving_average(values: Floats, gain: float) -> Floats:
    return _fading_sum(gain * values, 1 - gain)


def _fading_sum(values: Floats, kept: float) -> Floats:
    """Each value plus ``kept`` of the sum before it. A filter takes several times as long.

    Within each block that is a product of matrices, and between blocks the same sum again.
    """
    blocks = np.zeros((-(-len(values) // _BLOCK), _BLOCK))
    blocks.ravel()[: len(values)] = values
    weights = np.triu(kept ** np.abs(np.arange(_BLOCK) - np.arange(_BLOCK)[:, None]))
    if len(blocks) > 1:
        blocks[1:, 0] += kept * _fading_sum(blocks[:-1] @ weights[:, -1], kept**_BLOCK)
    return (blocks @ weights).ravel()[: len(values)]


def _calmer(first: Floats, second: Floats) -> Floats:
    """Their mean; or, if one of them is itself a spike, the one nearer zero."""
    nearer = np.where(np.abs(first) < np.abs(second), first, second)
    return np.where(np.abs(first - second) > _SPIKE, nearer, (first + second) / 2)
