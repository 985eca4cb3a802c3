"""The shaft's angle at each sample, from a tachometer or a stated speed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.core.text.wording import count

_MAX_INTERVAL_CHANGE = 1.5
"""No shaft changes speed by this factor from one pulse to the next."""
_MOST_MISSING = 3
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
    is_steady: bool = False

    @classmethod
    def steady(cls, samples: int, turns_per_sample: float) -> Self:
        return cls(0, np.arange(samples + 1) * turns_per_sample, is_steady=True)

    @classmethod
    def from_tachometer(cls, signal: Floats, pulses_per_turn: int = 1) -> Self:
        """Raises ``TachometerError`` if pulses are lost, spurious or too few."""
        times, pulses_per_turn, missing = _with_missing_teeth(pulse_times(signal), pulses_per_turn)
        if len(times) < pulses_per_turn + 2:
            raise TachometerError(f"it gives {count(len(times), 'pulse')}, too few to follow")
        _check_intervals(times, len(signal), missing)
        # A mean over one turn cancels uneven spacing of the marks, which would look like sidebands.
        times = np.convolve(times, np.full(pulses_per_turn, 1 / pulses_per_turn), mode="valid")
        turns = np.arange(len(times)) / pulses_per_turn
        if pulses_per_turn < _KNOTS_PER_TURN:
            from scipy.interpolate import CubicSpline

            dense = np.linspace(0, turns[-1], (len(times) - 1) * _KNOTS_PER_TURN + 1)
            times, turns = CubicSpline(turns, times)(dense), dense
        first = int(np.ceil(times[0]))
        return cls(first, np.interp(np.arange(first, times[-1], dtype=float), times, turns))

    def halves(self, ratio: float) -> tuple[Self, Self]:
        """Before and after the middle one of a shaft's whole turns."""
        middle = self.edges[0] + int(self.turns * ratio) // 2 / ratio
        at = int(np.searchsorted(self.edges, middle))
        first, kind = self.first_sample, type(self)
        return kind(first, self.edges[: at + 1]), kind(first + at - 1, self.edges[at - 1 :])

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


def _with_missing_teeth(times: Floats, pulses_per_turn: int) -> tuple[Floats, int, int]:
    """Fills a gap that comes once in every turn. Also gives the places on the wheel, and the gap.

    ``pulses_per_turn`` may count the missing teeth or not: the gaps' period shows which.

    >>> filled, places, missing = _with_missing_teeth(np.array([1, 2, 3, 5, 6, 7, 9, 10.0]), 4)
    >>> filled.tolist(), places, missing
    ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0], 4, 1)
    """
    intervals = np.diff(times)
    if len(intervals) < 4:
        return times, pulses_per_turn, 0
    stretch = intervals / np.minimum(np.r_[np.inf, intervals[:-1]], np.r_[intervals[1:], np.inf])
    gaps = np.flatnonzero(stretch > _MAX_INTERVAL_CHANGE)
    if len(gaps) < 2:
        return times, pulses_per_turn, 0
    missing, periods = round(float(np.median(stretch[gaps]))) - 1, np.diff(gaps)
    period = int(np.bincount(periods).argmax())
    is_every_turn = gaps[0] < period and len(intervals) - gaps[-1] <= period
    if not is_every_turn or (periods != period).any() or missing > _MOST_MISSING:
        return times, pulses_per_turn, 0
    if pulses_per_turn not in (period, period + missing):
        raise TachometerError(
            f"it has a gap after every {count(period, 'pulse')}, "
            f"but pulses_per_turn is {pulses_per_turn:,}"
        )
    if (np.rint(stretch[gaps]) > missing + 1).any():
        return times, pulses_per_turn, 0
    steps = np.ones(len(intervals), int)
    steps[gaps] += missing
    places = np.r_[0, steps.cumsum()]
    return np.interp(np.arange(places[-1] + 1), places, times), period + missing, missing


def _check_intervals(times: Floats, samples: int, missing_teeth: int) -> None:
    intervals = np.diff(times)
    change = intervals[1:] / intervals[:-1]
    before, after = times[0] / intervals[0], (samples - times[-1]) / intervals[-1]
    ends = max(before, after) - missing_teeth
    if max(change.max(), 1 / change.min(), ends) <= _MAX_INTERVAL_CHANGE:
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
