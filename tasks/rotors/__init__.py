"""The ``rotors`` analysis: fit each multicopter type, score its flights, store and log."""

from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import ConfigurationError, explain
from rotorwatch.core.outcome import Outcome
from rotorwatch.core.progress import Progress
from rotorwatch.core.recording import Recording
from rotorwatch.rotors import presentation
from rotorwatch.rotors.findings import SUBJECT
from rotorwatch.rotors.model import RotorModel
from rotorwatch.rotors.references import Adjustments
from rotorwatch.rotors.settings import ALERT_SETTINGS, ATTITUDE, RotorsTable, Settings
from rotorwatch.rotors.training import train
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.rotors.first_flights import first_flights
from rotorwatch.tasks.rotors.outcome import outcome_of, tracked_run
from rotorwatch.tasks.rotors.refit import sensitivity_notices
from rotorwatch.tasks.rotors.scope import WatchedType, watched_types
from rotorwatch.tasks.rotors.scoring import identity, load, score_flights
from rotorwatch.tracking.registry import Registered
from rotorwatch.warehouse.recordings import FlightEntry

_RESULT_TABLES = ("rotor_flights", "rotor_baselines", "rotor_limits", "rotor_references")
_RATES = ("roll_rate_dps", "pitch_rate_dps", "yaw_rate_dps")


@dataclass
class _Plan:
    """How a type comes by its model: it has one, must fit one, or has a reason for neither."""

    watched: WatchedType
    table: RotorsTable
    source: str = ""
    registered: Registered[RotorModel] | None = None
    why_no_model: str | None = None
    is_learning: bool = False
    has_failed: bool = False
    first_flights: list[FlightEntry] = field(default_factory=list)
    previous: Registered[RotorModel] | None = None

    @property
    def model_name(self) -> str:
        return f"rotors-{self.watched.name}"


@dataclass(frozen=True)
class Lessons:
    """All that one type's model is fitted from."""

    table: RotorsTable
    labelled: list[tuple[Recording, str]]
    first_flights: list[Recording]
    adjustments: Adjustments


def analyse(context: Context) -> Outcome:
    settings = context.settings.of(Settings)
    earlier_flights = context.warehouse.frame("rotors.verdicts")
    context.warehouse.clear(*_RESULT_TABLES)
    plans = _plans(context, settings)
    if not plans:
        raise NoInputError(context.so_far("no multicopter recordings"))

    unfitted = [plan for plan in plans if not (plan.registered or plan.why_no_model)]
    fitted = context.map(
        partial(fit, settings),
        (_lessons(context, plan) for plan in unfitted),
        Progress("Fitting rotor models", len(unfitted), "types"),
    )
    for plan, model in zip(unfitted, list(fitted), strict=True):
        if isinstance(model, str):
            # A fleet that has asked for nothing must not have its night fail.
            plan.why_no_model, plan.has_failed = model, plan.watched.has_healthy_label
        else:
            model = replace(model, source=plan.source)
            mlflow_run_id = context.track(tracked_run(plan.watched.name, model))
            plan.registered = context.models.register(plan.model_name, model, mlflow_run_id)

    parts = [_score_and_store(context, plan) for plan in plans]
    if not context.run.is_replay:
        context.warehouse.execute("rotors.forget_unused")
    notices = [
        notice
        for plan in plans
        if plan.registered
        for notice in sensitivity_notices(
            context, plan.watched.name, (plan.previous, plan.registered), earlier_flights
        )
    ]
    failures = [f"{p.watched.name} has no model: {p.why_no_model}" for p in plans if p.has_failed]
    return Outcome.joined([*parts, Outcome(summary=[], notices=notices, failures=failures)])


def fit(settings: Settings, lessons: Lessons) -> RotorModel | str:
    """The model, or why there is none."""
    try:
        return train(
            lessons.labelled,
            lessons.table,
            settings,
            first_flights=lessons.first_flights,
            adjustments=lessons.adjustments,
        )
    except Exception as error:  # one type must not cost the others their verdicts
        return explain(error)


def _plans(context: Context, settings: Settings) -> list[_Plan]:
    plans, mistakes = [], []
    for watched in watched_types(context):
        try:
            table = context.fleet.table(watched.name, SUBJECT, RotorsTable) or RotorsTable()
            if table.watch:
                plans.append(_plan(context, watched, _fitting(table, watched), settings))
        except ConfigurationError as error:
            mistakes.append(error)
            plans.append(_Plan(watched, RotorsTable(), why_no_model=str(error), has_failed=True))
    if mistakes and len(mistakes) == len(plans):
        raise mistakes[0]
    return plans


def _fitting(table: RotorsTable, watched: WatchedType) -> RotorsTable:
    """Where no channels are listed and no log has the attitude, as with Betaflight: the gyros."""

    def is_logged(names: tuple[str, ...]) -> bool:
        return any(set(names) <= set(entry.channels) for entry in watched.flights)

    if "channels" in table.model_fields_set or is_logged(ATTITUDE) or not is_logged(_RATES):
        return table
    return table.model_copy(update={"channels": _RATES, "headings": {}})


def _plan(context: Context, watched: WatchedType, table: RotorsTable, settings: Settings) -> _Plan:
    plan = _Plan(watched, table)
    plan.previous = current = context.models.current(plan.model_name, RotorModel)
    if current and current.is_pinned:
        plan.registered = current
        return plan
    first = first_flights(context, watched, table, settings)
    plan.first_flights = first.entries
    plan.source = release_digest_of(
        [(identity(entry), label) for entry, label in watched.examples()],
        [identity(entry) for entry in first.entries],
        sorted(watched.adjustments.items()),
        table.model_dump(),
        settings.model_dump(exclude=ALERT_SETTINGS),
    )
    # A model that MLflow missed has no version, and is fitted again so that it gets one.
    is_fresh = current and current.model.source == plan.source and current.version is not None
    if is_fresh and not context.run.retrain:
        plan.registered = current
    elif not (watched.has_healthy_label or first.entries):
        plan.why_no_model, plan.is_learning = first.wait, True
    return plan


def _lessons(context: Context, plan: _Plan) -> Lessons:
    return Lessons(
        plan.table,
        [(load(context, entry, plan.table), label) for entry, label in plan.watched.examples()],
        [load(context, entry, plan.table) for entry in plan.first_flights],
        plan.watched.adjustments,
    )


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
    flights["is_learning"] = plan.is_learning
    newly_scored = 0
    if registered:
        origin["model"] = registered.label
        flights["key"], newly_scored = score_flights(context, watched.flights, registered)
        model = registered.model
        warehouse.append("rotor_baselines", presentation.baselines(model).assign(**origin))
        warehouse.append("rotor_limits", presentation.limits(model).assign(**origin))
        warehouse.append("rotor_references", presentation.references(model).assign(**origin))
    warehouse.append("rotor_flights", flights.assign(**origin))
    return outcome_of(context, watched, registered, plan.why_no_model, newly_scored)
