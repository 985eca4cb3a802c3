"""Tells a drone's flight from the ground.

An autopilot says that it flies as soon as the throttle opens, and may go on saying so long after it
is down. So its word gives the candidates, and thrust, height and attitude then rule time out.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from rotorwatch.core.airframe import FEWEST_MOTORS, motor_channels, output_range
from rotorwatch.core.arrays import Bools, Floats, true_runs
from rotorwatch.core.recording import Channel, Recording

_LIFTING_PCT = 15
"""Over any idle, and under the hover of all but a racer, whose throttle seldom rests there."""
_SHUT_S = 5
"""A pilot may shut the throttle this long in a dive."""
_OFF_GROUND_FT, _LEAST_RISE_FT = 1, 1.5
_NEAR_GROUND_FT, _DRIFT_FT = 6, 20
"""How far from zero a barometer may read on the ground: in the rotors' wash, and after a flight."""
_UNSUPPORTED_SHARE, _UNSUPPORTED_S = 0.7, 2
"""At this share of the hover's output the thrust is half the weight, which is a fall of 30 ft."""
_STILL_DEG, _STILL_S = 0.3, 3
_LONGEST_FLIP_S = 4
_OVERTURNED_DEG = 60
_FLAG_DELAY_S = 3.5
"""An autopilot reports a landing up to this long after the bump."""
_BOUNCE_S = 1


class _Log:
    """The channels at the times of the fastest, with NaN for one that is not logged."""

    def __init__(self, recording: Recording, *, is_multicopter: bool) -> None:
        channels, thrust = recording.channels, _thrust(recording) if is_multicopter else None
        known = [channels.get(name) for name in ("on_ground", "height_ft", "roll_deg")]
        clocks = [each.times_s for each in (*known, thrust) if each]
        self.times_s = max(clocks, key=len, default=np.zeros(1))
        self._step_s = float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 1.0
        self.thrust = self._read(thrust)
        self.height, self.baro, self.roll, self.pitch = (
            self._read(channels.get(name))
            for name in ("height_ft", "baro_height_ft", "roll_deg", "pitch_deg")
        )
        self.flag = np.full(len(self.times_s), np.nan)
        if flag := channels.get("on_ground"):
            self.flag = flag.held_at(self.times_s)
            if not np.ptp(self.height) and (self.flag < 0.5).any():  # a dead sensor
                self.height = self._read(None)
        # An estimator may diverge, which a barometer cannot.
        self.level = self.baro if np.ptp(self.baro) > 0 else self.height
        self.tilt = np.degrees(np.arccos(np.cos(np.radians([self.roll, self.pitch])).prod(axis=0)))

    def _read(self, channel: Channel | None) -> Floats:
        return channel.resample(self.times_s) if channel else np.full(len(self.times_s), np.nan)

    def lasting(self, mask: Bools, seconds: float) -> Bools:
        """Less the stretches that are shorter."""
        kept = mask.copy()
        for start, stop in true_runs(mask):
            kept[start:stop] = self.times_s[stop - 1] - self.times_s[start] >= seconds
        return kept

    def bridged(self, mask: Bools, seconds: float) -> Bools:
        filled = mask.copy()
        for start, stop in true_runs(~mask):
            if start and stop < len(mask):
                filled[start:stop] = self.times_s[stop] - self.times_s[start] <= seconds
        return filled

    def is_within(self, values: Floats, span: float, seconds: float) -> Bools:
        """Whether a sample is in any window of ``seconds`` over which values keep to ``span``."""
        if np.isnan(values[0]):
            return np.zeros(len(values), dtype=bool)
        size = int(np.clip(seconds / self._step_s, 2, len(values) + 1)) | 1
        ranges = maximum_filter1d(values, size) - minimum_filter1d(values, size)
        return np.asarray(minimum_filter1d(ranges, size) <= span)


def drone_flight(recording: Recording, *, is_multicopter: bool) -> tuple[Floats, Bools, str] | None:
    """Times, whether it flies at each, and the channel that said so; ``None`` if none can."""
    log = _Log(recording, is_multicopter=is_multicopter)
    if not (found := _candidates(log, is_multicopter=is_multicopter)):
        return None
    is_flying, channel = found
    is_flying &= ~_is_unsupported(log, is_flying) & ~_is_wrecked(log, is_flying)
    if channel != "on_ground":
        is_flying &= ~_is_parked(log)
    is_flying = log.bridged(is_flying, _BOUNCE_S)
    for start, stop in true_runs(is_flying).tolist():
        is_flying[start:stop] = _off_the_ground(log, start, stop)
    return log.times_s, is_flying, channel


