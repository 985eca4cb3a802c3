"""Sliding windows, and the residual statistics of all windows at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.rotors.settings import Settings
from rotorwatch.signals.autoregression import Autoregression


@dataclass(frozen=True)
class Windows:
    """Lengths in samples. A slow recording gets longer windows than the settings ask for."""

    step: int
    """Between two detection decisions."""
    block: int
    """The window of the bias test, and of each term of the signature."""
    detection: int
    signature: int
    identification: int
    identification_step: int
    settle: int
    max_lags: int

    @classmethod
    def of(cls, settings: Settings, rate_hz: float) -> Self:
        def samples(seconds: float, least: int) -> int:
            return max(round(seconds * rate_hz), least)

        step = samples(0.1, 4)
        return cls(
            step=step,
            block=5 * step,
            detection=samples(settings.detection_window_s, 40),
            signature=samples(settings.signature_window_s, 50 * step),
            identification=samples(settings.identification_window_s, 100),
            identification_step=samples(1, 10),
            settle=samples(settings.settle_s, 0),
            max_lags=settings.lags,
        )

    def lags(self, length: int) -> int:
        return min(self.max_lags, length // 10)


def window_ends(samples: int, length: int, step: int) -> Ints:
    """Where each window ends: one past its last sample, at multiples of ``step``.

    >>> window_ends(10, 4, 3).tolist()
    [6, 9]
    """
    return np.arange(-(-length // step) * step, samples + 1, step)


def is_whole(values: Floats, ends: Ints, length: int) -> Bools:
    missing = np.concatenate([[0], np.cumsum(np.isnan(values[:, 0]))])
    return missing[ends] == missing[ends - length]


def whole_windows(values: Floats, windows: Windows, order: int) -> Ints:
    """The ends of the identification windows that, with ``order`` samples before, lack nothing."""
    length = windows.identification + order
    ends = window_ends(len(values), length, windows.identification_step)
    return ends[is_whole(values, ends, length)]


def cut(values: Floats, ends: Ints, length: int) -> Floats:
    """Shape (windows, channels, length), from (samples, channels)."""
    if not len(ends):
        return np.empty((0, values.shape[1], length))
    rows = sliding_window_view(np.ascontiguousarray(values.T), length, axis=1)
    return rows.transpose(1, 0, 2)[ends - length]


def residuals(model: Autoregression, values: Floats) -> Floats:
    """In the shape of ``values``; NaN where a sample's past is missing."""
    errors = np.full(values.shape, np.nan)
    errors[model.order :] = model.residuals(values)
    return errors


def centred(windows: Floats) -> Floats:
    return windows - windows.mean(axis=-1, keepdims=True)


def covariances(windows: Floats) -> Floats:
    """Of centred windows: shape (windows, channels, channels)."""
    return windows @ windows.mT / (windows.shape[-1] - 1)


def sliding_covariances(values: Floats, ends: Ints, length: int) -> Floats:
    """Those of the centred windows, by running sums, so that overlap costs nothing."""
    is_present = np.isfinite(values[:, 0])
    present = np.where(is_present, np.ascontiguousarray(values.T), 0)
    present -= is_present * present.sum(axis=1, keepdims=True) / max(is_present.sum(), 1)
    edges = np.unique(np.concatenate([[0], ends - length, ends]))
    first, last = edges.searchsorted(ends - length), edges.searchsorted(ends)

    def summed(terms: Floats) -> Floats:
        pieces = np.add.reduceat(terms[..., : edges[-1]], edges[:-1], axis=-1)
        running = np.cumulative_sum(np.moveaxis(pieces, -1, 0), axis=0, include_initial=True)
        return running[last] - running[first]

    sums, products = summed(present), summed(present[:, None] * present)
    found = (products - sums[:, :, None] * sums[:, None] / length) / (length - 1)
    return np.where(is_whole(values, ends, length)[:, None, None], found, np.nan)


def variances(windows: Floats) -> Floats:
    return np.vecdot(windows, windows) / (windows.shape[-1] - 1)


def whiteness(windows: Floats, lags: int) -> Floats:
    """The Ljung-Box statistic of each centred window and channel (Dutta et al., equation 13)."""
    length = windows.shape[-1]
    products = np.vecdot(_shifted(windows, lags), windows[..., None, :])
    correlations = products[..., 1:] / np.maximum(products[..., :1], np.finfo(float).tiny)
    return length * (length + 2) * np.vecdot(correlations**2, 1 / (length - np.arange(1, lags + 1)))


def joint_whiteness(windows: Floats, lags: int) -> Floats:
    """Hosking's statistic of each centred window: correlation across channels as well as time."""
    length = windows.shape[-1]
    sizes, axes = np.linalg.eigh(windows @ windows.mT)
    floor = 1e-14 * sizes[:, -1:] + np.finfo(float).tiny
    apart = (axes / np.sqrt(np.maximum(sizes, floor))[:, None, :]).mT @ windows
    correlations = np.vecdot(_shifted(apart, lags)[:, :, None, 1:], apart[:, None, :, None])
    return length**2 * (correlations**2).sum(axis=(1, 2)) @ (1 / (length - np.arange(1, lags + 1)))


def _shifted(windows: Floats, lags: int) -> Floats:
    """Each window moved back by 0 to ``lags`` samples, on a new last axis but one."""
    padded = np.concatenate([windows, np.zeros((*windows.shape[:-1], lags))], axis=-1)
    return sliding_window_view(padded, windows.shape[-1], axis=-1)
