"""One run of a flow, and what its steps report."""

import datetime as dt
import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from rotorwatch.core import clock
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Outcome
from rotorwatch.core.settings.load import WorkspaceSettings
from rotorwatch.core.settings.shared import TrackingSettings
from rotorwatch.core.workspace import Workspace
from rotorwatch.signals.sensors import Survey
from rotorwatch.tracking.tracker import Tracker
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.draft import open_draft
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.recordings import FlightEntry

DONE, FAILED, MISCONFIGURED, INPUT_SET_ASIDE = 0, 1, 2, 3


class StepStatus(StrEnum):
    DONE = "done"
    UNCHANGED = "unchanged"
    SKIPPED = "skipped"
    PARTIAL = "partial"
    """Done, but some input was set aside."""
    FAILED = "failed"
    MISCONFIGURED = "misconfigured"


@dataclass(frozen=True)
class Step:
    name: str
    status: StepStatus
    summary: list[str]
    seconds: float = 0.0

    @property
    def has_failed(self) -> bool:
        return self.status in {StepStatus.FAILED, StepStatus.MISCONFIGURED}


@dataclass
class RunSummary:
    """What a flow returns."""

    run_id: str
    flow: str
    as_of: dt.date | None = None
    is_simulated: bool = False
    steps: list[Step] = field(default_factory=list)
    links: dict[str, str] = field(default_factory=dict)
    """Where to find the report, the MLflow run and so on."""

    @property
    def failures(self) -> list[Step]:
        return [step for step in self.steps if step.has_failed]

    @property
    def exit_status(self) -> int:
        statuses = {step.status for step in self.steps}
        if StepStatus.MISCONFIGURED in statuses:
            return MISCONFIGURED
        if StepStatus.FAILED in statuses:
            return FAILED
        return INPUT_SET_ASIDE if StepStatus.PARTIAL in statuses else DONE

    @property
    def status(self) -> str:
        return {DONE: "done", INPUT_SET_ASIDE: "partial"}.get(self.exit_status, "failed")


class Run:
    """What the tasks of one run share. It holds no connection."""

    def __init__(
        self,
        flow: str,
        workspace: Workspace,
        settings: WorkspaceSettings,
        *,
        as_of: dt.date | None = None,
        retrain: bool = False,
    ) -> None:
        self.workspace = workspace
        self.as_of, self.retrain = as_of, retrain
        self.started_at = clock.now()
        self.id = f"{self.started_at:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
        self.inbox: Path | None = None
        self.flights: list[FlightEntry] | None = None
        self._fleet: Fleet | None = None
        self._fingerprint: str | None = None
        self.surveyed: tuple[dict[str, dt.datetime] | None, Survey] | None = None
        """The sensors of every history that the thresholds read, and from when they read them."""
        self.outcomes: dict[str, Outcome] = {}
        """By analysis, those that the run has stored or read, so that none is read twice."""
        self.summary = RunSummary(self.id, flow, as_of)
        self.configure(settings)

    def configure(self, settings: WorkspaceSettings) -> None:
        self.settings = settings
        self.tracker = Tracker(self.workspace, settings.of(TrackingSettings).experiment)

    def open_warehouse(self) -> Warehouse:
        """The draft, which this run alone writes to."""
        return open_draft(self.workspace)

    def fleet(self, warehouse: Warehouse) -> Fleet:
        """Read once, like the fingerprint, so ask only when the inbox is loaded."""
        self._fleet = self._fleet or stored_fleet(warehouse)
        return self._fleet

    def fingerprint(self, warehouse: Warehouse) -> str:
        """The same for two runs exactly when they saw the same input."""
        if self._fingerprint is None:
            parts = map(warehouse.value, ("files.fingerprint", "desk.maintenance_digest"))
            digest = "+".join(filter(None, parts))
            self._fingerprint = f"{digest}@{self.as_of}" if self.is_replay else digest
        return self._fingerprint

    @property
    def until(self) -> dt.datetime:
        """Nothing at or after this time may be used."""
        return clock.end_of(self.as_of)

    @property
    def is_replay(self) -> bool:
        return self.as_of is not None
