"""One run of a flow, and what its steps report."""

import datetime as dt
import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from rotorwatch.core import clock
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Outcome
from rotorwatch.core.text.wording import printable
from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.executor import Executor
from rotorwatch.settings.file import Overrides, WorkspaceSettings
from rotorwatch.settings.sections import ClusterSettings, TrackingSettings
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
    changes: dict[str, object] = field(default_factory=dict)
    """The settings that differ from those in use, as ``section.key``."""

    @property
    def is_trial(self) -> bool:
        """A sweep stores nothing but its own table, and so needs no copy."""
        return self.flow != "sweep" and bool(self.as_of or self.changes)

    @property
    def conditions(self) -> str:
        """Such as ``as of 2026-03-15, thresholds.alpha 0.7``."""
        changes = [f"{name} {value}" for name, value in self.changes.items()]
        return ", ".join([f"as of {self.as_of}"] * bool(self.as_of) + changes)

    def title(self, started_at: dt.datetime | None = None) -> str:
        time = f"{started_at:%Y-%m-%d %H:%M}" if started_at else ""
        return " ".join(
            filter(None, ["trial of" * self.is_trial, self.flow, time, self.conditions])
        )

    @property
    def result(self) -> str:
        """What came of it, such as ``2 files loaded; 1 red, 0 amber; 1 new``."""
        told = [
            step.summary[0].partition(" (")[0]
            for step in self.steps
            if step.name in {"ingest", "alerts"} and step.summary and not step.has_failed
        ]
        failed = [f"{step.name} failed" for step in self.failures]
        return "; ".join(failed + told) or self.status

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
    """What the steps of one run share. It holds no connection."""

    def __init__(
        self,
        flow: str,
        workspace: Workspace,
        *,
        as_of: dt.date | None = None,
        retrain: bool = False,
        overrides: Overrides | None = None,
    ) -> None:
        self.workspace, self.as_of, self.retrain = workspace, as_of, retrain
        self.started_at = clock.now()
        self.id = f"{self.started_at:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
        self.summary = RunSummary(self.id, flow, as_of)
        self.inbox: Path | None = None
        self.flights: list[FlightEntry] | None = None
        self.survey: Survey | None = None
        """The sensors of every history, if the thresholds have read them all."""
        self.outcomes: dict[str, Outcome] = {}
        """By analysis, those that the run has stored or read, so that none is read twice."""
        self.is_tracking_closed = False
        self._overrides = overrides or {}
        self._fleet: Fleet | None = None
        self._fingerprint: str | None = None
        self._configure(WorkspaceSettings.defaults(), None)

    def load_settings(self) -> None:
        """Until this succeeds, any setting that was given counts as changed."""
        path = self.workspace.settings_file
        self._configure(WorkspaceSettings.load(path, self._overrides), WorkspaceSettings.load(path))

    def _configure(self, settings: WorkspaceSettings, in_use: WorkspaceSettings | None) -> None:
        self.settings = settings
        self.tracker = Tracker(self.workspace, settings.of(TrackingSettings).experiment)
        self.executor = Executor(settings.of(ClusterSettings))
        self.summary.changes = {
            f"{section}.{key}": value
            for section, given in self._overrides.items()
            for key, value in given.items()
            if value is not None
            and not (in_use and getattr(in_use.sections[section], key) == value)
        }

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
            self._fingerprint = f"{digest}@{self.as_of}" if self.as_of else digest
        return self._fingerprint

    @property
    def until(self) -> dt.datetime:
        """Nothing at or after this time may be used."""
        return clock.end_of(self.as_of)

    @property
    def is_trial(self) -> bool:
        return self.summary.is_trial

    @property
    def reports_folder(self) -> Path:
        space = self.workspace
        return space.trial_reports_folder(self.id) if self.is_trial else space.reports_folder

    @property
    def data_docs_folder(self) -> Path:
        return self.reports_folder / "data-docs"


_PREFIXES = {
    StepStatus.SKIPPED: "skipped: ",
    StepStatus.UNCHANGED: "nothing new: ",
    StepStatus.FAILED: "FAILED: ",
    StepStatus.MISCONFIGURED: "FAILED: ",
}
_VERDICTS = {"done": "done", "partial": "done, but some input was set aside", "failed": "FAILED"}


def summary_lines(summary: RunSummary) -> list[str]:
    title = summary.title() + " on simulated data" * summary.is_simulated
    entries = [
        (step.name, [_PREFIXES.get(step.status, "") + step.summary[0], *step.summary[1:]])
        for step in summary.steps
        if step.summary
    ]
    if summary.is_trial:
        reading = f"rotorwatch query --trial {summary.run_id} SQL"
        entries.append(("trial", [f"live results are untouched; read these with: {reading}"]))
    entries += [(name, [address]) for name, address in summary.links.items()]
    width = max((len(name) for name, _ in entries), default=0) + 2
    return [f"Rotorwatch {title}: {_VERDICTS[summary.status]}"] + [
        (name if number == 0 else "").ljust(width) + printable(line)
        for name, lines in entries
        for number, line in enumerate(lines)
    ]
