"""Finds the healthy operations without labels, and the limit that gives a false-alarm rate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.arrays import Bools, Floats
from rotorwatch.thresholds.conditioned.basis import evenly
from rotorwatch.thresholds.conditioned.evidence import CAP, Evidence

_OPEN_EXCURSION = 3.5
"""An excursion that has not come back is a fault past this many standard deviations of wander."""
_ANY_EXCURSION = 6.0
_GROSS = 0.9 * CAP
"""No wander takes the moving average this many spreads from its baseline."""
_TAIL_OPERATIONS = 30
"""A quantile is trusted when this many operations lie past it. Rarer limits are extrapolated."""
_PRIOR_OPERATIONS = 150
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
    is_open = is_first[starts + sizes] & (is_up[starts] == (side > 0) if side else True)

    sample = evenly(np.flatnonzero(~evidence.is_learning & series.can_teach), 5000)
    excursion, distance = np.searchsorted(starts, sample, "right") - 1, np.abs(average[sample])
    yardstick = wander
    for _ in range(4):
        is_fault = (peaks > _GROSS) | (is_open & (peaks > _OPEN_EXCURSION * yardstick))
        kept = np.sort(distance[~is_fault[excursion]])
        if len(kept):
            yardstick = max(wander, kept[int(0.8 * len(kept))] / 1.28)
    return np.repeat(is_fault | (peaks > _ANY_EXCURSION * yardstick), sizes)


@dataclass(frozen=True, eq=False)
class LimitCurve:
    """The limit on one side for every false-alarm rate, so that one fit serves them all."""

    limits: Floats

    @classmethod
    def of(cls, healthy: Floats, wander: float, least_wander: float) -> Self:
        """``healthy`` holds the strength of the evidence at healthy operations."""
        from scipy.special import ndtr, ndtri

        size, theory = len(healthy), wander * _DEVIATES
        if size < 2 * _TAIL_OPERATIONS:
            return cls(theory)
        ordered = np.sort(healthy)
        anchor = -ndtri(min(_TAIL_OPERATIONS / size, 0.15))
        trusted = np.minimum(_DEVIATES, anchor)
        seen = np.maximum(np.interp(ndtr(trusted) * size - 0.5, np.arange(size), ordered), 0)
        slope = max(seen[-1] / anchor, wander)
        measured = seen + slope * (_DEVIATES - trusted)
        weight = size / (size + _PRIOR_OPERATIONS)
        blended = weight * measured + (1 - weight) * theory
        return cls(np.maximum(blended, 0.75 * least_wander * _DEVIATES))

    def at(self, rate: float) -> float:
        from scipy.special import ndtri

        return float(np.interp(-ndtri(rate), _DEVIATES, self.limits))
