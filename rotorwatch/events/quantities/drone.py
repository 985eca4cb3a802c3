"""Quantities of an autopilot's log: attitude, shock, vibration and power."""

from functools import partial

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.events.flight import Flight, Quantity, Trace, inside, spans_of
from rotorwatch.events.quantities.crewed import GRAVITY_MS2

_HOLDS_ATTITUDE = "vehicle_control_mode.flag_control_attitude_enabled"
_SUPPLIES = ("POWR.Vcc", "system_power.voltage5v_v", "system_power.voltage5V_v")
_ARDUPILOT = "ATT.Roll"
CHANNELS = (
    *(f"{kind}_{axis}_ms2" for kind in ("accel", "vibration") for axis in "xyz"),
    *(f"{d}{axis}_rate_dps" for d in ("", "desired_") for axis in ("roll", "pitch", "yaw")),
    *("desired_roll_deg", "desired_pitch_deg", "vibration_metric_ms2", "clipping_count"),
    *("battery_v", "battery_a", "battery_remaining_pct", "throttle_pct", "armed"),
    *(_HOLDS_ATTITUDE, *_SUPPLIES, _ARDUPILOT, "ERR.Subsys", "ERR.ECode"),
)
_CRASH_CHECK = 12
_FAILSAFES = (5, 6, 7, 8, 9, 17, 23, 29)
"""ArduPilot's subsystems: radio, battery, GPS, ground station, fence, EKF, terrain, vibration."""
_FOLLOWED_DEG, _FOLLOWED_DPS = 30, 150
_SHOCK_S = 0.1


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
    return tilt.having(np.where(is_asked, 0, tilt.values))


def _shock(flight: Flight) -> list[Trace]:
    """A tenth of a second's acceleration against the second around it.

    Vibration averages out in that time, and a manoeuvre lasts longer. A sudden stop does neither.
    """
    from scipy.ndimage import median_filter

    axes = [trace for axis in "xyz" for trace in flight.traces(f"accel_{axis}_ms2")]
    if len(axes) < 3:
        return []
    times_s, squares = axes[0].times_s, np.zeros(len(axes[0].times_s))
    for axis in axes:
        brief = axis.mean_over(_SHOCK_S)
        around = median_filter(brief, axis.samples_in(1), mode="mirror")
        squares += np.interp(times_s, axis.times_s, brief - around) ** 2
    return axes[0].having(np.sqrt(squares) / GRAVITY_MS2)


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
    is_flying = is_flying and (len(flight.liftoffs_s) > 0 or name != "height_ft")
    is_flying = is_flying and trace.times_s[-1] > air[-1, 1] - 5
    return trace.having(trace.values[-1:] * is_flying, trace.times_s[-1:])


def _reported(flight: Flight, subsystems: tuple[int, ...]) -> list[Trace]:
    """1 where ArduPilot logs one of these errors. A log with none has no such channel."""
    subsystem, code = flight.first("ERR.Subsys"), flight.first("ERR.ECode")
    if subsystem is None or code is None:
        return [Trace(np.zeros(1), np.zeros(1))] if flight.logged(_ARDUPILOT) else []
    is_raised = np.isin(subsystem.values, subsystems) & (code.at(subsystem.times_s) > 0)
    return [Trace(subsystem.times_s, 1.0 * is_raised, interval_s=0)]


QUANTITIES = {
    "tilt_deg": Quantity(_tilt, "tilt", "roll and pitch"),
    "unasked_tilt_deg": Quantity(_unasked_tilt, "uncommanded tilt", "roll and pitch"),
    "attitude_error_deg": Quantity(_attitude_error, "attitude error", "the commanded attitude"),
    "yaw_rate_error_dps": Quantity(
        partial(_rate_error, axis="yaw"), "uncommanded yaw rate", "the commanded yaw rate"
    ),
    "shock_g": Quantity(_shock, "shock", "accelerometers"),
    "vibration_ms2": Quantity(_vibration, "vibration", "vibration levels"),
    "clippings": Quantity(_clippings, "count of clippings in flight", "a clipping count"),
    "cell_v": Quantity(
        _cell_voltage,
        "cell voltage",
        "battery voltage and a battery_cells in fleet.toml that fits it",
    ),
    "supply_v": Quantity(_supply, "board supply", "the board's supply voltage"),
    "height_at_end_ft": Quantity(
        partial(_at_end, name="height_ft"), "height at the log's end", "height", is_sparse=True
    ),
    "sink_at_end_fpm": Quantity(
        partial(_at_end, name="sink_fpm"),
        "rate of descent at the log's end",
        "vertical speed",
        is_sparse=True,
    ),
    "crash_reported": Quantity(
        partial(_reported, subsystems=(_CRASH_CHECK,)),
        "the autopilot's crash check",
        "ArduPilot's error messages",
        is_sparse=True,
    ),
    "failsafe_reported": Quantity(
        partial(_reported, subsystems=_FAILSAFES),
        "a failsafe",
        "ArduPilot's error messages",
        is_sparse=True,
    ),
}
