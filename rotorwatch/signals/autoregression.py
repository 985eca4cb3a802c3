"""Scalar and vector autoregressive models, fitted by least squares.

    y[t] = intercept + coefficients[0] @ y[t-1] + ... + coefficients[p-1] @ y[t-p] + e[t]

Signs, estimates and criteria are those of ``statsmodels.tsa.api.VAR``. That class takes one
unbroken record of two or more channels; this module also takes one channel, and separate records
(flights, acquisitions) without predicting across their joins.

A signal has shape (samples, channels), or (samples,) for one channel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints

Criterion = Literal["aic", "bic"]
Segments = Floats | Sequence[Floats]
"""One signal, or a list of separate signals with the same channels."""

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Autoregression:
    coefficients: Floats
    """Shape (order, channels, channels)."""
    intercept: Floats
    """Shape (channels,)."""
    covariance: Floats
    """Of the residuals, corrected for degrees of freedom: statsmodels' ``sigma_u``."""
    samples: int
    """How many samples were predicted in the fit."""
    rss_over_sss: float
    """Residual sum of squares over signal sum of squares, on those samples."""

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    def channels(self) -> int:
        return len(self.intercept)

    @property
    def parameters(self) -> int:
        """The number of autoregressive coefficients; the intercept is not counted."""
        return self.coefficients.size

    @property
    def samples_per_parameter(self) -> float:
        return self.samples * self.channels / self.parameters

    @cached_property
    def is_stable(self) -> bool:
        return bool(np.abs(np.linalg.eigvals(self._transition)).max() < 1)

    def residuals(self, signal: Floats) -> Floats:
        """One-step prediction errors of all samples but the first ``order``.

        ``signal`` may have leading axes: (..., samples, channels) gives
        (..., samples - order, channels). The result always has a channel axis.
        """
        signal = self._checked(signal)
        count = max(signal.shape[-2] - self.order, 0)
        errors = signal[..., self.order :, :] - self.intercept
        for lag, matrix in enumerate(self.coefficients, start=1):
            errors -= signal[..., self.order - lag : self.order - lag + count, :] @ matrix.T
        return errors

    def filtered_residuals(self, signal: Floats) -> Floats:
        """Prediction errors of every sample, in the shape of ``signal``.

        The first ``order`` samples lack a full past, so a Kalman filter predicts them, starting
        from the stationary distribution. Only a stable model has one.
        """
        if not self.is_stable:
            raise ValueError("the model is not stable, so it cannot predict the first samples")
        signal = self._checked(signal)
        mean = np.linalg.solve(np.eye(self.channels) - self.coefficients.sum(0), self.intercept)
        errors = signal[..., : self.order, :] - mean
        state = np.zeros((*signal.shape[:-2], len(self._transition)))
        for step in range(errors.shape[-2]):
            errors[..., step, :] -= state[..., : self.channels]
            state = state @ self._transition.T + errors[..., step, :] @ self._gains[..., step].T
        return np.concatenate([errors, self.residuals(signal)], axis=-2)

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Plain arrays for a ``ModelState``. A prefix lets one state hold several models."""
        return {
            f"{prefix}coefficients": self.coefficients,
            f"{prefix}intercept": self.intercept,
            f"{prefix}covariance": self.covariance,
            f"{prefix}fit": np.array([self.samples, self.rss_over_sss]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Self:
        samples, rss_over_sss = arrays[f"{prefix}fit"]
        return cls(
            arrays[f"{prefix}coefficients"],
            arrays[f"{prefix}intercept"],
            arrays[f"{prefix}covariance"],
            int(samples),
            float(rss_over_sss),
        )

    def _checked(self, signal: Floats) -> Floats:
        signal = _with_channel_axis(signal)
        if signal.shape[-1] != self.channels:
            raise ValueError(f"the signal has {signal.shape[-1]} channels, not {self.channels}")
        return signal

    @cached_property
    def _transition(self) -> Floats:
        """The companion matrix, whose state is the last ``order`` samples."""
        transition = np.eye(self.parameters // self.channels, k=-self.channels)
        transition[: self.channels] = np.hstack(list(self.coefficients))
        return transition

    @cached_property
    def _gains(self) -> Floats:
        """Kalman gains, shape (states, channels, order). They do not depend on the data."""
        from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

        states = len(self._transition)
        kalman = KalmanFilter(self.channels, states, k_posdef=self.channels, tolerance=0)
        kalman.bind(np.zeros((self.order, self.channels)))
        kalman["design"] = np.eye(self.channels, states)
        kalman["transition"] = self._transition
        kalman["selection"] = np.eye(states, self.channels)
        # Gains are free of scale, but statsmodels' test for a singular matrix is not.
        kalman["state_cov"] = self.covariance / np.trace(self.covariance)
        kalman.initialize_stationary()
        return kalman.filter().kalman_gain


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """Each order's score, all on the same samples, and the order with the lowest."""

    criterion: Criterion
    orders: Ints
    scores: Floats
    rss_over_sss: Floats

    @property
    def order(self) -> int:
        return int(self.orders[np.argmin(self.scores)])


