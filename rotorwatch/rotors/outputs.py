"""The motors' commands in flight, and where on the frame each one acts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.airframe import Motor, motor_channels
from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.rotors.lasting import Blocks
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.signals import airborne_at

_LEAST_MOTORS = 3
_PULSE_WIDTHS_US = (1000.0, 2200.0)
_LEAST_BLOCKS = 4


@dataclass(frozen=True, eq=False)
class Layout:
    numbers: tuple[int, ...]
    motors: tuple[Motor, ...] = ()
    """Empty unless every motor's place and spin are known."""

    @cached_property
    def arms(self) -> Floats:
        """A column for each motor: its roll, pitch and yaw moments, or with no geometry itself."""
        if not self.motors:
            return np.eye(len(self.numbers))
        bearings = np.radians([motor.bearing_deg for motor in self.motors])
        spins = [1.0 if motor.is_clockwise else -1.0 for motor in self.motors]
        return np.array([np.sin(bearings), np.cos(bearings), spins])


@dataclass(frozen=True, eq=False)
class Outputs:
    layout: Layout
    blocks: Blocks
    """Each motor's output over the mean of all, less 1. Weight and battery charge cancel out."""

    @property
    def trim(self) -> Floats:
        return np.median(self.blocks.values, axis=0)


def outputs_of(recording: Recording, table: RotorsTable, settings: Settings) -> Outputs | None:
    """``None`` if the recording holds no motor outputs, or next to none in the air."""
    layout = _layout(recording, table)
    if len(layout.numbers) < _LEAST_MOTORS:
        return None
    channels = [recording.channels[f"motor_{number}"] for number in layout.numbers]
    times_s = channels[0].times_s
    times_s = times_s[airborne_at(recording, times_s, settings)]
    values = np.column_stack([each.resample(times_s, max_gap_s=1) for each in channels])
    is_logged = np.isfinite(values).all(axis=1)
    if is_logged.sum() < _LEAST_BLOCKS:
        return None
    times_s, values = times_s[is_logged], values[is_logged]
    values = np.maximum(values - _zero(recording, values), 0)
    mean = values.mean(axis=1)
    # At under half the usual output the aircraft is not carried by its rotors.
    is_lifting = mean > np.percentile(mean, 75) / 2
    shares = values[is_lifting] / mean[is_lifting, None] - 1
    blocks = Blocks.of(times_s[is_lifting], shares, channels[0].rate_hz)
    return Outputs(layout, blocks) if len(blocks.values) >= _LEAST_BLOCKS else None


def _layout(recording: Recording, table: RotorsTable) -> Layout:
    motors = table.motors or recording.airframe.motors
    spins = [motor.is_clockwise for motor in motors]
    is_logged = all(motor.channel in recording.channels for motor in motors)
    # A tricopter yaws by a servo, so its outputs hold no torque balance.
    if motors and is_logged and 2 * spins.count(True) == 2 * spins.count(False) == len(spins):
        return Layout(tuple(motor.number for motor in motors), motors)
    names = motor_channels(recording.channels)
    varying = [name for name in names if np.ptp(recording.channels[name].values) > 0]
    return Layout(tuple(int(name.removeprefix("motor_")) for name in varying))


def _zero(recording: Recording, values: Floats) -> float:
    """The output at no thrust. A table does not say, but pulse widths are known by their size."""
    if recording.airframe.motor_range:
        return recording.airframe.motor_range[0]
    low, high = _PULSE_WIDTHS_US
    return low if low < np.median(values) and values.max() <= high else 0.0
