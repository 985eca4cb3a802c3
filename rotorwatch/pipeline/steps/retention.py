"""Clears away old reports, model versions and run records, and archives old samples."""

import datetime as dt
from typing import Any

from rotorwatch.core.text.wording import count
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.scheduling import flow_runs
from rotorwatch.settings.sections import RetentionSettings, WarehouseSettings
from rotorwatch.warehouse.archive import archive_samples
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions

_DATED_REPORTS = ("report-????-??-??.html", "as-of-????-??-??.html", "run-????????T*.html")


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
    every = warehouse.records("retention.runs")
    expired_ids = {row["run_id"] for row in expired}
    kept = [row for row in every if row["run_id"] not in expired_ids]

    def ids(rows: list[dict[str, Any]], column: str) -> list[str]:
        return [row[column] for row in rows if row[column]]

    if not run.tracker.delete_runs(
        ids(expired, "mlflow_run_id"), before, set(ids(kept, "mlflow_run_id"))
    ):
        return 0
    known = ids(expired, "prefect_run_id")
    deleted = flow_runs.delete_runs(run.workspace, before, known, ids(kept, "prefect_run_id"))
    for row in expired:
        warehouse.execute("retention.strip_run", run_id=row["run_id"])
    return len(expired) + len(deleted - set(known))


def has_archive(run: Run) -> bool:
    is_wanted = run.settings.of(WarehouseSettings).archive_after_days is not None
    return is_wanted or run.workspace.archive_folder.exists()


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
