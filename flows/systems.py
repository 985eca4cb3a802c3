"""The systems analysis on its own."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import run_one_analysis
from rotorwatch.pipeline.run import RunSummary


@flow(name="systems")
def systems(
    workspace: Path = Path(),
    as_of: dt.date | None = None,
    retrain: bool = False,
    confidence: float | None = None,
    k: float | None = None,
) -> RunSummary:
    """Judge the aircraft systems on the recordings already loaded.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        as_of: Use nothing after the end of this UTC day. The run is then a trial.
        retrain: Train new models. An auto-encoder is kept if it validates as well as the old.
        confidence: The share of healthy windows under each threshold. Empty: as in the settings.
        k: The residual's weight in the fused index. Empty: as in the settings.
    """
    return run_one_analysis(
        "systems", workspace, as_of=as_of, retrain=retrain, confidence=confidence, k=k
    )
