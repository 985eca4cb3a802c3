"""The ``systems`` analysis on the hydraulic rig, and the gain from scoring windows together.

Run it as ``python -m benchmarks.systems``. The rig's data is by Helwig, Pignanelli and Schütze
(ZeMA, 2015).
"""

import argparse
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.recording import Recording
from rotorwatch.systems.declaration import System
from rotorwatch.systems.fitting import fit
from rotorwatch.systems.model import LSTM_AE, MODELS, REGRESSION, Reconstructor
from rotorwatch.systems.preparation import Layout, Segments, Unusable, cut
from rotorwatch.systems.regression.samples import Recipe, Samples
from rotorwatch.systems.regression.training import fit_regression
from rotorwatch.systems.rule import FlightVerdict
from rotorwatch.systems.settings import Settings

PAPER = {"margin": 1, "min_residual": 0, "channel_limit": 0, "max_wander": 1}
HEALTHY_RUN = 10  # the rig holds each valve and accumulator setting for ten cycles


def load_rig(
    folder: Path,
) -> tuple[Layout, dict[str, Segments], dict[str, Samples], pd.Series, list[str]]:
    """The layout, the cycles in both forms, each one's leakage, and those labelled healthy."""
    inbox = folder / "inbox"
    systems = Fleet.read(inbox / "fleet.toml").named_tables("hydraulic-rig", "systems", System)
    layout = Layout.of(systems["hydraulics"], Settings())
    cycles, samples = {}, {}
    for name, rows in pd.read_parquet(inbox / "flights" / "cycles.parquet").groupby("flight"):
        recording = Recording.from_frame(rows)
        cycle, means = layout.prepare(recording), Recipe.of(layout).prepare(recording)
        if isinstance(cycle, Unusable) or isinstance(means, Unusable):
            raise SystemExit(f"{name} is unusable")
        cycles[name], samples[name] = cycle, means
    truth = pd.read_csv(folder / "truth.csv", index_col="flight")["pump_leakage"]
    healthy = pd.read_csv(inbox / "labels" / "healthy.csv")["flight"].tolist()
    return layout, cycles, samples, truth.reindex(list(cycles), fill_value=0), healthy


def detect(
    layout: Layout,
    cycles: Mapping[str, Segments],
    leakage: pd.Series,
    title: str,
    name: str,
    healthy: list[str],
    settings: Settings,
) -> Reconstructor:
    started = time.process_time()
    model = fit(name, layout, {("rig", key): cycles[key] for key in healthy}, settings).model
    seconds = time.process_time() - started
    unseen = leakage.drop(healthy)
    scores = [model.reconstructor.score(cycles[key]) for key in unseen.index]
    flags = np.array([model.rule.judge(score.distances).abnormal for score in scores])
    show(title, name, flags, unseen, seconds)
    return model.reconstructor


def regress(
    layout: Layout,
    cycles: Mapping[str, Samples],
    leakage: pd.Series,
    title: str,
    healthy: list[str],
) -> None:
    started, sound = time.process_time(), {("rig", key): cycles[key] for key in healthy}
    model = fit_regression(Recipe.of(layout), sound, Settings(), labelled=sound)
    seconds, unseen = time.process_time() - started, leakage.drop(healthy)
    baseline = model.baseline("rig")
    verdicts = [model.judge(model.predictor.score(cycles[key]), baseline) for key in unseen.index]
    flags = np.array(
        [isinstance(verdict, FlightVerdict) and verdict.abnormal for verdict in verdicts]
    )
    show(title, REGRESSION, flags, unseen, seconds)


def show(title: str, name: str, flags: Bools, leakage: pd.Series, seconds: float) -> None:
    leaking, healthy = flags[leakage > 0], flags[leakage == 0]
    print(
        f"{title:<28}{name:<12}found {leaking.sum()}/{len(leaking)} leaking, "
        f"flagged {healthy.sum()}/{len(healthy)} healthy, trained in {seconds:.1f} CPU s",
        flush=True,
    )


def compare_speed(reconstructor: Reconstructor, cycles: list[Segments]) -> None:
    """Both ways use the same loaded network and the same code, from readings to distances."""
    flight = (np.concatenate([cycle[0] for cycle in cycles]),)
    singles = [(piece,) for piece in cut(flight, reconstructor.layout.window)]
    ways: dict[str, Callable[[], object]] = {
        "together": lambda: reconstructor.score(flight),
        "singly": lambda: [reconstructor.score(window) for window in singles],
    }
    together, singly = (_fastest(way) / len(singles) * 1e3 for way in ways.values())
    print(
        f"scoring: {together:.3f} CPU ms a window, against {singly:.3f} one at a time: "
        f"{singly / together:.1f} times faster"
    )


def _fastest(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--splits", type=int, default=5, help="other draws of the healthy cycles")
    arguments = parser.parse_args()
    layout, cycles, samples, leakage, healthy = load_rig(arguments.data / "hydraulic-rig")
    run = partial(detect, layout, cycles, leakage)
    run_regression = partial(regress, layout, samples, leakage)

    run_regression("as labelled", healthy)
    trained = {name: run("as labelled", name, healthy, Settings()) for name in MODELS}
    run("the paper's thresholds", LSTM_AE, healthy, Settings.model_validate(PAPER))
    sound = leakage.index[leakage == 0].to_numpy()
    runs = np.arange(len(sound)) // HEALTHY_RUN
    for seed in range(1, arguments.splits + 1):
        unseen = np.random.default_rng(seed).choice(runs[-1] + 1, 5, replace=False)
        drawn = sound[~np.isin(runs, unseen)].tolist()
        run(f"five runs unseen, seed {seed}", LSTM_AE, drawn, Settings(seed=seed))
        run_regression(f"five runs unseen, seed {seed}", drawn)
    for title, given in (("first 30% unseen", sound[50:]), ("last 30% unseen", sound[:-50])):
        run(title, LSTM_AE, given.tolist(), Settings())
        run_regression(title, given.tolist())
    compare_speed(trained[LSTM_AE], list(cycles.values()))


if __name__ == "__main__":
    main()
