"""Keeps one system's regression. It trains in a moment, so it follows the sound flights closely."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.progress import Progress
from rotorwatch.core.wording import count, figure, listing
from rotorwatch.systems.preparation import Unusable, still_learning
from rotorwatch.systems.reconstructors import REGRESSION
from rotorwatch.systems.regression.assessment import Group, RegressionAssessment, groups_of
from rotorwatch.systems.regression.model import RegressionModel
from rotorwatch.systems.regression.training import fit_regression
from rotorwatch.systems.selection import HEALTHY, Event, Flight, FlightKey, sound_flights
from rotorwatch.systems.sensitivity import Validation
from rotorwatch.systems.settings import Settings
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.systems.flights import SystemFlights
from rotorwatch.tasks.systems.models import is_due, record_training, registry_name
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracked_run import TrackedRun

_SETTINGS = {"spreads", "min_health_index"}
_CHANGED_SHARE = 0.1
_NOTABLE_LOSS = 2


@dataclass
class RegressionKeeper:
    context: Context
    source: SystemFlights
    flights: Sequence[Flight]
    units: Mapping[str, str]
    own_events: Sequence[Event]
    suspect_events: Sequence[Event]
    """Those whose faults may have been this system's."""
    notices: list[str] = field(default_factory=list)
    _reason: str | None = None
    _details: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def settings(self) -> Settings:
        return self.context.settings.of(Settings)

    @cached_property
    def registered(self) -> Registered[RegressionModel] | None:
        """Unless it was made for other channels."""
        found = self.context.models.current(self._name, RegressionModel)
        if not found or found.model.predictor.recipe == self.source.recipe:
            return found
        if found.is_pinned:
            raise ConfigurationError(
                f"{found.label} is pinned, but was made for other channels, phases or windows; "
                f"run: rotorwatch models unpin {found.name}"
            )
        return None

    @property
    def is_pinned(self) -> bool:
        return bool(self.registered and self.registered.is_pinned)

    def assess(self) -> RegressionAssessment:
        unusable = self.source.unusable_to_regression()
        earlier = self._judge(self.registered.model) if self.registered else None
        if earlier and self.is_pinned:
            return earlier
        usable = [flight for flight in self.flights if flight.key not in unusable]
        # A fault that has lasted until it lies among the early flights must not become the norm.
        sound = [
            flight
            for flight in sound_flights(usable, self.suspect_events, self.settings)
            if flight.label == HEALTHY or not (earlier and flight.key in earlier.causes)
        ]
        if len(sound) >= self.settings.min_flights and self._wants_training(sound):
            return self._judge(self._train(sound))
        if earlier:
            return earlier
        waiting = still_learning(len(sound), self.settings.min_flights)
        scores: dict[FlightKey, Unusable] = {flight.key: waiting for flight in usable} | unusable
        return RegressionAssessment(self.flights, scores, None, self._groups)

    def publish(self, assessment: RegressionAssessment, validation: Validation) -> str:
        """Log tonight's figures, register the model if it has changed, and give its label."""
        model, place, sound = assessment.trained, self.source.place, validation.sound
        tags = {"reason": self._reason} if self._reason else {}
        if self.registered and self.is_pinned:
            tags = {"pinned_model": self.registered.label}
        sizes = pd.DataFrame(validation.smallest_faults.items(), columns=["channel", "size"])
        mlflow_run_id = self.context.track(
            TrackedRun(
                "{type} {system} {model}".format(**place, model=REGRESSION),
                params={"model": REGRESSION, **place, "channels": self.source.recipe.channels}
                | ({} if self.is_pinned else self.settings.model_dump(include=_SETTINGS)),
                metrics={
                    "validation": validation.score,
                    "false_alarm_rate": sum(sound) / len(sound),
                    "sound_flights": len(model.flights),
                    "flights_set_aside": len(model.set_aside),
                    "flights_judged": len(assessment.verdicts),
                    "abnormal": len(assessment.causes),
                },
                tags=tags,
                tables={"smallest_faults": sizes},
            )
        )
        if self.registered and not self._reason and (self.is_pinned or self.registered.version):
            return self.registered.label
        if self._reason:
            row = {"model": REGRESSION, "reason": self._reason, "flights": len(model.flights)}
            record_training(
                self.context, place, **row, validation=validation.score, is_adopted=True
            )
        details = self._details if self._reason or not self.registered else self.registered.details
        return self.context.models.register(self._name, model, mlflow_run_id, details).label

    @property
    def _name(self) -> str:
        return registry_name(self.source.place, REGRESSION)

    @cached_property
    def _groups(self) -> dict[FlightKey, Group]:
        return groups_of(self.flights, self.own_events)

    def _judge(self, model: RegressionModel) -> RegressionAssessment:
        scores = self.source.residuals(model.predictor)
        return RegressionAssessment(self.flights, scores, model, self._groups, self.units)

    def _wants_training(self, sound: Sequence[Flight]) -> bool:
        self._details = {
            "settings": release_digest_of(self.settings.model_dump(include=_SETTINGS)),
            "flights": [
                release_digest_of(self.source.entries[f.key].digest, self._groups[f.key], f.label)
                for f in sound
            ],
        }
        self._reason = self._why_train(sound)
        return self._reason is not None

    def _why_train(self, sound: Sequence[Flight]) -> str | None:
        if not self.registered:
            return "no model"
        if self.context.run.retrain:
            return "request"
        then, now = self.registered.details, self._details
        if then["settings"] != now["settings"]:
            return "settings"
        changed = len(set(then["flights"]) ^ set(now["flights"]))
        if not (changed and self.settings.retrain_days):
            return None
        model = self.registered.model
        given = {*model.flights, *model.set_aside}
        is_room = len(sound) < self.settings.max_flights
        if any(f.is_faulty and f.key in given for f in self.flights) or (
            is_room and any(f.label == HEALTHY and f.key not in given for f in sound)
        ):
            return "labels"
        if is_room and changed >= _CHANGED_SHARE * len(given):
            return "flights"
        return "schedule" if is_due(self.context, self.source.place, REGRESSION) else None

    def _train(self, sound: Sequence[Flight]) -> RegressionModel:
        title = "{type} {system}".format(**self.source.place)
        progress, samples = (
            Progress(f"Reading sound flights for {title}", len(sound), "flights"),
            {},
        )
        for flight in sound:
            samples[flight.key] = self.source.samples(flight)
            progress.advance()
        labelled = {flight.key for flight in sound if flight.label == HEALTHY}
        model = fit_regression(
            self.source.recipe, samples, self.settings, labelled=labelled, groups=self._groups
        )
        if odd := [" ".join(key) for key in model.set_aside if key in labelled]:
            self.notices.append(
                f"{title}: the regression did not learn from {count(len(odd), 'flight')} labelled "
                f"healthy but grossly unlike the rest: {listing(odd)}"
            )
        before = self.registered.model.smallest_faults() if self.registered else {}
        if lost := [
            f"{name} from {figure(before[name], 3)} to {figure(size, 3)}"
            for name, size in model.smallest_faults().items()
            if size > _NOTABLE_LOSS * before.get(name, size)
        ]:
            self.notices.append(
                f"{title}: the newly learned flights raise the smallest fault that would be seen "
                f"in {listing(lost)}; check that they are sound"
            )
        return model
