"""The shaft's angle at each sample, from a tachometer or a stated speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.core.wording import count

_MAX_INTERVAL_CHANGE = 1.5
"""No shaft changes speed by this factor from one pulse to the next."""
_KNOTS_PER_TURN = 8
_MESH_HARMONICS_SOUGHT = 3
_LINE_PROMINENCE = 30


class TachometerError(ValueError):
    """The pulses do not give the shaft's angle."""


@dataclass(frozen=True, eq=False)
class Rotation:
    first_sample: int
    edges: Floats
    """Turns made by each sample from ``first_sample`` on, and by the end of the last."""

    @classmethod
    def steady(cls, samples: int, turns_per_sample: float) -> Self:
        return cls(0, np.arange(samples + 1) * turns_per_sample)

    @classmethod
    def from_tachometer(cls, signal: Floats, pulses_per_turn: int = 1) -> Self:
        """Raises ``TachometerError`` if pulses are lost, spurious or too few."""
        times = pulse_times(signal)
        if len(times) < pulses_per_turn + 2:
            raise TachometerError(f"it gives {count(len(times), 'pulse')}, too few to follow")
        _check_intervals(times, len(signal))
        # A mean over one turn cancels uneven spacing of the marks, which would look like sidebands.
        times = np.convolve(times, np.full(pulses_per_turn, 1 / pulses_per_turn), mode="valid")
        turns = np.arange(len(times)) / pulses_per_turn
        if pulses_per_turn < _KNOTS_PER_TURN:
            from scipy.interpolate import CubicSpline

            dense = np.linspace(0, turns[-1], (len(times) - 1) * _KNOTS_PER_TURN + 1)
            times, turns = CubicSpline(turns, times)(dense), dense
        first = int(np.ceil(times[0]))
        return cls(first, np.interp(np.arange(first, times[-1], dtype=float), times, turns))

    @property
    def samples(self) -> slice:
        """The samples whose angle is known."""
        return slice(self.first_sample, self.first_sample + len(self.steps))

    @cached_property
    def steps(self) -> Floats:
        """The turns that each of those samples spans."""
        return np.diff(self.edges)

    @cached_property
    def largest_step(self) -> float:
        return float(self.steps.max())

    @property
    def turns(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def turns_per_sample(self) -> float:
        return self.turns / len(self.steps)


def pulse_times(signal: Floats) -> Floats:
    """Where the signal rises, in samples and their fractions. A noisy edge counts once.

    >>> pulse_times(np.array([0, 0, 5, 5, 0, 0, 5, 2.5, 5, 0])).tolist()
    [1.6, 5.6]
    """
    low, high = signal.min(), signal.max()
    if not np.isfinite(high - low):
        raise TachometerError("it lacks samples")
    trigger, release = low + 0.6 * (high - low), low + 0.4 * (high - low)
    is_high, is_low = signal > trigger, signal < release
    rises = np.flatnonzero(is_high[1:] & ~is_high[:-1])
    releases = np.flatnonzero(is_low[:-1] & ~is_low[1:])
    rises = rises[np.diff(np.searchsorted(releases, rises, side="right"), prepend=0) > 0]
    return rises + (trigger - signal[rises]) / (signal[rises + 1] - signal[rises])


def _check_intervals(times: Floats, samples: int) -> None:
    intervals = np.diff(times)
    change = intervals[1:] / intervals[:-1]
    before, after = times[0] / intervals[0], (samples - times[-1]) / intervals[-1]
    if max(change.max(), 1 / change.min(), before, after) <= _MAX_INTERVAL_CHANGE:
        return
    usual = np.median(intervals)
    lost = np.maximum(np.round(intervals / usual) - 1, 0).sum() + int(before) + int(after)
    if lost and np.mean(np.abs(intervals / usual - 1) < 0.2) > 0.5:
        raise TachometerError(f"it lost about {lost:,.0f} of {len(times) + lost:,.0f} pulses")
    raise TachometerError("its pulses are irregular")


def speed_from_mesh(
    signals: Floats, stated: float, mesh_orders: Sequence[float], tolerance: float
) -> float | None:
    """The speed near ``stated`` that the mesh tones show, or ``None`` if none stands out.

    Speeds are in turns for each sample, and ``signals`` has shape (sensors, samples). An error of
    0.1% in a stated speed is enough to average a mesh tone away in a second or two.
    """
    size = fft.prev_fast_len(signals.shape[1], real=True)
    harmonics = np.arange(1, _MESH_HARMONICS_SOUGHT + 1)
    lines = np.unique(np.outer(mesh_orders, harmonics).round(6)) * stated * size
    lines = lines[(lines * (1 - tolerance) > 4) & (lines * (1 + tolerance) < size / 2 - 4)]
    if not len(lines):
        return None
    windowed = signals[:, :size].astype(np.float32) * np.hanning(size).astype(np.float32)
    power = np.square(np.abs(fft.rfft(windowed)), dtype=float).sum(axis=0) + np.finfo(float).tiny
    floors = np.array([np.median(power[int(line * 0.8) : int(line * 1.2) + 4]) for line in lines])

    factors = np.linspace(1 - tolerance, 1 + tolerance, int(8 * tolerance * lines[-1]) + 3)
    bins = np.rint(np.outer(factors, lines)).astype(int)
    bins = bins[np.log1p(power[bins] / floors).sum(axis=1).argmax()]
    bins += np.argmax([power[bins - 1], power[bins], power[bins + 1]], axis=0) - 1
    below, peak, above = (np.log(power[bins + step]) for step in (-1, 0, 1))
    prominence = power[bins] / floors
    is_line = (prominence > _LINE_PROMINENCE) & (peak > np.maximum(below, above))
    if not is_line.any():
        return None
    # Under a Hann window, a tone's log power is close to a parabola.
    found = bins[is_line] + 0.5 * (below - above)[is_line] / (below - 2 * peak + above)[is_line]
    weights = (prominence * lines**2)[is_line]
    return stated * float(np.average(found / lines[is_line], weights=weights))
