"""What one worker does for a back-test: some components, under one setting."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from rotorwatch.backtest.ledger import Source
from rotorwatch.backtest.planting import Planter
from rotorwatch.backtest.replay import Plan, replay_components
from rotorwatch.backtest.results import PlantedFault, Tally, tallies_of
from rotorwatch.core.arrays import Times
from rotorwatch.core.history import ComponentHistory
from rotorwatch.thresholds.metrics import Windows
from rotorwatch.thresholds.settings import Settings


@dataclass(frozen=True)
class Job:
    history: ComponentHistory
    events: pd.DataFrame
    """With their onsets, for scoring."""
    known_at: Times
    """When each event was recorded, or else when it happened."""
    plantings: range


@dataclass(frozen=True)
class Batch:
    candidate: int
    plan: Plan
    in_use: Settings
    """Every setting is scored by the windows of these, so that none can move its own goal."""
    jobs: Sequence[Job]

    @property
    def values(self) -> int:
        return sum(job.history.values.size for job in self.jobs)


@dataclass(frozen=True)
class Done:
    candidate: int
    source: Source
    tallies: dict[str, Tally]
    planted: list[PlantedFault]


def work_on(batch: Batch) -> list[Done]:
    jobs, done = batch.jobs, []
    every = replay_components(batch.plan, [j.history for j in jobs], [j.known_at for j in jobs])
    for job, replayed in zip(jobs, every, strict=True):
        history = job.history
        windows = Windows.of(history, job.events, batch.in_use)
        tallies = tallies_of(history.acquisitions, windows, replayed.alarms, replayed.is_judged)
        planter = Planter(history, job.known_at, windows.in_background, batch.in_use)
        planted = list(planter.seek(job.plantings, batch.plan))
        done.append(Done(batch.candidate, replayed.source, tallies, planted))
    return done
