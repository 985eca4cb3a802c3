"""One component's part of the night: choose its model, estimate, and price the policies."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial

from rotorwatch.core.digests import digest_of
from rotorwatch.core.errors import Failure, RotorwatchError
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import pack
from rotorwatch.core.progress import Progress
from rotorwatch.core.text.wording import listing
from rotorwatch.pipeline.analyses.prognosis.records import track_assessment
from rotorwatch.pipeline.cache import Work, cached_map, each
from rotorwatch.pipeline.context import Context
from rotorwatch.pipeline.keeping import Chosen, Trained, keep_model, model_name
from rotorwatch.prognosis.assessment import LifeAssessment
from rotorwatch.prognosis.decision_process import Terms
from rotorwatch.prognosis.lives import Life, lives_of
from rotorwatch.prognosis.model import LifeModel, Member
from rotorwatch.prognosis.plans import Plan
from rotorwatch.prognosis.policy import MAX_LIFE_SAMPLES, Comparison, compare_in_operations
from rotorwatch.prognosis.settings import Settings
from rotorwatch.prognosis.training import Job, reason_to_retrain, train, training_record
from rotorwatch.tracking.registry import Registered

NO_FAILURES = "no failure history and no stated model"


class NoBasisError(Exception):
    """There is nothing to predict from, for this reason."""


def _model_name(context: Context, type_name: str, component: str) -> str:
    # A slash makes the registry add a hash, which keeps (a-b, c) apart from (a, b-c).
    return model_name(
        context, lambda name: f"prognosis-{type_name}{'/' if '-' in name else '-'}{name}", component
    )


def is_pinned(context: Context, type_name: str, component: str) -> bool:
    models = context.models
    return models.full_name(_model_name(context, type_name, component)) in models.pins


def assess(
    context: Context, history: ComponentHistory, plan: Plan | None
) -> tuple[LifeAssessment, str]:
    """The assessment, and the label of its model."""
    lives = lives_of(history, context.settings.of(Settings).operation_numbers)
    chosen = _keep(context, history, lives, plan)
    model = chosen.model
    comparison, note = _policy(context, history, model, plan)
    assessment = LifeAssessment(
        history.type, history.component, lives, model, model.estimates(lives), comparison, note
    )
    mlflow_run_id = track_assessment(context, assessment, plan, chosen.tags)
    return assessment, chosen.register(mlflow_run_id).label


def _keep(
    context: Context, history: ComponentHistory, lives: list[Life], plan: Plan | None
) -> Chosen[LifeModel]:
    settings, failures = context.settings.of(Settings), sum(life.has_failed for life in lives)
    is_stated = bool(plan and plan.model) and failures < settings.min_failures

    def why(earlier: Registered[LifeModel]) -> str | None:
        if is_stated or not failures or len(lives) == 1:
            return "stated in fleet.toml"
        return reason_to_retrain(earlier.details, training_record(lives, settings), settings)

    def in_workers(fit: Callable[[Job], Member | None], jobs: list[Job]) -> Iterator[Member | None]:
        title = f"Training {history.type} {history.component}"
        return context.map(fit, jobs, Progress(title, len(jobs), "fits"))

    def fit(*_: object) -> Trained[LifeModel]:
        if plan and is_stated:
            return Trained(_stated(history, plan, settings))
        if not failures:
            raise NoBasisError(NO_FAILURES)
        if len(lives) == 1:
            raise NoBasisError("its only history has failed, and no part is in service")
        model = train(history.component, lives, settings, mapper=in_workers)
        return Trained(model, training_record(lives, settings))

    name = _model_name(context, history.type, history.component)
    chosen = keep_model(context, name, LifeModel, reason_to_retrain=why, fit=fit)
    assert chosen
    return chosen


def _stated(history: ComponentHistory, plan: Plan, settings: Settings) -> LifeModel:
    assert plan.model
    read = {name.lower() for name in history.indicators}
    if absent := [name for name in plan.model.indicators if name.lower() not in read]:
        raise RotorwatchError(
            f"the model in fleet.toml reads {listing(absent)}, but the component has only "
            f"{listing(history.indicators, limit=12)}"
        )
    return LifeModel.stated(
        history.component, plan.model, plan.operation_hours,
        horizon=settings.horizon_operations, numbering=settings.operation_numbers,
    )  # fmt: skip


def _policy(
    context: Context, history: ComponentHistory, model: LifeModel, plan: Plan | None
) -> tuple[Comparison | None, str]:
    """The comparison of policies; and what it assumes, or why there is none."""
    settings, whole = context.settings.of(Settings), model.whole
    if not (plan and plan.costs):
        kind, name = (
            key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)
            for key in (history.type, history.component)
        )
        place = f"[types.{kind}.prognosis.{name}.costs]"
        return None, f"No costs are stated, so there is no policy. Give {place} in fleet.toml."
    if whole.hsmm.sojourns.mean_life > MAX_LIFE_SAMPLES:
        return (
            None,
            f"No policy: the mean life is past the limit of {MAX_LIFE_SAMPLES:,} operations.",
        )
    terms = Terms(plan.costs, plan.operation_hours, settings.objective, settings.inspection_renews)
    digest = digest_of(pack(model).digest, terms, settings.cells, settings.seed)
    compare = partial(compare_in_operations, terms=terms, cells=settings.cells, seed=settings.seed)
    work = Work(f"Policy for {history.type} {history.component}", list, each(compare))
    comparison = cached_map(context, Comparison, {digest: (whole.hsmm, whole.hmm)}, work)[digest]
    if isinstance(comparison, Failure):
        raise RotorwatchError(comparison.reason)
    afterwards = "counts as new" if settings.inspection_renews else "keeps its age"
    return comparison, (
        f"Costs are those in fleet.toml, for each {settings.objective.replace('_', ' ')}, if parts "
        f"behave as the hsmm says. A part that is inspected and found healthy {afterwards}."
    )
