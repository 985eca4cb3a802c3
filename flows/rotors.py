"""The rotors analysis on its own."""

import datetime as dt
from pathlib import Path
from typing import Literal

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary


@flow(name="rotors")
def rotors(
    workspace: Path = Path(),
    as_of: dt.date | None = None,
    retrain: bool = False,
    false_alarm_rate: float | None = None,
    identify_by: Literal["likelihood", "whiteness", "variance"] | None = None,
) -> RunSummary:
    """Detect and identify rotor faults in the multicopter flights already loaded.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        retrain: Fit the models again even if the labelled flights have not changed.
        false_alarm_rate: The share of healthy flights to flag. Empty: as in the settings.
        identify_by: The method that names a fault. Empty: as in the settings.
    """
    return run_one_analysis(
        "rotors",
        workspace,
        as_of=as_of,
        retrain=retrain,
        false_alarm_rate=false_alarm_rate,
        identify_by=identify_by,
    )
