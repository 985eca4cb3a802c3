"""A simulated fleet with no fault, and all that healthy parts do to look as if they had one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rotorwatch.core.arrays import Floats
from rotorwatch.core.history import Acquisitions, ComponentHistory

_INDICATORS = ("SO1", "SO2", "GE2", "M6", "FM4", "STD")


def healthy_fleet(
    seed: int = 0, aircraft: int = 10, flights: int = 400, components: int = 50
) -> Iterator[ComponentHistory]:
    """A flight a day, and six indicators for each component. Effects add up in the logarithm."""
    rng, shape, day = np.random.default_rng(seed), (aircraft, flights), np.arange(flights)
    season = np.sin(2 * np.pi * (day / 365 + rng.random()))
    state = np.dstack([rng.normal(0, 1, shape), 10 * season + rng.normal(0, 4, shape)])
    operations = pd.DataFrame(
        {
            "aircraft": np.repeat([f"SIM-{number:02}" for number in range(aircraft)], flights),
            "operation": np.tile(day, aircraft).astype(str),
            "timestamp": np.tile(np.datetime64("2025-01-01", "us") + day.astype("m8[D]"), aircraft),
        }
    )
    acquisitions = Acquisitions(
        operations, np.arange(len(operations)), operations["timestamp"].to_numpy(),
        ("torque", "air_c"), state.reshape(-1, 2),
    )  # fmt: skip
    for number in range(components):
        shared, values = wander(rng, shape), []
        for _ in _INDICATORS:
            logs = rng.uniform(0, 0.15) * state[..., 0] + rng.normal(0, 0.1, (aircraft, 1))
            logs += rng.uniform(-0.05, 0.05) * season + settling(rng, aircraft, day)
            skewed = (rng.gamma(3, 1, shape) - 3) / np.sqrt(3)
            logs += rng.uniform(0.03, 0.12) * (skewed + 0.4 * wander(rng, shape) + 0.3 * shared)
            logs += (rng.random(shape) < 0.003) * rng.uniform(0.4, 1.2, shape)
            values.append(np.exp(logs).ravel())
        yield ComponentHistory(
            "sim", f"gear {number}", _INDICATORS, acquisitions, np.array(values).T
        )


def wander(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    shocks = rng.standard_normal(shape)
    shocks[:, 1:] *= np.sqrt(1 - 0.98**2)
    return lfilter([1], [1, -0.98], shocks, axis=1)


def settling(rng: np.random.Generator, parts: int, age: np.ndarray) -> Floats:
    """Half the series move by 5 to 15% and stay there: most upward, and most from new."""
    size = rng.uniform(0.05, 0.15, parts) * rng.choice([0, 1, -1], parts, p=[0.5, 0.35, 0.15])
    start = rng.integers(0, len(age), parts) * (rng.random(parts) < 0.3)
    elapsed = np.maximum(age - start[:, None], 0) / rng.uniform(10, 100, (parts, 1))
    return size[:, None] * -np.expm1(-elapsed)
