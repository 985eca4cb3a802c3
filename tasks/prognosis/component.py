"""One component's part of the night: choose its model, estimate, and price the policies."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial

from rotorwatch.core.digests import digest_of
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import pack
from rotorwatch.core.names import COMPONENT
from rotorwatch.core.progress import Progress
from rotorwatch.core.wording import listing
from rotorwatch.prognosis.assessment import Assessment
from rotorwatch.prognosis.decision_process import Terms
from rotorwatch.prognosis.lives import Life, lives_of
from rotorwatch.prognosis.member import Member
from rotorwatch.prognosis.model import LifeModel
from rotorwatch.prognosis.plans import Plan
from rotorwatch.prognosis.policy import MAX_LIFE_SAMPLES, Comparison, compare_in_operations
from rotorwatch.prognosis.settings import Settings
from rotorwatch.prognosis.training import Job, reason_to_retrain, train, training_record
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.prognosis.records import track_assessment
from rotorwatch.tracking.registry import Registered
from rotorwatch.warehouse.names import Names

NO_FAILURES = "no failure history and no stated model"


class NoBasisError(Exception):
    """There is nothing to predict from, for this reason."""


def _model_name(type_name: str, component: str) -> str:
    # A slash makes the registry add a hash, which keeps (a-b, c) apart from (a, b-c).
    return f"prognosis-{type_name}{'/' if '-' in component else '-'}{component}"


def pinned_name(context: Context, type_name: str, component: str) -> str | None:
    """The name of its pinned model, which may be from before its spellings were joined."""
    models = context.models
    if models.is_replay or not models.pins:
        return None
    known = Names(context.warehouse).spellings.values()
    others = [each.spelling for each in known if (each.kind, each.name) == (COMPONENT, component)]
    names = (_model_name(type_name, spelling) for spelling in (component, *others))
    return next((name for name in names if models.full_name(name) in models.pins), None)


def assess(
    context: Context, history: ComponentHistory, plan: Plan | None
) -> tuple[Assessment, str]:
    """The assessment, and the label of its model."""
    settings, key = context.settings.of(Settings), (history.type, history.component)
    name = pinned_name(context, *key) or _model_name(*key)
    lives = lives_of(history, settings.operation_numbers)
    earlier = context.models.current(name, LifeModel)
    model, origin = _choose_model(context, history, lives, plan, earlier)
    comparison, note = _policy(context, history, model, plan)
    assessment = Assessment(
        history.type, history.component, lives, model, model.estimates(lives), comparison, note
    )
    mlflow_run_id = track_assessment(context, assessment, plan, origin)
    record = {} if model.is_stated else training_record(lives, settings)
    if earlier and model is earlier.model:
        if earlier.version:
            return assessment, earlier.label
        record = earlier.details  # MLflow was down when it was trained
    return assessment, context.models.register(name, model, mlflow_run_id, record).label


def _choose_model(
    context: Context,
    history: ComponentHistory,
    lives: list[Life],
    plan: Plan | None,
    earlier: Registered[LifeModel] | None,
) -> tuple[LifeModel, str]:
    """The model to use tonight, and how it came to be."""
    settings = context.settings.of(Settings)
    if earlier and earlier.is_pinned:
        return earlier.model, f"pinned: {earlier.label}"
    failures = sum(life.has_failed for life in lives)
    if plan and plan.model and failures < settings.min_failures:
        read = {name.lower() for name in history.indicators}
        if absent := [name for name in plan.model.indicators if name.lower() not in read]:
            raise RotorwatchError(
                f"the model in fleet.toml reads {listing(absent)}, but the component has only "
                f"{listing(history.indicators, limit=12)}"
            )
        return LifeModel.stated(
            history.component, plan.model, plan.operation_hours,
            horizon=settings.horizon_operations, numbering=settings.operation_numbers,
        ), "stated in fleet.toml"  # fmt: skip
    if not failures:
        raise NoBasisError(NO_FAILURES)
    if len(lives) == 1:
        raise NoBasisError("its only history has failed, and no part is in service")
    now = training_record(lives, settings)
    reason = reason_to_retrain(earlier.details if earlier else {}, now, settings)
    if earlier and not (reason or context.run.retrain):
        return earlier.model, f"kept: {earlier.label}"

    def spread(fit: Callable[[Job], Member | None], jobs: list[Job]) -> Iterator[Member | None]:
        title = f"Training {history.type} {history.component}"
        return context.map(fit, jobs, Progress(title, len(jobs), "fits"))

    model = train(history.component, lives, settings, mapper=spread)
    return model, f"trained: {reason or 'on request'}"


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
    if stored := context.warehouse.value("prognosis.comparison", digest=digest):
        comparison = Comparison.model_validate_json(stored)
    else:
        compare = partial(
            compare_in_operations, terms=terms, cells=settings.cells, seed=settings.seed
        )
        title = f"Policy for {history.type} {history.component}"
        (comparison,) = context.map(compare, [(whole.hsmm, whole.hmm)], Progress(title, 1))
        context.warehouse.execute(
            "prognosis.keep_comparison", is_replay=context.run.is_replay, type=history.type,
            component=history.component, digest=digest, comparison=comparison.model_dump_json(),
        )  # fmt: skip
    sound_part = "counts as new" if settings.inspection_renews else "keeps its age"
    return comparison, (
        f"Costs are those in fleet.toml, for each {settings.objective.replace('_', ' ')}, if parts "
        f"behave as the hsmm says. A part that is inspected and found sound {sound_part}."
    )
