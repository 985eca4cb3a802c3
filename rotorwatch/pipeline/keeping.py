"""Model keeping: the pinned model, else the kept one, else a new one; tracked, then registered."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.model_state import Model
from rotorwatch.core.names import COMPONENT
from rotorwatch.pipeline.context import Context
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracker import TrackedRun
from rotorwatch.warehouse.names import Names

ModelT = TypeVar("ModelT", bound=Model)
NO_MODEL, ON_REQUEST = "no model", "request"


@dataclass(frozen=True)
class Trained(Generic[ModelT]):
    model: ModelT
    details: Mapping[str, Any] = field(default_factory=dict)
    """What it was trained on, from which a later night tells whether to train again."""


@dataclass(frozen=True)
class Chosen(Generic[ModelT]):
    """The model that judges tonight, and how it came to."""

    context: Context
    name: str
    model: ModelT
    details: Mapping[str, Any]
    earlier: Registered[ModelT] | None
    trained_because: str | None = None

    @property
    def is_pinned(self) -> bool:
        return bool(self.earlier and self.earlier.is_pinned)

    @property
    def registered(self) -> Registered[ModelT] | None:
        """``None`` for a model that is new, or that MLflow missed when it was."""
        earlier = self.earlier
        return earlier if earlier and earlier.version and earlier.model is self.model else None

    @property
    def tags(self) -> dict[str, str]:
        if self.trained_because or not self.earlier:
            return {"origin": f"trained: {self.trained_because}"}
        if self.model is not self.earlier.model:
            return {"origin": f"revised: {self.earlier.label}"}
        return {"origin": f"{'pinned' if self.is_pinned else 'kept'}: {self.earlier.label}"}

    def revised(self, model: ModelT, details: Mapping[str, Any] | None = None) -> Self:
        """With a model that builds on this one. A pinned model is never revised."""
        return (
            self if self.is_pinned else replace(self, model=model, details=details or self.details)
        )

    def track(self, tracked: TrackedRun) -> str | None:
        return self.context.track(replace(tracked, tags={**self.tags, **tracked.tags}))

    def register(
        self, mlflow_run_id: str | None, *, raises_alerts: bool = True
    ) -> Registered[ModelT]:
        """Unless it already is. The version that ``raises_alerts`` becomes MLflow's champion."""
        models = self.context.models
        registered = self.registered or models.register(
            self.name, self.model, mlflow_run_id, self.details
        )
        models.name_champion(registered, raises_alerts=raises_alerts)
        return registered


def keep_model(
    context: Context,
    name: str,
    kind: type[ModelT],
    *,
    reason_to_retrain: Callable[[Registered[ModelT]], str | None],
    fit: Callable[[Registered[ModelT] | None, str], Trained[ModelT] | Registered[ModelT] | None],
    suits: Callable[[ModelT], bool] = lambda _: True,
) -> Chosen[ModelT] | None:
    """``fit`` gets the earlier model and the reason. It gives a new one, that one again, or none.

    An earlier model that no longer ``suits`` the settings counts as none.
    """
    earlier = context.models.current(name, kind)
    if earlier and not suits(earlier.model):
        if earlier.is_pinned:
            raise ConfigurationError(
                f"{earlier.label} is pinned, but was made for other channels, phases or windows; "
                f"run: rotorwatch models unpin {earlier.name}"
            )
        earlier = None
    reason: str | None = NO_MODEL
    if earlier and earlier.is_pinned:
        reason = None
    elif earlier:
        reason = ON_REQUEST if context.run.retrain else reason_to_retrain(earlier)
    if not (found := fit(earlier, reason) if reason else earlier):
        return None
    reason = None if found is earlier else reason
    return Chosen(context, name, found.model, found.details, earlier, reason)


def model_name(context: Context, name_for: Callable[[str], str], subject: str) -> str:
    """The name of a subject's model. A pin made under another of its spellings still holds."""
    models = context.models
    spellings: Sequence[str] = (
        Names(context.warehouse).spellings_of(COMPONENT, subject) if models.pins else []
    )
    pinned = (n for n in map(name_for, [subject, *spellings]) if models.full_name(n) in models.pins)
    return next(pinned, name_for(subject))
