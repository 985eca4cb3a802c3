"""The gearbox analysis on its own."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary


@flow(name="gearbox")
def gearbox(
    workspace: Path = Path(),
    as_of: dt.date | None = None,
    baseline_acquisitions: int | None = None,
    retrain: bool = False,
) -> RunSummary:
    """Turn the raw vibration already loaded into diagnoses, and indicators for the thresholds.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        baseline_acquisitions: How many acquisitions teach a baseline. Empty: as in the settings.
        retrain: Measure every raw file and fit the baselines again, even if nothing is new.
    """
    return run_one_analysis(
        "gearbox",
        workspace,
        as_of=as_of,
        retrain=retrain,
        baseline_acquisitions=baseline_acquisitions,
    )
