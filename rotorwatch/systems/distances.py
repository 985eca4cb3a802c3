"""How far windows lie from their reconstruction, and how far sound ones may lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats


@dataclass(frozen=True)
class Distances:
    """One value for each window."""

    residual: Floats
    """The mean absolute error (equation 5)."""
    cosine: Floats
    """One minus the columns' mean cosine similarity (equation 6)."""
    worst_channel: Floats
    """The largest of the columns' errors, each a fourth-power mean so that a brief one counts."""

    @classmethod
    def between(cls, windows: Floats, reconstruction: Floats) -> Self:
        """Both have shape (n, window, columns)."""
        error = windows - reconstruction
        squared = np.square(error)
        lengths = np.sqrt(_dot(windows, windows)) * np.sqrt(_dot(reconstruction, reconstruction))
        similarity = _dot(windows, reconstruction) / np.maximum(lengths, 1e-12)
        return cls(
            np.abs(error).mean(axis=(1, 2), dtype=float),
            np.maximum(1 - similarity.mean(axis=1), 0),
            (_dot(squared, squared).max(axis=1) / windows.shape[1]) ** 0.25,
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*np.hstack([np.empty((3, 0)), *(part.stacked() for part in parts)]))

    def stacked(self) -> Floats:
        return np.stack([self.residual, self.cosine, self.worst_channel])

    def __len__(self) -> int:
        return len(self.residual)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("nlk,nlk->nk", first, second).astype(float)


def bandwidth(values: Floats, independent: int) -> float:
    """The Gaussian kernel's width with the least asymptotic MISE, for a normal density.

    The windows of one flight are much alike, so only ``independent`` of the values count.
    """
    # The quartiles keep one odd flight from widening every kernel.
    spread = min(np.std(values), np.ptp(np.percentile(values, (25, 75))) / 1.349)
    return max(float(spread) * (4 / (3 * independent)) ** 0.2, 1e-9)


def kde_threshold(values: Floats, confidence: float, width: float) -> float:
    """Where the kernel density estimate has gathered ``confidence`` (equations 7, 8 and 14).

    >>> round(kde_threshold(np.array([0.0]), 0.975, width=1), 2)
    1.96
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    return brentq(
        lambda level: ndtr((level - values) / width).mean() - confidence,
        values.min() - 10 * width,
        values.max() + 10 * width,
    )
