"""What an indicator reads in each flight state."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, nearest_quantiles
from rotorwatch.thresholds.conditioned.basis import Design
from rotorwatch.thresholds.conditioned.curves import evaluate
from rotorwatch.thresholds.conditioned.envelope import Novelty

# Limits that leave room to square a residual, and to round a threshold.
_LARGEST, _LARGEST_READING = 1e100, 1e280
_EXTRAPOLATION_ERROR = 0.25
"""The standard error of a change predicted beyond the states seen, as a share of it."""


@dataclass(frozen=True)
class Scale:
    """The scale on which an indicator is modelled: its own, or its logarithm."""

    origin: float
    unit: float
    is_log: bool
    """Below ``unit`` the logarithm goes on as a straight line, so zero and less still count."""

    @classmethod
    def candidates(cls, values: Floats) -> list[Self]:
        values = np.clip(values, -_LARGEST_READING, _LARGEST_READING)
        least, low, middle, high = nearest_quantiles(values, [0.005, 0.1, 0.5, 0.9])
        scales = [cls(float(middle), float(high - low or abs(middle) or 1), False)]
        if least > 0 and high > low:
            scales.append(cls(0.0, float(least / 2), True))
        return scales

    def forward(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = values - self.origin
            scaled /= self.unit
        np.clip(scaled, -_LARGEST, _LARGEST, out=scaled)
        if not self.is_log:
            return scaled
        below = np.flatnonzero(scaled < 1)
        straight = scaled[below] - 1
        np.log(np.maximum(scaled, 1, out=scaled), out=scaled)
        scaled[below] = straight
        return scaled

    def inverse(self, scaled: Floats) -> Floats:
        if self.is_log:
            scaled = np.exp(scaled.clip(0, 300)) + np.minimum(scaled, 0)
        with np.errstate(over="ignore"):
            return (self.origin + self.unit * scaled).clip(-_LARGEST_READING, _LARGEST_READING)

    def stretch(self, values: Floats) -> Floats:
        """The indicator's own units in one step of the scale, at these values."""
        return np.maximum(values, self.unit) if self.is_log else np.full(len(values), self.unit)


@dataclass(frozen=True, eq=False)
class Response:
    scale: Scale
    terms: Ints
    curves: Floats
    coefficients: Floats
    """For the basis's ``terms``, then for the ``curves``."""
    mean: float
    """Of the terms' sum where it was learned. It is taken off, so no flight state gives zero."""
    explained: float
    """The variance that the flight state explains, as a multiple of what is left."""
    noise: float
    """The variance that is left."""
    optimism: float
    """How much larger residuals are on new readings than on those it was fitted to."""
    shares: Floats
    """Each parameter's part in what is explained. They sum to 1, or are all 0."""

    def predict(self, design: Design) -> Floats:
        level = np.subtract(self._sum(design.terms), self.mean, dtype=float)
        level[~design.has_state] = 0
        return level

    def doubt(self, design: Design, novelty: Novelty, level: Floats) -> Floats:
        """For each acquisition, the variance of ``level``'s error as a multiple of the noise."""
        doubt = np.zeros(len(level))
        doubt[~design.has_state] = self.explained
        doubt[design.incomplete] = self.explained * (
            design.unknown @ self.shares.astype(np.float32)
        )
        if len(novelty.rows):
            beyond = level[novelty.rows] - (self._sum(novelty.tamed) - self.mean)
            extrapolation = (_EXTRAPOLATION_ERROR * beyond) ** 2 / self.noise
            doubt[novelty.rows] += extrapolation + self.explained * novelty.is_strange
        return doubt

    def attributed(self, probes: Floats) -> Self:
        """With ``shares``, from how far shuffling each parameter moves the response."""
        levels = self._sum(probes.reshape(len(probes), -1)).reshape(probes.shape[1:]).astype(float)
        importance = ((levels[:-1] - levels[-1]) ** 2).mean(axis=1)
        return replace(self, shares=importance / (importance.sum() or 1))

    def _sum(self, terms: Floats) -> Floats:
        # Term by term: BLAS would sum in an order that depends on the rows and the threads.
        total, product = np.zeros((2, terms.shape[1]), np.float32)
        used = [*(terms[at] for at in self.terms), *evaluate(self.curves, terms)]
        for term, coefficient in zip(used, self.coefficients.astype(np.float32), strict=True):
            total += np.multiply(term, coefficient, out=product)
        return total
