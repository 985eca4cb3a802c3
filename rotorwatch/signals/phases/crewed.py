"""Tells flight from the ground by a switch, a height, a speed or vertical motion."""

import numpy as np

from rotorwatch.core.airframe import AEROPLANE
from rotorwatch.core.arrays import Bools, Floats, Ints, true_runs
from rotorwatch.signals.phases import vertical
from rotorwatch.signals.phases.channels import Signals
from rotorwatch.signals.phases.vertical import CLIMB, CRUISE, DESCENT, find_moves, level_stretches

_FLYING_KT = 40
_TAXI_KT, _TAXI_FPM, _TAXI_S = 20, 100, 30
_HIGHEST_AIRFIELD_FT = 15_000
_DRIFT_FT = 50


def flying(signals: Signals, *, is_aeroplane: bool) -> tuple[Bools, Bools]:
    """Where the aircraft is in the air, and where that is known, by the first rule that tells."""
    verdict = np.full(len(signals.times), np.nan)
    for rule in (_by_state, _by_height, _by_speed, _by_level):
        if np.isnan(verdict).any() and (found := rule(signals)) is not None:
            verdict = np.where(np.isnan(verdict), found, verdict)
    is_flying = verdict == 1
    if is_aeroplane and "on_ground" not in signals.used:
        is_flying &= ~_is_taxiing(signals)
    brief = signals.samples(min(5, signals.times[-1] / 100))
    # A bounce is no flight, and a flicker of the switch is no landing.
    for state in (True, False):
        for start, stop in true_runs(is_flying == state):
            if stop - start < brief and start > 0 and stop < len(is_flying):
                is_flying[start:stop] = not state
    return is_flying, ~np.isnan(verdict)


def _by_state(signals: Signals) -> Floats | None:
    on_ground = signals.read("on_ground")
    if on_ground is None:
        return None
    if (
        signals.rate is not None
        and on_ground.min() >= 0.5
        and vertical.risen_ft(signals, slice(None)) > 500
    ) or (on_ground.max() < 0.5 and _has_taxied(signals)):
        signals.used.discard("on_ground")  # the switch is stuck
        return None
    return (on_ground < 0.5).astype(float)


def _has_taxied(signals: Signals) -> bool:
    """A wing cannot hold its height at a taxiing pace, though a rotor or a drone can.

    Both speeds must agree, as a pitot may ice up and a headwind may cancel the ground speed.
    """
    airframe = signals.airframe
    if airframe.aircraft_class != AEROPLANE or airframe.is_drone or signals.rate is None:
        return False
    is_slow = np.ones(len(signals.times), dtype=bool)
    for name in ("airspeed_kt", "ground_speed_kt"):
        speed = signals.read(name)
        if speed is None or not (speed > _FLYING_KT).any():  # it may not be fitted
            return False
        is_slow &= speed < _TAXI_KT
    return any(
        stop - start >= signals.samples(_TAXI_S)
        and abs(signals.rate[start:stop].mean()) < _TAXI_FPM
        for start, stop in true_runs(is_slow & ~np.isnan(signals.rate))
    )


def _is_taxiing(signals: Signals) -> Bools:
    """An aeroplane that is low and slow is on the ground, however far its height has drifted."""
    found = (signals.peek(name) for name in ("airspeed_kt", "ground_speed_kt"))
    speeds = [speed for speed in found if speed is not None and (speed > _FLYING_KT).any()]
    height = signals.peek("height_ft")
    if height is None or not speeds:
        return np.zeros(len(signals.times), dtype=bool)
    return np.asarray((np.fmax.reduce(speeds) < _FLYING_KT) & (height < _DRIFT_FT))


def _by_height(signals: Signals) -> Floats | None:
    height = signals.read("height_ft")
    if height is None:
        return None
    low, peak = np.nanquantile(height, 0.02), np.nanmax(height)
    if peak == low and signals.rate is not None and vertical.risen_ft(signals, slice(None)) > 500:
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


def _by_speed(signals: Signals) -> Floats | None:
    """Fast, or rising or sinking, or hovering between the two."""
    found = (signals.read(name) for name in ("airspeed_kt", "ground_speed_kt"))
    speeds = [speed for speed in found if speed is not None]
    if not speeds:
        return None
    speed = np.fmax.reduce(speeds)
    is_fast = speed > _FLYING_KT
    if signals.rate is None:
        return np.where(np.isnan(speed), np.nan, is_fast)
    moves = find_moves(signals, slice(None), 1 if is_fast.any() else 0.2)
    is_flying = is_fast | (moves != CRUISE)
    for start, stop, before, after in level_stretches(moves):
        if (before, after) == (CLIMB, DESCENT) and not is_fast[start:stop].any():
            is_flying[start:stop] = True
    for start, stop in true_runs(is_flying):
        is_flying[start:stop] = _less_ground_roll(signals, moves, is_fast, start, stop)
    return np.where(np.isnan(speed), np.nan, is_flying)


def _less_ground_roll(
    signals: Signals, moves: Ints, is_fast: Bools, start: int, stop: int
) -> Bools:
    """Of a stretch of speed or movement, what is not a roll or an altimeter being set."""
    is_flying = np.ones(stop - start, dtype=bool)
    roll = signals.samples(60)
    moving = np.flatnonzero(moves[start:stop] != CRUISE)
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


def _by_level(signals: Signals) -> Floats | None:
    """With only vertical motion to go by, the ground is a level stretch at the bottom of it."""
    if signals.rate is None:
        return None
    moves = find_moves(signals, slice(None), 0.5)
    climbed = vertical.climbed_ft(signals, slice(None))
    altitude = signals.read("altitude_ft")
    verdict = np.where(np.isnan(signals.rate), np.nan, 1.0)
    for start, stop, before, after in level_stretches(moves):
        is_high = altitude is not None and altitude[start] > _HIGHEST_AIRFIELD_FT
        if before == CLIMB or after == DESCENT or is_high:
            continue
        near_ft = max(vertical.GAIN_FT, np.ptp(climbed) / 5)
        is_end = (before is None) != (after is None)
        is_low = climbed[start] < climbed.min() + near_ft and (before or after) is not None
        verdict[start:stop] *= 0 if is_end or is_low else np.nan
    return verdict
