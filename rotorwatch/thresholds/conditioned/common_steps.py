"""Steps that a type's parts take together, as when the HUMS is changed or a rig is restarted.

Parts do not fail alike on one day, so such a step is taken out, as the flight state is.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, median
from rotorwatch.core.history import Calendar
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.openings import MEDIAN_VARIANCE, medians_of_first
from rotorwatch.thresholds.conditioned.series import Series


@dataclass(frozen=True)
class CommonSteps:
    times: tuple[int, ...] = ()
    """In order, as microseconds since 1970."""
    sizes: tuple[float, ...] = ()
    """On the response's scale."""

    @classmethod
    def of(cls, series: Series, calendar: Calendar, sigma: float, window: int, most: float) -> Self:
        """Together they stay under ``most``, since all the parts may be wearing out."""
        ranks, found = calendar.ranks[series.rows], dict[int, float]()
        jumps = _mean_jumps(series, ranks, len(calendar.times), most)
        for _ in range(window):
            rank = int(np.abs(jumps).argmax())
            if abs(jumps[rank]) < constants.LEAST_BURST * sigma:
                break
            firsts, counts = _across(series, ranks, rank, window)
            size = _agreed_size(series.residual, firsts, counts, sigma)
            # A drift makes no jump.
            is_step = size * jumps[rank] > size**2 / 2 and abs(sum(found.values()) + size) < most
            if is_step:
                found[int(calendar.times[rank].astype(int))] = size
            before, after = counts if is_step else (1, 1)
            since, until = np.median(ranks[[firsts - before, firsts + after - 1]], axis=1)
            jumps[int(since) : int(until) + 1] = 0
        return cls(tuple(sorted(found)), tuple(found[time] for time in sorted(found)))

    def taken_from(self, series: Series, calendar: Calendar) -> Series:
        """Earlier readings are brought to the present level."""
        if not self.times:
            return series
        passed = np.searchsorted(self.times, calendar.times.astype(int), "right")
        to_come = np.append(np.cumsum(self.sizes[::-1])[::-1], 0)[passed]
        shift = to_come[calendar.ranks[series.rows]]
        return replace(series, level=series.level - shift, residual=series.residual + shift)


def _mean_jumps(series: Series, ranks: Ints, size: int, most: float) -> Floats:
    """At each time, the parts' mean change from their last reading before it to their next."""
    is_pair = series.can_teach[1:] & series.can_teach[:-1]
    is_pair[series.starts[(series.starts > 0) & (series.starts < len(ranks))] - 1] = False
    # At each reading, the change up to it stops counting and the change from it starts.
    totals, parts = (
        np.cumsum(np.bincount(ranks + 1, np.diff(own, prepend=0, append=0), size + 1))[:size]
        for own in (np.diff(series.residual).clip(-most, most) * is_pair, is_pair)
    )
    return np.where(parts >= constants.SEVERAL_PARTS, totals / np.maximum(parts, 1), 0)


def _across(series: Series, ranks: Ints, rank: int, window: int) -> tuple[Ints, Ints]:
    """Of each part that was read on both sides: its first place after, and its readings on each."""
    earlier = np.append(0, np.cumsum(ranks < rank))
    before = earlier[series.starts + series.sizes] - earlier[series.starts]
    counts = np.minimum([before, series.sizes - before], window)
    is_across = counts.min(axis=0) > 0
    return (series.starts + before)[is_across], counts[:, is_across]


def _agreed_size(residual: Floats, firsts: Ints, counts: Ints, sigma: float) -> float:
    """The step that nearly all the parts took, if it has lasted and is clear of noise; or 0."""
    reach = np.arange(counts.max())
    earlier = medians_of_first(residual.take(firsts[:, None] - 1 - reach, mode="clip"), counts[0])
    later = medians_of_first(residual.take(firsts[:, None] + reach, mode="clip"), counts[1])
    size = float(median(later - earlier))
    noise = constants.CLEAR * sigma * np.sqrt(MEDIAN_VARIANCE * (1 / counts).sum(axis=0))
    agree = np.abs(later - earlier - size) <= np.minimum(noise, abs(size) / 2)
    # The weather moves all parts at once, so their number does not lessen the noise.
    is_clear = np.median(counts, axis=1).min() >= 2 and abs(size) > median(noise)
    return size if is_clear and agree.mean() >= constants.NEARLY_ALL else 0.0
