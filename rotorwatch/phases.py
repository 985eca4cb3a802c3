"""Divides a recording into ground, climb, cruise and descent, from whichever channels it has."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.arrays import Bools, Floats, Ints, Labels, run_starts, true_runs
from rotorwatch.recording import Channel, Recording

PHASES = ("ground", "climb", "cruise", "descent")
UNKNOWN = "unknown"
PHASE_CHANNELS = (
    "on_ground",
    "height_ft",
    "altitude_ft",
    "vertical_speed_fpm",
    "airspeed_kt",
    "ground_speed_kt",
)
"""All that ``detect_phases`` reads."""

_GROUND, _CLIMB, _CRUISE, _DESCENT, _UNKNOWN = range(5)
_FLYING_KT = 40
_MAX_GAP_S = 30
_FULL_SIZE_FT = 1000
"""For a flight that rises this far or more, a climb is as the next three say."""
_RATE_FPM = 250
_GAIN_FT = 150
_WINDOW_S = 30
_HOP_FT = 100
_HIGHEST_AIRFIELD_FT = 15_000


@dataclass(frozen=True)
class PhaseSegment:
    phase: str
    start_s: float
    end_s: float
    """The segment holds times from ``start_s`` up to, but not including, this."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True)
class Phases:
    """Iterating gives the segments in time order. Time whose phase is unknown is in none."""

    segments: tuple[PhaseSegment, ...]
    channels: tuple[str, ...] = ()
    """Those that the phases were judged from."""
    reason: str | None = None
    """Why some or all of the recording has no phase; ``None`` when all of it has one."""

    def __iter__(self) -> Iterator[PhaseSegment]:
        return iter(self.segments)

    def __len__(self) -> int:
        return len(self.segments)

    def of(self, phase: str) -> list[PhaseSegment]:
        return [segment for segment in self.segments if segment.phase == phase]

    def at(self, times_s: ArrayLike) -> Labels:
        """The phase at each time, or ``UNKNOWN``."""
        times = np.asarray(times_s, dtype=float)
        phases = np.full(times.shape, UNKNOWN)
        for segment in self.segments:
            phases[(times >= segment.start_s) & (times < segment.end_s)] = segment.phase
        return phases


def detect_phases(recording: Recording) -> Phases:
    """The recording's phases. Cruise is any level flight, and so includes a hover."""
    signals = _Signals(recording)
    codes = np.full(len(signals.times), _UNKNOWN)
    is_flying, is_told = _flying(signals)
    codes[is_told & ~is_flying] = _GROUND
    if signals.rate is not None:
        for start, stop in true_runs(is_told & is_flying & ~np.isnan(signals.rate)):
            is_whole = (start > 0 and codes[start - 1] == _GROUND) or _GROUND in codes[
                stop : stop + 1
            ]
            codes[start:stop] = _vertical_phases(signals, slice(start, stop), is_whole)
    segments = tuple(
        PhaseSegment(PHASES[codes[start]], start * signals.step_s, stop * signals.step_s)
        for start, stop in _runs(codes)
        if codes[start] != _UNKNOWN
    )
    reason = _reason(signals, codes) if _UNKNOWN in codes else None
    return Phases(segments, tuple(name for name in PHASE_CHANNELS if name in signals.used), reason)


class _Signals:
    """The channels at one steady rate, with NaN where they have a gap."""

    def __init__(self, recording: Recording) -> None:
        self._channels = recording.channels
        self.step_s = 1.0 if recording.duration_s > 600 else 0.25
        self.times = np.arange(int(recording.duration_s / self.step_s) + 1) * self.step_s
        self.used: set[str] = set()
        self.rate = self._rate_fpm()

    def _rate_fpm(self) -> Floats | None:
        """The vertical speed; and where it is missing or dead, the slope of altitude or height."""
        rate = np.full(len(self.times), np.nan)
        for name in ("vertical_speed_fpm", "altitude_ft", "height_ft"):
            is_dead = not np.nan_to_num(rate).any()
            if (is_dead or np.isnan(rate).any()) and (found := self.read(name)) is not None:
                if name != "vertical_speed_fpm":
                    found = np.diff(found, prepend=found[0]) * 60 / self.step_s
                rate = found if is_dead else np.where(np.isnan(rate), found, rate)
        return None if np.isnan(rate).all() else rate

    def read(self, name: str) -> Floats | None:
        if name not in self._channels:
            return None
        channel = self._channels[name]
        values = _held(channel, self.times) if name == "on_ground" else _steady(channel, self.times)
        if np.isnan(values).all():
            return None
        self.used.add(name)
        return values

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds / self.step_s))


def _held(channel: Channel, times: Floats) -> Floats:
    """A state may be logged only when it changes."""
    return channel.values[np.maximum(np.searchsorted(channel.times_s, times, "right") - 1, 0)]


