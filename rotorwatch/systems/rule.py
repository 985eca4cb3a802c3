"""From distances to verdicts: the fused index, its threshold, and each flight's vote."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.systems.distances import Distances, bandwidth, kde_threshold
from rotorwatch.systems.metrics import detection_metrics
from rotorwatch.systems.scaling import FILL
from rotorwatch.systems.settings import Settings

K_GRID = np.linspace(0, 1, 101).round(2)
_NEUTRAL_K = 0.5


@dataclass(frozen=True)
class Verdict:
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
        cls, sound: Distances, flights: int, faulty: Distances, settings: Settings
    ) -> Self:
        """Thresholds from sound ``flights`` that the model has not learned; k from faulty ones."""
        residual, cosine, channel = (
            settings.margin * kde_threshold(values, settings.confidence, bandwidth(values, flights))
            for values in sound.stacked()
        )
        # However well the model fits, an error far inside the sound range is no sign of a fault.
        least = FILL * settings.min_residual
        residual, cosine = max(residual, least), max(cosine, 1 - math.cos(math.atan(least / 0.5)))
        channel_limit = FILL * settings.channel_limit
        channel_threshold = max(channel, channel_limit) if channel_limit else None
        rule = cls(residual, cosine, channel_threshold, _NEUTRAL_K, settings.min_health_index)
        k = rule.best_k(sound, faulty, settings.beta) if settings.k is None else settings.k
        return replace(rule, k=k)

    @property
    def threshold(self) -> float:
        """Equation 9."""
        return self.k * self.residual_threshold + (1 - self.k) * self.cosine_threshold

    def fused_only(self, k: float) -> Self:
        """The paper's rule, with no limit on a single channel."""
        return replace(self, k=k, channel_threshold=None)

    def best_k(self, sound: Distances, faulty: Distances, beta: float) -> float:
        """The k with the highest F-score over windows; among equals, the nearest to a half."""
        if not len(faulty):
            return _NEUTRAL_K

        def merit(k: float) -> tuple[float, float]:
            rule = self.fused_only(k)
            metrics = detection_metrics(rule.flags(sound), rule.flags(faulty), beta)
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

    def judge(self, flight: Distances) -> Verdict:
        ratios = np.sort(self.ratios(flight))
        health_index = float(np.mean(ratios <= 1))
        shares = np.arange(1, len(ratios) + 1) / len(ratios)
        deciding = float(ratios[np.argmax(shares >= self.min_health_index)])
        return Verdict(health_index, deciding > 1, deciding, float(self.fused_index(flight).mean()))
