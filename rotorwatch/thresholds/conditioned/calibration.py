"""Finds the healthy operations without labels, and the limit that gives a false-alarm rate."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.thresholds.conditioned.basis import evenly
from rotorwatch.thresholds.conditioned.evidence import CAP, STEP_MARGIN, Evidence

_OPEN_EXCURSION = 3.5
"""An excursion that has not come back is a fault past this many standard deviations of wander."""
_ANY_EXCURSION = 6.0
_GROSS = 0.9 * CAP
"""No wander takes the moving average this many spreads from its baseline."""
_FAR, _SUDDEN = 4.0, 2.0
"""Nor does it stay away, on either side, after going this far, or this far within its memory."""
_TAIL_OPERATIONS = 30
"""A quantile is trusted when this many operations lie past it. Rarer limits are extrapolated."""
_PRIOR_OPERATIONS = 150
_MIRROR, _WIDEST_MIRROR = 0.85, 1.1
"""How far wander on the other side counts, and the most spreads that its sd is taken to be."""
_FEW_PARTS = 10
"""With more parts than this, the watched side speaks more and more for itself."""
_LASTING_SHARE = 0.1
"""Where impacts use up the false-alarm rate, a lasting level may add this share to it."""
_SAMPLE = 5000
_DEVIATES = np.linspace(0.5, 6.5, 61)


def chance_wander(gain: float, correlation: float, baseline: int) -> float:
    """The sd of the moving average less the baseline's mean, for unit AR(1) residuals."""
    kept = (1 - gain) * correlation
    average = gain / (2 - gain) * (1 + kept) / (1 - kept)
    lags = np.arange(1, baseline)
    mean = (1 + 2 * ((1 - lags / baseline) * correlation**lags).sum()) / baseline
    return float(np.sqrt(average + mean))


def find_suspects(evidence: Evidence, side: int, wander: float) -> Bools:
    """Mark the whole of each excursion that looks like a fault, from where it left the baseline.

    Wander goes both ways and comes back; a fault goes the watched way and stays. The yardstick
    starts at what chance gives and grows only with what is kept, so faults cannot stretch it.
    """
    series, average = evidence.series, evidence.average
    is_up = average > 0
    is_first = np.zeros(len(average) + 1, dtype=bool)
    is_first[series.starts] = is_first[-1] = True
    is_start = is_first[:-1].copy()
    is_start[1:] |= is_up[1:] != is_up[:-1]
    starts = np.flatnonzero(is_start)
    sizes = np.diff(starts, append=len(average))
    peaks = np.maximum.reduceat(np.abs(average), starts)
    is_open = is_first[starts + sizes]
    lag = round(1 / evidence.gain)
    leaps = lag + np.flatnonzero(np.abs(average[lag:] - average[:-lag]) > max(_SUDDEN, 5 * wander))
    leaps = leaps[leaps - series.starts[series.starts.searchsorted(leaps, "right") - 1] >= lag]
    is_sudden = np.zeros(len(starts), dtype=bool)
    is_sudden[starts.searchsorted(leaps, "right") - 1] = True
    is_plain = (peaks > _GROSS) | (is_open & (is_sudden | (peaks > max(_FAR, 6 * wander))))
    is_open &= is_up[starts] == (side > 0) if side else True

    sample = evenly(np.flatnonzero(~evidence.is_learning & series.can_teach), _SAMPLE)
    excursion, distance = np.searchsorted(starts, sample, "right") - 1, np.abs(average[sample])
    # The more parts there are, the further the furthest of them goes by chance.
    reach = np.sqrt(_OPEN_EXCURSION**2 + 2 * np.log(max(len(series.starts) / _FEW_PARTS, 1)))
    yardstick = wander
    for _ in range(4):
        is_fault = is_plain | (is_open & (peaks > reach * yardstick))
        kept = np.sort(distance[~is_fault[excursion]])
        if len(kept):
            yardstick = max(wander, kept[int(0.8 * len(kept))] / 1.28)
    return np.repeat(is_fault | (peaks > _ANY_EXCURSION * yardstick), sizes)


class Limit(NamedTuple):
    level: float
    margin: float