def _steady(channel: Channel, times: Floats) -> Floats:
    """Resampled, less any lone wild sample."""
    values = channel.values
    if len(values) > _MAX_GAP_S:
        before, here, after = values[:-2], values[1:-1], values[2:]
        middle = np.clip(here, np.minimum(before, after), np.maximum(before, after))
        values = np.r_[values[0], middle, values[-1]]
    max_gap_s = max(_MAX_GAP_S, 2 / channel.rate_hz if channel.rate_hz else 0)
    return Channel(channel.times_s, values).resample(times, max_gap_s=max_gap_s)


def _flying(signals: _Signals) -> tuple[Bools, Bools]:
    """Where the aircraft is in the air, and where that is known, by the first rule that tells."""
    verdict = np.full(len(signals.times), np.nan)
    for rule in (_by_state, _by_height, _by_speed, _by_level):
        if np.isnan(verdict).any() and (found := rule(signals)) is not None:
            verdict = np.where(np.isnan(verdict), found, verdict)
    is_flying = verdict == 1
    brief = signals.samples(min(5, signals.times[-1] / 100))
    # A bounce is no flight, and a flicker of the switch is no landing.
    for state in (True, False):
        for start, stop in true_runs(is_flying == state):
            if stop - start < brief and start > 0 and stop < len(is_flying):
                is_flying[start:stop] = not state
    return is_flying, ~np.isnan(verdict)


def _by_state(signals: _Signals) -> Floats | None:
    on_ground = signals.read("on_ground")
    if on_ground is None:
        return None
    if signals.rate is not None and on_ground.min() >= 0.5 and _rise_ft(signals, slice(None)) > 500:
        signals.used.discard("on_ground")  # the switch is stuck
        return None
    return (on_ground < 0.5).astype(float)


def _by_height(signals: _Signals) -> Floats | None:
    height = signals.read("height_ft")
    if height is None:
        return None
    low, peak = np.nanquantile(height, 0.02), np.nanmax(height)
    if peak == low and signals.rate is not None and _rise_ft(signals, slice(None)) > 500:
        signals.used.discard("height_ft")
        return None
    # An antenna stands above the wheels, so the ground need not read zero.
    ground = low if low <= np.clip(peak / 10, 10, 30) else 0
    steps = np.abs(np.diff(height[height <= ground + 10], prepend=ground))
    noise = np.median(steps) if len(steps) else 0
    margin = np.clip((peak - ground) / 20 + 5 * noise, 0.3, 10)
    is_up = height > ground + margin
    for start, stop in true_runs(is_up):
        is_up[start:stop] = height[start:stop].max() > ground + 3 * margin
    return np.where(np.isnan(height), np.nan, is_up)


def _by_speed(signals: _Signals) -> Floats | None:
    """Fast, or rising or sinking, or hovering between the two."""
    found = (signals.read(name) for name in ("airspeed_kt", "ground_speed_kt"))
    speeds = [speed for speed in found if speed is not None]
    if not speeds:
        return None
    speed = np.fmax.reduce(speeds)
    is_fast = speed > _FLYING_KT
    if signals.rate is None:
        return np.where(np.isnan(speed), np.nan, is_fast)
    moves = _moves(signals, slice(None), 1 if is_fast.any() else 0.2)
    is_flying = is_fast | (moves != _CRUISE)
    for start, stop, before, after in _level_stretches(moves):
        if (before, after) == (_CLIMB, _DESCENT) and not is_fast[start:stop].any():
            is_flying[start:stop] = True
    for start, stop in true_runs(is_flying):
        is_flying[start:stop] = _less_ground_roll(signals, moves, is_fast, start, stop)
    return np.where(np.isnan(speed), np.nan, is_flying)


def _less_ground_roll(
    signals: _Signals, moves: Ints, is_fast: Bools, start: int, stop: int
) -> Bools:
    """Of a stretch of speed or movement, what is not a roll or an altimeter being set."""
    is_flying = np.ones(stop - start, dtype=bool)
    roll = signals.samples(60)
    moving = np.flatnonzero(moves[start:stop] != _CRUISE)
    is_inside = start > 0 and stop < len(moves)
    if not len(moving):
        return is_flying & (not is_inside or stop - start > roll)
    if is_inside and not is_fast[start:stop].any() and len(set(moves[start:stop][moving])) == 1:
        return ~is_flying
    if start > 0 and moving[0] < roll:
        is_flying[: moving[0]] = False
    if stop < len(moves) and stop - start - moving[-1] < roll:
        is_flying[moving[-1] + 1 :] = False
    return is_flying


