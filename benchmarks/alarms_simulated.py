"""The conditioned method on simulated fleets: is the stated rate kept, and what does it cost?

python -m benchmarks.alarms_simulated
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rotorwatch.core.arrays import Floats
from rotorwatch.core.history import EVENT_COLUMNS, Acquisitions, ComponentHistory
from rotorwatch.core.text.tables import text_table
from rotorwatch.simulate.thresholds import PARAMETERS, FleetPlan, simulate_fleet
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.model import METHODS

RATES = [0.0005, 0.002, 0.01, 0.05]
AIRCRAFT, OPERATIONS, FLEETS, WARM_UP = 20, 300, 20, 40
_SHAPE = AIRCRAFT, OPERATIONS
Noise = Callable[[np.random.Generator], Floats]


def _ar1(rng: np.random.Generator, memory: float) -> Floats:
    shocks = rng.standard_normal(_SHAPE)
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=1)


NOISES: dict[str, Noise] = {
    "Gaussian": lambda rng: rng.standard_normal(_SHAPE),
    "exponential": lambda rng: rng.exponential(size=_SHAPE),
    "Student's t(3)": lambda rng: rng.standard_t(3, _SHAPE) / np.sqrt(3),
    "AR(1), 0.8": lambda rng: _ar1(rng, 0.8),
    "Gaussian + AR(1), 0.98": lambda rng: 0.8 * rng.standard_normal(_SHAPE) + 0.6 * _ar1(rng, 0.98),
}


def healthy_fleet(noise: Noise, seed: int) -> ComponentHistory:
    rng = np.random.default_rng(seed)
    aircraft, operation = np.indices(_SHAPE).reshape(2, -1)
    times = np.datetime64("2024-01-01", "us") + operation.astype("timedelta64[D]")
    keys = pd.DataFrame({"aircraft": aircraft, "operation": operation, "timestamp": times})
    keys = keys.astype({"aircraft": "str", "operation": "str"})
    torque = rng.uniform(30, 90, _SHAPE)
    values = 20 + 0.3 * torque + rng.standard_normal((AIRCRAFT, 1)) + noise(rng)
    acquisitions = Acquisitions(
        keys, np.arange(len(keys)), times, ("torque",), torque.reshape(-1, 1)
    )
    return ComponentHistory("sim", "gear", ("level",), acquisitions, values.reshape(-1, 1))


def calibration() -> Iterator[list[str]]:
    for name, noise in NOISES.items():
        found = np.zeros((2, len(RATES)))
        for seed in range(FLEETS):
            fleets = healthy_fleet(noise, seed), healthy_fleet(noise, FLEETS + seed)
            method = ConditionedThresholds().fit(fleets[0])
            for row, fleet in zip(found, fleets, strict=True):
                alarms = (each.alarms for each in method.judge_at(fleet, RATES))
                row += [flags.reshape(_SHAPE)[:, WARM_UP:].mean() / FLEETS for flags in alarms]
        yield [name, *(f"{fitted:.4f} / {unseen:.4f}" for fitted, unseen in found.T)]


def large_histories() -> list[ComponentHistory]:
    """Components that share their acquisitions, as they do when read from the warehouse."""
    fleet = list(simulate_fleet(FleetPlan(100, 1000, components=4, state_offsets_s=(0,))))
    histories = list(ComponentHistory.from_frame(pd.concat(one.indicators for one in fleet)))
    fleet.sort(key=lambda one: one.name)
    state = np.vstack([one.flight_state[list(PARAMETERS)].to_numpy() for one in fleet])
    shared = replace(histories[0].acquisitions, parameters=PARAMETERS, state=state)
    events = pd.concat(one.maintenance for one in fleet)
    return [
        replace(
            history,
            acquisitions=shared,
            values=np.asfortranarray(history.values),
            events=events.loc[events["component"] == history.component, list(EVENT_COLUMNS)],
        )
        for history in histories
    ]


def speed() -> Iterator[list[str]]:
    histories, seconds = large_histories(), dict[str, list[float]]()
    for name in ("flight_state", "conditioned"):
        for history in histories:
            started = time.process_time()
            METHODS[name]().fit(history).judge(history)
            seconds.setdefault(name, []).append(time.process_time() - started)
        first, later = seconds[name][0], np.median(seconds[name][1:])
        ratio = later / np.median(seconds["flight_state"][1:])
        yield [name, f"{first:.2f}", f"{later:.2f}", f"{ratio:.1f}"]


def main() -> None:
    print(f"Simulated. BAR on {FLEETS} healthy fleets of {AIRCRAFT} x {OPERATIONS} operations:")
    print("on the fleet that was fitted / on another")
    print("\n".join(text_table(["noise", *(f"rate {rate:g}" for rate in RATES)], calibration())))
    print("\nSimulated. CPU seconds to fit and judge a component: 100 aircraft x 1,000 operations")
    print("x 2 acquisitions, 6 indicators, 45 parameters")
    columns = ["method", "first component", "each later one", "times flight_state"]
    print("\n".join(text_table(columns, speed())))


if __name__ == "__main__":
    main()
