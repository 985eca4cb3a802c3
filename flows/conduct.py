"""What every flow does around its own steps: take its turn, keep records, and end truthfully."""

import datetime as dt
import logging
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import duckdb
from prefect import Task
from prefect.logging.handlers import APILogHandler
from prefect.states import Failed

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.memory import collecting_garbage_rarely
from rotorwatch.core.settings.load import Overrides, WorkspaceSettings
from rotorwatch.core.settings.shared import AlertSettings
from rotorwatch.core.wording import count
from rotorwatch.core.workspace import Workspace
from rotorwatch.tasks import bookkeeping, prefect_runs, workers
from rotorwatch.tasks.alerts import update_alerts
from rotorwatch.tasks.analysis import analyse
from rotorwatch.tasks.notify import notify
from rotorwatch.tasks.report import report_abandoned, report_morning
from rotorwatch.tasks.run import Run, RunSummary, Step, StepStatus
from rotorwatch.tasks.run_names import name_this_run, result_of, title_of
from rotorwatch.warehouse.draft import drafting, turn_to_write

log = logging.getLogger(__name__)

_ERROR_LOG_KEPT = 100_000


class RunFailedError(RotorwatchError):
    """A flow ran to its end, but a step failed. What the other steps did is stored."""

    def __init__(self, summary: RunSummary) -> None:
        super().__init__("; ".join(f"{step.name}: {step.summary[0]}" for step in summary.failures))
        self.summary = summary

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.summary,)


@contextmanager
def conducting(
    flow: str,
    workspace: Path,
    *,
    inbox: Path | None = None,
    reads_inbox: bool = False,
    is_tracked: bool = True,
    is_reported: bool = False,
    as_of: dt.date | None = None,
    retrain: bool = False,
    overrides: Overrides | None = None,
) -> Iterator[Run]:
    """The run, with a draft warehouse that is published when the block ends without an error.

    A run that ``is_reported`` ends by updating the alerts and writing the morning report.
    """
    space = Workspace.at(workspace)
    with _tidying():
        prefect_runs.sign_this_run(space)
    with _logging_to_prefect(), turn_to_write(space), ExitStack() as ending:
        ending.enter_context(collecting_garbage_rarely())
        ending.callback(workers.stop_idle)
        run = Run(flow, space, WorkspaceSettings.defaults(), as_of=as_of, retrain=retrain)
        title = title_of(run, overrides)
        try:
            run.configure(WorkspaceSettings.load(space.settings_file, overrides))
            with drafting(space, partial(_tidy_prefect, run, title)) as notes:
                if notes:
                    run.summary.steps.append(Step("warehouse", StepStatus.DONE, notes))
                run.inbox = bookkeeping.find_inbox(run, inbox) if reads_inbox else None
                bookkeeping.begin_records(run, is_tracked=is_tracked)
                yield run
                _wind_up(run, is_reported=is_reported)
        except BaseException as error:
            _abandon(run, error, is_reported=is_reported)
            with _tidying():
                name_this_run(title, "stopped, and changed nothing")
            if isinstance(error, RotorwatchError) or not isinstance(error, Exception):
                raise
            raise RotorwatchError(
                f"{explain(error)}; the warehouse is as the last run left it"
            ) from error
        if is_reported:
            _pass_on(run)
        run.tracker.finish(has_failed=bool(run.summary.failures))
        bookkeeping.publish_artifact(run.summary)
        with _tidying():
            name_this_run(title, result_of(run.summary))


@contextmanager
def _tidying() -> Iterator[None]:
    """Prefect's records are not worth a night."""
    try:
        yield
    except Exception as error:
        log.warning("Prefect's records of runs cannot be kept up: %s", explain(error))


def _tidy_prefect(run: Run, title: str) -> None:
    with _tidying():
        name_this_run(title)
    with _tidying():
        if killed := prefect_runs.mark_killed_runs(run.workspace):
            said = f"marked {count(len(killed), 'killed run')} as crashed"
            run.summary.steps.append(Step("prefect", StepStatus.DONE, [said]))


def _pass_on(run: Run) -> None:
    """Notify. The run is already published, so a failure is added to its records afterwards."""
    try:
        steps = notify(run)
    except Exception as error:
        lines = [explain(error), *note_unexpected(run.workspace, error)]
        steps = [Step("notify", StepStatus.FAILED, lines)]
    run.summary.steps += steps
    if any(step.has_failed for step in steps):
        bookkeeping.describe_in_mlflow(run)
        try:
            with drafting(run.workspace):
                bookkeeping.finish_records(run)
                report_morning.fn(run)
        except Exception as error:
            log.warning("The failure to notify is not on the report: %s", explain(error))


def _wind_up(run: Run, *, is_reported: bool) -> None:
    if is_reported:
        attempt(run, "alerts", update_alerts)
    bookkeeping.close_tracking(run)
    bookkeeping.finish_records(run)
    if is_reported:
        # The report reads the records, and then its own step joins them.
        attempt(run, "report", report_morning)
        bookkeeping.finish_records(run)


def _abandon(run: Run, error: BaseException, *, is_reported: bool) -> None:
    """Nothing of the run is kept. Say so wherever we still can, without hiding the error."""
    run.tracker.finish(has_failed=True)
    note_unexpected(run.workspace, error)
    if is_reported and not run.is_replay and isinstance(error, Exception):
        run.summary.steps.append(Step("night", StepStatus.FAILED, [explain(error)]))
        with suppress(Exception):
            for step in notify(run):
                log.warning("%s: %s", step.name, "; ".join(step.summary))
        with suppress(Exception):
            report_abandoned(run.workspace, run.settings.of(AlertSettings), explain(error))


def require(run: Run, task: Task[..., Step], *arguments: Any) -> None:
    """Run a step without which nothing may be published."""
    started = time.perf_counter()
    step = task(run, *arguments)
    run.summary.steps.append(replace(step, seconds=time.perf_counter() - started))


def attempt(run: Run, name: str, task: Task[..., Step], *arguments: Any) -> None:
    """Run a step whose failure is recorded, and does not stop the others."""
    started = time.perf_counter()
    try:
        require(run, task, *arguments)
    except duckdb.FatalException:
        raise  # as on a full disk: the draft is lost, and later errors would not say why
    except Exception as error:
        is_usage = isinstance(error, ConfigurationError)
        lines = [explain(error), *note_unexpected(run.workspace, error)]
        status = StepStatus.MISCONFIGURED if is_usage else StepStatus.FAILED
        run.summary.steps.append(Step(name, status, lines, time.perf_counter() - started))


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


def conclude(run: Run) -> RunSummary:
    """The summary; or, if a step failed, the state that makes Prefect show the run as failed."""
    if not run.summary.failures:
        return run.summary
    error = RunFailedError(run.summary)
    return cast(RunSummary, Failed(message=str(error), data=error))


def run_one_analysis(
    name: str,
    workspace: Path,
    *,
    as_of: dt.date | None,
    retrain: bool = False,
    **changes: Any,
) -> RunSummary:
    """An analysis's own flow: it works on what is loaded, with ``changes`` to its settings."""
    with conducting(
        name, workspace, is_reported=True, as_of=as_of, retrain=retrain, overrides={name: changes}
    ) as run:
        attempt(run, name, analyse, name)
    return conclude(run)


@contextmanager
def _logging_to_prefect() -> Iterator[None]:
    logger, handler = logging.getLogger("rotorwatch"), APILogHandler(logging.INFO)
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
