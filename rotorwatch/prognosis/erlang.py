"""The most likely Erlang shapes and rates for weighted, partly censored times (equation 15)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaincc, gammaln

from rotorwatch.core.arrays import Floats

Shapes = tuple[int, ...]
_NEGLIGIBLE_WEIGHT = 1e-13
_RATE_REACH = 1.5
"""How far the log of a rate may move in one step."""


def log_density(times: Floats, shape: int, rate: float) -> Floats:
    return shape * np.log(rate) + (shape - 1) * np.log(times) - rate * times - gammaln(shape)


def log_survival(times: Floats, shape: int, rate: float) -> Floats:
    scaled = rate * times
    survival = gammaincc(shape, scaled)
    if np.all(survival > 1e-290):
        return np.log(survival)
    # Where that underflows, the last term of the Poisson sum is nearly all of it.
    tail = log_density(scaled, shape, 1)
    return np.where(survival > 1e-290, np.log(np.maximum(survival, 1e-290)), tail)


@dataclass(frozen=True, eq=False)
class Stays:
    """What the likelihood needs of the times spent in one state."""

    completed: float
    total_time: float
    total_log_time: float
    open_times: Floats
    open_weights: Floats

    @classmethod
    def of(cls, times: Floats, weights: Floats, open_times: Floats, open_weights: Floats) -> Self:
        """From stays that ended, and open ones that were still going on."""
        matters = open_weights > _NEGLIGIBLE_WEIGHT
        sums = float(weights.sum()), float(weights @ times), float(weights @ np.log(times))
        return cls(*sums, open_times[matters], open_weights[matters])

    def log_likelihood(self, shape: int, rate: float) -> float:
        ended = self.completed * (shape * np.log(rate) - gammaln(shape))
        ended += (shape - 1) * self.total_log_time - rate * self.total_time
        return ended + self.open_weights @ log_survival(self.open_times, shape, rate)


def neighbours(shapes: Shapes, max_shape: int) -> Iterator[Shapes]:
    """
    >>> list(neighbours((1, 3), max_shape=3))
    [(1, 2), (2, 2), (2, 3)]
    """
    options = (range(max(1, shape - 1), min(max_shape, shape + 1) + 1) for shape in shapes)
    return (other for other in product(*options) if other != shapes)


def improved(
    states: Sequence[Stays],
    shapes: Shapes,
    rate: float,
    alternatives: Callable[[Shapes], Iterator[Shapes]],
) -> tuple[Shapes, float]:
    """Shapes, and one rate for all ``states``, that are at least as likely as those given."""

    def loss(tried: Shapes, log_rate: float) -> float:
        pairs = zip(states, tried, strict=True)
        return -sum(state.log_likelihood(shape, np.exp(log_rate)) for state, shape in pairs)

    @cache
    def best_rate(tried: Shapes) -> tuple[float, float]:
        same_mean = np.log(rate * sum(tried) / sum(shapes))
        found = minimize_scalar(
            lambda log_rate: loss(tried, log_rate),
            bounds=(same_mean - _RATE_REACH, same_mean + _RATE_REACH),
            method="bounded",
        )
        return min((found.fun, found.x), (loss(tried, same_mean), same_mean))

    best = shapes
    while (better := min([best, *alternatives(best)], key=lambda k: best_rate(k)[0])) != best:
        best = better
    return best, float(np.exp(best_rate(best)[1]))
