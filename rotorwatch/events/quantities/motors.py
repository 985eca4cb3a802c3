"""Quantities of a multicopter's motors. The controller asks most of the one that gives least."""

from functools import partial

import numpy as np

from rotorwatch.core.airframe import motor_channels
from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.events.flight import Flight, Quantity, Trace, inside, whole_aircraft

_FEWEST_MOTORS = 3
_USUAL_RANGES = ((0, 1), (0, 100), (1000, 2000))
_LOWEST_CEILING_PCT = 75
_HELD_S = 0.25
_SETTLING_S = 3
_HOVER_KT, _LEVEL_FPM, _UPRIGHT_DEG = 6, 200, 20
_LEAST_HOVER_S = 10


def _full_range(flight: Flight, outputs: list[Trace]) -> tuple[float, float] | None:
    if stated := flight.recording.airframe.motor_range:
        return stated
    highest = max(trace.values.max() for trace in outputs)
    fitting = ((a, b) for a, b in _USUAL_RANGES if a + (b - a) / 10 < highest <= b * 1.05)
    return next(fitting, None)


def _outputs(flight: Flight) -> list[Trace]:
    places = {motor.number: motor.position for motor in flight.recording.airframe.motors}
    raw = []
    for name in motor_channels(flight.recording.channels):
        number = int(name.rpartition("_")[2])
        place = f" ({places[number]})" if number in places else ""
        raw += flight.logged(name, part=f"motor {number}{place}", number=number)
    if len(raw) < _FEWEST_MOTORS or (limits := _full_range(flight, raw)) is None:
        return []
    low, high = limits
    return [
        t for each in raw for t in each.having((100 * (each.values - low) / (high - low)).clip(0))
    ]


def _together(flight: Flight) -> tuple[list[Trace], Floats]:
    """The motors, and their outputs at the first one's times, shape (motors, n)."""
    motors = flight.traces("motor_pct")
    return motors, np.array([motor.at(motors[0].times_s) for motor in motors])


def _thrust(flight: Flight) -> list[Trace]:
    motors, outputs = _together(flight)
    if not motors:
        return flight.traces("throttle_pct")
    return whole_aircraft(motors[0].times_s, outputs.mean(axis=0))


def _ceiling_pct(flight: Flight, motors: list[Trace]) -> float:
    """The most that is ever commanded: as the log states, or lower if an output is held there."""
    airframe, stated = flight.recording.airframe, 100.0
    if airframe.motor_range and airframe.motor_ceiling:
        low, high = airframe.motor_range
        stated = 100 * (airframe.motor_ceiling - low) / (high - low)
    highest = max(float(motor.values.max()) for motor in motors)
    for motor in motors if _LOWEST_CEILING_PCT <= highest < stated else ():
        lengths = np.diff(motor.runs(motor.values >= highest - 0.05))
        if lengths.max(initial=0) >= max(3, _HELD_S / (motor.step_s or 1)):
            return highest
    return stated


def _demand(flight: Flight) -> list[Trace]:
    motors = flight.traces("motor_pct")
    ceiling = _ceiling_pct(flight, motors) if motors else 100
    return [trace for motor in motors for trace in motor.having(100 * motor.values / ceiling)]


def _above_others(flight: Flight, *, rank: int) -> list[Trace]:
    """Each motor less the lowest (``rank`` 0) or the highest (-1) of the others."""
    motors, outputs = _together(flight)
    return [
        trace
        for at, motor in enumerate(motors)
        for trace in motor.having(
            outputs[at] - np.sort(np.delete(outputs, at, axis=0), axis=0)[rank], motors[0].times_s
        )
    ]


def is_steady(flight: Flight, times_s: Floats) -> Bools:
    """Upright and level, and clear of the ground. What is not logged is no objection."""
    if flight.air is None:
        return np.zeros(len(times_s), dtype=bool)
    is_calm = inside(times_s, flight.air + np.array([_SETTLING_S, -_SETTLING_S]))
    is_calm &= ~(np.abs(flight.at("sink_fpm", times_s)) > _LEVEL_FPM)
    is_calm &= ~(flight.at("tilt_deg", times_s) > _UPRIGHT_DEG)
    return is_calm & ~(np.abs(flight.at("yaw_rate_dps", times_s)) > 30)


def _hover_offsets(flight: Flight) -> list[Trace]:
    """One figure for the flight, so that a gust counts for little. Speed loads the rear motors."""
    motors, outputs = _together(flight)
    if not motors:
        return []
    times_s = motors[0].times_s
    is_hover = is_steady(flight, times_s) & ~(flight.at("ground_speed_kt", times_s) > _HOVER_KT)
    is_hover &= np.isfinite(outputs).all(axis=0)
    if is_hover.sum() * motors[0].step_s < _LEAST_HOVER_S:
        return []
    offsets = np.median((outputs - outputs.mean(axis=0))[:, is_hover], axis=1)
    return [
        trace
        for motor, offset in zip(motors, offsets, strict=True)
        for trace in motor.having(np.where(is_hover, offset, np.nan), times_s)
    ]


_NEEDS = "motor outputs"
QUANTITIES = {
    "motor_pct": Quantity(_outputs, "motor output", _NEEDS),
    "thrust_pct": Quantity(_thrust, "mean motor output", _NEEDS),
    "motor_demand_pct": Quantity(_demand, "motor demand", _NEEDS),
    "motor_gap_pct": Quantity(partial(_above_others, rank=0), "output over the lowest", _NEEDS),
    "motor_lead_pct": Quantity(partial(_above_others, rank=-1), "output over the next", _NEEDS),
    "hover_offset_pct": Quantity(
        _hover_offsets,
        "hover output over the mean",
        f"{_NEEDS} over {_LEAST_HOVER_S} s of hover",
        is_sparse=True,
    ),
}
