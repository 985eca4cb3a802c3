"""The night."""

import datetime as dt
from pathlib import Path

from prefect import flow

from rotorwatch.core.analyses import select_analyses
from rotorwatch.flows.conduct import attempt, conclude, conducting, require
from rotorwatch.flows.late import skip_if_overtaken
from rotorwatch.tasks.analysis import analyse
from rotorwatch.tasks.archive import archive_old_samples, has_archive
from rotorwatch.tasks.ingest import load_inbox
from rotorwatch.tasks.retention import clear_expired
from rotorwatch.tasks.run import RunSummary
from rotorwatch.tasks.sensors import check_sensors


@flow(name="nightly")
def nightly(
    inbox: Path | None = None,
    workspace: Path = Path(),
    only: list[str] | None = None,
    as_of: dt.date | None = None,
    alpha: float | None = None,
    pca_cutoff: float | None = None,
    trimming: float | None = None,
    false_alarm_rate: float | None = None,
    retrain: bool = False,
) -> RunSummary:
    """Load the inbox, run every analysis, update the alerts and write the morning report.

    Args:
        inbox: The folder to read. Empty: the one in the settings, or the last one used.
        workspace: The folder that holds the settings, the warehouse and the reports.
        only: The analyses to run. Empty: all of them.
        as_of: Use nothing after the end of this UTC day. Live alerts are left alone.
        alpha: The most that a flight state raises a threshold. Empty: as in the settings.
        pca_cutoff: The percentile past which a flight state is unusual. Empty: as in the settings.
        trimming: The percentile that the density filter keeps. Empty: as in the settings.
        false_alarm_rate: The share of sound operations that may alarm. Empty: as in the settings.
        retrain: Train every model again, even if nothing is new.
    """
    if skipped := skip_if_overtaken():
        return skipped
    analyses = select_analyses(only)
    thresholds = {
        "alpha": alpha,
        "pca_cutoff": pca_cutoff,
        "trimming": trimming,
        "false_alarm_rate": false_alarm_rate,
    }
    with conducting(
        "nightly",
        workspace,
        inbox=inbox,
        reads_inbox=True,
        is_reported=True,
        as_of=as_of,
        retrain=retrain,
        overrides={"thresholds": thresholds},
    ) as run:
        require(run, load_inbox, run.inbox)
        for analysis in analyses:
            attempt(run, analysis.name, analyse, analysis.name)
        attempt(run, "sensors", check_sensors)
        attempt(run, "retention", clear_expired)
        if has_archive(run):
            attempt(run, "archive", archive_old_samples)
    return conclude(run)
