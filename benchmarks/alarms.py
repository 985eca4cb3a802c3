"""Every threshold method and two peers on the public data, with hindsight and as replayed.

python -m benchmarks.alarms [--data DIR] [--steps N] [--as-of DATE]...
"""

import argparse
import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.alarms_peers import PEERS
from benchmarks.scoreboard.product import night
from rotorwatch.core import clock
from rotorwatch.core.arrays import Bools
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.history import ComponentHistory, no_events
from rotorwatch.core.offline import disable_telemetry
from rotorwatch.core.text.tables import text_table
from rotorwatch.thresholds.metrics import Windows, measure, with_rates
from rotorwatch.thresholds.model import METHODS
from rotorwatch.thresholds.presentation import rate
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.histories import Histories

DATA_SETS = {
    "bearings": "real; O. K. Aimiyekagbon, Paderborn University; onsets model-labelled",
    "engines-regimes": "simulated by NASA; C-MAPSS FD002, Saxena, Goebel, Simon and Eklund",
}
SETTINGS = Settings(warm_up_operations=40)
Detector = Callable[[ComponentHistory], tuple[Bools, Bools]]
"""Gives the alarms, and what was judged."""


def _method(name: str, history: ComponentHistory) -> tuple[Bools, Bools]:
    verdicts = METHODS[name](SETTINGS).fit(history).judge(history)
    return verdicts.alarms, verdicts.is_judged


DETECTORS: dict[str, Detector] = {name: partial(_method, name) for name in METHODS} | PEERS


@dataclass(frozen=True)
class Case:
    """A data set's one component, in the warehouse."""

    warehouse: Warehouse
    history: ComponentHistory
    windows: Windows

    def score(self, alarms: Bools, is_judged: Bools) -> list[str]:
        """IAC and BAR averaged over the indicators, faults caught, and the median lead."""
        if not is_judged.any():
            return ["n/a"] * 4
        measured = measure(self.history, self.windows, alarms, is_judged)
        rates, leads = with_rates(measured.series), measured.faults["lead_operations"]
        return [
            rate(rates["iac"].mean(), 3),
            rate(rates["bar"].mean(), 4),
            f"{(leads > 0).sum()}/{len(leads)}",
            rate(leads[leads > 0].median(), 0),
        ]


@contextmanager
def ingested(inbox: Path) -> Iterator[Case]:
    with night(inbox) as warehouse:
        histories = Histories(warehouse, END_OF_TIME)
        [history] = histories
        windows = Windows.of(history, histories.events_of(history), SETTINGS)
        yield Case(warehouse, replace(history, events=no_events()), windows)


def even_cuts(history: ComponentHistory, steps: int) -> list[dt.datetime]:
    """Times that part the operations evenly. A bearing lives for hours, so days would not do."""
    times = np.sort(history.acquisitions.operation_times)
    cuts = times[len(times) * np.arange(1, steps) // steps]
    return list(np.unique(cuts).tolist())


def replay(
    case: Case, cuts: Sequence[dt.datetime], detectors: dict[str, Detector]
) -> tuple[dict[str, Bools], list[list[str]]]:
    """Each operation's verdict at the first cut after it, and the conditioned method's diary."""
    whole = case.history
    keys = pd.MultiIndex.from_frame(whole.acquisitions.operations)
    first_told = {name: np.zeros((2, *whole.peaks.shape), dtype=bool) for name in detectors}
    is_told, diary = np.zeros(len(keys), dtype=bool), []
    for until in [*sorted(cuts), clock.end_of(None)]:
        for known in Histories(case.warehouse, until):
            rows = keys.get_indexer(pd.MultiIndex.from_frame(known.acquisitions.operations))
            is_new = ~is_told[rows]
            cells = np.ix_(rows[is_new], [whole.indicators.index(n) for n in known.indicators])
            for name, detect in detectors.items():
                found = detect(replace(known, events=no_events()))
                for told, flags in zip(first_told[name], found, strict=True):
                    told[cells] = flags[is_new]
            is_told[rows] = True
            alarms = first_told["conditioned"][0][rows[is_new]].any(axis=1)
            alarming = np.unique(known.acquisitions.aircraft_of[is_new][alarms])
            diary.append(
                [
                    f"{known.acquisitions.operation_times.max().astype('datetime64[m]')}",
                    f"{len(rows):,}",
                    str(len(alarming)),
                    *case.score(*first_told["conditioned"])[:3],
                ]
            )
    return first_told, diary


def report(case: Case, cuts: Sequence[dt.datetime]) -> Iterator[str]:
    columns = ["method", "IAC", "BAR", "faults caught", "lead (operations)"]
    yield "\nFitted on the whole history"
    rows = [[name, *case.score(*detect(case.history))] for name, detect in DETECTORS.items()]
    yield from text_table(columns, rows)
    first_told, diary = replay(case, cuts, DETECTORS)
    yield f"\nReplayed in {len(diary)} steps: each verdict as first given"
    yield from text_table(columns, [[n, *case.score(*told)] for n, told in first_told.items()])
    yield "\nThe conditioned method, step by step"
    so_far = ["IAC so far", "BAR so far", "caught so far"]
    yield from text_table(["data up to", "operations", "aircraft alarming", *so_far], diary)


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--steps", type=int, default=20, help="how many steps the replay takes")
    parser.add_argument(
        "--as-of", type=dt.date.fromisoformat, action="append", metavar="DATE",
        help="step at the end of these UTC days instead",
    )  # fmt: skip
    arguments = parser.parse_args()
    if arguments.steps < 1:
        parser.error("--steps must be at least 1")
    inboxes = {name: arguments.data / name / "inbox" for name in DATA_SETS}
    if absent := [str(inbox) for inbox in inboxes.values() if not inbox.is_dir()]:
        parser.error(f"no such folder: {', '.join(absent)}")
    disable_telemetry()
    print(
        "Maintenance is withheld from fitting. BAR leaves out each aircraft's first 40 operations."
    )
    for name, inbox in inboxes.items():
        print(f"\n== {name} ({DATA_SETS[name]})")
        with ingested(inbox) as case:
            days = [clock.end_of(day) for day in arguments.as_of or ()]
            for line in report(case, days or even_cuts(case.history, arguments.steps)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
