"""Keeps one system's models: trains when due, adopts what validates, logs and registers."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial

import pandas as pd

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.core.progress import Progress
from rotorwatch.systems import charts
from rotorwatch.systems.assessment import IN_USE, Assessment
from rotorwatch.systems.fitting import Fitted, fit, validate
from rotorwatch.systems.metrics import METRICS
from rotorwatch.systems.model import Score, SystemModel
from rotorwatch.systems.preparation import Unusable, still_learning
from rotorwatch.systems.selection import (
    Event,
    Flight,
    FlightKey,
    Role,
    sound_flights,
    split_faults,
    spread,
)
from rotorwatch.systems.settings import Settings
from rotorwatch.systems.windows import Segments
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.systems.flights import SystemFlights
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracked_run import TrackedRun

_MAX_VALIDATION_FAULTS = 40
_TRAINING_SETTINGS = {
    "window", "recombination", "max_wander", "epochs", "epoch_windows", "batch_size",
    "learning_rate", "dropout", "patience", "loss_tolerance", "pca_components", "seed",
}  # fmt: skip
_RULE_SETTINGS = {"confidence", "margin", "min_residual", "channel_limit", "beta"}


def registry_name(place: dict[str, str], model: str) -> str:
    # The doubled dash keeps type a-b, system c apart from type a, system b-c.
    return "systems-{type}--{system}-{model}".format(**place, model=model)


def is_due(context: Context, place: dict[str, str], model: str) -> bool:
    """Whether the schedule calls for training."""
    last = context.warehouse.value("systems.last_training", **place, model=model)
    days = (clock.now() - last) / dt.timedelta(days=1) if last else float("inf")
    return 0 < context.settings.of(Settings).retrain_days <= days


def record_training(context: Context, place: dict[str, str], **row: object) -> None:
    if not context.run.is_replay:
        row |= {**place, "trained_at": clock.now(), "run_id": context.run.id}
        context.warehouse.append("system_trainings", pd.DataFrame([row]))


@dataclass(frozen=True)
class Choice:
    """The model that judges tonight, and how it came to."""

    model: SystemModel | None
    pinned: Registered[SystemModel] | None = None
    training: TrackedRun | None = None
    """Tonight's training, if it made this model."""


