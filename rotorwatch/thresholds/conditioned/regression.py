"""Learns a response: robust least squares within each part, on terms chosen one at a time."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, nearest_quantiles, run_starts
from rotorwatch.thresholds.conditioned.basis import Design
from rotorwatch.thresholds.conditioned.response import (
    NO_CURVES,
    CurveFinder,
    Response,
    Scale,
    evaluate,
)

_MAX_TERMS = 40
_HUBER = 3.5
"""Residuals are pulled in to this many robust standard deviations while fitting."""
_CURVE_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class _Fit:
    chosen: Ints
    coefficients: Floats
    target: Floats
    """The readings, with outliers pulled in."""
    residual: Floats


class Regression:
    """For one set of acquisitions, and any indicator that was read in them."""

    def __init__(self, design: Design | None, rows: Ints, parts: Ints) -> None:
        """``parts`` gives each row's part. Each part has its own level, which teaches nothing."""
        self._starts = run_starts(parts)
        self._sizes = np.diff(self._starts, append=len(rows))
        self._freedom = len(rows) - len(self._starts)
        self._raw = design.terms.take(rows, axis=1) if design else np.empty((0, len(rows)))
        self._parameters = design.unknown.shape[1] if design else 0
        self._finder = CurveFinder(self._raw[: self._parameters]) if design else None
        self._terms = self._within(self._raw.astype(float))
        self._gram = self._terms @ self._terms.T

    def fit(self, values: Floats, scales: list[Scale]) -> Response:
        """On whichever scale makes the readings likelier. A near tie goes to the logarithm."""
        fits = [self._fit(values, scale) for scale in scales]
        costs = [cost - 4 * number for number, (_, cost) in enumerate(fits)]
        return fits[int(np.argmin(costs))][0]

    def _fit(self, values: Floats, scale: Scale) -> tuple[Response, float]:
        scaled = scale.forward(values)
        low, high = nearest_quantiles(scaled, [0.04, 0.96])
        target = np.clip(scaled, low - 2 * (high - low), high + 2 * (high - low))
        fit = self._robust(self._terms, self._gram, scaled, target)
        shared, curves = np.arange(len(self._terms)), NO_CURVES
        for attempt in range(_CURVE_ROUNDS):
            offered = self._finder.suggest(fit.residual) if self._finder else NO_CURVES
            if attempt and not len(offered):
                break
            terms, gram = self._terms, self._gram
            if len(offered):
                # Only the lines and what was chosen stay on offer, which keeps this quick.
                is_shared = fit.chosen < len(shared)
                lines = offered[:, :2][offered[:, :2] >= 0].astype(int)
                curves = np.vstack([curves[fit.chosen[~is_shared] - len(shared)], offered])
                shared = np.union1d(shared[fit.chosen[is_shared]], lines)
                made = self._within(evaluate(curves, self._raw).astype(float))
                terms = np.vstack([self._terms[shared], made])
                gram = terms @ terms.T
            fit = self._robust(terms, gram, scaled, fit.target)
            if not len(offered):
                break
        stretch = np.log(scale.stretch(scale.inverse(fit.target))).mean()
        left = max(float(np.mean(fit.residual**2)), 1e-12)
        cost = self._freedom * (np.log(left) / 2 + stretch) + 3 * len(fit.chosen)
        return self._response(scale, fit, shared, curves, left), cost

    def _response(
        self, scale: Scale, fit: _Fit, shared: Ints, curves: Floats, left: float
    ) -> Response:
        order = np.argsort(fit.chosen)
        chosen, coefficients = fit.chosen[order], fit.coefficients[order]
        terms = shared[chosen[chosen < len(shared)]]
        curves = curves[chosen[len(terms) :] - len(shared)]
        seen = self._raw[terms]
        level = coefficients @ np.vstack([seen, evaluate(curves, self._raw)])
        ranges = np.column_stack([seen.min(axis=1), seen.max(axis=1)])[terms >= self._parameters]
        explained = float(np.mean(self._within(level) ** 2)) / left
        optimism = 1 / (1 - len(chosen) / max(self._freedom, 1))
        return Response(
            scale, terms, curves, coefficients, float(level.mean()), explained, left, optimism,
            shares=np.empty(0), ranges=ranges,
        )  # fmt: skip

    def _robust(self, terms: Floats, gram: Floats, scaled: Floats, target: Floats) -> _Fit:
        """Huber's estimate, by refitting readings that are pulled in toward the last fit."""
        chosen = self._select(terms, gram, self._within(target))
        terms, inverse = terms[chosen], np.linalg.inv(gram[np.ix_(chosen, chosen)])
        for _ in range(3):
            coefficients = inverse @ (terms @ target)
            residual = self._within(target - coefficients @ terms)
            fitted, reach = target - residual, _HUBER * _rough_spread(residual)
            target = fitted + np.clip(scaled - fitted, -reach, reach)
        return _Fit(chosen, coefficients, target, residual)

    def _within(self, values: Floats) -> Floats:
        means = np.add.reduceat(values, self._starts, axis=-1) / self._sizes
        return values - np.repeat(means, self._sizes, axis=-1)

    def _select(self, terms: Floats, gram: Floats, target: Floats) -> Ints:
        """Add the best term while it beats what the best of so many useless terms would do."""
        own = np.diag(gram)
        left, along, squares = own.copy(), terms @ target, float(target @ target)
        most = min(_MAX_TERMS, self._freedom // 5, len(own))
        factor, chosen = np.zeros((most, len(own))), list[int]()
        least_squares, least_left = 1e-10 * squares, 1e-5 * own + 1e-6
        by_chance = 2 * np.log(max(len(own), 50)) + 3
        for step in range(most):
            gains = along**2 / np.where(left > least_left, left, np.inf)
            best = int(gains.argmax())
            noise = max(squares - gains[best], least_squares) / (self._freedom - step - 1)
            if gains[best] <= by_chance * noise:
                break
            root = np.sqrt(left[best])
            factor[step] = (gram[best] - factor[:step, best] @ factor[:step]) / root
            squares -= gains[best]
            along = along - factor[step] * along[best] / root
            left = left - factor[step] ** 2
            chosen.append(best)
        return np.array(chosen, dtype=int)


def _rough_spread(residual: Floats) -> float:
    """From a high quantile, which unlike the median is not zero for a coarse indicator."""
    at = int(0.85 * len(residual))
    return float(np.partition(np.abs(residual), at)[at] / 1.44)
