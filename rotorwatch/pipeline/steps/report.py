"""Writes the morning report."""

import os
from pathlib import Path

from rotorwatch.core.files import write_atomically
from rotorwatch.pipeline.records import close_tracking, finish_records
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.report.coverage import record_coverage
from rotorwatch.report.fleet_status import how_well_watched
from rotorwatch.report.gathering import gather_morning, stored_outcomes
from rotorwatch.report.morning import write_report
from rotorwatch.settings.addresses import REPORTS_URL_VARIABLE
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.nights import Nights


def report_morning(run: Run) -> Step:
    """Work out how well each aircraft is watched, and report everything that has been stored."""
    close_tracking(run)
    finish_records(run)
    with run.open_warehouse() as warehouse:
        run.outcomes = stored_outcomes(warehouse, run.outcomes)
        with warehouse.transaction():
            record_coverage(warehouse, run.outcomes, run.until)
        show_standing_failure(run, warehouse)
        settings = run.settings.of(AlertSettings)
        morning = gather_morning(warehouse, settings, run_id=run.id)
    path = write_report(run.workspace, morning)
    run.summary.links["Report"] = _link(run, path)
    return Step("report", StepStatus.DONE, [how_well_watched(morning.fleet)])


def _link(run: Run, report: Path) -> str:
    if not (served_at := os.environ.get(REPORTS_URL_VARIABLE)):
        return str(report)
    if not run.is_trial:
        # Prefect and MLflow keep the link, which must go on opening this run's report.
        page, report = report.read_bytes(), report.with_name(f"run-{run.id}.html")
        write_atomically(report, page)
    return f"{served_at.rstrip('/')}/{report.relative_to(run.workspace.reports_folder).as_posix()}"


def show_standing_failure(run: Run, warehouse: Warehouse) -> None:
    """Let the views know of an earlier night's failure, unless this run makes up for it."""
    nights = Nights(run.workspace)
    is_made_good = run.is_trial or nights.is_made_good_by(step.name for step in run.summary.steps)
    failure = None if is_made_good else nights.failure()
    warehouse.execute("coverage.set_failed_night", cause=failure and failure.cause)
