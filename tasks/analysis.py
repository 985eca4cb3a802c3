"""Runs any registered analysis."""

import hashlib
import importlib
import json

from prefect import task

from rotorwatch import __version__
from rotorwatch.analyses import ANALYSES
from rotorwatch.outcome import Outcome
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.policy import TASK_OPTIONS
from rotorwatch.tasks.run import Run, Step, StepStatus
from rotorwatch.warehouse.draft import open_draft


@task(task_run_name="{name}", **TASK_OPTIONS)
def analyse(run: Run, name: str) -> Step:
    """Run one analysis on the warehouse, unless its results already match its inputs."""
    with open_draft(run.workspace) as warehouse, warehouse.transaction():
        context = Context(name, run, warehouse)
        digest = _inputs_digest(context)
        earlier = warehouse.value("runs.run_with_same_inputs", step=name, digest=digest)
        if earlier and not run.retrain:
            context.track_again(earlier)
            stored = warehouse.value("runs.outcome", analysis=name, is_replay=run.is_replay)
            return Step(name, StepStatus.UNCHANGED, json.loads(stored)["summary"])

        try:
            outcome = importlib.import_module(f"rotorwatch.tasks.{name}").analyse(context)
            status = StepStatus.DONE
        except NoInputError as reason:
            outcome, status = Outcome(summary=[str(reason)]), StepStatus.SKIPPED
        context.store_outcome(outcome)
        # What MLflow missed is made up for by running again.
        is_reusable = status is StepStatus.DONE and not run.tracker.problem
        warehouse.execute(
            "runs.record_inputs", step=name, run_id=run.id, digest=digest if is_reusable else ""
        )
        return Step(name, status, outcome.summary)


def _inputs_digest(context: Context) -> str:
    settings = context.settings.for_record()
    terms = (
        __version__,
        context.fingerprint,
        {name: settings[name] for name in ("ingest", "alerts", "tracking", context.analysis)},
        context.models.pins,
        context.run.tracker.uri,
        context.warehouse.records("runs.inputs_of", steps=_earlier_analyses(context.analysis)),
    )
    return hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()[:16]


def _earlier_analyses(name: str) -> list[str]:
    names = [analysis.name for analysis in ANALYSES]
    return names[: names.index(name)]
