"""The paper's threshold methods against a plain loop, and a wide sweep against a narrow one."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import reference_thresholds as reference
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.workspace import Workspace
from rotorwatch.thresholds.metrics import Windows
from rotorwatch.thresholds.model import METHODS
from rotorwatch.thresholds.paper.flight_state import Screening
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import Sweep, plan_trials
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published

PAPER_METHODS = ("zscore", "density", "flight_state")
_SAMPLED_COMPONENTS = 3


def methods_and_sweep(folder: Path) -> dict[str, float]:
    """Seconds for the paper's methods, the plain loop (scaled from a sample), and two sweeps."""
    settings = Settings()
    grid = {"pca_cutoff": [95, 97.5, 99], "trimming": [95, 97.5, 99.0]}
    sweeps = {
        "sweep of 1": Sweep(plan_trials(settings, alpha=[0.5])),
        "sweep of 45": Sweep(plan_trials(settings, **grid, alpha=[0.1, 0.3, 0.5, 0.7, 0.9])),
    }
    seconds = dict.fromkeys(["ours", "loop", *sweeps], 0.0)
    with open_published(Workspace.at(folder)) as warehouse:
        for name, sweep in sweeps.items():
            started = time.perf_counter()
            histories = Histories(warehouse, END_OF_TIME)
            for history in histories:
                sweep.add(history, Windows.of(history, histories.events_of(history), settings))
            seconds[name] = time.perf_counter() - started
        for number, history in enumerate(histories):
            started = time.perf_counter()
            ours = {m: METHODS[m](settings).fit(history).judge(history) for m in PAPER_METHODS}
            seconds["ours"] += time.perf_counter() - started
            if number < _SAMPLED_COMPONENTS:
                alarms = {method: verdicts.alarms for method, verdicts in ours.items()}
                seconds["loop"] += (
                    _plain_loop(history, alarms) * len(histories) / _SAMPLED_COMPONENTS
                )
    return seconds


def _plain_loop(history: ComponentHistory, ours: dict[str, np.ndarray]) -> float:
    state, seconds = pd.DataFrame(history.acquisitions.state), 0.0
    nominal_rows = Screening(history, Settings()).nominal_rows
    for column in range(len(history.indicators)):
        series = history.acquisitions.operations.assign(value=history.values[:, column])
        started = time.perf_counter()
        theirs = reference.judge_series(series, state, nominal_rows)
        seconds += time.perf_counter() - started
        for method, alarms in ours.items():
            np.testing.assert_array_equal(alarms[:, column], theirs[f"{method}_alarm"])
    return seconds
