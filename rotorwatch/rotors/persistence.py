"""What the balance and vibration tests share. Both rest on one fact: damage does not heal.

So each moment is judged by the median from there to the landing, which a passing gust or turn does
not move. The shorter that stretch, the more of it one gust can fill, and the wider its limit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rotorwatch.core.arrays import Floats

_GUST_S = 15.0
_LEAST_BLOCK_S = 0.5
_USUAL_FLIGHTS = 8
_FARTHEST = 3.0
_LEAST_SPREAD = 0.6


@dataclass(frozen=True, eq=False)
class Blocks:
    """A flight's readings, averaged over short blocks of airborne time."""

    times_s: Floats
    values: Floats
    """A row for each block."""
    block_s: float

    @classmethod
    def of(cls, times_s: Floats, values: Floats, rate_hz: float) -> "Blocks":
        block_s = max(_LEAST_BLOCK_S, 1 / rate_hz)
        means = pd.DataFrame(values).groupby(np.floor(times_s / block_s)).mean()
        return cls(means.index.to_numpy(float) * block_s, means.to_numpy(float), block_s)

    @property
    def duration_s(self) -> float:
        return len(self.values) * self.block_s

    @property
    def allowance(self) -> Floats:
        """How much wider the limit is for the stretch from each block to the landing."""
        return np.hypot(1, _GUST_S / (self.block_s * np.arange(len(self.values), 0, -1)))


@dataclass(frozen=True, eq=False)
class Sign:
    """What one test makes of a flight."""

    test: str
    times_s: Floats
    ratios: Floats
    """Multiples of the limit."""
    onset_s: float
    size: float
    """From the onset: a motor's extra output as a share, or the vibration as a multiple."""
    rotors: tuple[int, ...] = ()
    """The weak rotor, or those that cannot be told apart."""
    position: str | None = None
    is_sudden: bool = False

    @property
    def score(self) -> float:
        return float(self.ratios.max())


def medians_to_landing(values: Floats) -> Floats:
    """
    >>> medians_to_landing(np.array([[0.0], [0], [9], [1]])).ravel().tolist()
    [0.5, 1.0, 5.0, 1.0]
    """
    return pd.DataFrame(values[::-1]).expanding().median().to_numpy()[::-1]


def change_point(shift: Floats, size: float) -> int:
    """Where a step from 0 to ``size`` fits best. A gust counts for no more than the step does."""
    return int(np.cumsum((np.clip(shift / size, 0, 1) - 0.5)[::-1])[::-1].argmax())


def spread_of(readings: Floats, usual: Floats) -> Floats:
    """The standard deviation of a new healthy flight about the median of ``readings``.

    A few flights cannot show it, so ``usual`` counts as eight of them. No flight counts as further
    out than three times that, so an odd one widens a limit by a third at most.
    """
    flights = len(readings)
    apart = np.minimum(np.abs(readings - np.median(readings, axis=0)) / usual, _FARTHEST)
    pooled = (_USUAL_FLIGHTS + (apart**2).sum(axis=0)) / (_USUAL_FLIGHTS + flights - 1)
    return usual * np.maximum(np.sqrt(pooled), _LEAST_SPREAD) * np.sqrt(1 + 1 / flights)


def normal_limit(alpha: float) -> float:
    return float(-ndtri(alpha))
