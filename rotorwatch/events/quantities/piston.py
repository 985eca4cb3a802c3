"""Quantities of piston engines, for each engine and cylinder."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.engine_channels import find_engine_channels
from rotorwatch.events.flight import Flight, Quantity, Trace
from rotorwatch.signals.phases.power import is_at_power

WINDOW_S, STRIDE_S = 240, 30
_STEP_S = 2
_LONGEST_SILENCE_S = 13
# The valve turns about once a minute, faster or slower with the engine. A slower sine
# would also fit a single step, such as a change of mixture.
_FREQUENCIES_HZ = np.linspace(1 / 90, 1 / 30, 33)
_OFFSETS_S = np.arange(0.0, WINDOW_S, _STEP_S)


@cache
def _bases() -> tuple[Floats, Floats]:
    """Orthonormal: a quadratic trend (n, 3); and each frequency's waves less that (f, n, 2)."""
    trend, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, len(_OFFSETS_S)), 3))
    angles = 2 * np.pi * np.outer(_FREQUENCIES_HZ, _OFFSETS_S)
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=2)
    return trend, np.linalg.qr(waves - trend @ (trend.T @ waves))[0]


def strongest_swing(
    times_s: Floats, own: Floats, others: Floats, steady_range: float
) -> Iterator[tuple[float, float, float]]:
    """For each window: its centre, the best sine's swing from peak to peak, and its share.

    The sine is fitted to ``own - others``, so that the pilot's leaning cancels, and its share is of
    that difference's variance about a trend. Windows in which ``others`` moves by more than
    ``steady_range``, or which have a gap, are passed over.
    """
    if len(times_s) < 2:
        return
    trend, waves = _bases()
    for start_s in np.arange(times_s[0], times_s[-1] - WINDOW_S, STRIDE_S):
        first, stop = np.searchsorted(times_s, [start_s, start_s + WINDOW_S])
        rows = slice(max(first - 1, 0) if times_s[first] > start_s else first, stop + 1)
        if np.diff(times_s[rows]).max() > _LONGEST_SILENCE_S or np.ptp(others[rows]) > steady_range:
            continue
        difference = np.interp(start_s + _OFFSETS_S, times_s[rows], own[rows] - others[rows])
        difference -= trend @ (trend.T @ difference)
        power = float(np.square(difference @ waves).sum(axis=1).max())
        share = power / max(float(difference @ difference), 1e-9)
        yield start_s + WINDOW_S / 2, 2 * float(np.sqrt(2 * power / len(difference))), share


RUNNING_RPM = 400
_POSSIBLE = {
    "rpm": (0, 9000),
    "cht": (-60, 750),
    "egt": (-60, 2100),
    "oil_pressure": (-10, 200),
    "oil_temperature": (-60, 400),
    "fuel_flow": (0, 200),
    "manifold_pressure": (3, 80),
}
"""Outside these, the probe or its wire has failed."""
_MOST_BAR = 10
"""With no unit stated, an oil pressure that never passes this may well not be in psi."""
_FEWEST_CYLINDERS = 3
_STEADY_EGT_F = 80
_REGULAR_SHARE = 0.6


def _readings(flight: Flight, quantity: str) -> Iterator[tuple[str, Trace]]:
    recording = flight.recording
    for found in find_engine_channels(recording.channels, recording.units):
        channel, cylinder = recording.channels[found.name], found.cylinder or 0
        if found.quantity != quantity or not channel.values.any():
            continue
        is_in_bar = quantity == "oil_pressure" and channel.values.max() < _MOST_BAR
        if not (is_in_bar and found.is_unit_assumed):
            values, part = found.convert(channel.values), f"cylinder {cylinder}" * bool(cylinder)
            yield found.name, Trace(channel.times_s, values, part, found.engine, cylinder)


def _measured(flight: Flight, quantity: str) -> list[Trace]:
    found = _readings(flight, quantity)
    return [each for _, trace in found for each in trace.within(*_POSSIBLE[quantity])]


def _wild_readings(flight: Flight) -> list[Trace]:
    return [
        Trace(
            trace.times_s, 1.0 * ((trace.values < low) | (trace.values > high)), name, trace.engine
        )
        for quantity, (low, high) in _POSSIBLE.items()
        for name, trace in _readings(flight, quantity)
    ]


def _fastest_engine(flight: Flight) -> list[Trace]:
    engines = flight.traces("engine_rpm")
    if not engines:
        return []
    times_s = engines[0].times_s
    return [Trace(times_s, np.fmax.reduce([engine.at(times_s) for engine in engines]))]


