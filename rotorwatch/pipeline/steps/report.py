"""Writes the morning report."""

import os
from collections import Counter

from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.records import close_tracking, finish_records
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.report.fleet_status import GAP_TITLES, AircraftStatus
from rotorwatch.report.gathering import gather_morning
from rotorwatch.report.morning import write_report
from rotorwatch.settings.addresses import REPORTS_URL_VARIABLE
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.reading import open_published


def report_morning(run: Run) -> Step:
    """Write the report from everything that the run has stored."""
    close_tracking(run)
    finish_records(run)
    with run.open_warehouse() as warehouse:
        settings = run.settings.of(AlertSettings)
        morning = gather_morning(warehouse, settings, run_id=run.id, outcomes=run.outcomes)
    path = write_report(run.workspace, morning)
    served_at, page = (
        os.environ.get(REPORTS_URL_VARIABLE),
        path.relative_to(run.workspace.reports_folder),
    )
    run.summary.links["Report"] = (
        f"{served_at.rstrip('/')}/{page.as_posix()}" if served_at else str(path)
    )
    return Step("report", StepStatus.DONE, [_how_well_watched(list(morning.fleet.values()))])


def _how_well_watched(fleet: list[AircraftStatus]) -> str:
    """Beside the count of alerts, which alone could pass for a healthy fleet."""
    gaps = Counter(gap for status in fleet for gap in status.gaps)
    if not gaps:
        return f"{len(fleet):,} aircraft, fully watched" if fleet else "no aircraft has any data"
    causes = (f"{gaps[gap]:,} {title.lower()}" for gap, title in GAP_TITLES.items() if gap in gaps)
    affected = sum(bool(status.gaps) for status in fleet)
    return f"{affected:,} of {len(fleet):,} aircraft not fully watched: {', '.join(causes)}"


def report_abandoned(workspace: Workspace, settings: AlertSettings, cause: str) -> None:
    """Put the failure at the top of the last report, which must not pass for this morning's."""
    with open_published(workspace) as warehouse:
        write_report(workspace, gather_morning(warehouse, settings, abandoned_because=cause))