def fit(segments: Segments, order: int, *, intercept: bool = True) -> Autoregression:
    """Fit a model of the given order. Raises ``ValueError`` if the data cannot support one.

    >>> noise = np.random.default_rng(0).normal(size=5001)
    >>> fit(noise[1:] + 0.5 * noise[:-1], 1).coefficients.round(1).tolist()
    [[[0.4]]]
    """
    problem = _LeastSquares.of(segments, order, intercept)
    size, channels = problem.regressors(order), problem.channels
    solution = np.linalg.solve(problem.factor[:size, :size], problem.factor[:size, -channels:])
    products = problem.residual_products(order)
    return Autoregression(
        coefficients=solution[int(intercept) :].reshape(order, channels, channels).mT.copy(),
        intercept=solution[0] if intercept else np.zeros(channels),
        covariance=products / (problem.samples - size),
        samples=problem.samples,
        rss_over_sss=float(np.trace(products) / problem.signal_sum_of_squares),
    )


def select_order(
    segments: Segments,
    max_order: int,
    *,
    criterion: Criterion = "aic",
    intercept: bool = True,
    spread: Literal["determinant", "trace"] = "determinant",
) -> OrderSelection:
    """Score the orders from 1 to ``max_order``, for the cost of one fit.

    The score is ln(spread of the residual covariance) + penalty * parameters / samples, with a
    penalty of 2 for AIC and ln(samples) for BIC. The determinant is the likelihood's measure of
    spread; Dutta et al. (2020) use the trace.
    """
    problem = _LeastSquares.of(segments, max_order, intercept)
    orders = np.arange(1, max_order + 1)
    products = np.array([problem.residual_products(order) for order in range(1, max_order + 1)])
    traces = np.trace(products, axis1=1, axis2=2)
    if spread == "trace":
        misfit = np.log(traces / problem.samples)
    else:
        misfit = np.linalg.slogdet(products / problem.samples)[1]
    penalty = {"aic": 2.0, "bic": np.log(problem.samples)}[criterion]
    parameters = problem.channels * (orders * problem.channels + intercept)
    scores = misfit + penalty * parameters / problem.samples
    return OrderSelection(criterion, orders, scores, traces / problem.signal_sum_of_squares)


@dataclass(frozen=True)
class _LeastSquares:
    """The triangular QR factor of [1, y[t-1], ..., y[t-p], y[t]].

    It holds the fit of every order up to p. Unlike the normal equations, it stays accurate on
    smooth signals, whose lags are nearly collinear.
    """

    factor: Floats
    channels: int
    samples: int
    has_intercept: bool

    @classmethod
    def of(cls, segments: Segments, order: int, intercept: bool) -> Self:
        from statsmodels.tsa.tsatools import lagmat

        if order < 1:
            raise ValueError("the order must be at least 1")
        signals = _checked_segments(segments)
        channels = signals[0].shape[1]
        width = int(intercept) + (order + 1) * channels
        samples = sum(max(len(signal) - order, 0) for signal in signals)
        if samples < width:
            raise ValueError(f"{samples} samples are too few for a model of order {order}")
        factor = np.empty((0, width))
        for signal in signals:
            for start in range(0, len(signal) - order, _ROWS_AT_ONCE):
                piece = signal[start : start + order + _ROWS_AT_ONCE]
                past, present = lagmat(piece, order, trim="both", original="sep")
                rows = np.hstack([np.ones((len(past), int(intercept))), past, present])
                factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
        if (np.abs(np.diag(factor)) <= 1e-13 * np.linalg.norm(factor, axis=0)).any():
            raise ValueError("a channel is constant, repeats another or is exactly predictable")
        return cls(factor, channels, samples, intercept)

    def regressors(self, order: int) -> int:
        return int(self.has_intercept) + order * self.channels

    def residual_products(self, order: int) -> Floats:
        unexplained = self.factor[self.regressors(order) :, -self.channels :]
        return unexplained.T @ unexplained

    @property
    def signal_sum_of_squares(self) -> float:
        return float(np.square(self.factor[:, -self.channels :]).sum())


def _with_channel_axis(signal: Floats) -> Floats:
    signal = np.asarray(signal, dtype=float)
    return signal[:, None] if signal.ndim == 1 else signal


def _checked_segments(segments: Segments) -> list[Floats]:
    if isinstance(segments, np.ndarray) and segments.ndim < 3:
        segments = [segments]
    signals = [_with_channel_axis(each) for each in segments]
    if not signals:
        raise ValueError("there is no signal to fit")
    if any(each.ndim != 2 or each.shape[1] != signals[0].shape[1] for each in signals):
        raise ValueError("the segments must all have the same channels")
    if not all(np.isfinite(each).all() for each in signals):
        raise ValueError("a signal has missing or infinite values")
    return signals
