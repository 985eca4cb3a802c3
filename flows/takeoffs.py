"""The takeoffs analysis on its own."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary
from rotorwatch.takeoffs.settings import ThresholdRule


@flow(name="takeoffs")
def takeoffs(
    workspace: Path = Path(),
    as_of: dt.date | None = None,
    retrain: bool = False,
    threshold_rule: ThresholdRule | None = None,
) -> RunSummary:
    """Find, classify and score the takeoffs in the recordings already loaded.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        retrain: Train every model again, unless it is pinned.
        threshold_rule: The rule that decides outliers. Empty: as in the settings.
    """
    return run_one_analysis(
        "takeoffs", workspace, as_of=as_of, retrain=retrain, threshold_rule=threshold_rule
    )
