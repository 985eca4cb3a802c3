"""Checks a log's scales against physics: a rate must add up to its angle, and gravity is known."""

from collections.abc import Iterator

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.core.text.wording import figure

_AXES = ("roll", "pitch", "yaw")
_GRAVITY_MS2 = 9.80665
_TURN_S, _CLIMB_S = 0.5, 5
_MOST_WINDOWS, _FEWEST_WINDOWS = 20_000, 10
_AGREEING = 0.75
"""A wrong scale gives one ratio throughout. Noise, a bias or a crash gives many."""
_TOLERANCE = 1.6
"""Under the least mistake of unit that matters: knots for metres a second is 1.94."""
_DEMAND_TOLERANCE = 10
_UPRIGHT_DEG = 60
_LEAST_TURN_DEG, _LEAST_CLIMB_FT = 1, 3
_BIAS_FPM = 300
_BAROMETER_FT, _BAROMETER_SHARE = 20, 0.2


def scale_doubts(recording: Recording) -> dict[str, str]:
    """For each channel that disagrees with the others, a sentence that says how."""
    checks = (_rates, _demands, _climb, _gravity, _height)
    return {name: f"{name} {how}" for check in checks for name, how in check(recording)}


def _edges(channel: Channel, step_s: float) -> Floats:
    first, last = channel.times_s[[0, -1]]
    step_s = max(step_s, 2 / (channel.rate_hz or np.inf))
    return np.arange(first, min(last, first + _MOST_WINDOWS * step_s), step_s)


def _read(channel: Channel, edges: Floats, *, period: float | None = None) -> Floats:
    if period:
        channel = Channel(channel.times_s, np.unwrap(channel.values, period=period))
    return channel.resample(edges, max_gap_s=max(_TURN_S, 2 / (channel.rate_hz or np.inf)))


def _summed(rate: Channel, edges: Floats) -> Floats:
    """Its integral over each window; NaN at a gap."""
    areas = np.diff(rate.times_s) * (rate.values[1:] + rate.values[:-1]) / 2
    total = np.interp(edges, rate.times_s, np.r_[0, np.cumsum(areas)])
    return np.diff(total + 0 * _read(rate, edges))


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if abs(ratio) >= 10 else f"{figure(ratio, 2)} times"


