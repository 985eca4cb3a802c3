"""Simulated accelerometer and tachometer signals from a helicopter's tail gearbox."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.simulate.demo import DemoRequest, write_table

TYPE = "sim-twin"
SAMPLE_RATE_HZ = 12_800
PINION_TEETH, WHEEL_TEETH = 17, 41
FLEET_TOML = f"""\
[types.{TYPE}.gearboxes.tail-gearbox]
sample_rate_hz = {SAMPLE_RATE_HZ}
tachometer = {{ channel = 3, pulses_per_turn = 4 }}
sensors.axial = {{ channel = 1, scale = 0.001 }}
sensors.radial = {{ channel = 2, scale = 0.001 }}
shafts = {{ input = 1, output = "{PINION_TEETH}/{WHEEL_TEETH}" }}
gears.pinion = {{ shaft = "input", teeth = {PINION_TEETH} }}
gears.wheel = {{ shaft = "output", teeth = {WHEEL_TEETH} }}
bearings.input-bearing = {{ shaft = "input", elements = 11, element_mm = 9.5, pitch_mm = 46 }}
"""
_SPEED_HZ = 50
_OUTER_RACE_ORDER = 11 * (1 - 9.5 / 46) / 2
_COUNTS_PER_G = 1000
_DEMO_OPERATIONS = 120


@dataclass(frozen=True)
class Condition:
    torque: float = 0.7
    """As a share of the rated torque."""
    tooth_damage: float = 0
    """The strength of the impact that one tooth of the wheel gives in each turn."""
    race_damage: float = 0
    """The same for a pit in the bearing's outer race."""


def simulate_acquisition(
    condition: Condition, random: np.random.Generator, seconds: float = 0.8
) -> Floats:
    """Shape (samples, 3): axial and radial acceleration in g, and the tachometer in volts."""
    time = np.arange(int(seconds * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    wander = 0.003 * np.sin(2 * np.pi * (0.7 * time + random.random()))
    speed = _SPEED_HZ * (1 + 0.004 * random.normal() + wander)
    turns = WHEEL_TEETH * random.random() + np.cumsum(speed) / SAMPLE_RATE_HZ
    wheel_turns = turns * PINION_TEETH / WHEEL_TEETH

    def tone(cycles: Floats) -> Floats:
        return np.cos((2 * np.pi * (cycles % 1)).astype(np.float32))

    mesh = sum(tone(n * PINION_TEETH * turns + 0.2 * n) / n**1.5 for n in (1, 2, 3))
    mesh = 1.5 * condition.torque * mesh * (1 + 0.04 * tone(turns) + 0.03 * tone(wheel_turns))
    shafts = 0.25 * tone(turns) + 0.1 * tone(2 * turns) + 0.15 * tone(wheel_turns)
    shafts += 0.08 * tone(2 * wheel_turns)
    impacts = condition.tooth_damage * _ringing(wheel_turns, 1300)
    impacts += condition.race_damage * _ringing(turns * _OUTER_RACE_ORDER, 4300)
    noise = random.normal(size=(2, len(time)))
    off_resonance = (fft.rfftfreq(len(time), 1 / SAMPLE_RATE_HZ) - 2600) / 400
    casing = 0.5 + 1 / np.sqrt(1 + np.square(off_resonance))
    noise = 0.35 * fft.irfft(fft.rfft(noise) * casing, len(time))
    shafts *= 1 + 0.1 * random.normal()
    sensors = np.outer([1, 0.7], mesh + impacts) + np.outer([0.6, 1], shafts) + noise
    sensors *= 1 + 0.02 * random.normal(size=(2, 1))
    tachometer = 2.5 + np.clip(8 * tone(4 * turns), -2.5, 2.5)
    return np.column_stack([*sensors, tachometer])


def _ringing(cycles: Floats, frequency_hz: float) -> Floats:
    """The casing's response to one impact in each cycle."""
    since_s = (cycles % 1 / np.gradient(cycles) / SAMPLE_RATE_HZ).astype(np.float32)
    return np.exp(-since_s / 0.001) * np.sin(2 * np.pi * frequency_hz * since_s)


def write_demo(inbox: Path, request: DemoRequest) -> str:
    """Three helicopters. One has a tooth fault that grows, and one lost pulses for two flights."""
    random = np.random.default_rng([request.seed, 4])
    names = [f"SIM-G{number:02}" for number in (1, 2, 3)]
    flights = min(request.operations, _DEMO_OPERATIONS)
    midnight = dt.datetime.combine(request.today, dt.time())
    manifest, state = [], []
    for position, aircraft in enumerate(names):
        last = midnight - dt.timedelta(hours=6, minutes=25 * position)
        times = pd.date_range(end=last, periods=flights, freq="12h")
        torques = random.uniform(0.55, 0.9, flights)
        damage = 1.2 * np.clip((np.arange(flights) - flights + 25) / 24, 0, 1) * (position == 1)
        samples = np.array(
            [
                simulate_acquisition(Condition(*pair), random)
                for pair in zip(torques, damage, strict=True)
            ]
        )
        if position == 2:
            samples[flights // 2 : flights // 2 + 2, 3000:4500, 2] = 0
        path = inbox / "vibration" / "gearbox" / f"{aircraft}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, samples=np.rint(samples * _COUNTS_PER_G).astype(np.int16))
        keys = pd.DataFrame({"aircraft": aircraft, "timestamp": times})
        records = np.arange(flights) + 1
        operations = [f"F{record:04}" for record in records]
        manifest.append(keys.assign(operation=operations, file=path.name, record=records))
        state.append(keys.assign(torque_pct=100 * torques))
    write_table(inbox, "vibration/gearbox/manifest.csv", pd.concat(manifest))
    write_table(inbox, "flight_state/gearbox.csv", pd.concat(state))
    write_table(inbox, "aircraft/gearbox.csv", pd.DataFrame({"aircraft": names, "type": TYPE}))
    return FLEET_TOML
