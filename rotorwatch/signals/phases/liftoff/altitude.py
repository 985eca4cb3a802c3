"""Lift-off from altitude, where nothing shows the height of the ground.

Every climb from a level spell is a candidate. What the speed did during that spell, and how its
level compares with the places where the aircraft stood still, tell whether it was the ground.
"""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, true_runs
from rotorwatch.signals.phases.liftoff.contact import FLYING_KT, Liftoff
from rotorwatch.signals.phases.liftoff.signals import (
    Signals,
    after,
    before,
    first,
    last,
    noise,
    quantile,
    smoothed,
    steps,
)

_LEVEL_FT = 25
"""Rotor wash and rotation move a pressure altimeter this much on the ground."""
_CLIMB_S = 30
STANDSTILL_KT = 20


@dataclass(frozen=True)
class Foot:
    """A level spell, and the moment at which a climb leaves it."""

    start: int
    at: int
    level_ft: float


def from_altitude(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    if signals.altitude is None:
        return None
    altitude = smoothed(_without_jumps(signals.altitude))
    feet = feet_of_climbs(altitude, min_height_ft)
    if signals.speed is None:
        grounded = [foot for foot in feet if _is_lowest_rest(altitude, foot)]
    else:
        speed = smoothed(signals.speed)
        slow = standstills(signals)
        fields = altitude[slow]
        grounded = [
            foot
            for foot in feet
            if speed[after(foot.at, 90)].max() >= FLYING_KT
            and (
                is_from_standstill(altitude, slow, foot)
                or _is_touch_and_go(altitude, speed, foot, fields)
            )
        ]
    kept: list[Foot] = []
    for foot in grounded:
        if not kept or _has_landed(altitude, kept[-1], foot, min_height_ft):
            kept.append(foot)
    untils = [foot.start for foot in kept[1:]] + [len(altitude)]
    return [Liftoff(foot.at, until) for foot, until in zip(kept, untils, strict=False)]


def from_vertical_speed(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    """On the ground the needle is still. It stirs at lift-off, as the rotor's wash arrives."""
    altitude = signals.altitude
    if altitude is None or signals.speed is not None:
        return from_altitude(signals, min_height_ft)
    is_still = np.abs(smoothed(signals.values["vertical_speed_fpm"])) < 50
    rests = [run for run in true_runs(is_still).tolist() if run[1] - run[0] >= steps(12)]
    untils = [start for start, _ in rests[1:]] + [len(altitude)]
    return [
        Liftoff(stop - 1, until)
        for (start, stop), until in zip(rests, untils, strict=False)
        if _is_lowest_rest(altitude[:until], Foot(start, stop - 1, float(altitude[stop - 1])))
    ]


def standstills(signals: Signals) -> Bools:
    """At no more than taxiing speed. The signals must hold a speed."""
    assert signals.speed is not None
    over_ground = smoothed(signals.values.get("ground_speed_kt", signals.speed))
    return (over_ground < STANDSTILL_KT) & (smoothed(signals.speed) < FLYING_KT)


def _without_jumps(altitude: Floats) -> Floats:
    """Takes out what no aircraft can fly: a new altimeter setting, or a first satellite fix."""
    change = np.diff(altitude, prepend=altitude[0])
    return altitude - np.cumsum(np.where(np.abs(change) * steps(1) > 100, change, 0))


def feet_of_climbs(altitude: Floats, min_height_ft: float) -> list[Foot]:
    lag = min(steps(_CLIMB_S), len(altitude) - 1)
    padded = np.concatenate([np.full(lag, altitude[0]), altitude])
    lowest = np.min([padded[back : back + len(altitude)] for back in range(0, lag, steps(5))], 0)
    feet = []
    for risen, _ in true_runs(altitude - lowest >= min_height_ft).tolist():
        recent = altitude[before(risen, _CLIMB_S)]
        floor = recent.min()
        leaves = risen + 1 - len(recent) + (last(recent <= floor + _LEVEL_FT) or 0)
        bottom = risen + 1 - len(recent) + int(recent.argmin())
        spell = altitude[before(bottom, 600)]
        arrival = last(np.abs(spell - floor) > _LEVEL_FT + 5)
        start = bottom + 1 - len(spell) + (0 if arrival is None else arrival + 1)
        # The level is taken close to the climb, since runways slope and pressure drifts.
        run_up = altitude[max(start, leaves - steps(25)) : leaves + 1]
        level = quantile(run_up, 0.35)
        tolerance = min(max(2 * noise(run_up[: len(run_up) // 2]), 3), 6)
        at = leaves + 1 - len(run_up) + (last(run_up <= level + tolerance) or 0)
        feet.append(Foot(start, at, level))
    return feet


def is_from_standstill(altitude: Floats, slow: Bools, foot: Foot) -> bool:
    run_up = before(foot.at, 60)
    arrival = last(np.abs(altitude[run_up] - foot.level_ft) > 45)
    return bool(slow[run_up][0 if arrival is None else arrival + 1 :].any())


def sag_kt(speed: Floats, foot: Foot) -> float:
    """On a runway the speed sags and recovers. In a go-around or a low pass it does not."""
    if not steps(5) <= foot.at - foot.start <= steps(120):
        return 0
    roll = speed[foot.start : foot.at + 1]
    slowest = foot.start + int(roll.argmin())
    peaks = speed[foot.start : slowest + 1].max(), speed[after(foot.at, 15)].max()
    return float(min(peaks) - roll.min())


def _is_touch_and_go(altitude: Floats, speed: Floats, foot: Foot, fields: Floats) -> bool:
    sag = sag_kt(speed, foot)
    if np.any(np.abs(fields - foot.level_ft) <= 30):
        return bool(sag >= 8)
    # At an airfield where the aircraft never stops, it must not be a stall or slow flight.
    approach = altitude[before(foot.start, 45)].max() - foot.level_ft
    climb = altitude[after(foot.at, 45)].max() - foot.level_ft
    is_flat = np.ptp(altitude[max(foot.start, foot.at - steps(12)) : foot.at + 1]) <= 20
    is_long = foot.at - foot.start >= steps(12)
    return bool(sag >= 12 and is_flat and is_long and min(approach, climb) >= 150)


def _is_lowest_rest(altitude: Floats, foot: Foot) -> bool:
    """With no speed: a long level spell near the recording's lowest or first, then a real climb."""
    is_low = min(foot.level_ft - altitude.min(), abs(foot.level_ft - altitude[0])) <= 300
    is_step_in_a_climb = foot.start > steps(60) and (
        altitude[before(foot.start, 60)].min() < foot.level_ft - 100
    )
    ahead = altitude[after(foot.at, 120)] - foot.level_ft
    # A knob that sets the altimeter turns faster than an aircraft climbs.
    is_flown = (first(ahead >= 150) or 0) >= steps(4)
    is_rest = foot.at - foot.start >= steps(15) or (foot.start == 0 and foot.at >= steps(5))
    return bool(is_low and is_rest and is_flown and not is_step_in_a_climb)


def _has_landed(altitude: Floats, earlier: Foot, foot: Foot, min_height_ft: float) -> bool:
    """A pause at a decision point is part of the takeoff before it."""
    descent = altitude[earlier.at : foot.at + 1].max() - foot.level_ft
    return bool(descent >= min_height_ft or foot.at - earlier.at >= steps(180))
