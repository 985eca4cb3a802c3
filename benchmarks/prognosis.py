"""Accuracy and cost of the prognosis: ``python -m benchmarks.prognosis [--data DIR] [PART]...``.

The engines are NASA's simulated C-MAPSS FD001 and FD002 (Saxena, Goebel, Simon and Eklund, 2008).
The bearings are real (Nectoux et al., PRONOSTIA, FEMTO-ST, 2012).
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import life_trials, suspended_lives
from benchmarks import reference_gearbox as reference
from benchmarks.life_trials import lives_in, read_events, read_wide
from rotorwatch.prognosis.decision_process import DecisionProcess, Terms
from rotorwatch.prognosis.lives import Life
from rotorwatch.prognosis.monte_carlo import simulated_cost
from rotorwatch.prognosis.policy import compare_policies, cost_curve
from rotorwatch.prognosis.settings import Settings
from rotorwatch.prognosis.training import train
from rotorwatch.prognosis.validation import score, validate

CAP = 125


def read_engines(inbox: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Readings with their flight state, and the events."""
    return read_wide(inbox / "indicators", inbox), read_events(inbox / "maintenance" / "events.csv")


def withhold(readings: pd.DataFrame, events: pd.DataFrame) -> tuple[list[Life], pd.Series]:
    """Every second engine is cut short, 5 to 150 operations before its failure."""
    lengths = readings.groupby("aircraft")["operation"].max()[::2]
    left = np.random.default_rng(0).integers(5, np.minimum(150, lengths - 30))
    is_cut = readings["operation"] > readings["aircraft"].map(lengths - left)
    kept_events = events[~events["aircraft"].isin(lengths.index)]
    return lives_in(readings[~is_cut], kept_events), pd.Series(left, lengths.index)


def report_accuracy(title: str, lives: list[Life], truth: pd.Series) -> None:
    started = time.process_time()
    model = train("engine", lives, Settings())
    trained = time.process_time()
    estimates = model.estimates(lives)
    seconds = trained - started, time.process_time() - trained
    newest = estimates.groupby(["model", "aircraft"]).tail(1)
    newest = newest[newest["aircraft"].isin(truth.index)]
    tested = {
        name: score(rows, truth[rows["aircraft"]].to_numpy(), CAP)
        for name, rows in newest.groupby("model")
    }
    validated = validate(estimates, lives, model.horizon)[["rmse", "coverage"]].add_prefix(
        "validation_"
    )
    print(f"\n{title}: {seconds[0]:.1f} CPU s to train, {seconds[1]:.1f} to estimate")
    print(validated.join(pd.DataFrame(tested).T).round(3).to_string())


def report_policies() -> None:
    hsmm = reference.MODEL.in_hours()
    hmm = hsmm.with_sojourns(hsmm.sojourns.exponential())
    ours = Terms(reference.COSTS, reference.INTERVAL_HOURS)
    papers = replace(ours, objective="elapsed_hour", inspection_renews=True)
    print("\nThe paper's gearbox and terms: limit, decision process, Monte Carlo")
    for limit, cost in DecisionProcess(hsmm, papers).costs([0.71, 0.28, 0.01]).items():
        print(f"{limit:5} {cost:7.1f} {simulated_cost(hsmm, papers, limit, cycles=40_000)[0]:7.1f}")
    for title, terms in (("The paper's terms", papers), ("Default terms", ours)):
        started = time.process_time()
        limits = len(cost_curve(hsmm, terms))
        solved = time.process_time()
        simulated_cost(hsmm, terms, 0.5)
        ratio = limits * (time.process_time() - solved) / (solved - started)
        print(f"\n{title}: {limits} limits in {solved - started:.2f} CPU s", end=", ")
        print(f"{ratio:.0f} times as fast as simulating 20,000 cycles for each")
        policies = compare_policies(hsmm, hmm, terms).policies
        print(pd.DataFrame(one.model_dump(exclude={"curve"}) for one in policies).to_string())


def report_engines(data: Path) -> None:
    lives = lives_in(*read_engines(data / "engines-life" / "inbox"))
    truth = pd.read_csv(data / "engines-life" / "truth.csv", index_col="aircraft")
    report_accuracy("FD001", lives, truth["operations_left"])
    report_accuracy("FD002", *withhold(*read_engines(data / "engines-regimes" / "inbox")))


def report_bearings(data: Path) -> None:
    for component in ("rig", "rig.bearing"):
        lives = life_trials.bearing_lives(data, component)
        for title, trial in (
            ("one life left out", life_trials.leave_one_out),
            ("six failed and four in service", life_trials.few_lives),
        ):
            print(f"\n{component}, {title}: ", end="", flush=True)
            trials = trial(lives)
            print("chose", *sorted(set(trials["chosen"])))
            print(life_trials.summary(trials).round(2).to_string())


def main() -> None:
    parts: dict[str, Callable[[Path], None]] = {
        "engines": report_engines,
        "bearings": report_bearings,
        "suspended": lambda _: print(suspended_lives.comparison().round(2).to_string()),
        "policies": lambda _: report_policies(),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    given = parser.parse_args()
    if set(given.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    with threadpool_limits(1):
        for name in given.parts or parts:
            parts[name](given.data)


if __name__ == "__main__":
    main()
