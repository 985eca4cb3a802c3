"""Runs any analysis: skips it if nothing is new, and stores what it concludes."""

import importlib
from types import ModuleType

from rotorwatch import __version__
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.digests import settings_digest_of
from rotorwatch.core.outcome import Finding, Outcome
from rotorwatch.pipeline.cache import drop_unused_results
from rotorwatch.pipeline.context import Context, NoInputError
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.thresholds.detectors import installed_detectors


def declaration_of(name: str) -> ModuleType:
    """Imported late, so that a night with nothing new imports no analysis."""
    return importlib.import_module(f"rotorwatch.pipeline.analyses.{name}")


def analyse(run: Run, name: str) -> Step:
    """Run one analysis on the warehouse, unless its results already match its inputs."""
    with run.open_warehouse() as warehouse, warehouse.transaction():
        status, outcome = _bring_up_to_date(Context(name, run, warehouse))
    run.outcomes[name] = outcome
    return _step(name, status, outcome)


def _bring_up_to_date(context: Context) -> tuple[StepStatus, Outcome]:
    name, run, warehouse = context.analysis, context.run, context.warehouse
    digest = _inputs_digest(context)
    earlier = warehouse.value("runs.run_with_same_inputs", step=name, digest=digest)
    if earlier and not run.retrain:
        context.track_again(earlier)
        return StepStatus.UNCHANGED, context.earlier_outcome()

    try:
        outcome = declaration_of(name).analyse(context)
        status = StepStatus.DONE
    except NoInputError as reason:
        outcome = Outcome(summary=[str(reason)], coverage=reason.coverage)
        status = StepStatus.SKIPPED
    drop_unused_results(context)
    if outcome.failures:
        outcome.findings.extend(_still_standing(context.earlier_outcome(), outcome))
    context.store_outcome(outcome)
    # What failed, or what MLflow missed, is made up for by running again.
    is_reusable = status is StepStatus.DONE and not (outcome.failures or run.tracker.problem)
    warehouse.execute(
        "runs.record_inputs", step=name, run_id=run.id, digest=digest if is_reusable else ""
    )
    return status, outcome


def _step(name: str, status: StepStatus, outcome: Outcome) -> Step:
    if outcome.failures:
        status = StepStatus.FAILED
    elif outcome.set_aside:
        status = StepStatus.PARTIAL
    return Step(name, status, list(dict.fromkeys(outcome.failures + outcome.summary)))


def _still_standing(earlier: Outcome, outcome: Outcome) -> list[Finding]:
    """Earlier findings on what could not be assessed: a failure must not withdraw an alert."""
    unseen = {(c.aircraft, c.subject) for c in outcome.coverage if c.status == "not_assessed"}
    unseen -= {(finding.aircraft, finding.subject) for finding in outcome.findings}
    return [
        finding for finding in earlier.findings if (finding.aircraft, finding.subject) in unseen
    ]


def _inputs_digest(context: Context) -> str:
    settings = context.settings.for_record()
    return settings_digest_of(
        __version__,
        context.fingerprint,
        {name: settings[name] for name in ("ingest", "alerts", "tracking", context.analysis)},
        context.models.pins,
        installed_detectors() if context.analysis == "thresholds" else {},
        context.run.tracker.uri,
        context.warehouse.records("runs.inputs_of", steps=_earlier_analyses(context.analysis)),
    )


def _earlier_analyses(name: str) -> list[str]:
    names = [analysis.name for analysis in ANALYSES]
    return names[: names.index(name)]
