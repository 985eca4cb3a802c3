"""How every flow ends, and the order of the steps in an analysis's own flow."""

import datetime as dt
from pathlib import Path
from typing import Any, cast

from prefect.states import Failed

from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.conducting import conducting
from rotorwatch.pipeline.publishing import publishing
from rotorwatch.pipeline.run import Run, RunSummary
from rotorwatch.tasks import steps
from rotorwatch.tasks.analyses import ANALYSIS_TASKS
from rotorwatch.tasks.policy import attempt


class RunFailedError(RotorwatchError):
    """A flow ran to its end, but a step failed. What the other steps did is stored."""

    def __init__(self, summary: RunSummary) -> None:
        super().__init__("; ".join(f"{step.name}: {step.summary[0]}" for step in summary.failures))
        self.summary = summary

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.summary,)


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
    run = Run(
        name, Workspace.at(workspace), as_of=as_of, retrain=retrain, overrides={name: changes}
    )
    with conducting(run, reported=[name]):
        with publishing(run):
            attempt(run, ANALYSIS_TASKS[name])
            attempt(run, steps.update_alerts)
            attempt(run, steps.report_morning)
        attempt(run, steps.send_notifications)
    return conclude(run)
