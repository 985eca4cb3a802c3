"""Clears away old reports, model versions and run records, so that nights do not pile up."""

import datetime as dt
from contextlib import suppress
from uuid import UUID

from prefect import task
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound

from rotorwatch.core.settings.shared import RetentionSettings
from rotorwatch.core.wording import count
from rotorwatch.tasks.policy import TASK_OPTIONS
from rotorwatch.tasks.run import Run, Step, StepStatus
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions

_DATED_REPORTS = ("report-????-??-??.html", "as-of-????-??-??.html")


@task(task_run_name="retention", **TASK_OPTIONS)
def clear_expired(run: Run) -> Step:
    """Remove what is past ``[retention]``. If MLflow is down, its part waits for another night."""
    settings = run.settings.of(RetentionSettings)
    before = run.started_at - dt.timedelta(days=settings.days)
    with run.open_warehouse() as warehouse, warehouse.transaction():
        removed = {
            "report": _clear_reports(run, before),
            "model version": _clear_models(run, warehouse, settings.model_versions),
            "run": _clear_runs(run, warehouse, before),
        }
    said = ", ".join(count(number, noun) for noun, number in removed.items() if number)
    return Step("retention", StepStatus.DONE, [f"removed {said}"] if said else [])


def _clear_reports(run: Run, before: dt.datetime) -> int:
    limit = before.replace(tzinfo=dt.UTC).timestamp()
    reports = (path for name in _DATED_REPORTS for path in run.workspace.reports_folder.glob(name))
    expired = [path for path in reports if path.stat().st_mtime < limit]
    for path in expired:
        path.unlink()
    return len(expired)


def _clear_models(run: Run, warehouse: Warehouse, kept: int) -> int:
    pinned = [f"{name}/{version}" for name, version in Decisions(run.workspace).pins().items()]
    removed = 0
    for model in warehouse.records("retention.surplus_models", pinned=pinned, kept=kept):
        if run.tracker.delete_version(model["name"], model["version"], model["digest"]):
            warehouse.execute("retention.drop_model", **model)
            removed += 1
    return removed


def _clear_runs(run: Run, warehouse: Warehouse, before: dt.datetime) -> int:
    expired = warehouse.records("retention.expired_runs", before=before, run_id=run.id)
    tracked = [row["mlflow_run_id"] for row in expired if row["mlflow_run_id"]]
    if not expired or not run.tracker.delete_runs(tracked):
        return 0
    for row in expired:
        if row["prefect_run_id"]:
            with get_client(sync_client=True) as prefect, suppress(ObjectNotFound):
                prefect.delete_flow_run(UUID(row["prefect_run_id"]))
        warehouse.execute("retention.strip_run", run_id=row["run_id"])
    return len(expired)
