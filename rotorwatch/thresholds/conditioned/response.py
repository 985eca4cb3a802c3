"""What an indicator reads in each flight state, and the states that this was learned in.

Each is a row of (parameter, other parameter, knot, width). With another parameter it is their
product; otherwise a bump of that width at the knot, or, with no width, a bend there.
"""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, nearest_quantiles
from rotorwatch.thresholds.conditioned.basis import Basis, Design, evenly, squared_distances

_SAMPLE_ROWS = 2000
_MARGIN = 0.5
"""How far past what was seen a state is still familiar, as a share of the range seen."""
_SMALLEST_RADIUS = 0.25
_LEAST_MEMBERS = 15


@dataclass(frozen=True, eq=False)
class Novelty:
    """The acquisitions whose flight state lies outside an envelope."""

    rows: Ints
    tamed: Floats
    """The terms of each one's state, with every parameter brought back into the range seen."""
    is_strange: Bools
    """Whether it is unfamiliar even then: a new regime, and not an old one taken further."""


NO_NOVELTY = Novelty(np.empty(0, dtype=int), np.empty((0, 0)), np.empty(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Envelope:
    """A range for each parameter, and a radius around each regime for their combinations."""

    low: Floats
    high: Floats
    radius: Floats
    """For each centre of the basis; negative where its regime was not seen."""

    @classmethod
    def around(cls, basis: Basis, design: Design, rows: Ints) -> Self:
        sample = evenly(rows, _SAMPLE_ROWS)
        seen = np.sort(design.terms[: len(basis.parameters), sample], axis=1)
        low, high = seen[:, len(sample) // 100], seen[:, -1 - len(sample) // 100]
        margin = _MARGIN * (high - low) + 0.01
        usual = float(np.quantile(design.centre_distance[sample], 0.99))
        radius = max((1 + 2 * _MARGIN) * usual, _SMALLEST_RADIUS)
        nearest, size = design.nearest_centre[rows], len(basis.centres)
        counts = np.bincount(nearest, minlength=size)
        is_seen = counts >= min(3, counts.max())
        apart = squared_distances(basis.centres, basis.centres[is_seen]).min(axis=1)
        # A loose regime, such as manoeuvring, is wider than the rest.
        own = np.bincount(nearest, design.centre_distance[rows], size) / np.maximum(counts, 1)
        radii = np.maximum(radius, 3 * own * (counts >= _LEAST_MEMBERS))
        return cls(low - margin, high + margin, np.where(apart <= radius**2, radii, -1))

    def examine(self, basis: Basis, design: Design) -> Novelty:
        is_outside = design.centre_distance > self.radius[design.nearest_centre]
        least, most = design.extremes
        for at in np.flatnonzero((least < self.low) | (most > self.high)):
            is_outside |= (design.terms[at] < self.low[at]) | (design.terms[at] > self.high[at])
        rows = np.flatnonzero(is_outside & design.has_state)
        margin = (self.high - self.low) * _MARGIN / (1 + 2 * _MARGIN)
        states = design.terms[: len(self.low), rows]
        terms, squares = basis.expand(
            np.clip(states, (self.low + margin)[:, None], (self.high - margin)[:, None])
        )
        is_strange = np.sqrt(squares.min(axis=0)) > self.radius[squares.argmin(axis=0)]
        return Novelty(rows, terms, is_strange)


NO_CURVES = np.empty((0, 4))
_BINS = 16
_MOST_PARAMETERS, _MOST_PRODUCTS = 2, 6


def evaluate(curves: Floats, standard: Floats) -> Floats:
    """From standardised (parameters, rows) to (curves, rows)."""
    terms = np.empty((len(curves), standard.shape[1]), np.float32)
    for term, (at, other, knot, width) in zip(terms, curves.tolist(), strict=True):
        values = standard[int(at)]
        if other >= 0:
            term[:] = values * standard[int(other)]
        elif width:
            term[:] = np.exp(-0.5 * np.minimum(((values - knot) / width) ** 2, 60))
        else:
            term[:] = np.maximum(values - knot, 0)
    return terms


class CurveFinder:
    """Looks for a pattern in residuals, along each parameter and each pair of them."""

    def __init__(self, standard: Floats) -> None:
        width, size = standard.shape
        ordered = np.sort(standard, axis=1)
        self._low, high = ordered[:, size // 200], ordered[:, -1 - size // 200]
        self._step = np.maximum(high - self._low, 1e-6) / _BINS
        bins = np.clip((standard - self._low[:, None]) / self._step[:, None], 0, _BINS - 1)
        self._bins = (bins.astype(int) + _BINS * np.arange(width)[:, None]).ravel()
        self._counts = np.bincount(self._bins, minlength=width * _BINS).reshape(width, _BINS)
        self._centred = standard - standard.mean(axis=1, keepdims=True)
        squares = self._centred**2
        self._product_squares = squares @ squares.T + 1e-9

    def suggest(self, residual: Floats) -> Floats:
        scores = residual / (residual.std() or 1)
        width = len(self._counts)
        totals = np.bincount(self._bins, np.tile(scores, width), self._counts.size)
        chi_square = (totals.reshape(width, _BINS) ** 2 / np.maximum(self._counts, 1)).sum(axis=1)
        freedom = (self._counts > 0).sum(axis=1)
        surprise = (chi_square - freedom) / np.sqrt(2 * freedom)
        curves: list[tuple[float, ...]] = [
            (at, -1, self._low[at] + knot * self._step[at], reach * self._step[at])
            for at in np.argsort(-surprise, kind="stable")[:_MOST_PARAMETERS]
            if surprise[at] > 4
            for reach, every in ((0, 1), (1, 1), (2.5, 2))
            for knot in range(1, _BINS, every)
        ]
        along = (self._centred * scores.astype(np.float32)) @ self._centred.T
        gains = (along**2 / self._product_squares).ravel()
        pairs = np.flatnonzero(gains > 4 * np.log(width) + 8)
        pairs = pairs[pairs // width < pairs % width]
        best = pairs[np.argsort(-gains[pairs], kind="stable")[:_MOST_PRODUCTS]]
        curves += [(*divmod(at, width), 0, 0) for at in best]
        return np.array(curves, dtype=float).reshape(-1, 4)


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
        values = np.array(scaled, dtype=float)
        with np.errstate(over="ignore"):
            if self.is_log:
                is_below = values < 0
                np.exp(np.minimum(values, 300, out=values), out=values)
                values[is_below] = scaled[is_below] + 1
            values *= self.unit
            values += self.origin
        return np.clip(values, -_LARGEST_READING, _LARGEST_READING, out=values)

    def whole(self, scaled: Floats) -> Floats:
        """The change on this scale that is 100% of these values. On the logarithm's it is 1."""
        return np.ones_like(scaled) if self.is_log else np.abs(scaled + self.origin / self.unit)

    def share(self, rise: float) -> float:
        """A rise by that share of a value, in ``whole`` changes."""
        return math.log1p(rise) if self.is_log else rise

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
    ranges: Floats
    """Shape (terms, 2): what the last of the ``terms``, which are not straight lines, were seen in.

    They level off beyond that, since a curve that few readings bore on can lead anywhere.
    """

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
        lines, others = np.split(self.terms, [len(self.terms) - len(self.ranges)])
        levelled = (
            terms[at].clip(low, high, out=product)
            for at, (low, high) in zip(others, self.ranges.tolist(), strict=True)
        )
        used = chain((terms[at] for at in lines), levelled, evaluate(self.curves, terms))
        for term, coefficient in zip(used, self.coefficients.astype(np.float32), strict=True):
            total += np.multiply(term, coefficient, out=product)
        return total
