"""Model versions: registered in MLflow, with a copy in the warehouse that the night works from."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.files import safe_name
from rotorwatch.core.model_state import Model, pack, unpack
from rotorwatch.tracking.tracker import Tracker
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions

ModelT = TypeVar("ModelT", bound=Model)


@dataclass(frozen=True)
class Registered(Generic[ModelT]):
    model: ModelT
    name: str
    """As MLflow has it."""
    version: int | None
    """``None`` if MLflow could not be reached."""
    digest: str
    registered_at: datetime
    details: dict[str, Any]
    is_pinned: bool = False

    @property
    def label(self) -> str:
        """What to store beside a result, to trace it to its model."""
        return f"{self.name}/{self.version or self.digest}"


@dataclass(frozen=True)
class Registry:
    """A trial's models are logged with their MLflow runs, and get no version."""

    warehouse: Warehouse
    tracker: Tracker
    run_id: str
    pins: Mapping[str, int]
    is_trial: bool

    def full_name(self, name: str) -> str:
        return f"{self.tracker.experiment}-{safe_name(name)}"

    def current(self, name: str, kind: type[ModelT]) -> Registered[ModelT] | None:
        """The pinned version, or else the newest. A pinned model must be used, not retrained."""
        full_name = self.full_name(name)
        pinned = self.pins.get(full_name)
        rows = self._pinned(full_name, pinned) if pinned else self._newest(full_name)
        if not rows and pinned:
            raise ConfigurationError(
                f"{full_name} is pinned to version {pinned}, which this workspace does not hold; "
                f"run: rotorwatch models unpin {full_name}"
            )
        if not rows:
            return None
        model = unpack(rows[0]["description"], rows[0]["arrays"])
        if not isinstance(model, kind):
            raise ConfigurationError(f"{full_name} is not a {kind.__name__}")
        return _registered(model, rows[0], is_pinned=pinned is not None)

    def register(
        self,
        name: str,
        model: ModelT,
        mlflow_run_id: str | None,
        details: Mapping[str, Any] | None = None,
    ) -> Registered[ModelT]:
        """Make ``model`` the newest version, unless it already is. ``details`` are kept as JSON."""
        full_name, packed = self.full_name(name), pack(model)
        described = json.dumps(dict(details or {}), default=str)
        for newest in self._newest(full_name):
            is_same = newest["digest"] == packed.digest and newest["version"] is not None
            if is_same and not self.tracker.has_lost(full_name, newest["version"], packed.digest):
                # Training gave the same model. The old details would ask for it again every night.
                newest["details"] = described
                self.warehouse.execute("models.describe", **newest)
                return _registered(model, newest)
        highest = self.warehouse.value("models.highest_version", name=full_name)
        version = None
        if mlflow_run_id:
            self.tracker.log_model(packed, mlflow_run_id)
        if mlflow_run_id and not self.is_trial:
            after = max(highest, self.pins.get(full_name, 0))
            version = self.tracker.register(full_name, packed, mlflow_run_id, after)
        row = {
            "name": full_name,
            "version": version,
            "digest": packed.digest,
            "run_id": self.run_id,
            "registered_at": clock.now(),
            "details": described,
        }
        self.warehouse.execute(
            "models.add", **row, description=packed.description, arrays=packed.arrays
        )
        return _registered(model, row)

    def name_champion(self, registered: Registered[ModelT], *, raises_alerts: bool) -> None:
        if not self.is_trial:
            version = registered.version if raises_alerts else None
            self.tracker.name_champion(registered.name, version, registered.digest)

    def depose(self, prefix: str, *, but: Collection[str]) -> None:
        """Take the alias off the models whose names begin so, such as an uninstalled one's."""
        names = {row["name"] for row in self.warehouse.records("models.list")} - set(but)
        for name in sorted(names):
            if not self.is_trial and name.startswith(f"{self.tracker.experiment}-{prefix}"):
                self.tracker.name_champion(name, None)

    def _newest(self, full_name: str) -> list[dict[str, Any]]:
        return self.warehouse.records("models.newest", name=full_name)

    def _pinned(self, full_name: str, version: int) -> list[dict[str, Any]]:
        pins = Decisions(self.tracker.workspace).read("pinned_at", name=full_name)
        pinned_at = pins[0]["pinned_at"] if pins else ""
        return self.warehouse.records(
            "models.pinned", name=full_name, version=version, pinned_at=pinned_at
        )


def _registered(
    model: ModelT, row: Mapping[str, Any], is_pinned: bool = False
) -> Registered[ModelT]:
    details = json.loads(row["details"])
    return Registered(
        model, row["name"], row["version"], row["digest"], row["registered_at"], details, is_pinned
    )
