"""Small simulated fleets whose truth is known. Arrays have shape (aircraft, operations)."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rotorwatch.core.history import EVENT_COLUMNS, Acquisitions, ComponentHistory, no_events
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.settings import Settings

START = np.datetime64("2024-01-01", "us")
DAY = np.timedelta64(1, "D")


def noise(rng, shape, kind="gaussian"):
    """Mean 0 and standard deviation 1."""
    if kind == "skewed":
        return rng.exponential(size=shape) - 1
    if kind == "heavy":
        return rng.standard_t(3, shape) / np.sqrt(3)
    if kind == "autocorrelated":
        return _ar1(rng, shape, 0.8)
    if kind == "wandering":
        return 0.8 * rng.standard_normal(shape) + 0.6 * _ar1(rng, shape, 0.98)
    return rng.standard_normal(shape)


def _ar1(rng, shape, memory):
    shocks = rng.standard_normal(shape) * np.sqrt(1 - memory**2)
    shocks[:, 0] /= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=1)


def healthy(seed=0, aircraft=12, operations=300, kind="gaussian"):
    """Readings that follow torque, with unit noise and an offset for each part; and the state."""
    rng, shape = np.random.default_rng(seed), (aircraft, operations)
    state = {"torque": rng.uniform(30, 90, shape), "air": rng.normal(10, 8, shape)}
    values = 20 + 0.3 * state["torque"] + rng.normal(0, 1, (aircraft, 1)) + noise(rng, shape, kind)
    return values, state


def history(values, state=None, *, replacements=(), serials=None, acquisitions=1, first=0):
    """``replacements`` holds (aircraft, the new part's first operation)."""
    aircraft, size = values.shape[:2]
    state, length = state or {}, size // acquisitions
    operations = pd.DataFrame(
        {
            "aircraft": np.repeat([f"A{number:03d}" for number in range(aircraft)], length),
            "operation": np.tile(first + np.arange(length), aircraft).astype(str),
            "timestamp": np.tile(START + (first + np.arange(length)) * DAY, aircraft),
        }
    )
    within = np.tile(np.arange(acquisitions), len(operations)) * np.timedelta64(10, "m")
    times = np.repeat(operations["timestamp"].to_numpy(), acquisitions) + within
    table = np.array([column.ravel() for column in state.values()]).reshape(-1, len(times)).T
    starts = np.arange(len(operations)) * acquisitions
    rows = [(f"A{n:03d}", START + (at - 1) * DAY, "replacement") for n, at in replacements]
    events = pd.DataFrame(rows, columns=list(EVENT_COLUMNS)).astype(EVENT_COLUMNS)
    values = values.reshape(len(times), -1).astype(float)
    return ComponentHistory(
        "default", "gear", tuple(f"ci{number}" for number in range(values.shape[1])),
        Acquisitions(operations, starts, times, tuple(state), table), values,
        events=events if rows else no_events(),
        serials=None if serials is None else serials.ravel(),
    )  # fmt: skip


class Judged:
    """The first indicator's verdicts, shaped like the readings."""

    def __init__(self, values, state=None, *, settings=None, model=None, **layout):
        self.history = history(values, state, **layout)
        self.model = model or ConditionedThresholds(Settings(**settings or {})).fit(self.history)
        self.verdicts = self.model.judge(self.history)

    def __getattr__(self, name):
        found = getattr(self.verdicts, name)
        found = found[:, 0] if found.ndim == 2 else found
        return found.reshape(len(self.history.acquisitions.spans), -1)
