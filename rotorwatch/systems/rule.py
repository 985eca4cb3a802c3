"""From a window's distances to each flight's verdict, and the metrics of those verdicts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.systems.preparation import FILL
from rotorwatch.systems.settings import Settings

METRICS = ("accuracy", "precision", "recall", "f_score", "false_alarm_rate")


def detection_metrics(healthy: Bools, faulty: Bools, beta: float = 1) -> dict[str, float]:
    """From which of the healthy cases, and which of the faulty ones, were flagged.

    The F-score has beta squared on the precision in its denominator, which the paper leaves out.
    """
    false_alarms, found = int(healthy.sum()), int(faulty.sum())
    missed = len(faulty) - found
    weighted = (1 + beta**2) * found
    metrics = {
        "accuracy": _share(found + len(healthy) - false_alarms, len(healthy) + len(faulty)),
        "precision": _share(found, found + false_alarms),
        "recall": _share(found, len(faulty)),
        "f_score": _share(weighted, weighted + beta**2 * missed + false_alarms),
        "false_alarm_rate": _share(false_alarms, len(healthy)),
    }
    if not (len(healthy) and len(faulty)):
        metrics |= dict.fromkeys(("accuracy", "precision", "f_score"), math.nan)
    return metrics


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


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

    return brentq(
        lambda level: ndtr((level - values) / width).mean() - confidence,
        values.min() - 10 * width,
        values.max() + 10 * width,
    )


K_GRID = np.linspace(0, 1, 101).round(2)
_NEUTRAL_K = 0.5


@dataclass(frozen=True)
class FlightVerdict:
    health_index: float
    """The share of the flight's windows that are normal."""
    abnormal: bool
    severity: float
    """The deciding window's index as a multiple of its threshold: over 1 exactly when abnormal."""
    fused_index: float | None
    """The mean over the flight's windows. The regression has none."""


@dataclass(frozen=True)
class Rule:
    residual_threshold: float
    cosine_threshold: float
    channel_threshold: float | None
    """A window is abnormal too when one channel alone passes this."""
    k: float
    min_health_index: float

    @classmethod
    def calibrate(
        cls, healthy: Distances, flights: int, faulty: Distances, settings: Settings
    ) -> Self:
        """Thresholds from healthy ``flights`` that it has not learned; k from faulty ones."""
        residual, cosine, channel = (
            settings.margin * kde_threshold(values, settings.confidence, bandwidth(values, flights))
            for values in healthy.stacked()
        )
        # However well the model fits, an error far inside the healthy range is no sign of a fault.
        least = FILL * settings.min_residual
        residual, cosine = max(residual, least), max(cosine, 1 - math.cos(math.atan(least / 0.5)))
        channel_limit = FILL * settings.channel_limit
        channel_threshold = max(channel, channel_limit) if channel_limit else None
        rule = cls(residual, cosine, channel_threshold, _NEUTRAL_K, settings.min_health_index)
        k = rule.best_k(healthy, faulty, settings.beta) if settings.k is None else settings.k
        return replace(rule, k=k)

    @property
    def threshold(self) -> float:
        """Equation 9."""
        return self.k * self.residual_threshold + (1 - self.k) * self.cosine_threshold

    def fused_only(self, k: float) -> Self:
        """The paper's rule, with no limit on a single channel."""
        return replace(self, k=k, channel_threshold=None)

    def best_k(self, healthy: Distances, faulty: Distances, beta: float) -> float:
        """The k with the highest F-score over windows; among equals, the nearest to a half."""
        if not len(faulty):
            return _NEUTRAL_K

        def merit(k: float) -> tuple[float, float]:
            rule = self.fused_only(k)
            metrics = detection_metrics(rule.flags(healthy), rule.flags(faulty), beta)
            return metrics["f_score"], -abs(k - _NEUTRAL_K)

        return max(K_GRID.tolist(), key=merit)

    def fused_index(self, distances: Distances) -> Floats:
        return self.k * distances.residual + (1 - self.k) * distances.cosine

    def ratios(self, distances: Distances) -> Floats:
        """Each window's index as a multiple of its threshold."""
        ratios = self.fused_index(distances) / self.threshold
        if self.channel_threshold is None:
            return ratios
        return np.maximum(ratios, distances.worst_channel / self.channel_threshold)

    def flags(self, distances: Distances) -> Bools:
        return self.ratios(distances) > 1

    def judge(self, flight: Distances) -> FlightVerdict:
        ratios = np.sort(self.ratios(flight))
        health_index = float(np.mean(ratios <= 1))
        shares = np.arange(1, len(ratios) + 1) / len(ratios)
        deciding = float(ratios[np.argmax(shares >= self.min_health_index)])
        return FlightVerdict(
            health_index, deciding > 1, deciding, float(self.fused_index(flight).mean())
        )
