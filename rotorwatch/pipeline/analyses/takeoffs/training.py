"""Keeps one aircraft type's takeoff model up to date, training only what there is reason to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import Failure, explain, result_or_failure
from rotorwatch.core.model_state import pack
from rotorwatch.core.progress import Progress
from rotorwatch.core.recording import Recording
from rotorwatch.pipeline.analyses.takeoffs.search import SearchedFlight
from rotorwatch.pipeline.context import Context
from rotorwatch.pipeline.keeping import NO_MODEL, Chosen, Trained, keep_model
from rotorwatch.takeoffs.classify import Classifier, Shape, shape_of
from rotorwatch.takeoffs.kind_model import MAX_REFERENCE_TAKEOFFS, KindModel, Sample, fit_kind
from rotorwatch.takeoffs.kinds import Kind
from rotorwatch.takeoffs.lstm import LstmReport
from rotorwatch.takeoffs.model import TakeoffModel
from rotorwatch.takeoffs.presentation import profile_chart
from rotorwatch.takeoffs.search import Takeoff
from rotorwatch.takeoffs.settings import FINDING_SETTINGS, TRAINING_SETTINGS, Settings
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracker import TrackedRun
from rotorwatch.warehouse.recordings import load_recording

_IN_PART = "its takeoffs changed"


@dataclass(frozen=True)
class Flown:
    flight: SearchedFlight
    takeoff: Takeoff
    label: Kind | None
    is_labelled_healthy: bool

    @property
    def identity(self) -> str:
        """With the class, which decides the channel that a climb is followed in."""
        takeoff = self.takeoff
        return f"{self.flight.entry.digest[:10]}@{takeoff.liftoff_s:.0f}{takeoff.flown_by or ''}"


@dataclass(frozen=True)
class Refreshed:
    model: TakeoffModel
    details: dict[str, Any] = field(default_factory=dict)
    """What the model was trained on, from which a later night tells whether to train again."""
    trained: dict[Kind, str] = field(default_factory=dict)
    """The kinds trained tonight, and why."""
    failures: dict[Kind, str] = field(default_factory=dict)
    unusable: dict[int, str] = field(default_factory=dict)
    """The takeoffs whose own arithmetic fails, by position, and how."""


Earlier = Registered[TakeoffModel] | None


def keep_takeoff_model(
    context: Context, type_name: str, flown: Sequence[Flown], settings: Settings
) -> tuple[Chosen[TakeoffModel], Refreshed]:
    """The classifier and each kind are trained apart, each when it has a reason of its own."""
    refreshed: list[Refreshed] = []

    def why(earlier: Registered[TakeoffModel]) -> str:
        is_same = earlier.details["settings"] == _settings_digest(settings)
        return _IN_PART if is_same else "settings changed"

    def fit(earlier: Earlier, reason: str) -> Trained[TakeoffModel] | Earlier:
        kept, why_all = (earlier, None) if reason == _IN_PART else (None, reason)
        refreshed.append(found := refresh(context, flown, kept, why_all, settings))
        is_same = kept and kept.details == found.details and kept.digest == pack(found.model).digest
        return kept if is_same else Trained(found.model, found.details)

    name = f"takeoffs-{type_name}"
    chosen = keep_model(context, name, TakeoffModel, reason_to_retrain=why, fit=fit)
    assert chosen
    return chosen, refreshed[0] if refreshed else Refreshed(chosen.model)


def _settings_digest(settings: Settings) -> str:
    return release_digest_of(settings.model_dump(include=FINDING_SETTINGS | TRAINING_SETTINGS))


def refresh(
    context: Context, flown: Sequence[Flown], kept: Earlier, why_all: str | None, settings: Settings
) -> Refreshed:
    """From all the takeoffs; or if that fails, from those that are not to blame."""
    try:
        return _refresh(context, flown, kept, why_all, settings)
    except Exception:
        unusable = {at: why for at, item in enumerate(flown) if (why := _fault_of(item, settings))}
        if not unusable:
            raise
    usable = [item for at, item in enumerate(flown) if at not in unusable]
    return replace(_refresh(context, usable, kept, why_all, settings), unusable=unusable)


def _fault_of(item: Flown, settings: Settings) -> str | None:
    try:
        shape = shape_of(item.takeoff, settings)
        kind = item.label or (Kind.NORMAL if isinstance(shape, Shape) else shape.kind)
        if kind is not Kind.UNKNOWN:
            Sample.of({0: item.takeoff}, kind, settings)
    except Exception as error:
        return explain(error)
    return None


def _refresh(
    context: Context, flown: Sequence[Flown], kept: Earlier, why_all: str | None, settings: Settings
) -> Refreshed:
    takeoffs, labels = [item.takeoff for item in flown], [item.label for item in flown]
    details: dict[str, Any] = {
        "settings": _settings_digest(settings),
        "labels": release_digest_of([(item.identity, item.label) for item in flown if item.label]),
        "classified": len(flown),
        "takeoffs": {},
    }
    if kept and _is_classifier_current(kept, details, settings):
        classifier, details["classified"] = kept.model.classifier, kept.details["classified"]
    else:
        classifier = Classifier.fit(takeoffs, labels, settings)

    kinds, samples, reasons = {}, {}, {}
    for kind, members in TakeoffModel(settings, classifier).by_kind(takeoffs, labels).items():
        now = [flown[position].identity for position in members][-MAX_REFERENCE_TAKEOFFS:]
        then = kept.details["takeoffs"].get(kind, []) if kept else []
        why = why_all or _why_train(then, now, settings)
        details["takeoffs"][kind] = now if why else then
        if kept and not why:
            kinds[kind] = kept.model.kinds[kind]
        elif len((sample := Sample.of(members, kind, settings)).climbs) >= settings.min_takeoffs:
            samples[kind], reasons[kind] = sample, why or ""

    def load(position: int) -> Recording:
        return load_recording(context.warehouse, flown[position].flight.entry)

    jobs = (sample.with_extras(load, settings) for sample in samples.values())
    progress = Progress("Training takeoff profiles", len(samples), "kinds")
    failures = {}
    train = partial(result_or_failure, partial(fit_kind, settings=settings))
    for kind, result in zip(samples, context.map(train, jobs, progress), strict=True):
        if isinstance(result, Failure):
            failures[kind] = result.reason
            del reasons[kind]
        else:
            kinds[kind] = result[0]
            _track_training(context, flown[0].flight.type, kind, reasons[kind], *result, settings)
    details["takeoffs"] = {kind: details["takeoffs"][kind] for kind in kinds}
    in_order = {kind: kinds[kind] for kind in Kind if kind in kinds}
    return Refreshed(TakeoffModel(settings, classifier, in_order), details, reasons, failures)


def _is_classifier_current(
    kept: Registered[TakeoffModel], details: Mapping[str, Any], settings: Settings
) -> bool:
    then = kept.details
    growth = abs(details["classified"] - then["classified"]) / then["classified"]
    is_fitted = kept.model.classifier.steepness is not None
    return is_fitted and then["labels"] == details["labels"] and growth < settings.retrain_share


def _why_train(then: Sequence[str], now: Sequence[str], settings: Settings) -> str | None:
    if not then:
        return NO_MODEL
    if len(then) < settings.lstm_min_takeoffs <= len(now):
        return "enough takeoffs for an LSTM"
    changed = max(len(set(now).difference(then)), len(set(then).difference(now)))
    is_due = changed >= settings.retrain_share * len(then) or len(now) < settings.min_takeoffs
    return "its takeoffs changed" if is_due else None


def _track_training(
    context: Context,
    type_name: str,
    kind: Kind,
    why: str,
    model: KindModel,
    report: LstmReport | None,
    settings: Settings,
) -> None:
    params = settings.model_dump(include=TRAINING_SETTINGS) | {
        "type": type_name,
        "kind": kind.value,
    }
    params |= {"profile": model.profile_source, "features": model.lstm and model.lstm.features}
    metrics = {"takeoffs": len(model.median.fleet_measures), "top_ft": model.top_ft}
    tables = {}
    if report:
        metrics |= report.metrics
        importances = pd.DataFrame(report.importances).rename_axis("channel")
        tables = {"feature_importances": importances.reset_index()}
    context.track(
        TrackedRun(
            f"takeoffs {type_name} {kind}",
            params=params,
            metrics=metrics,
            tags={"trained_because": why},
            curves=report.losses if report else {},
            tables=tables,
            charts={"profile": profile_chart(f"{type_name}: {kind.words} takeoffs", model)},
        )
    )
