"""What the scale benchmark times. Each function is run in a process of its own."""

import importlib
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks import reference_thresholds as reference
from benchmarks.scale_fleet import BULKY
from rotorwatch.cli.prefect_session import prefect_session
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.workspace import Workspace
from rotorwatch.thresholds.flight_state import Screening
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import Windows
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import Sweep, plan_trials
from rotorwatch.tracking.tracker import Tracker
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published
from rotorwatch.warehouse.statements import named_sql

PAPER_METHODS = ("zscore", "density", "flight_state")
_SAMPLED_COMPONENTS = 3
_LATE_IMPORTS = (
    "great_expectations", "matplotlib.backends.backend_agg", "matplotlib.figure", "mlflow.pyfunc",
    "scipy.signal", *(f"rotorwatch.tasks.{analysis.name}" for analysis in ANALYSES),
)  # fmt: skip


@dataclass(frozen=True)
class Night:
    seconds: float
    steps: dict[str, float]
    peak_mib: float


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def night(inbox: Path, folder: Path, retrain: bool = False) -> Night:
    """One nightly flow. Imports, and starting Prefect and MLflow, are left out of the time."""
    workspace = Workspace.at(folder)
    with prefect_session(workspace) as wait_for_server:
        from rotorwatch.flows.nightly import nightly

        for module in _LATE_IMPORTS:
            importlib.import_module(module)
        Tracker(workspace, "rotorwatch").prepare()
        wait_for_server()
        started = time.perf_counter()
        summary = nightly(inbox, folder, retrain=retrain)
        seconds = time.perf_counter() - started
    peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    steps = {step.name: step.seconds for step in summary.steps}
    return Night(seconds, steps, int(peak[1]) / 1024 if peak else np.nan)


def bare_load(inbox: Path, database: Path, suffix: str) -> tuple[float, float]:
    """Seconds for DuckDB to load the same files unchecked, and then to scan them once."""
    started = time.perf_counter()
    with duckdb.connect(database) as connection:
        connection.execute(named_sql("session.prepare"))
        for kind in BULKY:
            read = connection.read_csv if suffix == "csv" else connection.read_parquet
            read(str(inbox / kind / f"*.{suffix}")).create(kind)
    loading = time.perf_counter() - started
    with duckdb.connect(database) as connection:
        each_series = connection.table("indicators").aggregate(
            "avg(value), stddev(value)", "component, indicator"
        )
        return loading, timed(each_series.fetchall)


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
