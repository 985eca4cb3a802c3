"""Finds and names a weak rotor from the controller's own commands to the motors.

To hold the aircraft level the controller must put back what a weak rotor lacks: a *lean* towards
its arm, and a *twist* in the sense of its torque, both of the size of the loss. Wind and load lean
an aircraft too, but hardly twist it. So the twist carries most of the evidence and gives the
rotor's spin, and the lean says which of the rotors with that spin it is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.core.airframe import Motor, motor_channels, output_range
from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.rotors.limits import MIN_PARTS
from rotorwatch.rotors.persistence import (
    Blocks,
    Sign,
    change_point,
    medians_to_landing,
    normal_limit,
    spread_of,
)
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.signals import InFlight

_LEAST_MOTORS = 3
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
    times_s = times_s[InFlight(recording, settings).at(times_s)]
    values = np.column_stack([each.resample(times_s, max_gap_s=1) for each in channels])
    is_logged = np.isfinite(values).all(axis=1)
    if is_logged.sum() < _LEAST_BLOCKS:
        return None
    times_s, values = times_s[is_logged], values[is_logged]
    values = np.maximum(values - (output_range(recording.airframe, [values]) or (0,))[0], 0)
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


TEST = "balance"

# Standard deviations of one motor's share of the output, between healthy flights of one aircraft.
_USUAL_LEAN, _USUAL_TWIST = 0.035, 0.005
# What trims out a tilted arm or a load is a thrust, which follows the weight and the battery.
_USUAL_SHARE = 0.1
# Between aircraft. An arm a degree out of true twists one, with no harm.
_OTHER_LEAN, _OTHER_TWIST = 1.5, 4.0
_SUDDEN_S, _SUDDEN_LOSS = 2.0, 0.6


@dataclass(frozen=True, eq=False)
class Balance:
    """What healthy flights lead one to expect of the motors of one layout."""

    layout: Layout
    trim: Floats
    spread: Floats
    """Of each row of ``layout.arms``."""
    limit: float
    """In standard deviations."""
    is_own: bool = True
    """Otherwise its arms may be tilted for all that is known, so a twist alone shows nothing."""

    @classmethod
    def of(cls, layout: Layout, trims: Floats, settings: Settings, *, is_own: bool) -> Self:
        """``trims`` has a row for each healthy flight of its own, or else for each other aircraft.

        With none, all motors should work alike.
        """
        motors = len(layout.numbers)
        usual, other = np.full(motors, _USUAL_LEAN), np.full(motors, _OTHER_LEAN)
        if layout.motors:
            usual = motors * np.array([_USUAL_LEAN / 2, _USUAL_LEAN / 2, _USUAL_TWIST])
            other = np.array([_OTHER_LEAN, _OTHER_LEAN, _OTHER_TWIST])
        limit = normal_limit(settings.false_alarm_rate / 2 / motors)
        usual = usual if is_own and len(trims) else usual * other
        if not len(trims):
            return cls(layout, np.zeros(motors), usual, limit, is_own=False)
        usual = np.maximum(usual, _USUAL_SHARE * np.abs(np.median(trims, axis=0) @ layout.arms.T))
        if len(trims) == 2:
            trims = cls(layout, trims[0], usual * np.sqrt(2), limit)._likelier(trims)
        is_shown = is_own or len(trims) >= MIN_PARTS
        spread = spread_of(trims @ layout.arms.T, usual) if is_shown else usual
        return cls(layout, np.median(trims, axis=0), spread, limit, is_own)

    @property
    def smallest_excess(self) -> float:
        """The least extra output of one motor, against the rest, that a long flight would show."""
        motors = len(self.layout.numbers)
        own_share = 3 / motors if self.layout.motors else 1
        return float(self.limit * self._errors.max() * own_share * motors / (motors - 1))

    def score_of(self, trim: Floats) -> float:
        return float((self._losses(self._moments(trim)) / self._errors).max() / self.limit)

    def judge(self, outputs: Outputs, odds: float) -> Sign:
        blocks = outputs.blocks
        moments = self._moments(blocks.values)
        lasting = medians_to_landing(moments)
        losses = self._losses(lasting)
        # A turn before landing twists too. Only the whole flight is judged on its twist alone.
        losses[1:] = np.minimum(losses[1:], 2 * self._agreed(lasting[1:]))
        if not self.is_own:
            losses = np.minimum(losses, self._agreed(lasting))
        ratios = losses / (self.limit * self._errors * blocks.allowance[:, None])
        length = max(round(_SUDDEN_S / blocks.block_s), 3)
        brief = pd.DataFrame(moments).rolling(length).median().fillna(0).to_numpy()
        sudden = self._agreed(brief) / _SUDDEN_LOSS

        stop = len(moments)
        row, worst = np.unravel_index(ratios.argmax(), ratios.shape)
        start = change_point(self._losses(moments)[:, worst], max(losses[row, worst], 1e-9))
        if (is_past := sudden.max(axis=1) > 1).any():
            # The motor may restart or the aircraft tumble, so only the first moments tell.
            stop = int(is_past.argmax()) + 1
            start = stop - length // 2
        change = np.median(blocks.values[start:stop], axis=0) - self.trim
        likely = self._likeliest(np.median(moments[start:stop], axis=0), odds)
        is_placed = bool(self.layout.motors) and len(likely) == 1
        return Sign(
            TEST,
            blocks.times_s,
            np.maximum(ratios, sudden).max(axis=1).clip(min=0),
            float(blocks.times_s[start]),
            float(change[likely[0]] - np.delete(change, likely[0]).mean()),
            tuple(self.layout.numbers[at] for at in sorted(likely)),
            self.layout.motors[likely[0]].position if is_placed else None,
            bool(is_past.any()),
        )

    def _moments(self, shares: Floats) -> Floats:
        return (shares - self.trim) @ self.layout.arms.T

    @property
    def _errors(self) -> Floats:
        """The standard error of each rotor's loss."""
        return ((self.layout.arms / self.spread[:, None]) ** 2).sum(axis=0) ** -0.5

    def _losses(self, moments: Floats) -> Floats:
        """For each rotor, the loss that would best explain the moments: weighted least squares."""
        return moments / self.spread**2 @ self.layout.arms * self._errors**2

    def _agreed(self, moments: Floats) -> Floats:
        """For each rotor, the loss that both the lean and the twist bear out."""
        if not self.layout.motors:
            return moments
        arms = self.layout.arms
        return np.minimum(moments[:, :2] @ arms[:2], moments[:, 2:] @ arms[2:])

    def _likeliest(self, moments: Floats, odds: float) -> list[int]:
        """The rotors within ``odds`` of the likeliest, which comes first."""
        evidence = (self._losses(moments).clip(min=0) / self._errors) ** 2 / 2
        order = np.argsort(-evidence)
        if self.layout.motors:
            arms = self.layout.arms[:, order[0]]
            # Nearer to a twist alone than to one rotor's loss: all those of its spin work harder.
            if moments[:2] @ arms[:2] < moments[2] * arms[2] / 2:
                return [int(at) for at in order if self.layout.arms[2, at] == arms[2]]
        return [int(at) for at in order if evidence[at] >= evidence.max() - np.log(odds)]

    def _likelier(self, pair: Floats) -> Floats:
        """Two flights that disagree have no majority, so the one nearer to balance stands."""
        if self.score_of(pair[1]) <= 1:
            return pair
        return pair[[np.linalg.norm(pair @ self.layout.arms.T / self.spread, axis=1).argmin()]]
