"""Quantities of an autopilot's log: attitude, shock, vibration and power."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, median_filter

from rotorwatch.core.airframe import AEROPLANE
from rotorwatch.core.arrays import Bools, Floats, inside
from rotorwatch.core.channel_table import flags
from rotorwatch.core.units import factor
from rotorwatch.events.flight import Flight, Quantity, Trace, spans_of
from rotorwatch.events.quantities.crewed import GRAVITY_MS2

_HOLDS_ATTITUDE = "vehicle_control_mode.flag_control_attitude_enabled"
_SUPPLIES = ("POWR.Vcc", "system_power.voltage5v_v", "system_power.voltage5V_v")
_ARDUPILOT = "ATT.Roll"
CHANNELS = (
    *(f"{kind}_{axis}_ms2" for kind in ("accel", "vibration") for axis in "xyz"),
    *(f"{d}{axis}_rate_dps" for d in ("", "desired_") for axis in ("roll", "pitch", "yaw")),
    *("desired_roll_deg", "desired_pitch_deg", "vibration_metric_ms2", "clipping_count"),
    *("battery_v", "battery_a", "battery_remaining_pct", "throttle_pct", "armed"),
    *(_HOLDS_ATTITUDE, *_SUPPLIES, _ARDUPILOT, "ERR.Subsys", "ERR.ECode", "stick_yaw_pct"),
    *(name for flag in flags().values() for name in flag.channels),
)
_FOLLOWED_DEG, _FOLLOWED_DPS = 30, 150
_SHOCK_S = 0.1
_TIPPING_DEG, _TIPPING_S = 45, 3
_BORNE_OUT = 1 / 3
"""The share of a motion that a second sensor must show, allowing for its lag and its range."""
_FALL_S = 1.5
_STICK_PCT = 5
_BACKGROUND_S = 10


def _down(flight: Flight, times_s: Floats, prefix: str = "") -> Floats:
    """The way down, as the airframe sees it: shape (3, n), whatever the heading."""
    roll, pitch = (np.radians(flight.at(f"{prefix}{a}_deg", times_s)) for a in ("roll", "pitch"))
    return np.array([-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)])


def _tilt(flight: Flight) -> list[Trace]:
    roll = flight.first("roll_deg")
    return roll.having(np.degrees(np.arccos(_down(flight, roll.times_s)[2]))) if roll else []


def _is_flown_by_rate(flight: Flight, times_s: Floats) -> Bools:
    mode = flight.first(_HOLDS_ATTITUDE)
    return mode.held_at(times_s) < 0.5 if mode else np.zeros(len(times_s), dtype=bool)


def _attitude_error(flight: Flight) -> list[Trace]:
    roll, desired = flight.first("roll_deg"), flight.first("desired_roll_deg")
    if roll is None or desired is None:
        return []
    times_s = roll.times_s
    cosine = (_down(flight, times_s) * _down(flight, times_s, "desired_")).sum(axis=0)
    error = np.degrees(np.arccos(cosine.clip(-1, 1)))
    return roll.having(np.where(_is_flown_by_rate(flight, times_s), np.nan, error))


def _rate_error(flight: Flight, axis: str) -> list[Trace]:
    rate = flight.first(f"{axis}_rate_dps")
    if rate is None:
        return []
    return rate.having(np.abs(rate.values - flight.at(f"desired_{axis}_rate_dps", rate.times_s)))


def _unasked_yaw_rate(flight: Flight) -> list[Trace]:
    """How much faster it turns than it was asked to, and never more than it turns.

    The demand holds the controller's own correction, which winds up against a heading that is held.
    """
    rate, heading = flight.first("yaw_rate_dps"), flight.first("yaw_deg")
    if rate is None and heading and len(heading.values) > 2:
        turning = np.gradient(np.unwrap(heading.values, period=360), heading.times_s)
        (rate,) = heading.having(turning)
    if rate is None:
        return []
    demand = flight.at("desired_yaw_rate_dps", rate.times_s)
    if stick := flight.first("stick_yaw_pct"):
        deflection = stick.at(rate.times_s)
        demand = np.where(np.abs(deflection) > _STICK_PCT, rate.values, 0 * deflection)
    along = np.nan_to_num(np.sign(rate.values) * demand).clip(0)
    asked = maximum_filter1d(along, rate.samples_in(1)) + 0 * demand
    return rate.having((np.abs(rate.values) - asked).clip(0))


def _has_turned(flight: Flight, start_s: float) -> bool:
    """An estimate of the attitude may jump, but an aircraft cannot tip unseen by its gyros."""
    gyros = [trace for axis in ("roll", "pitch") for trace in flight.traces(f"{axis}_rate_dps")]
    times_s = np.linspace(start_s - _TIPPING_S, start_s, 300)
    rates = np.array([np.abs(gyro.at(times_s)) for gyro in gyros])
    if len(gyros) < 2 or np.isnan(rates).any() or start_s < _TIPPING_S:
        return True
    return bool(np.trapezoid(rates.sum(axis=0), times_s) > _BORNE_OUT * _TIPPING_DEG)


def _unasked_tilt(flight: Flight) -> list[Trace]:
    """Tilt, but 0 while the aircraft follows its commands, as it does in a flip."""
    tilt = flight.first("tilt_deg")
    if tilt is None:
        return []
    error = flight.at("attitude_error_deg", tilt.times_s)
    rate_errors = [trace for axis in ("roll", "pitch") for trace in _rate_error(flight, axis)]
    follows_rates = np.full(len(error), bool(rate_errors))
    for trace in rate_errors:
        lost = spans_of(trace.times_s, trace.mean_over(0.3) > _FOLLOWED_DPS)
        follows_rates &= np.isfinite(trace.at(tilt.times_s))
        follows_rates &= ~inside(tilt.times_s, lost + np.array([0, 1]))
    is_asked = np.where(np.isnan(error), follows_rates, error < _FOLLOWED_DEG)
    for first, last in tilt.runs(~is_asked & (tilt.values > _TIPPING_DEG)):
        is_asked[first : last + 1] = not _has_turned(flight, tilt.times_s[first])
    return tilt.having(np.where(is_asked, 0, tilt.values))


def _fall(flight: Flight) -> list[Trace]:
    """The rate of descent, but 0 unless every height that is logged has been dropping too."""
    sink = flight.first("sink_fpm")
    if sink is None:
        return []
    is_falling = np.ones(len(sink.times_s), dtype=bool)
    # A fall from rest has had half its present speed, on average.
    least_ft = _BORNE_OUT * sink.values / 2 / 60 * _FALL_S
    for name in ("height_ft", "baro_height_ft"):
        if (height := flight.first(name)) and np.ptp(height.values):
            is_falling &= ~(height.at(sink.times_s - _FALL_S) - height.at(sink.times_s) < least_ft)
    return sink.having(np.where(is_falling, sink.values.clip(0), 0))


def _measured_height(flight: Flight) -> list[Trace]:
    """The barometer's, which cannot diverge as an estimate may."""
    working = [baro for baro in flight.traces("baro_height_ft") if np.ptp(baro.values)]
    return working or flight.traces("height_ft")