def _by_level(signals: _Signals) -> Floats | None:
    """With only vertical motion to go by, the ground is a level stretch at the bottom of it."""
    if signals.rate is None:
        return None
    moves = _moves(signals, slice(None), 0.5)
    climbed = _climbed_ft(signals, slice(None))
    altitude = signals.read("altitude_ft")
    verdict = np.where(np.isnan(signals.rate), np.nan, 1.0)
    for start, stop, before, after in _level_stretches(moves):
        is_high = altitude is not None and altitude[start] > _HIGHEST_AIRFIELD_FT
        if before == _CLIMB or after == _DESCENT or is_high:
            continue
        near_ft = max(_GAIN_FT, np.ptp(climbed) / 5)
        is_end = (before is None) != (after is None)
        is_low = climbed[start] < climbed.min() + near_ft and (before or after) is not None
        verdict[start:stop] *= 0 if is_end or is_low else np.nan
    return verdict


def _vertical_phases(signals: _Signals, span: slice, touches_ground: bool) -> Ints:
    """The limits shrink with the flight, so that a drone's hop has a climb and a descent too."""
    rise_ft = _rise_ft(signals, span) if touches_ground else _FULL_SIZE_FT
    height, rate = signals.read("height_ft"), None
    if height is not None and np.ptp(height[span]) > 0:
        peak_ft = float(height[span].max())
        rise_ft = rise_ft if touches_ground else peak_ft
        if max(peak_ft, rise_ft) < _HOP_FT:  # the bias of a vertical speed would pass for a climb
            rate = np.gradient(height[span], signals.step_s) * 60
    size = float(np.clip(rise_ft / _FULL_SIZE_FT, 0.002, 1))
    moves = _moves(signals, span, size, rate)
    brief = signals.samples(2 * _WINDOW_S * np.sqrt(size))
    leaving = _CLIMB if span.start else None
    arriving = _DESCENT if span.stop < len(signals.times) else None
    for start, stop, before, after in _level_stretches(moves):
        # A pause within a climb, or just off the ground before it, belongs to the climb.
        if (
            stop - start < brief
            and (before or after)
            and (before or leaving) == (after or arriving)
        ):
            moves[start:stop] = before or after or _CRUISE
    return moves


def _moves(signals: _Signals, span: slice, size: float, rate: Floats | None = None) -> Ints:
    """Climb, cruise or descent at each time, by the smoothed rate and the height that it gains."""
    assert signals.rate is not None
    rate = np.nan_to_num(signals.rate[span]) if rate is None else rate
    half = signals.samples(_WINDOW_S * np.sqrt(size) / 2)
    sums = np.r_[0, np.cumsum(rate)]
    rows = np.arange(len(rate))
    low, high = np.maximum(rows - half, 0), np.minimum(rows + half + 1, len(rate))
    smooth = (sums[high] - sums[low]) / (high - low)
    moves = np.full(len(rate), _CRUISE)
    for sign, code in ((1, _CLIMB), (-1, _DESCENT)):
        limit = _RATE_FPM * size**0.75
        # Once begun, a climb lasts while it keeps half the rate.
        for start, stop in true_runs(sign * smooth > limit / 2):
            gain_ft = sign * (sums[stop] - sums[start]) * signals.step_s / 60
            peak = (sign * smooth[start:stop]).max()
            if gain_ft >= _GAIN_FT * size and peak > limit:
                # Smoothing starts a steep climb early and ends it late.
                edge = np.clip(peak / 5, limit / 2, _RATE_FPM / 2)
                steep = start + np.flatnonzero(sign * rate[start:stop] > edge)
                if len(steep):
                    moves[steep[0] : steep[-1] + 1] = code
    return moves


def _climbed_ft(signals: _Signals, span: slice) -> Floats:
    assert signals.rate is not None
    return np.cumsum(np.nan_to_num(signals.rate[span])) * signals.step_s / 60


def _rise_ft(signals: _Signals, span: slice) -> float:
    return float(np.ptp(_climbed_ft(signals, span)))


def _level_stretches(moves: Ints) -> Iterator[tuple[int, int, int | None, int | None]]:
    """Each one's start and stop, and the movement before and after it."""
    for start, stop in true_runs(moves == _CRUISE).tolist():
        before = int(moves[start - 1]) if start else None
        yield start, stop, before, int(moves[stop]) if stop < len(moves) else None


def _runs(codes: Ints) -> Iterator[tuple[int, int]]:
    return pairwise([*run_starts(codes).tolist(), len(codes)])


def _reason(signals: _Signals, codes: Ints) -> str:
    if not signals.used:
        return "it has no channel of height, altitude, speed or ground contact"
    if signals.rate is None:
        return (
            "it has no altitude, height or vertical speed to tell climb, cruise and descent apart"
        )
    seconds = np.count_nonzero(codes == _UNKNOWN) * signals.step_s
    if np.isnan(signals.rate[codes == _UNKNOWN]).all():
        return f"its channels have no readings for {seconds:,.0f} s"
    return f"for {seconds:,.0f} s no channel tells the ground from level flight"
