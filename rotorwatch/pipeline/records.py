"""Opens and closes a run's records, in the warehouse and in MLflow."""

import datetime as dt
import json
import traceback
from contextlib import suppress
from pathlib import Path

from prefect.runtime import flow_run

from rotorwatch import __version__
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.core.fleet import SIMULATED_MARK
from rotorwatch.core.workspace import Workspace
from rotorwatch.ingest.inbox import inbox_of
from rotorwatch.ingest.versions.respelling import follow_fleet
from rotorwatch.pipeline.run import Run, RunSummary, Step, StepStatus, summary_lines
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.settings.sections import WarehouseSettings
from rotorwatch.thresholds.presentation import WHY_ABSENT
from rotorwatch.thresholds.settings import Settings
from rotorwatch.tracking.tracker import TrackedRun, Tracker
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.reading import open_published

_ERROR_LOG_KEPT = 100_000


def find_inbox(run: Run, given: Path | None) -> Path:
    """The inbox named; else the one in the settings; else, if that is absent, the last one used."""
    if given is not None:
        inbox = given.expanduser().resolve()
    else:
        with run.open_warehouse() as warehouse:
            inbox = inbox_of(run.workspace, run.settings.of(IngestSettings), warehouse)
    if not inbox.is_dir():
        raise ConfigurationError(
            f"the inbox {inbox} is not a folder; name one, or make one with rotorwatch init"
        )
    return inbox


def begin_records(run: Run, *, is_tracked: bool) -> None:
    with run.open_warehouse() as warehouse:
        warehouse.execute("session.limit_memory", mib=run.settings.of(WarehouseSettings).limit_mib)
        is_simulated = warehouse.value("runs.holds_simulated_data")
        if run.inbox is not None:
            was_simulated, is_simulated = is_simulated, (run.inbox / SIMULATED_MARK).exists()
            holds_real = warehouse.value("runs.holds_real_data")
            if (is_simulated and holds_real) or (was_simulated and not is_simulated):
                raise ConfigurationError(
                    f"{run.workspace.root} holds {'real' if is_simulated else 'simulated'} data, "
                    "and simulated and real data are never mixed; choose another --workspace"
                )
        run.summary.is_simulated = is_simulated
        take_in_maintenance(run, warehouse, run.until)
        if is_tracked:
            _begin_tracking(run)
        warehouse.execute(
            "runs.begin",
            run_id=run.id,
            flow=run.summary.flow,
            started_at=run.started_at,
            as_of=run.as_of,
            trial=run.summary.conditions if run.is_trial else None,
            inbox=run.inbox and str(run.inbox),
            is_simulated=is_simulated,
            settings=json.dumps(run.settings.for_record()),
            release=__version__,
            mlflow_run_id=run.tracker.parent_id,
            prefect_run_id=flow_run.id,
        )


def _begin_tracking(run: Run) -> None:
    tags = {
        "flow": run.summary.flow,
        "rotorwatch.run_id": run.id,
        "prefect.flow_run_id": str(flow_run.id),
        "simulated": str(run.summary.is_simulated).lower(),
    }
    day = {"as_of": str(run.as_of)} if run.as_of else {}
    tags |= {"trial": str(run.is_trial).lower(), **day}
    run.tracker.start(run.summary.title(run.started_at), day | run.summary.changes, tags)
    run.summary.links |= run.tracker.links


def track_failed_night(run: Run, *, has_settings: bool) -> None:
    """A night that stopped on its settings or its inbox has had no MLflow run yet."""
    if not has_settings:
        with suppress(RotorwatchError), open_published(run.workspace) as warehouse:
            if experiment := warehouse.value("report.last_experiment"):
                run.tracker = Tracker(run.workspace, experiment)
    if run.tracker.parent_id is None:
        _begin_tracking(run)
    describe_in_mlflow(run)


def close_tracking(run: Run) -> None:
    """Whatever kept MLflow from being used becomes a failed step. Only the first call counts."""
    if run.is_tracking_closed:
        return
    run.is_tracking_closed = True
    with run.open_warehouse() as warehouse:
        fingerprint = run.fingerprint(warehouse)
        held = {row.pop("kind"): row for row in warehouse.records("runs.input_profile")}
        _log_alerting_method(run, warehouse)
    run.tracker.log_to_parent(TrackedRun("", tags={"data_fingerprint": fingerprint}))
    name = "simulated fleet" if run.summary.is_simulated else "fleet"
    run.tracker.log_input(name, fingerprint, run.workspace.warehouse_file, held)
    describe_in_mlflow(run)
    if run.tracker.problem:
        lines = [run.tracker.problem, "the results are stored, and are logged by the next run"]
        run.summary.steps.append(Step("mlflow", StepStatus.FAILED, lines + run.tracker.notes))
    elif run.tracker.notes:
        run.summary.steps.append(Step("mlflow", StepStatus.DONE, run.tracker.notes))


def _log_alerting_method(run: Run, warehouse: Warehouse) -> None:
    """On the parent, and also when nothing was new, so that nights compare in one list."""
    steps = [step for step in run.summary.steps if step.name == "thresholds"]
    if not steps or steps[0].has_failed or steps[0].status is StepStatus.SKIPPED:
        return
    method = run.settings.of(Settings).alert_method
    found = warehouse.records("runs.method_rates", method=method)
    rates = found[0] if found else dict.fromkeys(("iac", "bar"))
    run.tracker.log_to_parent(
        TrackedRun("", {"alert_method": method}, metrics=rates, why_absent=WHY_ABSENT)
    )


def describe_in_mlflow(run: Run) -> None:
    run.tracker.log_to_parent(
        TrackedRun("", tags={"mlflow.note.content": as_markdown(run.summary)})
    )


def finish_records(run: Run) -> None:
    with run.open_warehouse() as warehouse, warehouse.transaction():
        warehouse.execute("runs.forget_steps", run_id=run.id)
        for step in run.summary.steps:
            warehouse.execute(
                "runs.record_step",
                run_id=run.id,
                step=step.name,
                status=step.status.value,
                summary=step.summary,
                seconds=step.seconds,
            )
        fingerprint = warehouse.value("files.fingerprint")
        warehouse.execute(
            "runs.finish", run_id=run.id, status=run.summary.status, fingerprint=fingerprint
        )


def as_markdown(summary: RunSummary) -> str:
    """Markdown shows an indented block as it is, whatever markup a name in it holds."""
    return "\n".join(f"    {line}" for line in summary_lines(summary))


def take_in_maintenance(run: Run, warehouse: Warehouse, until: dt.datetime) -> None:
    """What people had recorded from alerts by then. It is read once, so all steps see the same."""
    before = warehouse.value("desk.maintenance_digest")
    Decisions(run.workspace).pass_maintenance(warehouse, "desk.copy_maintenance", until)
    if warehouse.value("desk.maintenance_digest") != before:
        follow_fleet(warehouse, stored_fleet(warehouse))


def note_unexpected(workspace: Workspace, error: BaseException) -> list[str]:
    """Keep the traceback of an error that we did not foresee, and say where it is."""
    if not isinstance(error, RotorwatchError):
        with suppress(OSError):
            workspace.reports_folder.mkdir(exist_ok=True)
            path = workspace.error_log
            earlier = path.read_text("utf-8", "replace")[-_ERROR_LOG_KEPT:] if path.exists() else ""
            text = f"{earlier}\n{clock.now():%Y-%m-%d %H:%M:%S} UTC\n"
            path.write_text(text + "".join(traceback.format_exception(error)), "utf-8")
            return [f"details are in {workspace.error_log}"]
    return []