@dataclass
class ModelKeeper:
    context: Context
    source: SystemFlights
    usable: Sequence[Flight]
    events: Sequence[Event]
    notices: list[str] = field(default_factory=list)

    @cached_property
    def settings(self) -> Settings:
        return self.context.settings.of(Settings)

    @cached_property
    def sound(self) -> list[Flight]:
        return sound_flights(self.usable, self.events, self.settings)

    def assess(
        self, choice: Choice, flights: Sequence[Flight], unusable: Mapping[FlightKey, Unusable]
    ) -> Assessment:
        model = choice.model
        scores: dict[FlightKey, Score | Unusable] = dict(unusable)
        if model is None:
            waiting = still_learning(len(self.sound), self.settings.min_flights)
            return Assessment(flights, scores | {f.key: waiting for f in self.usable}, None)
        scores |= self.source.scores(model.reconstructor, self.usable)
        if not choice.pinned:
            faulty = (scores[flight.key] for flight in split_faults(self.usable)[0])
            model = model.recalibrated([s for s in faulty if isinstance(s, Score)], self.settings)
        return Assessment(flights, scores, model)

    def choose(self, name: str) -> Choice:
        registered = self.context.models.current(
            registry_name(self.source.place, name), SystemModel
        )
        fits = registered and registered.model.reconstructor.layout == self.source.layout
        if registered and registered.is_pinned:
            if not fits:
                raise ConfigurationError(
                    f"{registered.label} is pinned, but was made for other channels, phases or "
                    f"windows; run: rotorwatch models unpin {registered.name}"
                )
            return Choice(registered.model, pinned=registered)
        earlier = registered.model if registered and fits else None
        reason = self._why_train(name) if earlier else "no model"
        if reason is None or len(self.sound) < self.settings.min_flights:
            return Choice(earlier)
        try:
            return self._challenge(name, earlier, reason)
        except RotorwatchError as error:
            if earlier is None:
                raise
            self.notices.append(f"{self._title(name)} was not retrained: {error}")
            return Choice(earlier)

    def publish(
        self, name: str, choice: Choice, assessment: Assessment, metrics: pd.DataFrame
    ) -> str:
        """Log tonight's figures, register the model if it has changed, and give its label."""
        model, training = assessment.trained, choice.training or TrackedRun("")
        windows = metrics[metrics["unit"] == "window"].set_index("rule")
        in_use = metrics[metrics["unit"] == "flight"].set_index("rule").loc[IN_USE]
        figures = {metric: in_use[metric] for metric in METRICS}
        pictures = charts.densities(model) if choice.training else {}
        if in_use["faulty"]:
            figures |= {f"{m}.{rule}": row[m] for rule, row in windows.iterrows() for m in METRICS}
            by_k = assessment.metrics_by_k(self.settings.beta)
            pictures["metrics_against_k"] = charts.metrics_against_k(by_k, model.rule.k)
        counts = {"flights_judged": len(assessment.verdicts), "abnormal": len(assessment.causes)}
        limits = {key: value for key, value in asdict(model.rule).items() if value is not None}
        mlflow_run_id = self.context.track(
            TrackedRun(
                self._title(name),
                params={"model": name, **self.source.place, **training.params}
                | ({} if choice.pinned else self.settings.model_dump(include=_RULE_SETTINGS)),
                metrics={**figures, **counts, **limits, **training.metrics},
                why_absent=dict.fromkeys(figures, "too few test flights are labelled or flagged"),
                tags={"pinned_model": choice.pinned.label} if choice.pinned else training.tags,
                curves=training.curves,
                tables={"metrics": metrics, **training.tables},
                charts={**pictures, **training.charts},
            )
        )
        if choice.pinned:
            return choice.pinned.label
        return self.context.models.register(
            registry_name(self.source.place, name), model, mlflow_run_id
        ).label

    def _title(self, name: str) -> str:
        return "{type} {system} {name}".format(**self.source.place, name=name)

    def _why_train(self, name: str) -> str | None:
        if self.context.run.retrain:
            return "request"
        return "schedule" if is_due(self.context, self.source.place, name) else None

    @cached_property
    def _sound_readings(self) -> dict[FlightKey, Segments]:
        return {flight.key: self.source.readings(flight) for flight in self.sound}

    def _challenge(self, name: str, earlier: SystemModel | None, reason: str) -> Choice:
        sound, roles = self._sound_readings, earlier.roles if earlier else {}
        train = partial(
            fit, layout=self.source.layout, sound=sound, settings=self.settings, earlier_roles=roles
        )
        (fitted,) = self.context.map(train, [name], Progress(self._title(name), 1, "models"))
        testing = [sound[key] for key, role in fitted.model.roles.items() if role is Role.TEST]
        faults = spread(split_faults(self.usable)[0], _MAX_VALIDATION_FAULTS)
        faulty = [self.source.readings(flight) for flight in faults]
        contenders = [fitted.model, *([earlier] if earlier else [])]
        validation, *rival = validate(contenders, testing, faulty, self.settings)
        is_adopted = not rival or validation >= rival[0]
        record = {"validation": validation, "earlier_validation": rival[0] if rival else None}
        row = {"model": name, "reason": reason, "flights": len(sound), "is_adopted": is_adopted}
        record_training(self.context, self.source.place, **row, **record)
        training = self._describe(
            name, fitted, record, {"reason": reason, "adopted": str(is_adopted)}
        )
        if is_adopted:
            return Choice(fitted.model, training=training)
        self.context.track(replace(training, name=f"{training.name} (not adopted)"))
        self.notices.append(
            f"{self._title(name)}: the retrained model validated at {validation:.3f}, "
            f"against {rival[0]:.3f}, so the earlier one stays"
        )
        return Choice(earlier)

    def _describe(
        self, name: str, fitted: Fitted, record: dict[str, float | None], tags: dict[str, str]
    ) -> TrackedRun:
        roles = [(*key, role.value) for key, role in fitted.model.roles.items()]
        return TrackedRun(
            self._title(name),
            params=self.settings.model_dump(include=_TRAINING_SETTINGS)
            | self.source.layout.system.model_dump(exclude={"components"})
            | {"device": fitted.device, "is_cycle": fitted.model.reconstructor.scaler.is_cycle},
            metrics={key: value for key, value in record.items() if value is not None}
            | {"training_seconds": fitted.seconds, "sound_flights": len(roles)},
            tags=tags,
            curves=fitted.losses,
            tables={"split": pd.DataFrame(roles, columns=["aircraft", "flight", "role"])},
            charts={"loss": charts.loss_curves(fitted.losses)} if fitted.losses else {},
        )
