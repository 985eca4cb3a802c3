"""Turns raw indicators into departures from a healthy part's level in that flight state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import MAD_TO_SD, Floats
from rotorwatch.prognosis.lives import Life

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


_YOUNG_SHARE = 0.3
"""Parts are taken as healthy for this share of the median failed life."""
_MAX_BASELINE_READINGS = 30
_MAX_OFFSET_SPREADS = 3
"""A part further than this from its kind is not merely different, and keeps the excess."""
_LINEAR_SPREADS = 15
_ROUNDING = 1e-9
_MIN_READINGS = 3
_READINGS_PER_INDICATOR = 20


@dataclass(frozen=True, eq=False)
class Conditioner:
    indicators: tuple[str, ...]
    parameters: tuple[str, ...]
    correction: StateCorrection
    centre: Floats
    spread: Floats
    part_variance: Floats
    """How much of a young part's unit variance is its own steady offset."""
    baseline_readings: int

    @classmethod
    def fit(cls, lives: Sequence[Life], max_indicators: int) -> Self | None:
        """``lives`` have the same columns, and one has failed. ``None`` if no indicator serves."""
        young_age = _YOUNG_SHARE * np.median([life.end for life in lives if life.has_failed])
        counts = [max(_MIN_READINGS, int((life.ages <= young_age).sum())) for life in lives]
        stops = [np.append(life.starts, len(life.values))[min(n, len(life.starts))]
                 for life, n in zip(lives, counts, strict=True)]  # fmt: skip
        state = pd.DataFrame(np.vstack([x.state[:n] for x, n in zip(lives, stops, strict=True)]))
        values = np.vstack([life.values[:n] for life, n in zip(lives, stops, strict=True)])
        usable = np.flatnonzero((state.notna().mean() >= 0.5) & (state.max() > state.min()))
        all_states = np.vstack([life.state[:, usable] for life in lives])
        correction = StateCorrection.fit(state.to_numpy()[:, usable], values, all_states)

        corrected = [
            life.operation_means(correction.corrected(life.state[:, usable], life.values))
            for life in lives
        ]
        young = [rows[:n] for rows, n in zip(corrected, counts, strict=True)]
        centre, spread = _centre_and_spread(np.vstack(young), np.vstack(corrected))
        # A constant, or a mere function of the flight state, leaves only rounding error.
        magnitude = pd.DataFrame(values).abs().max().to_numpy()
        spread = np.where(spread > _ROUNDING * magnitude, spread, np.nan)
        failed = [(x - centre) / spread for x, life in zip(corrected, lives, strict=True)
                  if life.has_failed]  # fmt: skip
        kept = _most_telling(failed, max_indicators)
        if not kept:
            return None
        baseline = int(np.clip(np.median(counts) / 2, _MIN_READINGS, _MAX_BASELINE_READINGS))
        return cls(
            tuple(lives[0].indicators[column] for column in kept),
            tuple(lives[0].parameters[column] for column in usable),
            replace(correction, coefficients=correction.coefficients[:, kept]),
            centre[kept],
            spread[kept],
            _part_variance([((x[:baseline] - centre) / spread)[:, kept] for x in young]),
            baseline,
        )

    def apply(self, life: Life) -> tuple[Floats, Floats]:
        """Each operation's departures, and the part's own level as then known, in fleet spreads.

        A row depends only on that operation and earlier ones.
        """
        life = life.arranged(self.indicators, self.parameters)
        corrected = life.operation_means(self.correction.corrected(life.state, life.values))
        scores = (corrected - self.centre) / self.spread
        excess = np.maximum(np.abs(scores) / _LINEAR_SPREADS, 1)
        scores = scores / excess * (1 + np.log(excess))
        is_baseline = np.isfinite(scores)
        is_baseline[self.baseline_readings :] = False
        sums = np.cumsum(np.where(is_baseline, scores, 0), axis=0)
        variance = self.part_variance
        level = variance * sums / (variance * np.cumsum(is_baseline, axis=0) + 1 - variance)
        reach = _MAX_OFFSET_SPREADS * np.sqrt(variance)
        level = level.clip(-reach, reach)
        return scores - level, level


def _centre_and_spread(young: Floats, every: Floats) -> tuple[Floats, Floats]:
    """Spikes are cut back first. An indicator that is flat while young takes its later spread."""
    frame = pd.DataFrame(young)
    frame = frame.clip(frame.quantile(0.005), frame.quantile(0.995), axis=1)
    spread = frame.std().where(frame.max() > frame.min(), pd.DataFrame(every).std())
    return frame.mean().to_numpy(), spread.to_numpy()


def _most_telling(failed: Sequence[Floats], limit: int) -> list[int]:
    """The columns that move furthest between the start and the end of the failed lives."""
    moves = pd.DataFrame(
        [
            pd.DataFrame(rows[-max(1, len(rows) // 10) :]).median()
            - pd.DataFrame(rows[: max(1, len(rows) // 4)]).median()
            for rows in failed
        ]
    )
    sizes = moves.abs().mean().dropna()
    affordable = max(1, sum(map(len, failed)) // _READINGS_PER_INDICATOR)
    return sorted(sizes.nlargest(min(limit, affordable)).index)


def _part_variance(baselines: list[Floats]) -> Floats:
    """One-way analysis of variance, with medians so that a part that began badly has no say."""
    parts = np.repeat(np.arange(len(baselines)), [len(rows) for rows in baselines])
    groups = pd.DataFrame(np.vstack(baselines)).groupby(parts)
    means = groups.mean()
    between = (MAD_TO_SD * (means - means.median()).abs().median()) ** 2
    between -= (groups.var() / groups.count()).median()
    return np.minimum(between, 1 - groups.var().median()).fillna(0).clip(0, 0.99).to_numpy()
