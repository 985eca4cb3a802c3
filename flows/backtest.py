"""The back-test."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.core.workspace import Workspace
from rotorwatch.flows.conduct import conclude
from rotorwatch.pipeline.conducting import conducting
from rotorwatch.pipeline.publishing import publishing
from rotorwatch.pipeline.run import Run, RunSummary
from rotorwatch.pipeline.steps.backtest import STEP_DAYS, Request
from rotorwatch.settings.changes import parse_changes
from rotorwatch.tasks import steps
from rotorwatch.tasks.policy import attempt


@flow(name="backtest")
def backtest(
    workspace: Path = Path(),
    from_day: dt.date | None = None,
    to_day: dt.date | None = None,
    only: list[str] | None = None,
    settings: list[str] | None = None,
    step_days: int = STEP_DAYS,
    plant: int | None = None,
) -> RunSummary:
    """Replay the loaded history as the nights would have seen it. No live result changes.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        from_day: The first UTC day to replay. Empty: the first that has data.
        to_day: The last. Empty: the newest that has data or a record.
        only: The analyses to replay. Empty: those that the changed settings concern, or all.
        settings: A challenger's changes, each as SECTION.KEY=VALUE. Empty: only those in use.
        step_days: The days between two steps of an analysis other than the thresholds.
        plant: The faults to plant of each shape and size. Empty: 10 if under six are recorded.
    """
    challengers = [parse_changes(settings)] if settings else []
    request = Request(challengers, from_day, to_day, only, step_days, plant)
    run = Run("backtest", Workspace.at(workspace))
    with conducting(run), publishing(run):
        attempt(run, steps.backtest, request)
    return conclude(run)
