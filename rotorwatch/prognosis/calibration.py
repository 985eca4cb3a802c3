"""The learned model's interval, from its errors on lives that it was not trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.prognosis.suspensions import kaplan_meier

_MAX_BINS, _ROWS_PER_BIN = 20, 100
_TAIL = 0.05
_FEW_LIVES = 10
_LIVES_TO_FOLLOW = 3


@dataclass(frozen=True, eq=False)
class Trial:
    """One life, as a network that had not seen it judged it."""

    predicted: Floats
    remaining: Ints
    """Not capped. A suspended life had at least this much."""
    has_failed: bool
    p95_by_age: Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """The 5th and 95th percentiles of the error at each level of prediction."""

    predictions: Floats
    low_errors: Floats
    high_errors: Floats

    @classmethod
    def fit(cls, trials: Sequence[Trial]) -> Self:
        predictions = np.concatenate([trial.predicted for trial in trials])
        errors = np.concatenate([trial.remaining for trial in trials]) - predictions
        by_age = np.concatenate([trial.p95_by_age for trial in trials]) - predictions
        lives = np.repeat(np.arange(len(trials)), [len(trial.predicted) for trial in trials])
        has_failed = np.array([trial.has_failed for trial in trials])[lives]
        bins = int(np.clip(len(errors) // _ROWS_PER_BIN, 1, _MAX_BINS))
        groups = np.array_split(np.argsort(predictions, kind="stable"), bins)
        low, high = np.array(
            [_tails(errors[rows], has_failed[rows], lives[rows], by_age[rows]) for rows in groups]
        ).T
        return cls(np.array([np.median(predictions[rows]) for rows in groups]), low, high)

    def estimate(self, predictions: Floats, horizon: int) -> Floats:
        """Columns mean, p05 and p95. Only the mean stops at the horizon."""
        mean = predictions.clip(0, horizon)
        low, high = (
            predictions + np.interp(predictions, self.predictions, errors)
            for errors in (self.low_errors, self.high_errors)
        )
        return np.column_stack([mean, low.clip(0, mean), np.maximum(high, mean)])


def _tails(errors: Floats, has_failed: Bools, lives: Ints, by_age: Floats) -> tuple[float, float]:
    """A suspended life's error is a lower bound, which Kaplan and Meier's estimate allows for."""
    values, survival = kaplan_meier(errors, has_failed)
    furthest = np.sort([errors[lives == life].max() for life in np.unique(lives)])
    # A life's errors move together, so with few lives the interval widens to the worst seen.
    tail = _TAIL * max(0.0, 1 - (_FEW_LIVES / len(furthest)) ** 2)
    low, high = (
        values[min(int(np.searchsorted(1 - survival, share)), len(values) - 1)]
        for share in (tail + 1e-9, 1 - tail - 1e-9)
    )
    # Where parts come off long before they would fail, only the age model can say how long.
    followed = furthest[-_LIVES_TO_FOLLOW:][0]
    unseen = survival[np.searchsorted(values, followed)] - np.mean(errors > followed)
    if high >= followed and unseen > _TAIL:
        high = max(high, np.median(by_age))
    return low, high