def _speed_change(flight: Flight) -> list[Trace]:
    """Over the second on each side. With either speed missing, a stop could go unseen."""
    sink, along = flight.first("sink_fpm"), flight.first("ground_speed_kt")
    if not (sink and along and along.values.any()):
        return []
    (across,) = along.having(along.range_over(2) * (factor("kt", "m/s") or 1))
    down = sink.range_over(2) * (factor("fpm", "m/s") or 1)
    return sink.having(np.hypot(down, across.at(sink.times_s)))


def _shock(flight: Flight) -> list[Trace]:
    """A tenth of a second's acceleration against the second around it.

    Vibration averages out in that time, and a manoeuvre lasts longer. A sudden stop does neither.
    """
    axes = [trace for axis in "xyz" for trace in flight.traces(f"accel_{axis}_ms2")]
    if len(axes) < 3:
        return []
    times_s, squares = axes[0].times_s, np.zeros(len(axes[0].times_s))
    for axis in axes:
        brief = axis.mean_over(_SHOCK_S)
        around = median_filter(brief, axis.samples_in(1), mode="mirror")
        squares += np.interp(times_s, axis.times_s, brief - around) ** 2
    return axes[0].having(np.sqrt(squares) / GRAVITY_MS2)


def _shock_ratio(flight: Flight) -> list[Trace]:
    """Shaking that is logged slowly does not average out, but its peaks stay near its median."""
    shock = flight.first("shock_g")
    if shock is None:
        return []
    window = pd.Series(shock.values).rolling(shock.samples_in(_BACKGROUND_S), 1, center=True)
    return shock.having(shock.values / np.maximum(window.median().to_numpy(), 1e-3))


def _vibration(flight: Flight) -> list[Trace]:
    axes = [trace for axis in "xyz" for trace in flight.traces(f"vibration_{axis}_ms2")]
    if not axes:
        return []
    (worst,) = axes[0].having(np.fmax.reduce([axis.at(axes[0].times_s) for axis in axes]))
    return worst.having(worst.mean_over(2))


def _clippings(flight: Flight) -> list[Trace]:
    count = flight.first("clipping_count")
    if count is None or flight.air is None:
        return []
    is_flying = inside(count.times_s, flight.air + np.array([1, -3]))
    return count.having(np.cumsum(np.diff(count.values, prepend=np.inf).clip(0) * is_flying))