def _thrust(recording: Recording) -> Channel | None:
    """The motors' mean, in percent of their range."""
    motors = [recording.channels[name] for name in motor_channels(recording.channels)]
    outputs = [motor.values for motor in motors]
    if len(motors) < FEWEST_MOTORS or not (limits := output_range(recording.airframe, outputs)):
        return recording.channels.get("throttle_pct")
    times_s, (low, high) = motors[0].times_s, limits
    mean = np.mean([motor.resample(times_s).clip(low) for motor in motors], axis=0)
    return Channel(times_s, 100 * (mean - low) / (high - low))


def _candidates(log: _Log, *, is_multicopter: bool) -> tuple[Bools, str] | None:
    if (log.flag < 0.5).any():
        return log.flag < 0.5, "on_ground"
    if np.isfinite(log.flag[0]) and not (log.height > _DRIFT_FT).any():
        return np.zeros(len(log.flag), dtype=bool), "on_ground"
    if np.isfinite(log.thrust[0]):
        return log.lasting(log.bridged(log.thrust > _LIFTING_PCT, _SHUT_S), _BOUNCE_S), "thrust"
    if not is_multicopter or np.isnan(log.height[0]):
        return None
    # Its height is above the takeoff, and it may fly below that: only stillness shows a landing.
    is_low = (log.height <= _OFF_GROUND_FT) & (log.height > -_DRIFT_FT)
    is_still = _is_still(log) | np.isnan(log.roll)
    for start, stop in true_runs(is_low):
        is_low[start:stop] = not start or stop == len(is_low) or is_still[start:stop].any()
    return ~is_low, "height_ft"


def _is_unsupported(log: _Log, is_flying: Bools) -> Bools:
    """At the ground's level with too little thrust to hover, so something else holds it up."""
    is_aloft = is_flying & (log.level > _NEAR_GROUND_FT)
    if np.isnan(log.thrust[0]) or not is_flying.any():
        return np.zeros(len(is_flying), dtype=bool)
    usual = log.thrust[is_aloft if is_aloft.any() else is_flying]
    is_weak = log.thrust < _UNSUPPORTED_SHARE * np.median(usual)
    return log.lasting(is_weak & (np.abs(log.level) < _NEAR_GROUND_FT), _UNSUPPORTED_S)


def _is_wrecked(log: _Log, is_flying: Bools) -> Bools:
    """A crashed aircraft may still say that it flies, and drive one motor to right itself."""
    is_falling = np.isfinite(log.level) & ~log.is_within(log.level, _DRIFT_FT, _LONGEST_FLIP_S)
    is_wrecked = log.lasting((log.tilt > 90) & ~is_falling, _LONGEST_FLIP_S)
    # Being picked up and set upright is no flight.
    for start, stop in true_runs(is_flying & ~is_wrecked):
        if start and is_wrecked[start - 1]:
            is_wrecked[start:stop] = (log.level[start:stop] < _NEAR_GROUND_FT).all()
    return is_wrecked


def _is_still(log: _Log) -> Bools:
    roll, pitch = (log.is_within(each, _STILL_DEG, _STILL_S) for each in (log.roll, log.pitch))
    return roll & pitch


def _is_parked(log: _Log) -> Bools:
    """Motionless from the log's start or to its end. In between, that may be a calm hover."""
    is_parked = _is_still(log) & ~(log.height > _DRIFT_FT)
    for start, stop in true_runs(is_parked):
        is_parked[start:stop] = (start == 0) != (stop == len(is_parked))
    return is_parked


def _off_the_ground(log: _Log, start: int, stop: int) -> Bools:
    """Of a candidate, the part from where the height begins to rise to where it stops falling."""
    height, times_s = log.height[start:stop], log.times_s[start:stop]
    kept = np.ones(stop - start, dtype=bool)
    after = log.times_s.searchsorted(times_s[-1] + _BOUNCE_S, "right")
    if np.isnan(height[0]) or (log.tilt[start:after] > _OVERTURNED_DEG).any():
        return kept
    # On a bench, or held down, an autopilot thinks that it flies and winds its motors apart.
    if np.abs(height).max() <= _LEAST_RISE_FT:
        return ~kept
    is_up = np.abs(height) > _OFF_GROUND_FT
    first = int(is_up.argmax())
    kept[: np.flatnonzero(np.r_[True, np.diff(np.abs(height[: first + 1])) <= 0])[-1]] = False
    if stop < len(log.times_s):
        is_aloft = (height > _OFF_GROUND_FT) | (times_s < times_s[-1] - _FLAG_DELAY_S)
        last = int(np.flatnonzero(is_aloft)[-1]) if is_aloft.any() else len(height) - 1
        kept[last + int(np.r_[np.diff(height[last:]) >= 0, True].argmax()) + 1 :] = False
    return kept
