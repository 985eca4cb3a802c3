"""Finds each takeoff in a recording: its lift-off, its end, and its first minutes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.airframe import AEROPLANE, MULTICOPTER
from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.takeoffs.liftoff import aeroplane, contact
from rotorwatch.takeoffs.liftoff.altitude import from_altitude, from_vertical_speed, standstills
from rotorwatch.takeoffs.liftoff.contact import Liftoff
from rotorwatch.takeoffs.settings import Settings
from rotorwatch.takeoffs.signals import (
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

CLIMB_S = 90
"""How long a takeoff is followed after it leaves the hover."""
HEADROOM = 0.8
"""Profiles stop at this share of the height that a kind usually reaches."""

_Rule = Callable[[Signals, float], list[Liftoff] | None]
# Best first: the rule's name, the channel that it relies on, and the rule.
_RULES: tuple[tuple[str, str, _Rule], ...] = (
    ("weight_on_wheels", "on_ground", contact.from_weight_on_wheels),
    ("height", "height_ft", contact.from_height),
    ("collective", "collective_pct", contact.from_collective),
    ("altitude", "altitude_ft", from_altitude),
    ("vertical_speed", "vertical_speed_fpm", from_vertical_speed),
    ("speed", "ground_speed_kt", contact.from_speed),
    ("speed", "airspeed_kt", contact.from_speed),
)
_AEROPLANE_RULES: tuple[tuple[str, str, _Rule], ...] = (
    _RULES[0],
    ("height", "height_ft", aeroplane.from_height),
    ("altitude", "altitude_ft", aeroplane.from_climb),
    ("vertical_speed", "vertical_speed_fpm", aeroplane.from_climb),
    ("speed", "airspeed_kt", aeroplane.from_speed),
    ("speed", "ground_speed_kt", aeroplane.from_speed),
)
DRONE = "drone"
# A channel that stands in for a better one is read without it.
_SUPERSEDING = {
    "vertical_speed_fpm": ("altitude_ft", "height_ft"),
    "airspeed_kt": ("ground_speed_kt",),
}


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
    takeoffs, is_possible, parts = [], False, list(pieces(recording))
    flown_by = _flown_by(recording, parts)
    for signals in parts:
        is_possible |= any(channel in signals.values for _, channel, _ in _RULES)
        rolls = flown_by == AEROPLANE and signals.speed is not None
        found = (_aeroplane_liftoffs if rolls else _liftoffs)(signals, settings)
        found.sort(key=lambda item: item[1].at)
        takeoffs += [_describe(signals, rule, spell, flown_by, settings) for rule, spell in found]
    return Search(takeoffs, is_possible)


def _flown_by(recording: Recording, parts: list[Signals]) -> str | None:
    if recording.airframe.is_drone or recording.airframe.aircraft_class == MULTICOPTER:
        return DRONE
    stated = recording.airframe.aircraft_class
    is_aeroplane = stated == AEROPLANE if stated else aeroplane.flies_like_one(parts)
    return AEROPLANE if is_aeroplane else None


def _aeroplane_liftoffs(signals: Signals, settings: Settings) -> list[tuple[str, Liftoff]]:
    """The best rule times each lift-off. A lesser one adds the standing starts that it missed.

    A lesser rule adds a touch-and-go only where the better channels were not recorded.
    """
    found: list[tuple[str, Liftoff]] = []
    is_slow = standstills(signals)
    is_open = np.ones(len(is_slow), dtype=bool)
    for name, channel, rule in _AEROPLANE_RULES:
        if channel not in signals.values:
            continue
        seen = signals.without("altitude_ft", "height_ft") if name == "vertical_speed" else signals
        spells = rule(seen, settings.min_height_ft)
        if spells is None:
            continue
        is_missing = signals.is_missing[channel]
        for spell in spells:
            is_wanted = is_open[spell.at] or is_slow[before(spell.at, 60)].any()
            is_new = all(abs(spell.at - other.at) > steps(60) for _, other in found)
            is_told = not (is_missing[spell.at] or aeroplane.is_aloft(signals, spell.at))
            if is_wanted and is_new and is_told:
                found.append((name, spell))
        is_open &= is_missing
    return found


def _liftoffs(signals: Signals, settings: Settings) -> list[tuple[str, Liftoff]]:
    """The best rule decides. Lesser ones fill in only where its channel was not recorded."""
    found: list[tuple[str, Liftoff]] = []
    is_open = np.ones(len(next(iter(signals.values.values()))), dtype=bool)
    for name, channel, rule in _RULES:
        if channel not in signals.values:
            continue
        spells = rule(signals.without(*_SUPERSEDING.get(channel, ())), settings.min_height_ft)
        if spells is None:
            continue
        is_missing = signals.is_missing[channel]
        for spell in spells:
            near = slice(max(0, spell.at - steps(2)), spell.at + steps(2))
            is_new = all(abs(spell.at - other.at) > steps(60) for by, other in found if by != name)
            if is_new and is_open[near].any() and not is_missing[near].any():
                found.append((name, spell))
        is_open &= is_missing
        if not is_open.any():
            break
    return found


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
