"""Nominal limits, and limits calibrated on flights that a model was not fitted on."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri, fdtri

from rotorwatch.core.arrays import Floats
from rotorwatch.signals.autoregression import Autoregression

MIN_PARTS = 3
_FOLDS = 5
_USUAL_TAIL_WEIGHT = 3


def chi_squared_limit(alpha: float, degrees: int) -> float:
    return float(chdtri(degrees, alpha))


def variance_limit(alpha: float, length: int, model: Autoregression) -> float:
    """The F limit for a window of ``length`` with its mean removed (equation 10)."""
    degrees = model.samples - model.order * model.channels - 1
    return float(1 / fdtri(degrees, length - 1, alpha))


def bias_limit(alpha: float, length: int, channels: int) -> float:
    """Hotelling's limit, where the covariance is from a window of ``length``."""
    degrees = length - channels
    return float(channels * (length - 1) / degrees / fdtri(degrees, channels, alpha))


def tail_limit(peaks: Floats, alpha: float, usual_tail: float) -> float:
    """What a new flight's peak passes with probability ``alpha``, by a Pareto tail (Hill, 1975).

    A few flights cannot show how heavy the tail is, so ``usual_tail`` counts as three of them. The
    limit is never below the highest peak, and one odd flight cannot send it far above.
    """
    logs = np.sort(np.log(np.maximum(peaks, 1e-12)))[::-1]
    count = min(max(len(logs) // 5, 1), len(logs) - 1)
    excess = (logs[:count] - logs[count]).sum()
    tail = (excess + usual_tail * _USUAL_TAIL_WEIGHT) / (count + _USUAL_TAIL_WEIGHT)
    limit = logs[count] + tail * np.log((count + 1) / (alpha * (len(logs) + 1)))
    return float(np.exp(np.clip(limit, logs[0], logs[0] + 5 * usual_tail)))


def parts_of(flights: Sequence[Floats]) -> list[Floats]:
    """The flights; cut up if there are too few to hold one out and still have a spread."""
    if len(flights) >= MIN_PARTS:
        return list(flights)
    pieces = -(-MIN_PARTS // len(flights))
    return [piece for flight in flights for piece in split_evenly(flight, pieces)]


def split_evenly(flight: Floats, pieces: int) -> list[Floats]:
    """Pieces with equal shares of the samples that are present."""
    present = np.flatnonzero(np.isfinite(flight[:, 0]))
    return np.split(flight, present[np.arange(1, pieces) * len(present) // pieces])


def folds(parts: Sequence[Floats]) -> Iterator[tuple[list[Floats], dict[int, Floats]]]:
    """The parts to fit on, and those held out by their positions. Each is held out once."""
    count = min(len(parts), _FOLDS)
    for fold in range(count):
        held_out = {at: part for at, part in enumerate(parts) if at % count == fold}
        yield [part for at, part in enumerate(parts) if at not in held_out], held_out
