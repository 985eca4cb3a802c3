"""Describes each takeoff in a recording: its lift-off, its end, and its first minutes."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.airframe import AEROPLANE
from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.signals.phases.airborne import find_airborne
from rotorwatch.signals.phases.liftoff import contact
from rotorwatch.signals.phases.liftoff.contact import Liftoff
from rotorwatch.signals.phases.liftoff.signals import (
    CHANNELS,
    RATE_HZ,
    Signals,
    after,
    before,
    first,
    last,
    noise,
    pieces,
    quantile,
    smoothed,
    steps,
)
from rotorwatch.takeoffs.settings import Settings

CLIMB_S = 90
"""How long a takeoff is followed after it leaves the hover."""
HEADROOM = 0.8
"""Profiles stop at this share of the height that a kind usually reaches."""


@dataclass(frozen=True)
class Takeoff:
    """Times are seconds from the recording's start.

    The three traces run from ``trace_start_s``, as the aircraft leaves the hover, at two samples
    a second. They are NaN where the recording does not tell.
    """

    liftoff_s: float
    end_s: float
    liftoff_rule: str
    end_rule: str
    liftoff_kt: float
    """The speed gained on the ground; NaN if the channels cannot tell."""
    trace_start_s: float
    height_ft: Floats
    """Above the point of lift-off."""
    airspeed_kt: Floats
    ground_speed_kt: Floats
    flown_by: str | None = None
    """``aeroplane`` or ``drone``, where the log says or shows so. Helicopter kinds fit neither."""


@dataclass(frozen=True)
class Search:
    takeoffs: list[Takeoff]
    is_possible: bool
    """Whether any channel could have shown a takeoff."""


def find_takeoffs(recording: Recording, settings: Settings | None = None) -> Search:
    settings = settings or Settings()
    airborne, takeoffs, is_possible = find_airborne(recording, settings.min_height_ft), [], False
    for signals in pieces(recording):
        is_possible |= any(channel in signals.values for channel in CHANNELS)
        length = len(next(iter(signals.values.values()), ()))
        for found in airborne.takeoffs:
            at, until = (steps(each - signals.start_s) for each in (found.time_s, found.until_s))
            if 0 <= at < length - 1:
                spell = Liftoff(at, until)
                takeoffs.append(_describe(signals, found.rule, spell, airborne.flown_by, settings))
    return Search(takeoffs, is_possible)


def _describe(
    signals: Signals, rule: str, spell: Liftoff, flown_by: str | None, settings: Settings
) -> Takeoff:
    at = spell.at
    span = slice(at, max(at + 2, min(spell.until, at + steps(900))))
    height, is_measured = _height(signals, span, is_aeroplane=flown_by == AEROPLANE)
    airspeed = signals.measured("airspeed_kt", span)
    ground_speed = signals.measured("ground_speed_kt", span)
    speed = np.fmax(airspeed, ground_speed)
    liftoff_kt = _speed_gained_on_ground(signals, at)
    is_fast = liftoff_kt > settings.rolling_kt
    if rule == "altitude" and is_fast and flown_by != AEROPLANE and _may_have_hovered(signals, at):
        liftoff_kt = np.nan

    departure = _departure(height, speed)
    stop = departure + steps(CLIMB_S) + 1
    end, end_rule = _end(
        signals.measured("collective_pct", span)[:stop],
        height[:stop],
        speed[:stop],
        departure,
        is_rolling=liftoff_kt > settings.rolling_kt or flown_by == AEROPLANE,
        settings=settings,
    )
    is_past = (height[:stop] > settings.top_height_ft / HEADROOM) & ~(speed[:stop] < 45)
    trace = slice(max(0, departure - steps(15)), min(stop, (first(is_past) or stop) + steps(2)))
    return Takeoff(
        liftoff_s=signals.start_s + at / RATE_HZ,
        end_s=signals.start_s + (at + max(end, 1)) / RATE_HZ,
        liftoff_rule=rule,
        end_rule=end_rule,
        liftoff_kt=liftoff_kt,
        trace_start_s=signals.start_s + (at + trace.start) / RATE_HZ,
        height_ft=np.where(is_measured, height[trace], np.nan).astype(np.float32),
        airspeed_kt=airspeed[trace].astype(np.float32),
        ground_speed_kt=ground_speed[trace].astype(np.float32),
        flown_by=flown_by,
    )


def _height(signals: Signals, span: slice, *, is_aeroplane: bool) -> tuple[Floats, bool]:
    """Height above the point of lift-off, and whether it is measured rather than summed."""
    names = ["height_ft", "altitude_ft"]
    # An aeroplane climbs over a mile of country, whose hills would pass for pauses.
    for name in reversed(names) if is_aeroplane else names:
        height = signals.measured(name, span)
        if np.isfinite(height[: steps(10)]).all():
            return height - quantile(signals.values[name][before(span.start, 4)], 0.5), True
    rate = signals.measured("vertical_speed_fpm", span)
    return np.cumsum(rate) / steps(60), False


def _speed_gained_on_ground(signals: Signals, at: int) -> float:
    ground_speed = signals.measured("ground_speed_kt", before(at, 1))
    if np.isfinite(ground_speed).all():
        return float(ground_speed.mean())
    airspeed = signals.measured("airspeed_kt", before(at, 40))
    if not np.isfinite(airspeed[-steps(1) :]).all():
        return np.nan
    # A parked aircraft shows the wind as airspeed.
    wind_kt = min(np.nanpercentile(airspeed, 25), 25)
    return float(max(0, airspeed[-steps(1) :].mean() - wind_kt))


def _may_have_hovered(signals: Signals, at: int) -> bool:
    """Altitude does not show a low hover. A nose-down run is flown, and a slow one may be."""
    pitch = signals.measured("pitch_deg", before(at, 8))
    is_slow = signals.speed is None or signals.speed[after(at, 2)].max() < contact.FLYING_KT
    return bool(is_slow or pitch.mean() < -2)


def _departure(height: Floats, speed: Floats) -> int:
    """When the aircraft leaves the hover for good."""
    is_away = (height > 20) | (speed > 30)
    gone = first((height > 50) | (speed > 45))
    return (last(~is_away[:gone]) or 0) if is_away.any() else 0


def _end(
    collective: Floats,
    height: Floats,
    speed: Floats,
    departure: int,
    *,
    is_rolling: bool,
    settings: Settings,
) -> tuple[int, str]:
    if is_rolling:
        end = first(speed >= max(settings.rolling_end_kt, speed[0] + 10))
        if end is not None:
            return end, "speed"
    elif np.isfinite(collective).all() and (end := _first_peak(collective, departure)) is not None:
        return end, "collective_peak"
    if (end := first(height >= settings.end_height_ft)) is not None:
        return end, "height"
    if np.isfinite(height).any():
        return int(np.nanargmax(height)), "highest_point"
    if (end := first(speed >= settings.rolling_end_kt)) is not None:
        return end, "speed"
    return min(len(height) - 1, steps(30)), "time"


def _first_peak(collective: Floats, departure: int) -> int | None:
    """The first maximum, once the hover is being left, from which the lever clearly comes down."""
    start = max(0, departure - steps(8))
    lever = smoothed(collective)[start:]
    highest = np.maximum.accumulate(lever)
    fall = max(2, 2 * noise(collective, lag=1))
    # Corrections in the hover are not the peak: it is near the most that the takeoff uses.
    is_takeoff_power = highest >= highest[-1] - max(fall, 0.3 * (highest[-1] - lever[0]))
    fallen = first((highest - lever >= fall) & is_takeoff_power)
    return None if fallen is None else start + int(lever[:fallen].argmax())
