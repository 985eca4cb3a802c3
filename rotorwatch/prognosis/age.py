"""Remaining life from age alone: a Weibull law, fitted to failed and suspended lives.

A few failures leave the law itself in doubt, so estimates average over all the laws that fit, each
by its posterior probability. With many failures that is the maximum-likelihood Weibull.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from rotorwatch.core.arrays import Bools, Floats

_SHAPE_RANGE = (0.3, 100.0)
_USUAL_SHAPE, _LOG_SHAPE_SD = 2.0, 1.0
"""The prior: 95% of it lies between shapes of 0.3 and 14. It matters below about five failures."""
_SHAPES = 48
_NEGLIGIBLE_LOG_WEIGHT = 14
_LOG_STEP, _POINTS_AHEAD, _FURTHEST = 0.01, 64, 100


def fit_weibull(ends: Floats, has_failed: Bools) -> tuple[float, float]:
    """The most likely shape and scale. A life that has not failed lasted at least to its end.

    >>> shape, scale = fit_weibull(np.array([80.0, 100, 120, 130]), np.array([1, 1, 1, 0]) > 0)
    >>> round(shape, 1), round(scale)
    (5.1, 120)
    """
    from scipy.optimize import minimize_scalar

    log_ends = np.log(ends)
    best = minimize_scalar(
        lambda log_shape: -_profile(np.exp([log_shape]), log_ends, has_failed)[0][0],
        bounds=np.log(_SHAPE_RANGE), method="bounded", options={"xatol": 1e-8},
    )  # fmt: skip
    shape = float(np.exp(best.x))
    return shape, float(np.exp((logsumexp(shape * log_ends) - np.log(has_failed.sum())) / shape))


@dataclass(frozen=True, eq=False)
class AgeModel:
    shape: float
    scale: float
    """The most likely law, for the record."""
    failures: int
    shapes: Floats
    log_weights: Floats
    log_exposures: Floats
    """For each of ``shapes``, the log of the sum of every life's end to that power."""

    @classmethod
    def fit(cls, ends: Floats, has_failed: Bools) -> Self:
        """The scale's prior is flat in its logarithm, which integrates in closed form."""
        if not has_failed.any():
            raise ValueError("at least one life must end in failure")
        low, high = _SHAPE_RANGE
        for _ in range(3):  # closes in on the shapes that have any weight
            shapes = np.geomspace(low, high, _SHAPES)
            profile, log_exposures = _profile(shapes, np.log(ends), has_failed)
            prior = -((np.log(shapes / _USUAL_SHAPE) / _LOG_SHAPE_SD) ** 2) / 2
            log_weights = profile - np.log(shapes) + prior
            kept = np.flatnonzero(log_weights > log_weights.max() - _NEGLIGIBLE_LOG_WEIGHT)
            low, high = shapes[np.clip([kept[0] - 1, kept[-1] + 1], 0, _SHAPES - 1)]
        return cls(
            *fit_weibull(ends, has_failed), int(has_failed.sum()),
            shapes, np.log(softmax(log_weights) + 1e-300), log_exposures,
        )  # fmt: skip

    def hazard(self, ages: Floats, since: float = 0) -> Floats:
        """The cumulative hazard from ``since`` to each of ``ages``.

        ``since`` is the age at which this part was among those fitted, or 0 if it was not: that
        it lasted so long must not count twice.
        """
        with np.errstate(divide="ignore"):
            log_ages, log_since = np.log(np.maximum(ages, 1e-9))[:, None], np.log(since)
            unseen = np.log(-np.expm1(self.shapes * np.minimum(log_since - log_ages, 0)))
        added = self.shapes * log_ages + unseen - self.log_exposures
        return -logsumexp(self.log_weights - self.failures * np.logaddexp(0, added), axis=1)

    def curves(self, age: float, ahead: Floats, since: float = 0) -> tuple[Floats, Floats]:
        """The reliability and the density of the life left, at each of ``ahead``."""
        now, step = self.hazard(np.array([float(age)]), since), 1e-6 * (age + ahead)
        then, just_after = (self.hazard(age + ahead + more, since) for more in (0, step))
        reliability = np.exp(now - then)
        return reliability, reliability * (just_after - then) / step

    def estimate(self, ages: Floats, horizon: float, since: float = 0) -> Floats:
        """Columns mean, p05 and p95 of the life left. Only the mean stops at the horizon."""
        # One ladder of times for any ages, so that an estimate does not depend on later ones.
        span = np.log([ages.min(), _FURTHEST * max(ages.max() + horizon, self.scale)]) / _LOG_STEP
        times = np.union1d(np.exp(_LOG_STEP * np.arange(np.floor(span[0]), span[1])), [since])
        hazard = self.hazard(times, since)
        now = np.interp(ages, times, hazard)
        ahead = horizon * np.linspace(0, 1, _POINTS_AHEAD) ** 2
        survival = np.exp(now[:, None] - np.interp(ages[:, None] + ahead, times, hazard))
        low, high = (np.interp(now - np.log(p), hazard, times) - ages for p in (0.95, 0.05))
        return np.column_stack([np.trapezoid(survival, ahead), low, high])


def _profile(shapes: Floats, log_ends: Floats, has_failed: Bools) -> tuple[Floats, Floats]:
    """Each shape's log likelihood at its best scale, but for a constant; and its log exposure."""
    log_exposures = logsumexp(np.outer(shapes, log_ends), axis=1)
    profile = has_failed.sum() * (np.log(shapes) - log_exposures)
    return profile + shapes * log_ends[has_failed].sum(), log_exposures