def _unbroken_time(rpm: Trace, holds: Bools) -> list[Trace]:
    since = np.maximum.accumulate(np.where(holds, rpm.times_s[0], rpm.times_s))
    return rpm.having(rpm.times_s - since)


def _running_time(flight: Flight) -> list[Trace]:
    engines = flight.traces("engine_rpm")
    return [t for rpm in engines for t in _unbroken_time(rpm, rpm.values > RUNNING_RPM)]


def _time_at_power(flight: Flight) -> list[Trace]:
    def beside(rpm: Trace, name: str) -> Floats:
        own = (t.at(rpm.times_s) for t in flight.traces(name) if t.engine == rpm.engine)
        return next(own, np.full(len(rpm.times_s), np.nan))

    return [
        trace
        for rpm in flight.traces("engine_rpm")
        for others in [[beside(rpm, name) for name in ("manifold_pressure_inhg", "fuel_flow_gph")]]
        for trace in _unbroken_time(rpm, is_at_power(rpm.values, *others))
    ]


def _with_others(flight: Flight, name: str) -> Iterator[tuple[Trace, np.ndarray]]:
    """Each cylinder, and the median of its engine's others, which one bad probe cannot move far."""
    cylinders = [trace for trace in flight.traces(name) if trace.number]
    for own in cylinders:
        others = [c.at(own.times_s) for c in cylinders if c is not own and c.engine == own.engine]
        if len(others) >= _FEWEST_CYLINDERS - 1:
            ordered = np.sort(others, axis=0)  # NaN sorts last
            read, columns = np.isfinite(ordered).sum(axis=0), np.arange(len(own.values))
            middle = ordered[(read - 1) // 2, columns] + ordered[read // 2, columns]
            yield own, np.where(read >= _FEWEST_CYLINDERS - 1, middle / 2, np.nan)


def _offsets(flight: Flight, name: str) -> list[Trace]:
    return [
        t for own, others in _with_others(flight, name) for t in own.having(own.values - others)
    ]


def _swings(flight: Flight, *, least_share: float) -> list[Trace]:
    """Each cylinder's own swing, in each window of steady power. An irregular one counts as 0."""
    at_power = {trace.engine: trace for trace in flight.traces("at_power_s")}
    swings = []
    for own, others in _with_others(flight, "egt_f"):
        if own.engine not in at_power:
            continue
        is_usable = np.isfinite(others) & (at_power[own.engine].at(own.times_s) > 30)
        rows = [
            (centre_s, swing if share >= least_share else 0.0)
            for centre_s, swing, share in strongest_swing(
                own.times_s[is_usable], own.values[is_usable], others[is_usable], _STEADY_EGT_F
            )
        ]
        if rows:
            times_s, values = np.array(rows).T
            swings.append(replace(own, times_s=times_s, values=values, interval_s=STRIDE_S))
    return swings


def _reading(quantity: str, label: str) -> Quantity:
    return Quantity(partial(_measured, quantity=quantity), label, label)


_STEADY_EGTS = f"each cylinder's EGT over {WINDOW_S // 60} minutes of steady power"
QUANTITIES = {
    "engine_rpm": _reading("rpm", "engine speed"),
    "cht_f": _reading("cht", "head temperature"),
    "egt_f": _reading("egt", "exhaust temperature"),
    "oil_pressure_psi": _reading("oil_pressure", "oil pressure"),
    "oil_temperature_f": _reading("oil_temperature", "oil temperature"),
    "fuel_flow_gph": _reading("fuel_flow", "fuel flow"),
    "manifold_pressure_inhg": _reading("manifold_pressure", "manifold pressure"),
    "wild_reading": Quantity(_wild_readings, "impossible reading", "an engine channel"),
    "fastest_engine_rpm": Quantity(_fastest_engine, "engine speed", "engine speed"),
    "running_s": Quantity(_running_time, "time since the engine started", "engine speed"),
    "at_power_s": Quantity(_time_at_power, "time at power", "engine speed"),
    "cht_offset_f": Quantity(
        partial(_offsets, name="cht_f"),
        "head temperature against the others",
        "each cylinder's head temperature",
    ),
    "egt_offset_f": Quantity(
        partial(_offsets, name="egt_f"),
        "exhaust temperature against the others",
        "each cylinder's exhaust temperature",
    ),
    "egt_swing_f": Quantity(
        partial(_swings, least_share=0), "exhaust temperature swing", _STEADY_EGTS, is_sparse=True
    ),
    "egt_regular_swing_f": Quantity(
        partial(_swings, least_share=_REGULAR_SHARE),
        "regular swing in exhaust temperature",
        _STEADY_EGTS,
        is_sparse=True,
    ),
}
