"""Quantities of an aeroplane's or a helicopter's airframe, turbines and transmission."""

from dataclasses import replace
from functools import partial

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.names import name_key
from rotorwatch.events.aircraft import channels_of
from rotorwatch.events.flight import Flight, Quantity, Trace, whole_aircraft

GRAVITY_MS2 = 9.80665
_MOST_OF_12_V = 18


def _found(flight: Flight, role: str) -> list[tuple[Trace, str]]:
    """Each with its unit. A channel of zeros has no sensor behind it."""
    recording = flight.recording
    return [
        (trace, recording.units.get(name, "").strip().casefold())
        for name, engine in channels_of(role, recording.channels)
        for trace in flight.logged(name, engine=engine)
        if trace.values.any()
    ]


def _percent(trace: Trace) -> Trace:
    """Some recorders write a percentage as a fraction, whatever unit they state."""
    return replace(trace, values=100 * trace.values) if trace.values.max() <= 2 else trace


def _torque(flight: Flight) -> list[Trace]:
    return [
        each
        for trace, unit in _found(flight, "torque")
        # With no unit stated, a torque that is mostly in the hundreds is no percentage.
        if unit in ("%", "pct", "percent") or (not unit and np.quantile(trace.values, 0.9) < 150)
        for each in _percent(trace).within(-20, 200)
    ]


def _torque_split(flight: Flight) -> list[Trace]:
    engines = flight.traces("torque_pct")
    if len(engines) < 2:
        return []
    times_s = engines[0].times_s
    return whole_aircraft(times_s, np.ptp([each.at(times_s) for each in engines], axis=0))


def _celsius(flight: Flight, role: str, highest: float) -> list[Trace]:
    return [
        each
        for trace, unit in _found(flight, role)
        for converted in trace.having(
            (trace.values - 32) / 1.8 if name_key(unit) in ("f", "degf") else trace.values
        )
        for each in converted.within(-90, highest)
    ]


def _rotor_speed(flight: Flight) -> list[Trace]:
    for trace, _ in _found(flight, "rotor_speed"):
        flying = trace.values[trace.values > 0.7 * np.quantile(trace.values, 0.99)]
        usual = float(np.median(flying)) if len(flying) else 0.0
        # One logged in rpm is taken against its own usual speed.
        (percent,) = trace.having(trace.values * (100 / usual if usual > 150 else 1))
        return _percent(percent).within(0, 150)
    return []


def _load(flight: Flight) -> list[Trace]:
    """Whatever a recorder reads at rest (0, 1 or 9.8, of either sign) is 1 g."""
    for trace, unit in _found(flight, "load"):
        values = trace.values
        if "m/s" in unit or abs(np.median(values)) > 5:
            values = values / GRAVITY_MS2
        at_rest = np.median(values)
        (load,) = trace.having(values + 1 if abs(at_rest) < 0.5 else values * np.sign(at_rest))
        return load.within(-6, 15)
    return []


def _fuel(flight: Flight) -> list[Trace]:
    tanks = [trace for trace, unit in _found(flight, "fuel") if not unit or "gal" in unit]
    if not tanks:
        return []
    return tanks[0].having(np.sum([tank.at(tanks[0].times_s) for tank in tanks], axis=0))


def _bus_voltage(flight: Flight) -> list[Trace]:
    for trace, _ in _found(flight, "bus_voltage"):
        return trace.having(trace.values / (2 if trace.values.max() > _MOST_OF_12_V else 1))
    return []


def _sink(flight: Flight) -> list[Trace]:
    if speed := flight.first("vertical_speed_fpm"):
        return speed.having(-speed.values)
    height = flight.first("height_ft") if flight.aircraft.is_drone else None
    if height is None or len(height.values) < 3:
        return []
    return height.having(-60 * np.gradient(height.mean_over(1), height.times_s))


def _touchdown_sink(flight: Flight) -> list[Trace]:
    sink = flight.first("sink_fpm")
    if sink is None or not (flight.traces("on_ground") or flight.traces("height_ft")):
        return []
    if not len(flight.touchdowns_s):
        return [Trace(np.zeros(1), np.zeros(1))]
    last_second: Floats = np.array([sink.at(flight.touchdowns_s - lead) for lead in (0, 0.5, 1)])
    rates = sink.having(np.median(last_second, axis=0), flight.touchdowns_s)
    return [replace(trace, interval_s=0) for trace in rates]


QUANTITIES = {
    "load_g": Quantity(_load, "load", "normal acceleration"),
    "sink_fpm": Quantity(_sink, "rate of descent", "vertical speed"),
    "touchdown_sink_fpm": Quantity(
        _touchdown_sink,
        "rate of descent at touchdown",
        "vertical speed, with height or ground contact",
        is_sparse=True,
    ),
    "fuel_gal": Quantity(_fuel, "fuel on board", "fuel quantity in gallons"),
    "bus_per_12_v": Quantity(_bus_voltage, "bus voltage for each 12 V", "bus voltage"),
    "torque_pct": Quantity(_torque, "torque", "torque in percent"),
    "torque_split_pct": Quantity(_torque_split, "torque split", "two engines' torque"),
    "rotor_speed_pct": Quantity(_rotor_speed, "rotor speed", "rotor speed"),
    "turbine_temperature_c": Quantity(
        partial(_celsius, role="turbine_temperature", highest=1300),
        "turbine temperature",
        "turbine temperature",
    ),
    "gearbox_oil_temperature_c": Quantity(
        partial(_celsius, role="gearbox_oil_temperature", highest=250),
        "gearbox oil temperature",
        "gearbox oil temperature",
    ),
    "gearbox_oil_pressure": Quantity(
        lambda flight: [trace for trace, _ in _found(flight, "gearbox_oil_pressure")],
        "gearbox oil pressure",
        "gearbox oil pressure",
    ),
    "air_temperature_c": Quantity(
        partial(_celsius, role="air_temperature", highest=65), "air temperature", "air temperature"
    ),
}
