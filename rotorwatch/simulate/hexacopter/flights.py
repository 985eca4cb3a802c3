"""Flies many flights at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.core.progress import Progress
from rotorwatch.simulate.hexacopter.airframe import ROTORS, SPEED_RANGE
from rotorwatch.simulate.hexacopter.control import Controller, trim
from rotorwatch.simulate.hexacopter.dynamics import advance
from rotorwatch.simulate.hexacopter.turbulence import HEIGHT, LEVELS, Level, gusts

RATE_HZ = 100
CHANNELS = (
    "roll_deg", "pitch_deg", "yaw_deg", "roll_rate_dps", "pitch_rate_dps", "yaw_rate_dps",
    "north_mps", "east_mps", "down_mps", "height_ft",
)  # fmt: skip
SENSOR_NOISE = np.array([*np.radians([0.01] * 3 + [0.2] * 3), 0.03, 0.03, 0.03, 0.02])
"""The standard deviation of each channel's white noise, in SI units."""
MOTORS = tuple(f"motor_{number}" for number in range(1, ROTORS + 1))
"""What the controller asks of each motor, in percent of its top speed."""

_STEPS_PER_SAMPLE = 2
_RUN_IN_S = 2
_BATCH = 120


@dataclass(frozen=True, kw_only=True)
class FlightPlan:
    seed: int
    """A flight's gusts and noise depend on this alone, whichever flights are flown with it."""
    turbulence: Level = "moderate"
    failed_rotor: int | None = None
    """1 is in front, 2 front right, and so on to 6, front left."""
    loss: float = 1.0
    """The share of that rotor's forces and moments that is lost."""
    failure_s: float = 10.0
    """When. Use a negative time for damage that is there from the start."""

    def __post_init__(self) -> None:
        if self.turbulence not in ("none", *LEVELS):
            raise ValueError(f"turbulence must be none or one of {', '.join(LEVELS)}")
        if self.failed_rotor is not None and self.failed_rotor not in range(1, ROTORS + 1):
            raise ValueError(f"failed_rotor must be from 1 to {ROTORS}")
        if not 0 <= self.loss <= 1:
            raise ValueError("loss must be from 0 to 1")


def fly(
    plans: Sequence[FlightPlan],
    *,
    duration_s: float = 60,
    airspeed: float = 5,
    sensor_noise: float = 1,
) -> list[pd.DataFrame]:
    """What each flight records: ``time_s``, ``CHANNELS`` and ``MOTORS``, at 100 Hz.

    ``airspeed`` is in m/s, and ``sensor_noise`` is a multiple of ``SENSOR_NOISE``.
    """
    if not (duration_s > 0 and airspeed > 0 and sensor_noise >= 0):
        raise ValueError("duration_s and airspeed must be positive, and sensor_noise not negative")
    samples = round(duration_s * RATE_HZ)
    progress = Progress("Simulating", len(plans), "flights")
    frames = []
    for first in range(0, len(plans), _BATCH):
        batch = plans[first : first + _BATCH]
        for values in _fly_together(batch, samples, airspeed, sensor_noise):
            frames.append(_as_recorded(values))
        progress.advance(len(batch))
    return frames


def _fly_together(
    plans: Sequence[FlightPlan], samples: int, airspeed: float, sensor_noise: float
) -> Floats:
    step_s = 1 / (RATE_HZ * _STEPS_PER_SAMPLE)
    run_in = _RUN_IN_S * RATE_HZ * _STEPS_PER_SAMPLE
    steps = run_in + samples * _STEPS_PER_SAMPLE
    gust = np.empty((steps, 6, len(plans)), dtype=np.float32)
    noise = np.empty((steps, len(CHANNELS), len(plans)), dtype=np.float32)
    failures: dict[int, list[tuple[int, int, float]]] = {}
    for flight, plan in enumerate(plans):
        weather, sensors = np.random.default_rng(plan.seed).spawn(2)
        gust[..., flight] = gusts(plan.turbulence, airspeed, steps, step_s, weather)
        noise[..., flight] = sensors.standard_normal(noise.shape[:2]) * SENSOR_NOISE * sensor_noise
        if plan.failed_rotor:
            step = max(0, run_in + round(plan.failure_s / step_s))
            failures.setdefault(step, []).append((plan.failed_rotor - 1, flight, plan.loss))

    trimmed = trim(airspeed)
    state, controller = trimmed.state(len(plans)), Controller(trimmed, len(plans), step_s)
    health = np.ones((ROTORS, len(plans)))
    recorded = np.empty((steps // _STEPS_PER_SAMPLE, len(CHANNELS) + ROTORS, len(plans)))
    for step in range(steps):
        for rotor, flight, loss in failures.get(step, ()):
            health[rotor, flight] = 1 - loss
        truth = np.concatenate([state.attitude, state.rates, state.velocity, state.position[2:]])
        seen = truth + noise[step]
        command = controller.command(seen[:3], seen[3:6], seen[6:9], seen[9])
        if step % _STEPS_PER_SAMPLE == 0:
            recorded[step // _STEPS_PER_SAMPLE] = np.concatenate([seen, command])
        advance(state, command, gust[step], health, step_s)
    return recorded[-samples:].transpose(2, 0, 1)


def _as_recorded(values: Floats) -> pd.DataFrame:
    angles = (np.degrees(values[:, :3]) + 180) % 360 - 180
    height_ft = (HEIGHT - values[:, 9]) / 0.3048
    columns = np.column_stack([angles, np.degrees(values[:, 3:6]), values[:, 6:9], height_ft])
    outputs = 100 * values[:, len(CHANNELS) :] / SPEED_RANGE[1]
    frame = pd.DataFrame(np.hstack([columns, outputs]), columns=[*CHANNELS, *MOTORS])
    frame.insert(0, "time_s", np.arange(len(frame)) / RATE_HZ)
    return frame
