"""The slow, regular swing that a failing exhaust valve gives one cylinder's temperature."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from rotorwatch.core.arrays import Floats

WINDOW_S, STRIDE_S = 240, 30
_STEP_S = 2
_LONGEST_SILENCE_S = 13
# The valve turns about once a minute, faster or slower with the engine. A slower sine
# would also fit a single step, such as a change of mixture.
_FREQUENCIES_HZ = np.linspace(1 / 90, 1 / 30, 33)
_OFFSETS_S = np.arange(0.0, WINDOW_S, _STEP_S)


@cache
def _bases() -> tuple[Floats, Floats]:
    """Orthonormal: a quadratic trend (n, 3); and each frequency's waves less that (f, n, 2)."""
    trend, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, len(_OFFSETS_S)), 3))
    angles = 2 * np.pi * np.outer(_FREQUENCIES_HZ, _OFFSETS_S)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=2)
    return trend, np.linalg.qr(waves - trend @ (trend.T @ waves))[0]


def strongest_swing(
    times_s: Floats, own: Floats, others: Floats, steady_range: float
) -> Iterator[tuple[float, float, float]]:
    """For each window: its centre, the best sine's swing from peak to peak, and its share.

    The sine is fitted to ``own - others``, so that the pilot's leaning cancels, and its share is of
    that difference's variance about a trend. Windows in which ``others`` moves by more than
    ``steady_range``, or which have a gap, are passed over.
    """
    if len(times_s) < 2:
        return
    trend, waves = _bases()
    for start_s in np.arange(times_s[0], times_s[-1] - WINDOW_S, STRIDE_S):
        first, stop = np.searchsorted(times_s, [start_s, start_s + WINDOW_S])
        rows = slice(max(first - 1, 0) if times_s[first] > start_s else first, stop + 1)
        if np.diff(times_s[rows]).max() > _LONGEST_SILENCE_S or np.ptp(others[rows]) > steady_range:
            continue
        difference = np.interp(start_s + _OFFSETS_S, times_s[rows], own[rows] - others[rows])
        difference -= trend @ (trend.T @ difference)
        power = float(np.square(difference @ waves).sum(axis=1).max())
        share = power / max(float(difference @ difference), 1e-9)
        yield start_s + WINDOW_S / 2, 2 * float(np.sqrt(2 * power / len(difference))), share
