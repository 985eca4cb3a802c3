"""The rules that find a lift-off: from contact with the ground, from speed, and from altitude.

Each rule gives its lift-offs, or ``None`` if the recording lacks what it needs.
"""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, true_runs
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

FLYING_KT = 40
"""Faster than any hover taxi."""
_NEAR_GROUND_FT = 25
_LONGEST_HOVER_TAXI_S = 120
_RISE_FT, _RISE_S = 1.5, 8
"""The gentlest lift-off."""

_LEVEL_FT = 25
"""Rotor wash and rotation move a pressure altimeter this much on the ground."""
_CLIMB_S = 30
STANDSTILL_KT = 20


@dataclass(frozen=True)
class Liftoff:
    """Positions in a piece's signals."""

    at: int
    until: int
    """The next landing, or the end of the piece."""


def from_weight_on_wheels(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    switch = signals.values.get("on_ground")
    if switch is None:
        return None
    is_on_ground = (switch > 0.5) & ~signals.is_missing["on_ground"]
    is_flying = _is_surely_flying(signals)
    # A switch that is wired the other way round, or that sticks, is no evidence.
    if (
        is_flying is not None
        and is_flying.sum() > steps(20)
        and is_on_ground[is_flying].mean() > 0.3
    ):
        return None
    for start, stop in true_runs(is_on_ground):
        if not _is_contact(signals, start, stop):
            is_on_ground[start:stop] = False
    return [
        Liftoff(start, stop)
        for start, stop in true_runs(~is_on_ground).tolist()
        if start > 0 and departs(signals, start, stop, min_height_ft)
    ]


def from_height(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    measured = signals.values.get("height_ft")
    if measured is None:
        return None
    height = smoothed(measured)
    lows = true_runs(height < _NEAR_GROUND_FT).tolist()
    if not lows:
        return None
    floors = [_floor(height[start:stop]) for start, stop in lows]
    # A radio altimeter reads a few feet on the ground, and not quite the same on every surface.
    # With no slow spell to show what it reads, a low pass must not be taken for the ground.
    speed = signals.speed
    has_stood = speed is None or any(speed[start:stop].min() < FLYING_KT for start, stop in lows)
    ground = np.clip(min(floor for floor, _ in floors), 0, 15) if has_stood else 0
    contacts = []
    for (start, stop), (floor, tolerance) in zip(lows, floors, strict=True):
        if floor <= ground + (10 if stop - start > steps(60) else 3):
            at = start + (last(height[start:stop] <= floor + tolerance) or 0)
            at = _past_drift(signals, height, at, stop)
            if not _is_dropout(signals, measured, at):
                contacts.append((start, at))
    untils = [start for start, _ in contacts[1:]] + [len(height)]
    return [
        Liftoff(at, until)
        for (_, at), until in zip(contacts, untils, strict=False)
        if departs(signals, at, until, min_height_ft)
    ]


def from_collective(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    """At flat pitch, and neither descending nor fast, a helicopter is on the ground."""
    measured = signals.values.get("collective_pct")
    if measured is None:
        return None
    collective = smoothed(measured)
    flat, raised = quantile(collective, 0.01), quantile(collective, 0.95)
    if raised - flat < max(0.25 * abs(raised), 8 * noise(collective)):
        return None
    # With nothing to show a descent, only the lever's very bottom is surely not an approach.
    is_alone = signals.altitude is None and signals.speed is None
    is_resting = collective < flat + (0.12 if is_alone else 0.25) * (raised - flat)
    if signals.altitude is not None:
        is_resting &= np.abs(_climb_ft_s(signals.altitude)) < 2
    if signals.speed is not None:
        is_resting &= signals.speed < FLYING_KT
    rests = [run for run in true_runs(is_resting).tolist() if run[1] - run[0] >= steps(3)]
    untils = [start for start, _ in rests[1:]] + [len(collective)]
    liftoffs = []
    for (_, stop), until in zip(rests, untils, strict=False):
        lever = collective[stop:until]
        if len(lever):
            halfway = (flat + quantile(lever[: steps(_LONGEST_HOVER_TAXI_S)], 0.9)) / 2
            at = stop + (first(lever >= halfway) or 0)
            if departs(signals, at, until, min_height_ft):
                liftoffs.append(Liftoff(at, until))
    return liftoffs or None


def from_speed(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    """The start of an acceleration to a flying speed that is then kept."""
    name = signals.first_of("ground_speed_kt", "airspeed_kt")
    if name is None:
        return None
    speed = smoothed(signals.values[name])
    liftoffs = []
    for start, stop in true_runs(speed > 20).tolist():
        if start > 0 and stays_fast(signals, start, stop):
            run_up = speed[before(start, 10)]
            slow = last(run_up <= max(10, run_up.min() + 1)) or 0
            liftoffs.append(Liftoff(start - (len(run_up) - 1 - slow), stop))
    return liftoffs


def departs(signals: Signals, start: int, stop: int, min_height_ft: float) -> bool:
    """Whether a spell off the ground is a flight, and no bounce, hover taxi or glitch."""
    if stop - start < steps(8):
        return False
    if stays_fast(signals, start, stop):
        return True
    name = signals.first_of("height_ft", "altitude_ft")
    altitude = signals.values[name] if name else signals.altitude
    if altitude is not None:
        gain = altitude[start:stop] - altitude[start]
        high = first(gain >= min_height_ft)
        if high is not None and np.sum(gain >= min_height_ft) >= steps(2):
            is_moving = signals.speed is not None and signals.speed[start:stop].max() >= 30
            # An instrument that is starting up jumps; an aircraft passes the heights between.
            if is_moving or np.sum(gain[:high] > 0.1 * min_height_ft) >= steps(1.5):
                return True
    # With neither height nor speed to go by, only its length tells a flight from a hover taxi.
    is_blind = name is None and signals.speed is None
    return is_blind and stop - start >= steps(_LONGEST_HOVER_TAXI_S)


def stays_fast(signals: Signals, start: int, stop: int) -> bool:
    if signals.speed is None:
        return False
    return bool(np.sum(signals.speed[start:stop] >= FLYING_KT) >= steps(30))


def _climb_ft_s(altitude: Floats) -> Floats:
    return np.gradient(smoothed(altitude, 6)) * steps(1)


def _is_surely_flying(signals: Signals) -> Bools | None:
    if (height := signals.values.get("height_ft")) is not None:
        is_high = (height > 100) & ~signals.is_missing["height_ft"]
        return is_high if signals.speed is None else is_high & (signals.speed > FLYING_KT)
    if signals.altitude is not None:
        return np.abs(_climb_ft_s(signals.altitude)) > 6
    return None if signals.speed is None else signals.speed > 60


def _is_contact(signals: Signals, start: int, stop: int) -> bool:
    """Whether the switch closed on the ground, and not for a moment in the air."""
    if start == 0 or stop - start >= steps(10):
        return True
    height = signals.measured("height_ft", slice(start, stop))
    if np.isfinite(height).all():
        return bool(height.min() < _NEAR_GROUND_FT)
    altitude = signals.altitude
    if altitude is None:
        return bool(stop - start >= steps(3))
    is_descent_before = altitude[before(start, 30)].max() - altitude[start] > 30
    is_climb_after = altitude[after(stop - 1, 45)].max() - altitude[stop - 1] > 30
    return bool(is_descent_before and is_climb_after)


def _floor(height: Floats) -> tuple[float, float]:
    """The lowest level that is held, and how far noise strays from it."""
    scatter = min(noise(height), 1.5)
    base = np.sort(height)[min(len(height) // 10, steps(10))]
    return float(np.median(height[height <= base + 1 + 2 * scatter])), max(1, 2 * scatter)


def _past_drift(signals: Signals, height: Floats, at: int, stop: int) -> int:
    """A height that creeps up, or rises with the lever at flat pitch, has only drifted."""
    lever = signals.measured("collective_pct", slice(at, stop))
    if np.isfinite(lever).all() and signals.speed is not None:
        flat, raised = (quantile(signals.values["collective_pct"], q) for q in (0.01, 0.95))
        is_flat = smoothed(lever) < flat + 0.25 * (raised - flat)
        is_parked = is_flat & (signals.speed[at:stop] < FLYING_KT)
        at += last(is_parked) or 0
    ahead, lag = height[at : stop + steps(_RISE_S)], steps(_RISE_S)
    rises = first(ahead[lag:] - ahead[:-lag] >= _RISE_FT)
    if rises is None or rises <= lag:
        return at
    start = ahead[rises : rises + lag]
    return min(at + rises + (last(start <= start[0] + _RISE_FT / 2) or 0), stop - 1)


def _is_dropout(signals: Signals, height: Floats, at: int) -> bool:
    """A radio altimeter that loses its echo reads zero, and then jumps back."""
    if signals.speed is not None and signals.speed[at] < FLYING_KT:
        return False
    return bool(np.abs(np.diff(height[after(at, 3)])).max(initial=0) > 30)


@dataclass(frozen=True)
class Foot:
    """A level spell, and the moment at which a climb leaves it."""

    start: int
    at: int
    level_ft: float


def from_altitude(signals: Signals, min_height_ft: float) -> list[Liftoff] | None:
    """For where nothing shows the height of the ground.

    Every climb from a level spell is a candidate. What the speed did during that spell, and how its
    level compares with the places where the aircraft stood still, tell whether it was the ground.
    """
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
