"""Trims a takeoff to the part that can be compared, and aligns it with others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.signals.phases.liftoff.signals import RATE_HZ, first, last, smoothed, steps
from rotorwatch.takeoffs.kinds import Kind
from rotorwatch.takeoffs.search import HEADROOM, Takeoff

POINTS = 24
SPEED, HEIGHT = 0, 1
_GROUND_EFFECT_FT = 25
_PAUSE_FROM_FT = 50
_PAUSE_GAIN_FT = 8
_MIN_TOP_FT = 100
_NEAR_TOP = 0.9


@dataclass(frozen=True)
class Pause:
    """The longest spell in which the climb gained no height to speak of."""

    duration_s: float
    start_s: float
    """From the recording's start."""
    height_ft: float
    height_lost_ft: float


@dataclass(frozen=True)
class Climb:
    """A takeoff from the end of its turbulent start to the top height, at ``POINTS`` even times.

    One that never gets to the top runs to its end, and so lies far from the others.
    """

    times_s: Floats
    profile: Floats
    """Shape (POINTS, 2): ``SPEED`` in knots and ``HEIGHT`` in feet."""
    has_airspeed: bool
    """Otherwise the speed is over the ground."""
    pause: Pause

    @property
    def duration_s(self) -> float:
        return float(self.times_s[-1] - self.times_s[0])


def top_height(takeoffs: Sequence[Takeoff], limit_ft: float) -> float:
    """The height up to which these takeoffs can be compared: most of them climb well past it."""
    peaks = [np.nanmax(item.height_ft) for item in takeoffs if np.isfinite(item.height_ft).any()]
    usual_ft = np.median(peaks) if peaks else 0
    return float(np.clip(HEADROOM * usual_ft, _MIN_TOP_FT, limit_ft))


def align(takeoff: Takeoff, kind: Kind, top_ft: float, turbulent_kt: float) -> Climb | None:
    """``None`` if the recording shows too little of the climb."""
    has_airspeed = bool(np.isfinite(takeoff.airspeed_kt[0]))
    speed = takeoff.airspeed_kt if has_airspeed else takeoff.ground_speed_kt
    length = first(np.isnan(speed) | np.isnan(takeoff.height_ft))
    height, speed = takeoff.height_ft[:length].astype(float), speed[:length].astype(float)
    if len(height) < steps(6):
        return None
    height, speed = smoothed(height, 1.5), smoothed(speed)
    times_s = takeoff.trace_start_s + np.arange(len(height)) / RATE_HZ
    fast = first(speed >= turbulent_kt)
    high = first(height >= _GROUND_EFFECT_FT)
    if fast is None or high is None:
        return None
    stop = _top_of_climb(height, top_ft)
    # A steep climb may be near the top before it is fast; its upper half is compared regardless.
    start = max(high, min(fast, first(height >= top_ft / 2) or fast))
    # Category A levels off on purpose, to gain speed.
    steady = first(height >= _PAUSE_FROM_FT) or high
    if kind is Kind.CATEGORY_A:
        has_resumed = height[fast:] >= np.minimum.accumulate(height[fast:]) + 2 * _PAUSE_GAIN_FT
        steady = fast + (first(has_resumed) or 0)
    pause = _longest_pause(
        times_s[min(steady, stop) : stop + 1], height[min(steady, stop) : stop + 1]
    )
    if stop - start < steps(2):
        return None
    start_s, stop_s = times_s[start], times_s[stop]
    if height[stop] < top_ft:
        rate = (height[stop] - height[max(0, stop - steps(4))]) / 4
        if rate > _PAUSE_GAIN_FT / 4 and height[stop] >= 0.7 * top_ft:
            # The climb or the recording ends steadily, near enough to the top to carry it on.
            stop_s += (top_ft - height[stop]) / rate
            times_s = np.append(times_s[: stop + 1], stop_s)
            height = np.append(height[: stop + 1], top_ft)
            speed = np.append(speed[: stop + 1], speed[stop])
        elif pause.duration_s < 4 and stop - start < steps(45):
            return None
    grid = np.linspace(start_s, stop_s, POINTS)
    profile = np.column_stack([np.interp(grid, times_s, trace) for trace in (speed, height)])
    return Climb(grid, profile, has_airspeed, pause)


def _top_of_climb(height: Floats, top_ft: float) -> int:
    """A takeoff that settles just short of the top has finished its climb, and has not paused."""
    if (stop := first(height >= top_ft)) is not None:
        return stop
    peak = int(height.argmax())
    if height[peak:].min() >= max(_NEAR_TOP * top_ft, height[peak] - 2 * _PAUSE_GAIN_FT):
        return first(height >= height[peak] - 2 * _PAUSE_GAIN_FT) or peak
    return len(height) - 1


def _longest_pause(times_s: Floats, height: Floats) -> Pause:
    highest = np.maximum.accumulate(height)
    resumed = np.minimum(np.searchsorted(highest, highest + _PAUSE_GAIN_FT), len(height) - 1)
    start = int((resumed - np.arange(len(height))).argmax())
    spell = slice(start, resumed[start] + 1)
    lost = highest[spell] - height[spell]
    deepest = start + (last(lost == lost.max()) or 0)
    return Pause(
        duration_s=float(times_s[resumed[start]] - times_s[start]),
        start_s=float(times_s[start]),
        height_ft=float(highest[deepest]),
        height_lost_ft=float(lost.max()),
    )
