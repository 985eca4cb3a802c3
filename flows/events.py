"""The events analysis on its own."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary


@flow(name="events")
def events(
    workspace: Path = Path(), as_of: dt.date | None = None, retrain: bool = False
) -> RunSummary:
    """Check the recordings already loaded against the rules, and take their usage and figures.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        retrain: Scan every recording again, even if neither it nor the rules have changed.
    """
    return run_one_analysis("events", workspace, as_of=as_of, retrain=retrain)
