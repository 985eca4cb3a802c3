"""A simulated epicyclic stage, as one accelerometer on its fixed ring hears it."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats

SAMPLE_RATE_HZ = 16_000
CARRIER_HZ = 5.8
_RINGING_HZ, _RINGING_S = 2300, 0.0005
_BEARING_RINGING_HZ = 5200


@dataclass(frozen=True)
class Stage:
    sun_teeth: int = 27
    planet_teeth: int = 35
    ring_teeth: int = 99
    planets: int = 3
    planet_damage: float = 0
    """The impact that one tooth of one planet gives on the ring, against a mesh tone of 1."""
    sun_damage: float = 0
    ring_damage: float = 0
    ring_tooth: int = 8
    """Counted from the sensor. One on the far side of the ring is heard only faintly."""
    race_damage: float = 0
    race_order: float = 0
    """Impacts in one planet's bearing, for each turn of that planet on its pin."""


def simulate_stage(stage: Stage, random: np.random.Generator, seconds: float = 6) -> Floats:
    """Shape (samples, 2): acceleration, and a tachometer with a pulse in each turn of the sun.

    It is built from the gears' angles in the casing, and not from the averaging's tooth counts.
    """
    time = np.arange(int(seconds * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    speed = CARRIER_HZ * (1 + 0.003 * np.sin(2 * np.pi * (0.4 * time + random.random())))
    carrier = random.random() + np.cumsum(speed) / SAMPLE_RATE_HZ
    sun = carrier * (1 + stage.ring_teeth / stage.sun_teeth)
    places = stage.sun_teeth + stage.ring_teeth
    sun_tooth = random.integers(stage.sun_teeth) / stage.sun_teeth
    ring_tooth = stage.ring_tooth / stage.ring_teeth
    signal = random.normal(0, 0.4, len(time))
    for number in range(stage.planets):
        angle = carrier + int(number * places / stage.planets + 0.5) / places
        spin = angle * stage.ring_teeth / stage.planet_teeth
        own = sum(np.cos(2 * np.pi * n * stage.ring_teeth * angle + n) / n**1.5 for n in (1, 2, 3))
        # No two teeth are quite alike.
        errors = random.normal(1, 0.04, stage.planet_teeth)
        own *= errors[(spin % 1 * stage.planet_teeth).astype(int)] * random.normal(1, 0.05)
        impacts = [
            (stage.sun_damage, sun + sun_tooth - angle, _RINGING_HZ),
            (stage.ring_damage, angle - ring_tooth, _RINGING_HZ),
            (stage.planet_damage * (number == 0), spin, _RINGING_HZ),
            (stage.race_damage * (number == 0), spin * stage.race_order, _BEARING_RINGING_HZ),
        ]
        own += sum(size * _ringing(cycles, hz) for size, cycles, hz in impacts if size)
        signal += own * (0.15 + np.exp(stage.planets * (np.cos(2 * np.pi * angle) - 1)))
    return np.column_stack([signal, np.clip(8 * np.cos(2 * np.pi * sun), -1, 1)])


def _ringing(cycles: Floats, frequency_hz: float) -> Floats:
    since_s = cycles % 1 / np.gradient(cycles) / SAMPLE_RATE_HZ
    return np.exp(-since_s / _RINGING_S) * np.sin(2 * np.pi * frequency_hz * since_s)
