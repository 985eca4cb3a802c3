"""The sensitivity sweep."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.core.workspace import Workspace
from rotorwatch.flows.conduct import conclude
from rotorwatch.pipeline.conducting import conducting
from rotorwatch.pipeline.publishing import publishing
from rotorwatch.pipeline.run import Run, RunSummary
from rotorwatch.pipeline.steps.sweep import RankBy
from rotorwatch.scheduling.late import skip_if_overtaken
from rotorwatch.tasks import steps
from rotorwatch.tasks.policy import attempt
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import plan_trials


@flow(name="sweep")
def sweep(
    workspace: Path = Path(),
    pca_cutoff: list[float] | None = None,
    trimming: list[float] | None = None,
    alpha: list[float] | None = None,
    false_alarm_rate: list[float] | None = None,
    as_of: dt.date | None = None,
    rank_by: RankBy | None = None,
) -> RunSummary:
    """Compare a grid of settings by their alerts, IAC and BAR; with none, a standard set.

    Args:
        workspace: The folder that holds the settings, the warehouse and the reports.
        pca_cutoff: Percentiles past which a flight state is unusual.
        trimming: Percentiles that the density filter keeps.
        alpha: Values for the most that a flight state raises a threshold.
        false_alarm_rate: Rates to calibrate the conditioned method to.
        as_of: Use nothing after the end of this UTC day.
        rank_by: Put the best first: by what the analyst would be told, by IAC or by BAR.
    """
    if skipped := skip_if_overtaken():
        return skipped
    run = Run("sweep", Workspace.at(workspace), as_of=as_of)
    with conducting(run), publishing(run):
        base = run.settings.of(Settings)
        trials = plan_trials(
            base,
            pca_cutoff=pca_cutoff,
            trimming=trimming,
            alpha=alpha,
            false_alarm_rate=false_alarm_rate,
        )
        attempt(run, steps.sweep_settings, trials, rank_by)
    return conclude(run)
