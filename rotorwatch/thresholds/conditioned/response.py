"""What an indicator reads in each flight state: a robust regression within each part."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rotorwatch.arrays import Floats, Ints, run_numbers, run_starts
from rotorwatch.thresholds.conditioned.basis import Design

_LARGEST = 1e100
_MAX_TERMS = 40
_HUBER = 3.5
"""Residuals are pulled in to this many robust standard deviations while fitting."""


@dataclass(frozen=True)
class Scale:
    """The scale on which an indicator is modelled: its own, or its logarithm."""

    origin: float
    unit: float
    is_log: bool
    """Below ``unit`` the logarithm goes on as a straight line, so zero and less still count."""

    @classmethod
    def candidates(cls, values: Floats) -> list[Self]:
        least, low, middle, high = np.quantile(values, [0.005, 0.1, 0.5, 0.9], method="nearest")
        scales = [cls(float(middle), float(high - low or abs(middle) or 1), False)]
        if least > 0 and high > low:
            scales.append(cls(0.0, float(least / 2), True))
        return scales

    def forward(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = np.clip((values - self.origin) / self.unit, -_LARGEST, _LARGEST)
        if not self.is_log:
            return scaled
        return np.log(np.maximum(scaled, 1)) + np.minimum(scaled - 1, 0)

    def inverse(self, scaled: Floats) -> Floats:
        if self.is_log:
            scaled = np.exp(np.clip(scaled, 0, 300)) + np.minimum(scaled, 0)
        return self.origin + self.unit * scaled

    def stretch(self, values: Floats) -> Floats:
        """The indicator's own units in one step of the scale, at these values."""
        return np.maximum(values, self.unit) if self.is_log else np.full(len(values), self.unit)


@dataclass(frozen=True, eq=False)
class Response:
    scale: Scale
    terms: Ints
    coefficients: Floats
    mean: float
    """Of the terms' sum where it was learned. It is taken off, so no flight state gives zero."""
    explained: float
    """The variance that the flight state explains, as a multiple of what is left."""
    optimism: float
    """How much larger residuals are on new readings than on those it was fitted to."""
    shares: Floats
    """Each parameter's part in what is explained. They sum to 1, or are all 0."""

    @classmethod
    def flat(cls, scale: Scale) -> Self:
        return cls(scale, np.empty(0, int), np.empty(0), 0.0, 0.0, 1.0, np.empty(0))

    def predict(self, design: Design) -> Floats:
        # Term by term: BLAS would sum in an order that depends on the rows and the threads.
        total, term = np.zeros((2, design.terms.shape[1]), np.float32)
        for at, coefficient in zip(self.terms, self.coefficients.astype(np.float32), strict=True):
            total += np.multiply(design.terms[at], coefficient, out=term)
        return (total.astype(float) - self.mean) * design.has_state

    def attributed(self, shuffle_effects: Floats) -> Self:
        moved = np.tensordot(self.coefficients, shuffle_effects[self.terms], axes=1)
        importance = (moved**2).mean(axis=1)
        return replace(self, shares=importance / (importance.sum() or 1))


class Regression:
    """Forward selection of terms on one set of acquisitions, for any indicator read in them."""

    def __init__(self, design: Design | None, rows: Ints, parts: Ints) -> None:
        """``parts`` gives each row's part. Each part has its own level, which teaches nothing."""
        self._starts = run_starts(parts)
        self._part = run_numbers(self._starts, len(rows))
        self._sizes = np.bincount(self._part)
        self._freedom = len(rows) - len(self._starts)
        terms = design.terms.take(rows, axis=1) if design else np.empty((0, len(rows)))
        self._terms = terms.astype(float)
        self._means = self._terms.mean(axis=1)
        part_means = np.add.reduceat(self._terms, self._starts, axis=1) / self._sizes
        self._terms -= np.repeat(part_means, self._sizes, axis=1)
        self._gram = self._terms @ self._terms.T

    def fit(self, values: Floats, scales: list[Scale]) -> Response:
        """On whichever scale makes the readings likelier. A near tie goes to the first."""
        fits = [self._fit(values, scale) for scale in scales]
        costs = [cost + 2 * number for number, (_, cost) in enumerate(fits)]
        return fits[int(np.argmin(costs))][0]

    def _fit(self, values: Floats, scale: Scale) -> tuple[Response, float]:
        scaled = scale.forward(values)
        low, high = np.quantile(scaled, [0.04, 0.96], method="nearest")
        target = np.clip(scaled, low - 2 * (high - low), high + 2 * (high - low))
        for _ in range(2):
            chosen = self._select(self._within(target))
            terms, inverse = self._terms[chosen], np.linalg.inv(self._gram[np.ix_(chosen, chosen)])
            for _ in range(3):
                coefficients = inverse @ (terms @ target)
                response = coefficients @ terms
                residual = self._within(target - response)
                fitted = target - residual
                spread = _rough_spread(residual)
                target = fitted + np.clip(scaled - fitted, -_HUBER * spread, _HUBER * spread)
        left = max(float(np.mean(residual**2)), 1e-12)
        optimism = 1 / (1 - len(chosen) / max(self._freedom, 1))
        found = Response(
            scale, chosen, coefficients, float(coefficients @ self._means[chosen]),
            float(np.mean(response**2)) / left, optimism, np.empty(0),
        )  # fmt: skip
        stretch = np.log(scale.stretch(scale.inverse(target))).mean()
        return found, self._freedom * (np.log(left) / 2 + stretch) + 3 * len(chosen)

    def _within(self, values: Floats) -> Floats:
        return values - (np.add.reduceat(values, self._starts) / self._sizes)[self._part]

    def _select(self, target: Floats) -> Ints:
        """Add the best term while it beats what the best of as many useless terms would do."""
        own = np.diag(self._gram)
        left, along, squares = own.copy(), self._terms @ target, float(target @ target)
        most = min(_MAX_TERMS, self._freedom // 5, len(own))
        factor, chosen = np.zeros((most, len(own))), list[int]()
        least_squares, least_left = 1e-10 * squares, 1e-5 * own + 1e-6
        for step in range(most):
            gains = along**2 / np.where(left > least_left, left, np.inf)
            best = int(gains.argmax())
            noise = max(squares - gains[best], least_squares) / (self._freedom - step - 1)
            if gains[best] <= (2 * np.log(len(own)) + 4) * noise:
                break
            root = np.sqrt(left[best])
            factor[step] = (self._gram[best] - factor[:step, best] @ factor[:step]) / root
            squares -= gains[best]
            along = along - factor[step] * along[best] / root
            left = left - factor[step] ** 2
            chosen.append(best)
        return np.array(chosen, dtype=int)


def _rough_spread(residual: Floats) -> float:
    """From a high quantile, which unlike the median is not zero for a coarse indicator."""
    at = int(0.85 * len(residual))
    return float(np.partition(np.abs(residual), at)[at] / 1.44)