def _cell_voltage(flight: Flight) -> list[Trace]:
    pack, cells = flight.first("battery_v"), flight.recording.airframe.battery_cells
    if pack is None or not cells or not 3 < pack.values.max() / cells < 4.6:
        return []
    return pack.having(pack.values / cells)


def _supply(flight: Flight) -> list[Trace]:
    for name in _SUPPLIES:
        for trace in flight.logged(name):
            # Early logs have hundredths or thousandths of a volt; some boards have no sensor.
            for scale in (1, 100, 1000):
                if 3.5 < np.median(trace.values) / scale < 6:
                    return trace.having(trace.values / scale)
    return []


def _at_end(flight: Flight, name: str) -> list[Trace]:
    """The last reading, if the log ends in flight; else 0."""
    trace, air = flight.first(name), flight.air
    if trace is None or air is None:
        return []
    is_flying = len(air) > 0 and air[-1, 1] >= flight.recording.duration_s - 0.1
    # A log that also begins in the air is an excerpt.
    is_flying = is_flying and (len(flight.liftoffs_s) > 0 or name != "measured_height_ft")
    is_flying = is_flying and trace.times_s[-1] > air[-1, 1] - 5
    return trace.having(trace.values[-1:] * is_flying, trace.times_s[-1:])


def _reported(flight: Flight, name: str) -> list[Trace]:
    """1 where the autopilot raises the flag, from each of the ways in which it may be logged."""
    flag = flags()[name]
    found = [(t.times_s, t.values != 0) for each in flag.channels for t in flight.logged(each)]
    # ArduPlane logs a crash in its status alone, and has no check of thrust.
    is_plane = flight.aircraft.aircraft_class == AEROPLANE or flight.aircraft.name == "QuadPlane"
    if flag.subsystems and flight.logged(_ARDUPILOT) and (name == "failsafe" or not is_plane):
        found.append((np.zeros(1), np.zeros(1, dtype=bool)))  # a log with no error has no ERR
        subsystem, code = flight.first("ERR.Subsys"), flight.first("ERR.ECode")
        if subsystem and code:
            is_named = np.isin(subsystem.values, flag.subsystems)
            found.append((subsystem.times_s, is_named & (code.at(subsystem.times_s) > 0)))
    if not found:
        return []
    times_s, is_raised = (np.concatenate(parts) for parts in zip(*found, strict=True))
    times = np.unique(times_s)
    return [Trace(times, 1.0 * np.isin(times, times_s[is_raised]), interval_s=0)]


def _flag(name: str, label: str) -> Quantity:
    needs = "an autopilot that reports it"
    return Quantity(partial(_reported, name=name), label, needs, is_sparse=True)


QUANTITIES = {
    "tilt_deg": Quantity(_tilt, "tilt", "roll and pitch"),
    "unasked_tilt_deg": Quantity(_unasked_tilt, "uncommanded tilt", "roll and pitch"),
    "attitude_error_deg": Quantity(_attitude_error, "attitude error", "the commanded attitude"),
    "yaw_rate_error_dps": Quantity(
        _unasked_yaw_rate, "uncommanded yaw rate", "the commanded yaw rate"
    ),
    "shock_g": Quantity(_shock, "shock", "accelerometers", least_rate_hz=2 / _SHOCK_S),
    "shock_ratio": Quantity(_shock_ratio, "shock against the usual shaking", "accelerometers"),
    "speed_change_ms": Quantity(_speed_change, "change of speed", "vertical and ground speed"),
    "fall_fpm": Quantity(_fall, "rate of descent", "vertical speed"),
    "measured_height_ft": Quantity(_measured_height, "height", "height"),
    "vibration_ms2": Quantity(_vibration, "vibration", "vibration levels"),
    "clippings": Quantity(_clippings, "count of clippings in flight", "a clipping count"),
    "cell_v": Quantity(
        _cell_voltage,
        "cell voltage",
        "battery voltage and a battery_cells in fleet.toml that fits it",
    ),
    "supply_v": Quantity(_supply, "board supply", "the board's supply voltage"),
    "height_at_end_ft": Quantity(
        partial(_at_end, name="measured_height_ft"),
        "height at the log's end",
        "height",
        is_sparse=True,
    ),
    "sink_at_end_fpm": Quantity(
        partial(_at_end, name="fall_fpm"),
        "rate of descent at the log's end",
        "vertical speed",
        is_sparse=True,
    ),
    "crash_reported": _flag("crash", "the autopilot's crash check"),
    "thrust_loss_reported": _flag("thrust_loss", "the autopilot's check of thrust"),
    "imbalance_reported": _flag("imbalance", "the autopilot's check of the propellers"),
    "failsafe_reported": _flag("failsafe", "a failsafe"),
}
