"""What every run does around its steps: take its turn, name itself, and end truthfully.

A night that stored nothing is made known in a message, and on the last report.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from prefect.artifacts import create_markdown_artifact
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from rotorwatch.core.errors import RotorwatchError, explain
from rotorwatch.core.text.wording import count
from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline import records
from rotorwatch.pipeline.run import Run, RunSummary, Step, StepStatus
from rotorwatch.pipeline.steps.notify import notify_failed_night
from rotorwatch.pipeline.steps.report import report_morning
from rotorwatch.report.gathering import gather_morning
from rotorwatch.report.morning import write_report
from rotorwatch.scheduling import flow_runs
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.draft import drafting, turn_to_write
from rotorwatch.warehouse.nights import Night, Nights
from rotorwatch.warehouse.reading import open_published

log = logging.getLogger(__name__)


@contextmanager
def conducting(
    run: Run, *, reported: Sequence[str] = (), inbox: Path | None = None
) -> Iterator[Run]:
    """``reported`` names the steps whose results the run is to put on the report.

    If a live run with any stops or is killed, that is recorded, notified and put on the report.
    """
    with _tidying():
        flow_runs.sign_this_run(run.workspace)
    nights = Nights(run.workspace)
    night = Night(
        run.id, run.summary.flow, run.started_at.isoformat(), list(reported),
        str(inbox.expanduser().resolve()) if inbox else None, flow_run.id,
    )  # fmt: skip
    with _logging_to_prefect(), turn_to_write(run.workspace), ExitStack() as under_way:
        has_settings = False
        try:
            run.load_settings()
            has_settings = True
            if reported and not run.is_trial:
                tell_of_failure(run.workspace, run.settings.of(AlertSettings))
                under_way.enter_context(nights.under_way(night))
                with _tidying():
                    flow_runs.note_recorded()
            _name(run)
            _mark_killed_runs(run)
            yield run
        except BaseException as error:
            records.note_unexpected(run.workspace, error)
            if reported and not run.is_trial:
                _abandon(run, night, error, has_settings=has_settings)
            run.tracker.finish(has_failed=True)
            _name(run, "stopped, and changed nothing")
            if isinstance(error, RotorwatchError) or not isinstance(error, Exception):
                raise
            raise RotorwatchError(
                f"{explain(error)}; the warehouse is as the last run left it"
            ) from error
        if reported and not run.is_trial:
            nights.succeed(reported)
        if any(step.name in ("webhook", "notify") for step in run.summary.failures):
            _report_again(run)
        run.tracker.finish(has_failed=bool(run.summary.failures))
        _publish_artifact(run.summary)
        _name(run, run.summary.result)


@contextmanager
def _tidying(what: str = "Prefect's records of runs cannot be kept up") -> Iterator[None]:
    """For what is not worth a night, and must not hide the error that ended one."""
    try:
        yield
    except Exception as error:
        log.warning("%s: %s", what, explain(error))


def _name(run: Run, result: str | None = None) -> None:
    title = run.summary.title(run.started_at) + ", retrained" * run.retrain
    with _tidying():
        flow_runs.name_this_run(title, result, is_trial=run.is_trial)


def _mark_killed_runs(run: Run) -> None:
    with _tidying():
        if killed := flow_runs.mark_killed_runs(run.workspace):
            said = f"marked {count(len(killed), 'killed run')} as crashed"
            run.summary.steps.append(Step("prefect", StepStatus.DONE, [said]))


def _report_again(run: Run) -> None:
    """Notifying follows publishing, so its failure is added to the run's records afterwards."""
    records.describe_in_mlflow(run)
    with _tidying("The failure to notify is not on the report"), drafting(run.workspace):
        report_morning(run)


def _abandon(run: Run, night: Night, error: BaseException, *, has_settings: bool) -> None:
    """Nothing of the run is kept. Say so wherever we still can, without hiding the error."""
    if isinstance(error, KeyboardInterrupt):  # whoever did it needs no message
        night = replace(night, cause="It was interrupted.", is_told=True)
    elif isinstance(error, Exception):
        night = replace(night, cause=explain(error))
    else:
        night = night.killed()
    nights, settings = Nights(run.workspace), run.settings.of(AlertSettings)
    with suppress(OSError):
        nights.settle()
        nights.fail(night)
    # Without the settings no address is known, and the message is left to whoever has them.
    if has_settings and not night.is_told:
        _send_failure(run.workspace, settings, night)
        with suppress(OSError):
            nights.amend(is_told=True)
    _mark_report(run.workspace, settings)
    run.summary.steps.append(Step("night", StepStatus.FAILED, [night.cause or ""]))
    records.track_failed_night(run, has_settings=has_settings)


def _publish_artifact(summary: RunSummary) -> None:
    links = " · ".join(
        f"[{name}]({address})"
        for name, address in summary.links.items()
        if re.fullmatch(r"https?://[^\s()<>]+", address)
    )
    kind = "trial" if summary.is_trial else summary.flow
    create_markdown_artifact(
        f"# {kind}: {summary.status}\n\n{links}\n\n{records.as_markdown(summary)}\n",
        key=f"{kind}-summary",
        description=f"Summary of run {summary.run_id}",
    )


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


def tell_of_failure(workspace: Workspace, settings: AlertSettings) -> Night | None:
    """Once for each failure, a kill included, which it gives. Hold the turn to write."""
    nights = Nights(workspace)
    if (failure := nights.settle()) is None or failure.is_told:
        return failure
    _send_failure(workspace, settings, failure)
    _mark_report(workspace, settings)
    nights.amend(is_told=True)
    return failure


def _send_failure(workspace: Workspace, settings: AlertSettings, failure: Night) -> None:
    with _tidying("The failure could not be sent on"):
        for step in notify_failed_night(workspace, settings, failure):
            log.warning("%s: %s", step.name, "; ".join(step.summary))


def _mark_report(workspace: Workspace, settings: AlertSettings) -> None:
    """The last report must not pass for this morning's."""
    try:
        with open_published(workspace) as warehouse:
            write_report(workspace, gather_morning(warehouse, settings))
    except Exception as error:  # the warehouse or the disk may be why the night failed
        log.debug("The failure is not on the report: %s", explain(error))
