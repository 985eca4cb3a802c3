"""A run works on a draft of the warehouse, which becomes the live one or is kept as a trial.

A trial is an ordinary night on a copy that is never published, so no analysis needs to know that
it is in one.
"""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rotorwatch.alerts.configuration import audit_configuration, configuration_of
from rotorwatch.core import clock
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.pipeline import records
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.pipeline.runner import declaration_of
from rotorwatch.settings.sections import RetentionSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.draft import drafting, open_draft


@contextmanager
def publishing(
    run: Run, *, inbox: Path | None = None, reads_inbox: bool = False, is_tracked: bool = True
) -> Iterator[None]:
    """What the block stores is kept if it ends without an error, and otherwise none of it."""
    workspace = run.workspace
    trial_file = workspace.trial_file(run.id) if run.is_trial else None
    with drafting(workspace, keep_as=trial_file) as notes, closing(run.executor):
        if notes:
            run.summary.steps.append(Step("warehouse", StepStatus.DONE, notes))
        run.inbox = records.find_inbox(run, inbox) if reads_inbox else None
        if run.is_trial and run.as_of:
            with run.open_warehouse() as warehouse:
                forget_results(warehouse)
        records.begin_records(run, is_tracked=is_tracked)
        yield
        records.close_tracking(run)
        records.finish_records(run)
        if run.as_of and not run.is_trial:
            with run.open_warehouse() as warehouse:
                records.take_in_maintenance(run, warehouse, clock.END_OF_TIME)
        if not (run.as_of or run.summary.changes):
            with run.open_warehouse() as warehouse:
                audit_configuration(workspace, configuration_of(warehouse, run.settings))
    if trial_file:
        _drop_old_trials(run)
        if run.as_of:
            _show_as_of_alerts(run, trial_file)


def forget_results(warehouse: Warehouse) -> None:
    """Whatever earlier nights learned or concluded may rest on data from after the trial's day."""
    warehouse.execute("runs.forget_results")
    for analysis in ANALYSES:
        warehouse.clear(*declaration_of(analysis.name).TABLES)


def _show_as_of_alerts(run: Run, trial_file: Path) -> None:
    """The one view of the live warehouse that is meant for a trial's results."""
    with Warehouse(trial_file, read_only=True) as trial:
        alerts = trial.arrow("alerts.as_of")
    with drafting(run.workspace), open_draft(run.workspace) as live:
        live.replace("as_of_alerts", alerts)


def _drop_old_trials(run: Run) -> None:
    workspace = run.workspace
    for run_id in workspace.trials()[: -run.settings.of(RetentionSettings).trials]:
        workspace.trial_file(run_id).unlink()
    # A trial that stopped part of the way may have left pages, but no warehouse.
    for folder in run.reports_folder.parent.glob("*"):
        if not workspace.trial_file(folder.name).exists():
            shutil.rmtree(folder)
