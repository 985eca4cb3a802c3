"""Tells climb, cruise and descent apart."""

from collections.abc import Iterator

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, true_runs
from rotorwatch.signals.phases.channels import Signals

GROUND, CLIMB, CRUISE, DESCENT = range(4)
_FULL_SIZE_FT = 1000
"""For a flight that rises this far or more, a climb is as the next three say."""
_RATE_FPM = 250
GAIN_FT = 150
_WINDOW_S = 30
_HOP_FT = 100


def vertical_phases(signals: Signals, span: slice, touches_ground: bool) -> Ints:
    """The limits shrink with the flight, so that a drone's hop has a climb and a descent too."""
    rise_ft = risen_ft(signals, span) if touches_ground else _FULL_SIZE_FT
    height, rate = signals.read("height_ft"), None
    if height is not None and np.ptp(height[span]) > 0:
        peak_ft = float(height[span].max())
        rise_ft = rise_ft if touches_ground else peak_ft
        if max(peak_ft, rise_ft) < _HOP_FT:  # the bias of a vertical speed would pass for a climb
            rate = np.gradient(height[span], signals.step_s) * 60
    size = float(np.clip(rise_ft / _FULL_SIZE_FT, 0.002, 1))
    moves = find_moves(signals, span, size, rate)
    brief = signals.samples(2 * _WINDOW_S * np.sqrt(size))
    leaving = CLIMB if span.start else None
    arriving = DESCENT if span.stop < len(signals.times) else None
    for start, stop, before, after in level_stretches(moves):
        # A pause within a climb, or just off the ground before it, belongs to the climb.
        if (
            stop - start < brief
            and (before or after)
            and (before or leaving) == (after or arriving)
        ):
            moves[start:stop] = before or after or CRUISE
    return moves


def find_moves(signals: Signals, span: slice, size: float, rate: Floats | None = None) -> Ints:
    """Climb, cruise or descent at each time, by the smoothed rate and the height that it gains."""
    assert signals.rate is not None
    rate = np.nan_to_num(signals.rate[span]) if rate is None else rate
    half = signals.samples(_WINDOW_S * np.sqrt(size) / 2)
    sums = np.r_[0, np.cumsum(rate)]
    rows = np.arange(len(rate))
    low, high = np.maximum(rows - half, 0), np.minimum(rows + half + 1, len(rate))
    smooth = (sums[high] - sums[low]) / (high - low)
    moves = np.full(len(rate), CRUISE)
    for sign, code in ((1, CLIMB), (-1, DESCENT)):
        limit = _RATE_FPM * size**0.75
        # Once begun, a climb lasts while it keeps half the rate.
        for start, stop in true_runs(sign * smooth > limit / 2):
            gain_ft = sign * (sums[stop] - sums[start]) * signals.step_s / 60
            peak = (sign * smooth[start:stop]).max()
            if gain_ft >= GAIN_FT * size and peak > limit:
                # Smoothing starts a steep climb early and ends it late.
                edge = np.clip(peak / 5, limit / 2, _RATE_FPM / 2)
                steep = start + np.flatnonzero(sign * rate[start:stop] > edge)
                if len(steep):
                    moves[steep[0] : steep[-1] + 1] = code
    return moves


def climbed_ft(signals: Signals, span: slice) -> Floats:
    assert signals.rate is not None
    return np.cumsum(np.nan_to_num(signals.rate[span])) * signals.step_s / 60


def risen_ft(signals: Signals, span: slice) -> float:
    return float(np.ptp(climbed_ft(signals, span)))


def level_stretches(moves: Ints) -> Iterator[tuple[int, int, int | None, int | None]]:
    """Each one's start and stop, and the movement before and after it."""
    for start, stop in true_runs(moves == CRUISE).tolist():
        before = int(moves[start - 1]) if start else None
        yield start, stop, before, int(moves[stop]) if stop < len(moves) else None
