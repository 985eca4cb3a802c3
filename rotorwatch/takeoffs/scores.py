"""The modified z-score, the Gaussian fit of the errors, and the three threshold rules."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from rotorwatch.core.arrays import MAD_TO_SD, Floats


def modified_z_scores(mean_squared_errors: Floats, smallest_sd: float | Floats) -> Floats:
    """Each takeoff's mean squared error from its profile, over the sample's smallest deviation."""
    return mean_squared_errors / smallest_sd


def sd_threshold(scores: Floats, multiple: float) -> float:
    """
    >>> sd_threshold(np.array([1.0, 2, 3]), 3)
    5.0
    """
    return float(scores.mean() + multiple * scores.std(ddof=1))


def mad_threshold(
    scores: Floats, multiple: float, centre: Literal["median", "mean"] = "median"
) -> float:
    median = np.median(scores)
    deviation = MAD_TO_SD * np.median(np.abs(scores - median))
    return float((median if centre == "median" else scores.mean()) + multiple * deviation)


def clever_sd_threshold(scores: Floats, multiple: float) -> float:
    """The SD threshold of what is left once no score is over it."""
    while True:
        threshold = sd_threshold(scores, multiple)
        kept = scores[scores <= threshold]
        if len(kept) == len(scores) or len(kept) < 3:
            return threshold
        scores = kept


@dataclass(frozen=True)
class Gaussian:
    """A maximum-likelihood fit, with ``least_sd`` added so that few samples cannot collapse it."""

    mean: Floats
    covariance: Floats

    @classmethod
    def fit(cls, vectors: Floats, least_sd: Floats) -> Self:
        mean = vectors.mean(axis=0)
        centred = vectors - mean
        return cls(mean, centred.T @ centred / len(vectors) + np.diag(least_sd**2))

    def distances(self, vectors: Floats) -> Floats:
        """Mahalanobis distances of the rows."""
        centred = vectors - self.mean
        return np.sqrt(np.sum(centred * np.linalg.solve(self.covariance, centred.T).T, axis=1))


def held_out_distances(vectors: Floats, least_sd: Floats) -> Floats:
    """Each row's distance from the fit of the others, which is what a new takeoff would get."""
    return np.concatenate(
        [
            Gaussian.fit(np.delete(vectors, row, axis=0), least_sd).distances(vectors[[row]])
            for row in range(len(vectors))
        ]
    )
