"""A small network from age and indicator trends to remaining life, and its calibrated interval."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.prognosis.emissions import Normal, patterns_of

Departures = tuple[Ints, Floats, Floats]
"""One part's ages, and the departures and levels that a ``Conditioner`` gives."""

_DIRECTIONS = 5
_MEMORIES = np.array([0.03, 0.1, 0.3])
"""The time constants of the moving averages, as shares of the horizon."""
_HIDDEN_UNITS = (48, 24)
_WEIGHT_DECAY = 0.3
_BATCH, _PASSES, _MIN_ROWS, _MAX_ROWS = 256, 38, 4000, 12_000
_MAX_BINS, _ROWS_PER_BIN = 20, 100
_FEW_LIVES = 10


def default_horizon(typical_life: float) -> int:
    """The longest of ..., 62, 125, 250, 500, ... within 80% of a typical life.

    Early in life the indicators say little, so the far future is not worth fitting. A ladder keeps
    the horizon still from one training to the next.

    >>> default_horizon(200), default_horizon(290), default_horizon(3000)
    (125, 125, 2000)
    """
    return max(1, int(125 * 2 ** np.floor(np.log2(0.8 * typical_life / 125))))


@dataclass(frozen=True, eq=False)
class Trends:
    """Moving averages along the few directions in which failing parts move."""

    readings: Normal
    """Fills in an indicator that is missing from those that are there."""
    directions: Floats
    memories: Floats

    @classmethod
    def fit(cls, parts: Sequence[Departures], horizon: int) -> Self:
        rows = np.vstack([departures for _, departures, _ in parts])
        patterns, width = patterns_of(rows), rows.shape[1]
        readings = Normal(np.zeros(width), np.eye(width))
        for _ in range(3):
            readings = readings.refitted(patterns, np.ones(len(rows)), np.ones(width))
        every = cls(readings, np.eye(width), _MEMORIES[1:2] * horizon)
        smooth = np.vstack([every.features(part)[:, -width:] for part in parts])
        directions = np.linalg.eigh(smooth.T @ smooth)[1][:, -_DIRECTIONS:]
        return cls(readings, directions, _MEMORIES * horizon)

    def features(self, part: Departures) -> Floats:
        """Age, own level and each average, from that operation and earlier ones."""
        from scipy.signal import lfilter

        ages, departures, levels = part
        # A row for every operation of the life; its last column is 1 where there is a reading.
        rows = np.zeros((ages[-1], self.directions.shape[1] + 1))
        for pattern in patterns_of(departures):
            rows[ages[pattern.rows] - 1, :-1] = (
                self.readings.completed(pattern)[0] @ self.directions
            )
            rows[ages[pattern.rows] - 1, -1] = 1
        last_read = np.maximum.accumulate(np.arange(len(rows)) * (rows[:, -1] > 0))[ages - 1]
        columns = [ages, levels @ self.directions]
        for memory in self.memories:
            sums = lfilter([1], [1, -np.exp(-1 / memory)], rows, axis=0)[last_read]
            columns.append(sums[:, :-1] / np.maximum(sums[:, -1:], 1))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class Network:
    trends: Trends
    bounds: Floats
    """Each feature's range in training, shape (2, features). Nothing is extrapolated past it."""
    weights: list[Floats]
    biases: list[Floats]

    @classmethod
    def fit(cls, failed: Sequence[Departures], *, horizon: int, seed: int = 0) -> Self:
        """Each of ``failed`` ran until it failed."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        trends = Trends.fit(failed, horizon)
        features = np.vstack([trends.features(part) for part in failed])
        targets = np.concatenate([np.minimum(ages[-1] - ages, horizon) for ages, _, _ in failed])
        centre, spread = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-3)
        shuffled = np.random.default_rng(seed).permutation(len(features))
        rows = np.resize(shuffled, np.clip(len(shuffled), _MIN_ROWS, _MAX_ROWS))
        regressor = MLPRegressor(
            hidden_layer_sizes=_HIDDEN_UNITS, alpha=_WEIGHT_DECAY, batch_size=_BATCH,
            learning_rate_init=0.003, max_iter=_PASSES, tol=0,
            random_state=seed,
        )  # fmt: skip
        # The number of passes is a budget: running out of it is the plan.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            regressor.fit((features[rows] - centre) / spread, targets[rows] / horizon)

        # Both scalings are folded into the outer layers.
        weights, biases = list(regressor.coefs_), list(regressor.intercepts_)
        weights[0] = weights[0] / spread[:, None]
        biases[0] = biases[0] - centre @ weights[0]
        weights[-1], biases[-1] = weights[-1] * horizon, biases[-1] * horizon
        return cls(trends, np.array([features.min(axis=0), features.max(axis=0)]), weights, biases)

    def predict(self, part: Departures) -> Floats:
        """The remaining operations up to the horizon; it may stray a little outside that range."""
        signal = self.trends.features(part).clip(*self.bounds)
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            signal = np.maximum(signal @ weights + biases, 0)
        return (signal @ self.weights[-1] + self.biases[-1])[:, 0]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The 5th and 95th percentiles of the error at each level of prediction."""

    predictions: Floats
    low_errors: Floats
    high_errors: Floats

    @classmethod
    def fit(cls, predicted: Sequence[Floats], remaining: Sequence[Ints]) -> Self:
        """From the lives that each network had not seen. ``remaining`` is not capped."""
        predictions = np.concatenate(predicted)
        errors = np.concatenate(remaining) - predictions
        bins = int(np.clip(len(errors) // _ROWS_PER_BIN, 1, _MAX_BINS))
        groups = np.array_split(np.argsort(predictions, kind="stable"), bins)
        # A life's errors move together, so with few lives the interval widens to the worst seen.
        tail = 0.05 * max(0.0, 1 - (_FEW_LIVES / len(predicted)) ** 2)
        low, high = np.array([np.quantile(errors[rows], [tail, 1 - tail]) for rows in groups]).T
        return cls(np.array([np.median(predictions[rows]) for rows in groups]), low, high)

    def estimate(self, predictions: Floats, horizon: int) -> Floats:
        """Columns mean, p05 and p95. Only the mean stops at the horizon."""
        mean = predictions.clip(0, horizon)
        low, high = (
            predictions + np.interp(predictions, self.predictions, errors)
            for errors in (self.low_errors, self.high_errors)
        )
        return np.column_stack([mean, low.clip(0, mean), np.maximum(high, mean)])
