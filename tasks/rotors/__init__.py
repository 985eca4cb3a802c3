"""The ``rotors`` analysis: fit each multicopter type, score its flights, store and log."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import ConfigurationError, explain
from rotorwatch.core.outcome import Outcome
from rotorwatch.core.progress import Progress
from rotorwatch.core.recording import Recording
from rotorwatch.rotors import presentation
from rotorwatch.rotors.findings import SUBJECT
from rotorwatch.rotors.identification import HEALTHY
from rotorwatch.rotors.model import RotorModel
from rotorwatch.rotors.settings import ALERT_SETTINGS, RotorsTable, Settings
from rotorwatch.rotors.training import train
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.rotors.outcome import outcome_of, tracked_run
from rotorwatch.tasks.rotors.scope import WatchedType, watched_types
from rotorwatch.tasks.rotors.scoring import load, score_flights
from rotorwatch.tracking.registry import Registered

_RESULT_TABLES = ("rotor_flights", "rotor_baselines", "rotor_limits")
_HOW_TO_TEACH = (
    "no flight is labelled healthy; add rows with the subject rotors and the label healthy to "
    "labels/, for three flights or more"
)


@dataclass
class _Plan:
    """How a type comes by its model: it has one, must fit one, or has a reason for neither."""

    watched: WatchedType
    table: RotorsTable
    source: str = ""
    registered: Registered[RotorModel] | None = None
    why_no_model: str | None = None

    @property
    def model_name(self) -> str:
        return f"rotors-{self.watched.name}"


def analyse(context: Context) -> Outcome:
    settings = context.settings.of(Settings)
    context.warehouse.clear(*_RESULT_TABLES)
    plans = _plans(context, settings)
    if not plans:
        raise NoInputError(context.so_far("no multicopter recordings"))

    unfitted = [plan for plan in plans if not (plan.registered or plan.why_no_model)]
    fitted = context.map(
        partial(fit, settings),
        ((plan.table, list(_examples(context, plan))) for plan in unfitted),
        Progress("Fitting rotor models", len(unfitted), "types"),
    )
    for plan, model in zip(unfitted, list(fitted), strict=True):
        if isinstance(model, str):
            plan.why_no_model = model
        else:
            model = replace(model, source=plan.source)
            mlflow_run_id = context.track(tracked_run(plan.watched.name, model))
            plan.registered = context.models.register(plan.model_name, model, mlflow_run_id)

    parts = [_score_and_store(context, plan) for plan in plans]
    if not context.run.is_replay:
        context.warehouse.execute("rotors.forget_unused")
    return Outcome.joined([*parts, Outcome(summary=[], failures=_failures(plans))])


def _failures(plans: list[_Plan]) -> list[str]:
    """Having no healthy flight yet is no failure, but having some and no model is."""
    return [
        f"{plan.watched.name} has no model: {plan.why_no_model}"
        for plan in plans
        if plan.why_no_model and plan.why_no_model != _HOW_TO_TEACH
    ]


def fit(
    settings: Settings, work: tuple[RotorsTable, list[tuple[Recording, str]]]
) -> RotorModel | str:
    """The model, or why there is none."""
    table, labelled = work
    try:
        return train(labelled, table, settings)
    except Exception as error:  # one type must not cost the others their verdicts
        return explain(error)


def _plans(context: Context, settings: Settings) -> list[_Plan]:
    plans, mistakes = [], []
    for watched in watched_types(context):
        try:
            table = context.fleet.table(watched.name, SUBJECT, RotorsTable) or RotorsTable()
            if table.watch:
                plans.append(_plan(context, watched, table, settings))
        except ConfigurationError as error:
            mistakes.append(error)
            plans.append(_Plan(watched, RotorsTable(), why_no_model=str(error)))
    if mistakes and len(mistakes) == len(plans):
        raise mistakes[0]
    return plans


def _plan(context: Context, watched: WatchedType, table: RotorsTable, settings: Settings) -> _Plan:
    examples = [(entry.digest, label) for entry, label in watched.examples()]
    source = release_digest_of(
        examples, table.model_dump(), settings.model_dump(exclude=ALERT_SETTINGS)
    )
    plan = _Plan(watched, table, source)
    current = context.models.current(plan.model_name, RotorModel)
    # A model that MLflow missed has no version, and is fitted again so that it gets one.
    is_fresh = current and current.model.source == source and current.version is not None
    if current and (current.is_pinned or (is_fresh and not context.run.retrain)):
        plan.registered = current
    elif all(label != HEALTHY for _, label in examples):
        plan.why_no_model = _HOW_TO_TEACH
    return plan


def _examples(context: Context, plan: _Plan) -> Iterator[tuple[Recording, str]]:
    for entry, label in plan.watched.examples():
        yield load(context, entry, plan.table), label


def _score_and_store(context: Context, plan: _Plan) -> Outcome:
    watched, registered, warehouse = plan.watched, plan.registered, context.warehouse
    origin = {"run_id": context.run.id, "type": watched.name}
    columns = ["aircraft", "flight", "timestamp", "is_dated", "label"]
    flights = pd.DataFrame(
        [
            (e.aircraft, e.flight, e.timestamp, e.is_dated, watched.label_of(e))
            for e in watched.flights
        ],
        columns=columns,
    ).assign(position=range(len(watched.flights)), why_no_model=plan.why_no_model)
    flights["is_learning"] = plan.why_no_model == _HOW_TO_TEACH
    newly_scored = 0
    if registered:
        origin["model"] = registered.label
        flights["key"], newly_scored = score_flights(context, watched.flights, registered)
        model = registered.model
        warehouse.append("rotor_baselines", presentation.baselines(model).assign(**origin))
        warehouse.append("rotor_limits", presentation.limits(model).assign(**origin))
    warehouse.append("rotor_flights", flights.assign(**origin))
    return outcome_of(context, watched, registered, plan.why_no_model, newly_scored)
