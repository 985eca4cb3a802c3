"""The prognosis analysis on its own."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary
from rotorwatch.prognosis.settings import Objective


@flow(name="prognosis")
def prognosis(
    workspace: Path = Path(),
    as_of: dt.date | None = None,
    retrain: bool = False,
    objective: Objective | None = None,
) -> RunSummary:
    """Estimate remaining life and find the cheapest policy, on the data already loaded.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        retrain: Fit the models again even if the failure histories have not changed.
        objective: The hour whose cost the policy minimises. Empty: as in the settings.
    """
    return run_one_analysis(
        "prognosis", workspace, as_of=as_of, retrain=retrain, objective=objective
    )
