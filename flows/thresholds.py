"""The thresholds analysis on its own."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary


@flow(name="thresholds")
def thresholds(
    workspace: Path = Path(),
    as_of: dt.date | None = None,
    alpha: float | None = None,
    pca_cutoff: float | None = None,
    trimming: float | None = None,
    false_alarm_rate: float | None = None,
) -> RunSummary:
    """Fit and judge every threshold method on the data already loaded.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        alpha: The most that a flight state raises a threshold. Empty: as in the settings.
        pca_cutoff: The percentile past which a flight state is unusual. Empty: as in the settings.
        trimming: The percentile that the density filter keeps. Empty: as in the settings.
        false_alarm_rate: The share of healthy operations that may alarm. Empty: as in the settings.
    """
    return run_one_analysis(
        "thresholds",
        workspace,
        as_of=as_of,
        alpha=alpha,
        pca_cutoff=pca_cutoff,
        trimming=trimming,
        false_alarm_rate=false_alarm_rate,
    )