@dataclass(frozen=True, eq=False)
class LimitCurve:
    """The limit on one side for every false-alarm rate, so that one fit serves them all."""

    limits: Floats
    margins: Floats
    """How far past the limit two readings in a row must be. Healthy impacts widen this and not the
    limit, or one aircraft that impacts would hide every lasting rise in its fleet."""

    @classmethod
    def of(cls, evidence: Evidence, side: int, is_healthy: Bools, baseline: int) -> Self:
        """``is_healthy`` marks the places after a baseline that show no sign of a fault."""
        from scipy.special import ndtr, ndtri

        correlation, size = evidence.norm.correlation, int(is_healthy.sum())
        wander, least = (chance_wander(evidence.gain, r, baseline) for r in (correlation, 0))
        limits = by_chance = np.tile(wander * _DEVIATES, (2, 1))
        if size >= 2 * _TAIL_OPERATIONS:
            # A reading that is not itself on the watched side of what was expected never alarms.
            is_toward = (side * evidence.score > 0)[is_healthy]
            lasting = evidence.lasting(side)[is_healthy] * is_toward
            either = np.maximum(lasting, evidence.pair(side)[is_healthy] - STEP_MARGIN)
            measured = np.array([_quantiles(each, wander) for each in (lasting, either)])
            measured = np.maximum(measured, _mirrored(evidence, is_healthy, wander))
            limits = by_chance + (measured - by_chance) * size / (size + _PRIOR_OPERATIONS)
        lasting, either = np.maximum(limits, 0.75 * least * _DEVIATES)
        rarer = -ndtri(_LASTING_SHARE * ndtr(-_DEVIATES))
        limits = np.minimum(either, np.interp(rarer, _DEVIATES, lasting))
        return cls(limits.round(4), (STEP_MARGIN + either - limits).round(4))

    def at(self, rate: float) -> Limit:
        from scipy.special import ndtri

        curves = self.limits, self.margins
        return Limit(*(float(np.interp(-ndtri(rate), _DEVIATES, each)) for each in curves))

    def describe(self) -> list[list[float]]:
        """Release 0.1.0 stored no margins."""
        is_plain = (self.margins == STEP_MARGIN).all()
        return [self.limits.tolist(), *([] if is_plain else [self.margins.tolist()])]

    @classmethod
    def from_description(cls, limits: list[float], margins: list[float] | None = None) -> Self:
        return cls(np.array(limits), np.array(margins or [STEP_MARGIN] * len(limits)))


def _quantiles(sample: Floats, least_slope: float) -> Floats:
    """At each of ``_DEVIATES``: as measured while the sample reaches, then with a normal tail."""
    from scipy.special import ndtr, ndtri

    size = len(sample)
    anchor = -ndtri(min(_TAIL_OPERATIONS / size, 0.15))
    trusted = np.minimum(_DEVIATES, anchor)
    places = np.minimum(ndtr(trusted) * size - 0.5, size - 1)
    ordered = np.sort(sample)
    below, above = (ordered[way(places).astype(int)] for way in (np.floor, np.ceil))
    seen = np.maximum(below + (above - below) * (places % 1), 0)
    # A skewed tail steepens outward, so its last stretch may say more than the whole.
    last_stretch = seen[-1] - np.interp(anchor - 1, _DEVIATES, seen) if anchor > 1.5 else 0
    slope = max(seen[-1] / anchor, last_stretch, least_slope)
    return seen + slope * (_DEVIATES - trusted)


def _mirrored(evidence: Evidence, is_healthy: Bools, wander: float) -> Floats:
    """Limits from the wander on both sides, since a few parts may all happen to go one way."""
    average = evidence.average[evenly(np.flatnonzero(is_healthy), _SAMPLE)]
    parts = np.count_nonzero(evidence.series.sizes)
    # Slow wander is seen about once in each part, so a few parts may understate it.
    slow_share = 1 - wander**2 / max(float(np.mean(average**2)), wander**2)
    factor = _MIRROR * min(1, _FEW_PARTS / parts) * (1 + 2 * slow_share / parts)
    limits = factor * _quantiles(np.concatenate([average, -average]), wander)
    return np.minimum(limits, _WIDEST_MIRROR * _DEVIATES)
