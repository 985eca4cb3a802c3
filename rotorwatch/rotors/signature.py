"""A test for small, lasting changes: in the residuals' variances and their correlations.

A damaged propeller shakes the airframe along its own axis, which changes how the channels' errors
go together long before any one of them grows past a limit. The test is Hotelling's, with a
covariance that adds the spread between healthy flights to the sampling error within one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.rotors.windows import Windows, covariances

_CHANGE_EVIDENCE = 12.0


def terms(blocks: Floats) -> Floats:
    """Of each centred block: its log variances, then its correlations on Fisher's scale."""
    covariance = covariances(blocks)
    variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-30)
    rows, columns = np.triu_indices(blocks.shape[1], k=1)
    correlation = covariance[:, rows, columns] / np.sqrt(variance[:, rows] * variance[:, columns])
    return np.hstack([np.log(variance), np.arctanh(np.clip(correlation, -0.9999, 0.9999))])


def span(windows: Windows) -> int:
    """How many blocks the signature averages."""
    return windows.signature // windows.step


def least(windows: Windows) -> int:
    """How many it needs to say anything."""
    return 2 * span(windows) // 5


def stretches_of(flights: Sequence[Floats], windows: Windows) -> list[Floats]:
    """Each flight's ``terms``, in pieces of about one window."""
    return [
        stretch
        for flight in flights
        if len(flight)
        for stretch in np.array_split(flight, max(round(len(flight) / span(windows)), 1))
    ]


@dataclass(frozen=True, eq=False)
class Signature:
    mean: Floats
    axes: Floats
    """They make a block's spread about its own stretch's mean 1 in every direction."""
    between: Floats
    """The variance between stretches along each of those axes."""
    stretches: int
    other_means: tuple[Floats, ...] = ()
    """Of odd healthy flights. A stretch is judged against whichever mean is nearest."""

    @classmethod
    def fit(cls, flights: Sequence[Floats], windows: Windows) -> Self:
        """From each flight's ``terms``. A long flight counts as several stretches."""
        from scipy.linalg import eigh

        stretches = stretches_of(flights, windows)
        if len(stretches) < 2:
            raise ValueError("there is too little unbroken airborne time")
        means = np.array([stretch.mean(axis=0) for stretch in stretches])
        spread = np.concatenate([stretch - stretch.mean(axis=0) for stretch in stretches])
        within = spread.T @ spread / len(spread) + 1e-6 * np.eye(spread.shape[1])
        between, axes = eigh(np.atleast_2d(np.cov(means.T)), within)
        return cls(means.mean(axis=0), axes, np.maximum(between, 0), len(stretches))

    def statistic(self, history: Floats, first: int, windows: Windows) -> Floats:
        """At each row of ``history`` from ``first``; NaN until there are ``least`` rows."""
        sums = np.cumsum(np.pad((history - self.mean) @ self.axes, ((1, 0), (0, 0))), axis=0)
        stops = np.arange(first, len(history)) + 1
        counts = np.minimum(stops, span(windows))
        shifts = (sums[stops] - sums[stops - counts]) / counts[:, None]
        variance = self._variance(counts[:, None], windows)
        centres = (np.array([self.mean, *self.other_means]) - self.mean) @ self.axes
        distance = np.min([((shifts - each) ** 2 / variance).sum(axis=1) for each in centres], 0)
        return np.where(counts >= least(windows), distance, np.nan)

    def reach(self, limit: float, windows: Windows) -> float:
        """The largest shift of the terms that stays within ``limit``."""
        scaled = self.axes / np.sqrt(self._variance(np.array(span(windows)), windows))
        return float(np.sqrt(limit) / np.linalg.svd(scaled, compute_uv=False).min())

    def change_point(self, history: Floats, windows: Windows) -> int:
        """The row at which the shift began; 0 unless the rows before clearly lack it."""
        shifts = (history - self.mean) @ self.axes
        direction = shifts.mean(axis=0) / self._variance(np.array(len(history)), windows)
        along = shifts @ direction / np.linalg.norm(direction)
        remaining = np.arange(len(along), 0, -1)
        evidence = np.cumsum(along[::-1])[::-1] ** 2 / remaining * windows.step / windows.block
        return int(evidence.argmax()) if evidence.max() > evidence[0] + _CHANGE_EVIDENCE else 0

    def _variance(self, counts: np.ndarray, windows: Windows) -> Floats:
        separate_blocks = counts * windows.step / windows.block
        return (1 / separate_blocks + self.between) * (1 + 1 / self.stretches)