def _ratios(found: Floats, true: Floats, least: float) -> Floats:
    """In the fifth of the windows that move most, where noise matters least; or in none."""
    is_read = np.isfinite(found + true)
    found, true = found[is_read], true[is_read]
    rows = np.argsort(-np.abs(true))[: max(len(true) // 5, _FEWEST_WINDOWS)]
    rows = rows[np.abs(true[rows]) > least]
    return found[rows] / true[rows] if len(rows) >= _FEWEST_WINDOWS else np.ones(1)


def _mismatch(found: Floats, true: Floats, least: float) -> str | None:
    ratios = _ratios(found, true, least)
    ratio = float(np.median(ratios))
    is_alike = np.abs(ratios - ratio) < abs(ratio) / 2
    if is_alike.mean() < _AGREEING or 1 / _TOLERANCE < ratio < _TOLERANCE:
        return None
    return f"is {_times(ratio)}"


def _rates(recording: Recording) -> Iterator[tuple[str, str]]:
    angles = [recording.channels.get(f"{axis}_deg") for axis in _AXES]
    rates = {axis: recording.channels.get(f"{axis}_rate_dps") for axis in _AXES}
    if not (any(rates.values()) and angles[0] and all(angles)):
        return
    edges = _edges(angles[0], _TURN_S)
    read = np.array([_read(angle, edges, period=360) for angle in angles if angle])
    (by_roll, by_pitch, by_yaw), middle = np.diff(read), np.radians(read[:, 1:] + read[:, :-1]) / 2
    (sin_roll, sin_pitch), (cos_roll, cos_pitch) = np.sin(middle[:2]), np.cos(middle[:2])
    # A gyro turns with the airframe, and the angles are about the earth's axes.
    turns = (
        by_roll - sin_pitch * by_yaw,
        cos_roll * by_pitch + sin_roll * cos_pitch * by_yaw,
        cos_roll * cos_pitch * by_yaw - sin_roll * by_pitch,
    )
    is_upright = cos_roll * cos_pitch > np.cos(np.radians(_UPRIGHT_DEG))
    for (axis, rate), turn in zip(rates.items(), turns, strict=True):
        true = np.where(is_upright, turn, np.nan)
        if rate and (how := _mismatch(_summed(rate, edges), true, _LEAST_TURN_DEG)):
            yield f"{axis}_rate_dps", f"{how} what the attitude shows; check its unit and sign"


def _demands(recording: Recording) -> Iterator[tuple[str, str]]:
    for axis in _AXES:
        name = f"{axis}_rate_dps"
        rate, demand = recording.channels.get(name), recording.channels.get(f"desired_{name}")
        if rate and demand:
            edges = _edges(rate, _TURN_S)
            found, true = _summed(demand, edges), _summed(rate, edges)
            # A demand leads the motion and corrects it, so only their sizes compare.
            ratio = float(np.median(np.abs(_ratios(found, true, _LEAST_TURN_DEG))))
            if ratio > _DEMAND_TOLERANCE and name not in dict(_rates(recording)):
                how = f"is {_times(ratio)} what the gyro shows"
                yield f"desired_{name}", f"{how}; check its unit"


def _climb(recording: Recording) -> Iterator[tuple[str, str]]:
    # A crewed aircraft's height follows the ground below it.
    names = ("baro_height_ft", "height_ft") if recording.airframe.is_drone else ("altitude_ft",)
    name = next((name for name in names if name in recording.channels), None)
    if not (name and (speed := recording.channels.get("vertical_speed_fpm"))):
        return
    edges = _edges(speed, _CLIMB_S)
    found, true = _summed(speed, edges) / 60, np.diff(_read(recording.channels[name], edges))
    errors_fpm = (60 * (found - true) / np.diff(edges))[np.isfinite(found + true)]
    if how := _mismatch(found, true, _LEAST_CLIMB_FT):
        yield "vertical_speed_fpm", f"{how} what {name} shows; check its unit and sign"
    elif len(errors_fpm) >= _FEWEST_WINDOWS and abs(bias := np.median(errors_fpm)) > _BIAS_FPM:
        yield "vertical_speed_fpm", f"is {abs(bias):,.0f} ft/min from what {name} shows"


def _gravity(recording: Recording) -> Iterator[tuple[str, str]]:
    names = [f"accel_{axis}_ms2" for axis in "xyz"]
    if all(name in recording.channels for name in names):
        edges = _edges(recording.channels[names[2]], _TURN_S)
        means = [_summed(recording.channels[name], edges) / np.diff(edges) for name in names]
        sizes = np.linalg.norm(means, axis=0) / _GRAVITY_MS2
        sizes = sizes[np.isfinite(sizes)]
        # A racer pulls several g for much of a flight, but never for nine tenths of it.
        low, high = np.quantile(sizes, [0.1, 0.9]) if len(sizes) >= _FEWEST_WINDOWS else (1, 1)
        if low > 2 * _TOLERANCE or high < 1 / _TOLERANCE:
            how = f"and its fellows show {_times(np.median(sizes))} gravity"
            yield from ((name, f"{how}; check their unit") for name in names)


def _height(recording: Recording) -> Iterator[tuple[str, str]]:
    height, baro = (recording.channels.get(name) for name in ("height_ft", "baro_height_ft"))
    if height and baro and np.ptp(baro.values):
        edges = _edges(baro, _TURN_S)
        measured = _read(baro, edges)
        apart = np.abs(_read(height, edges) - measured)
        is_far = apart > _BAROMETER_FT + _BAROMETER_SHARE * np.abs(measured)
        if is_far.sum() * _TURN_S >= 2:
            yield "height_ft", f"strays up to {np.nanmax(apart):,.0f} ft from the barometer"
