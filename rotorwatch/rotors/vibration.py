"""Finds a propeller that is out of balance, from how much the airframe shakes.

A rotor turns far faster than an aircraft can manoeuvre. Whatever is left of a gyro's or an
accelerometer's signal after two differences is therefore vibration, aliased or not, and needs no
clock to measure.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.rotors.persistence import (
    Blocks,
    Sign,
    change_point,
    medians_to_landing,
    normal_limit,
    spread_of,
)
from rotorwatch.rotors.settings import Settings
from rotorwatch.rotors.signals import InFlight, steadied

TEST = "vibration"
LEAST_RATE_HZ = 45.0
"""In a slower signal, manoeuvres outweigh the vibration."""

_LEVELS = re.compile(r"vibration_([xyz]|metric)_ms2")
_SENSORS = re.compile(r"(roll|pitch|yaw)_rate(_\w+)?|(acc|accel|gyro)_[xyz](_\w+)?")
_LEAST_S = 4.0
_RATE_TOLERANCE = 1.25
# Of the logarithm of the level: between healthy flights of one aircraft, and between aircraft.
_USUAL_SPREAD, _OTHER_SPREAD = 0.25, 0.55
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Shake:
    """One channel's vibration in one flight."""

    rate_hz: float
    """A sensor's level depends on it. 0 for a level that the autopilot worked out."""
    blocks: Blocks
    """Logarithms."""

    @property
    def level(self) -> float:
        return float(np.median(self.blocks.values))


def vibration_channels(names: Iterable[str]) -> list[str]:
    return [name for name in names if _LEVELS.fullmatch(name) or _SENSORS.fullmatch(name)]


def shakes_of(recording: Recording, settings: Settings) -> dict[str, Shake]:
    found, in_flight = {}, InFlight(recording, settings)
    for name in vibration_channels(recording.channels):
        channel, is_sensor = steadied(recording.channels[name]), not _LEVELS.fullmatch(name)
        times_s, levels, rate_hz = channel.times_s, channel.values, channel.rate_hz
        if rate_hz < (LEAST_RATE_HZ if is_sensor else _TINY):
            continue
        if is_sensor:
            times_s, levels = times_s[1:-1], np.abs(np.diff(levels, 2))
        is_airborne = in_flight.at(times_s)
        blocks = Blocks.of(times_s[is_airborne], levels[is_airborne], rate_hz)
        is_alive = blocks.values[:, 0] > _TINY
        blocks = Blocks(blocks.times_s[is_alive], np.log(blocks.values[is_alive]), blocks.block_s)
        if blocks.duration_s >= _LEAST_S:
            found[name] = Shake(rate_hz * is_sensor, blocks)
    return found


@dataclass(frozen=True, eq=False)
class Vibration:
    """What healthy flights lead one to expect."""

    sound: Mapping[str, Floats]
    """For each channel, a row for each flight: its ``Shake``'s rate and level."""
    settings: Settings
    is_own: bool

    def expected(self, name: str, rate_hz: float) -> tuple[float, float] | None:
        """The level, and the multiple of it that is allowed. ``None`` if no flight shows it."""
        rates, levels = self.sound.get(name, np.empty((0, 2))).T
        levels = levels[(rates <= rate_hz * _RATE_TOLERANCE) & (rate_hz <= rates * _RATE_TOLERANCE)]
        if not len(levels):
            return None
        limit = normal_limit(self.settings.false_alarm_rate / 2 / len(self.sound))
        if len(levels) == 2 and np.ptp(levels) > limit * _USUAL_SPREAD:
            levels = np.sort(levels)[:1]  # two that disagree have no majority: the smoother stands
        spread = spread_of(levels, np.array(_USUAL_SPREAD)) if self.is_own else _OTHER_SPREAD
        return float(np.median(levels)), float(np.exp(limit * spread))

    @property
    def smallest_rise(self) -> float:
        """The least multiple of the usual level that a long flight would show, on every channel."""
        found = [self.expected(name, rows[-1, 0]) for name, rows in self.sound.items()]
        return max(allowed for _, allowed in filter(None, found))

    def judge(self, shakes: Mapping[str, Shake]) -> Sign | None:
        """By the worst channel."""
        signs = []
        for name, shake in shakes.items():
            if expected := self.expected(name, shake.rate_hz):
                level, allowed = expected
                blocks, rises = shake.blocks, shake.blocks.values[:, 0] - level
                lasting = medians_to_landing(rises)[:, 0]
                ratios = np.exp(lasting) / (allowed * blocks.allowance)
                start = change_point(rises, max(lasting[ratios.argmax()], _TINY))
                onset_s, size = float(blocks.times_s[start]), float(np.exp(lasting[start]))
                signs.append(Sign(TEST, blocks.times_s, ratios, onset_s, size))
        return max(signs, key=lambda sign: sign.score, default=None)
