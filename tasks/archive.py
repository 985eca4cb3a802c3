"""Moves old samples out of the warehouse file, if the settings ask."""

import datetime as dt

from prefect import task

from rotorwatch.core.settings.shared import WarehouseSettings
from rotorwatch.core.wording import count
from rotorwatch.tasks.policy import TASK_OPTIONS
from rotorwatch.tasks.run import Run, Step, StepStatus
from rotorwatch.warehouse.archive import archive_samples


def has_archive(run: Run) -> bool:
    is_wanted = run.settings.of(WarehouseSettings).archive_after_days is not None
    return not run.is_replay and (is_wanted or run.workspace.archive_folder.exists())


@task(task_run_name="archive", **TASK_OPTIONS)
def archive_old_samples(run: Run) -> Step:
    """Move the samples of recordings past ``[warehouse] archive_after_days`` to Parquet."""
    days = run.settings.of(WarehouseSettings).archive_after_days
    before = None if days is None else run.started_at - dt.timedelta(days=days)
    with run.open_warehouse() as warehouse:
        moved = archive_samples(warehouse, before)
    if not moved:
        return Step("archive", StepStatus.UNCHANGED, [])
    said = f"the samples of {count(moved, 'file')} moved to {run.workspace.archive_folder}"
    return Step("archive", StepStatus.DONE, [said])
