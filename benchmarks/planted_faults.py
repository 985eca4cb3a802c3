"""Slight faults planted in simulated fleets: what the analyst is told, beside a plain rule.

python -m benchmarks.planted_faults
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.scoreboard.healthy_fleet import settling, wander
from rotorwatch.core.arrays import Floats
from rotorwatch.core.history import Acquisitions, ComponentHistory
from rotorwatch.core.text.tables import text_table
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.findings import find
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds

RUNS, FLIGHTS, ONSET, WIDTH, NOISE = 20, 360, 200, 4, 0.04
_AGE = np.arange(FLIGHTS)
_SINCE = _AGE >= ONSET
Movement = Callable[[np.random.Generator, int], Floats]
"""How one indicator of so many healthy parts moves, in the logarithm."""
Rule = Callable[[Floats, Floats], set[int]]
"""From logarithms (parts, flights, indicators) and torque, to the parts with an open alert."""


def _steady(rng: np.random.Generator, parts: int) -> Floats:
    return np.zeros((parts, FLIGHTS))


def _running_in(rng: np.random.Generator, parts: int) -> Floats:
    return np.log1p(rng.uniform(0.3, 0.5, (parts, 1)) * np.exp(-_AGE / 45))


FLEETS: dict[str, tuple[int, Movement]] = {
    "8 steady parts": (8, _steady),
    "8 that run in from 40% high": (8, _running_in),
    "8, half settling by 5 to 15%": (8, lambda rng, parts: settling(rng, parts, _AGE)),
    "8 that wander by 3%": (8, lambda rng, parts: 0.03 * wander(rng, (parts, FLIGHTS))),
    "3 steady parts": (3, _steady),
    "1 steady part": (1, _steady),
}
FAULTS: dict[str, tuple[int, Callable[[Floats, Floats], Floats]]] = {
    "20% step": (2, lambda noise, torque: np.log(1.2) * _SINCE),
    "20% drift": (2, lambda noise, torque: np.log1p(np.interp(_AGE, [130, ONSET], [0, 0.2]))),
    "45% fall": (1, lambda noise, torque: np.log(0.55) * _SINCE),
    "fivefold scatter": (1, lambda noise, torque: 4 * noise * _SINCE),
    "double under load": (2, lambda noise, torque: np.log(2) * _SINCE * (torque > 0.6)),
}
"""How many indicators show each, and what it adds to their logarithms."""


def simulate(fleet: str, seed: int, fault: str | None = None) -> tuple[Floats, Floats]:
    """The fault is in the first part."""
    (parts, movement), rng = FLEETS[fleet], np.random.default_rng(seed)
    torque, noise = rng.random((parts, FLIGHTS)), rng.normal(0, NOISE, (parts, FLIGHTS, WIDTH))
    logs = noise + 0.5 * torque[..., None] + rng.normal(0, 0.08, (parts, 1, WIDTH))
    logs += np.dstack([movement(rng, parts) for _ in range(WIDTH)])
    if fault:
        width, added = FAULTS[fault]
        for column in range(width):
            logs[0, :, column] += added(noise[0, :, column], torque[0])
    return logs, torque


def ours(logs: Floats, torque: Floats) -> set[int]:
    part, flight = np.indices(torque.shape).reshape(2, -1)
    times = np.datetime64("2025-01-01", "us") + flight.astype("m8[D]")
    keys = pd.DataFrame({"aircraft": part.astype(str), "operation": flight.astype(str)})
    acquisitions = Acquisitions(
        keys.assign(timestamp=times), np.arange(len(keys)), times, ("torque",),
        torque.reshape(-1, 1),
    )  # fmt: skip
    names = tuple(f"ci{number}" for number in range(WIDTH))
    history = ComponentHistory("sim", "gear", names, acquisitions, np.exp(logs).reshape(-1, WIDTH))
    evidence = Evidence(
        history, ConditionedThresholds().fit(history).judge(history), history.events
    )
    return {int(each.aircraft) for each in find(evidence, EpisodeSettings()) if not each.ended}


def plain(logs: Floats, torque: Floats) -> set[int]:
    """A median of nine, past six times the other parts' movement, in the last ten flights."""
    load = torque - torque.mean(axis=1, keepdims=True)
    logs = logs - load[..., None] * np.einsum("pf,pfi->i", load, logs) / (load**2).sum()
    changes = logs - np.median(logs[:, :40], axis=1, keepdims=True)
    levels = np.abs(np.median(sliding_window_view(changes[:, 32:], 9, axis=1), axis=-1))
    moved, parts, alerted = np.median(levels, axis=1), len(logs), set()
    for part in range(parts):
        others = np.median(np.delete(moved, part, axis=0), axis=0) if parts > 1 else 0
        usual = ((parts - 1) * others + 0.05) / parts
        limit = np.maximum(np.minimum(6 * usual, np.log(1.6)), 2.5 * changes[part, :40].std(axis=0))
        if (levels[part, -10:] > limit).any():
            alerted.add(part)
    return alerted


def _open_after(rule: Rule, flights: int, logs: Floats, torque: Floats) -> set[int]:
    return rule(logs[:, :flights], torque[:, :flights])


def _cells(rule: Rule, fleet: str) -> Iterator[str]:
    for fault in FAULTS:
        runs = [simulate(fleet, seed, fault) for seed in range(RUNS)]
        yield " / ".join(
            str(sum(0 in _open_after(rule, flights, *run) for run in runs))
            for flights in (ONSET + 15, ONSET + 40, FLIGHTS)
        )
    alerted = 0
    for seed in range(RUNS):
        run = simulate(fleet, seed)
        nights = range(60, FLIGHTS + 1, 20)
        alerted += len({part for flights in nights for part in _open_after(rule, flights, *run)})
    yield f"{alerted} of {RUNS * FLEETS[fleet][0]}"


def main() -> None:
    rows = []
    for fleet in FLEETS:
        print(fleet, "...", file=sys.stderr)
        rows += [[fleet, rule.__name__, *_cells(rule, fleet)] for rule in (ours, plain)]
    print(f"Simulated. Of {RUNS} runs, those with an open alert 15 / 40 / 160 flights after the")
    print("fault is at its full size; and the healthy parts that had one at any 20th flight")
    print("\n".join(text_table(["fleet", "rule", *FAULTS, "healthy parts"], rows)))


if __name__ == "__main__":
    main()
