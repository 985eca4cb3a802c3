"""Quantities of an aeroplane's or a helicopter's airframe, turbines and transmission."""

from dataclasses import replace
from functools import partial

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.channel_table import Meaning, meanings_of
from rotorwatch.events.flight import Flight, Quantity, Trace, whole_aircraft

GRAVITY_MS2 = 9.80665
_MOST_OF_12_V = 18


def _found(flight: Flight, quantity: str) -> list[tuple[Trace, Meaning]]:
    """As logged. An average over engines that have their own is left out, as is a row of zeros."""
    recording = flight.recording
    found = [m for m in meanings_of(recording.channels, recording.units) if m.quantity == quantity]
    found.sort(key=lambda meaning: (meaning.engine, meaning.rank))
    return [
        (trace, meaning)
        for meaning in [each for each in found if each.engine] or found
        for trace in flight.logged(meaning.name, engine=meaning.engine)
        if trace.values.any()
    ]


def _converted(flight: Flight, quantity: str) -> list[Trace]:
    """In the quantity's own unit. One whose unit measures something else is left out."""
    return [
        replace(trace, values=trace.values * conversion[0] + conversion[1])
        for trace, meaning in _found(flight, quantity)
        if (conversion := meaning.conversion)
    ]


def _percent(trace: Trace) -> Trace:
    """Some recorders write a percentage as a fraction, whatever unit they state."""
    return replace(trace, values=100 * trace.values) if trace.values.max() <= 2 else trace


def _torque(flight: Flight) -> list[Trace]:
    return [
        each
        for trace, meaning in _found(flight, "torque")
        # With no unit stated, a torque that is mostly in the hundreds is no percentage.
        if meaning.conversion and (meaning.unit or np.quantile(trace.values, 0.9) < 150)
        for each in _percent(trace).within(-20, 200)
    ]


def _torque_split(flight: Flight) -> list[Trace]:
    engines = flight.traces("torque_pct")
    if len(engines) < 2:
        return []
    times_s = engines[0].times_s
    return whole_aircraft(times_s, np.ptp([each.at(times_s) for each in engines], axis=0))


def _celsius(flight: Flight, quantity: str, highest: float) -> list[Trace]:
    return [each for trace in _converted(flight, quantity) for each in trace.within(-90, highest)]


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
    for trace, meaning in _found(flight, "load"):
        values = trace.values * (meaning.conversion or (1, 0))[0]
        if abs(np.median(values)) > 5:
            values = values / GRAVITY_MS2
        at_rest = np.median(values)
        (load,) = trace.having(values + 1 if abs(at_rest) < 0.5 else values * np.sign(at_rest))
        return load.within(-6, 15)
    return []


def _fuel(flight: Flight) -> list[Trace]:
    tanks = _converted(flight, "fuel")
    if not tanks:
        return []
    return tanks[0].having(np.sum([tank.at(tanks[0].times_s) for tank in tanks], axis=0))


def _bus_voltage(flight: Flight) -> list[Trace]:
    for trace in _converted(flight, "bus_voltage"):
        return trace.having(trace.values / (2 if trace.values.max() > _MOST_OF_12_V else 1))
    return []


def _sink(flight: Flight) -> list[Trace]:
    speed = flight.first("vertical_speed_fpm")
    if speed and (speed.values.any() or not flight.aircraft.is_drone):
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
    "fuel_gal": Quantity(_fuel, "fuel on board", "fuel quantity by volume"),
    "bus_per_12_v": Quantity(_bus_voltage, "bus voltage for each 12 V", "bus voltage"),
    "torque_pct": Quantity(_torque, "torque", "torque in percent"),
    "torque_split_pct": Quantity(_torque_split, "torque split", "two engines' torque"),
    "rotor_speed_pct": Quantity(_rotor_speed, "rotor speed", "rotor speed"),
    "turbine_temperature_c": Quantity(
        partial(_celsius, quantity="turbine_temperature", highest=1300),
        "turbine temperature",
        "turbine temperature",
    ),
    "gearbox_oil_temperature_c": Quantity(
        partial(_celsius, quantity="gearbox_oil_temperature", highest=250),
        "gearbox oil temperature",
        "gearbox oil temperature",
    ),
    "gearbox_oil_pressure": Quantity(
        lambda flight: [trace for trace, _ in _found(flight, "gearbox_oil_pressure")],
        "gearbox oil pressure",
        "gearbox oil pressure",
    ),
    "air_temperature_c": Quantity(
        partial(_celsius, quantity="air_temperature", highest=65),
        "air temperature",
        "air temperature",
    ),
}
