"""What each indicator reads on a sound part in a given flight state."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats

_MAX_CROSSED_PARAMETERS = 6
_ROWS_PER_TERM = 10
_MIN_EXPLAINED = 0.05
_MAX_EXTRAPOLATION = 0.25
"""As a share of a parameter's range. Further out, the flight state counts as unknown."""


@dataclass(frozen=True, eq=False)
class StateCorrection:
    """A quadratic in the flight state, for the indicators that depend on it."""

    fitted_range: Floats
    """Shape (2, parameters)."""
    known_range: Floats
    coefficients: Floats
    """Shape (terms, indicators); all zero for an indicator that is left as it is."""

    @classmethod
    def fit(cls, state: Floats, values: Floats, all_states: Floats) -> Self:
        """From the rows of young parts. Each parameter must vary among them."""
        ranges = [
            np.array([np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)])
            for rows in (state, all_states)
        ]
        terms = _terms(state, ranges[0])
        coefficients = np.zeros((terms.shape[1], values.shape[1]))
        for column, readings in enumerate(values.T):
            rows = np.isfinite(readings) & np.isfinite(terms).all(axis=1)
            if state.shape[1] and rows.sum() >= _ROWS_PER_TERM * terms.shape[1]:
                coefficients[:, column] = _regression(terms[rows], readings[rows])
        return cls(ranges[0], ranges[1], coefficients)

    def corrected(self, state: Floats, values: Floats) -> Floats:
        """NaN where an indicator depends on a flight state that is not known."""
        low, high = self.known_range
        margin = _MAX_EXTRAPOLATION * (high - low)
        known = np.where((state >= low - margin) & (state <= high + margin), state, np.nan)
        expected = _terms(known, self.fitted_range) @ self.coefficients
        return values - np.where(self.coefficients.any(axis=0), expected, 0)


def _terms(state: Floats, fitted_range: Floats) -> Floats:
    low, high = fitted_range
    unit = (2 * (state - low) / (high - low) - 1).clip(-1, 1)
    width = unit.shape[1]
    first, second = np.triu_indices(width)
    is_kept = (first == second) | (width <= _MAX_CROSSED_PARAMETERS)
    products = unit[:, first[is_kept]] * unit[:, second[is_kept]]
    return np.column_stack([np.ones(len(unit)), unit, products])


def _regression(terms: Floats, readings: Floats) -> Floats:
    """Least squares, fitted again without spikes; zeros if it explains little."""
    low, high = np.percentile(readings, [1, 99])
    is_kept = np.abs(readings - (low + high) / 2) <= 2 * (high - low)
    for _ in range(2):
        coefficients, _, rank, _ = np.linalg.lstsq(terms[is_kept], readings[is_kept], rcond=1e-6)
        errors = readings - terms @ coefficients
        is_kept = np.abs(errors) <= 6 * np.percentile(np.abs(errors), 75)
    unexplained = errors[is_kept].var() / (1 - rank / is_kept.sum())
    is_useful = unexplained < (1 - _MIN_EXPLAINED) * readings[is_kept].var()
    return coefficients if is_useful else np.zeros_like(coefficients)
