"""Terms made to order, for the few parameters that the shared terms leave unexplained.

Each is a row of (parameter, other parameter, knot, width). With another parameter it is their
product; otherwise a bump of that width at the knot, or, with no width, a bend there.
"""

import numpy as np

from rotorwatch.core.arrays import Floats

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
