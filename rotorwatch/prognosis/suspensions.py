"""What can be said of lives that were cut short: taken off sound, mended, or still in service."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rotorwatch.core.arrays import Bools, Floats, Ints

CURVE_POINTS = 33
_BISECTIONS, _LOG_HAZARD_RANGE = 20, 12.0


def kaplan_meier(times: Floats, has_ended: Bools) -> tuple[Floats, Floats]:
    """The distinct times, and the share that lasts beyond each.

    >>> kaplan_meier(np.array([1.0, 2, 3, 4]), np.array([1, 0, 1, 0]) > 0)[1].tolist()
    [0.75, 0.75, 0.375, 0.375]
    """
    from scipy.stats import CensoredData, ecdf

    survival = ecdf(CensoredData.right_censored(times, ~has_ended)).sf
    return survival.quantiles, survival.probabilities


@dataclass(frozen=True, eq=False)
class Futures:
    """How much longer each suspended life might have lasted."""

    horizon: int
    reliability: Floats
    """Shape (lives, ``CURVE_POINTS``): from the life's end, at even steps up to the horizon."""

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.horizon, CURVE_POINTS)

    def with_means(self, means: Floats) -> "Futures":
        """Each life's hazard, scaled so that its mean up to the horizon is the one given."""
        curves = self.reliability.clip(1e-12, 1 - 1e-9 * self.times / self.horizon)
        log_factor, step = np.zeros(len(means)), _LOG_HAZARD_RANGE
        for _ in range(_BISECTIONS):
            scaled, step = curves ** np.exp(log_factor)[:, None], step / 2
            log_factor += np.where(np.trapezoid(scaled, self.times) > means, step, -step)
        return Futures(self.horizon, scaled)

    def completed(self, life: int, flown: Ints) -> Floats:
        """The mean life left up to the horizon, where ``flown`` more are known to have passed."""
        further = cumulative_trapezoid(self.reliability[life], self.times, initial=0)
        known = np.minimum(flown, self.horizon)
        return known + np.interp(self.horizon - known, self.times, further)
