"""What an analysis's task module is given."""

import datetime as dt
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.core.progress import Progress
from rotorwatch.core.settings.load import WorkspaceSettings
from rotorwatch.tasks.run import Run
from rotorwatch.tasks.spreading import spread
from rotorwatch.tracking.registry import Registry
from rotorwatch.tracking.tracked_run import TrackedRun
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.recordings import FlightEntry, list_flights

Item = TypeVar("Item")
Result = TypeVar("Result")


class NoInputError(Exception):
    """The analysis has nothing to work on. It is skipped, with this reason."""

    def __init__(self, reason: str, *, awaited: Iterable[tuple[str, str]] = ()) -> None:
        """``awaited`` is each aircraft and subject that should have had data."""
        super().__init__(reason)
        self.coverage = [
            Coverage(aircraft=aircraft, subject=subject, status="no_data", detail=reason)
            for aircraft, subject in awaited
        ]


class Context:
    """The analysis runs in one transaction: if it fails, its earlier results stay."""

    def __init__(self, analysis: str, run: Run, warehouse: Warehouse) -> None:
        self.analysis, self.run, self.warehouse = analysis, run, warehouse
        self.settings: WorkspaceSettings = run.settings
        self.until: dt.datetime = run.until

    @property
    def fleet(self) -> Fleet:
        return self.run.fleet(self.warehouse)

    @property
    def fingerprint(self) -> str:
        return self.run.fingerprint(self.warehouse)

    @property
    def flights(self) -> list[FlightEntry]:
        """The recordings, oldest first. They are listed once for all of a run's analyses."""
        if self.run.flights is None:
            self.run.flights = list_flights(self.warehouse, self.until)
        return list(self.run.flights)

    @cached_property
    def models(self) -> Registry:
        run = self.run
        pins = Decisions(run.workspace).pins()
        return Registry(self.warehouse, run.tracker, run.id, pins, run.is_replay)

    def so_far(self, lack: str) -> str:
        """Words for what is lacking, which in a replay may only be yet to come."""
        return f"{lack} by that day" if self.run.is_replay else lack

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], progress: Progress
    ) -> Iterator[Result]:
        """``function`` of each item, in order: the heavy work, which the workers share.

        The function must be importable (or a ``partial`` of one) and must not touch the warehouse.
        """
        for result in spread(self.run, function, items, progress.total):
            yield result
            progress.advance()

    def track(self, tracked: TrackedRun) -> str | None:
        """Log a child of the night's MLflow run. Gives its id, or ``None`` if MLflow is down."""
        tags = {"analysis": self.analysis, "data_fingerprint": self.fingerprint, **tracked.tags}
        mlflow_run_id = self.run.tracker.log_child(replace(tracked, tags=tags))
        values = {
            "name": tracked.name,
            "params": {name: str(value) for name, value in tracked.params.items()},
            "metrics": {k: None if v is None else float(v) for k, v in tracked.metrics.items()},
            "why_absent": dict(tracked.why_absent),
            "tags": tags,
        }
        self.warehouse.execute(
            "runs.record_tracked",
            run_id=self.run.id,
            analysis=self.analysis,
            mlflow_run_id=mlflow_run_id,
            description=json.dumps(values),
        )
        return mlflow_run_id

    def track_again(self, earlier_run_id: str) -> None:
        """Log an earlier run's figures under tonight's, so that every night can be compared."""
        for row in self.warehouse.records(
            "runs.tracked", run_id=earlier_run_id, analysis=self.analysis
        ):
            values = json.loads(row["description"])
            values["tags"]["unchanged_since"] = row["mlflow_run_id"]
            self.run.tracker.log_child(TrackedRun(**values))

    def earlier_outcome(self) -> Outcome:
        stored = self.warehouse.value(
            "runs.outcome", analysis=self.analysis, is_replay=self.run.is_replay
        )
        return Outcome.model_validate_json(stored) if stored else Outcome(summary=[])

    def store_outcome(self, outcome: Outcome) -> None:
        self.warehouse.execute(
            "runs.store_outcome",
            analysis=self.analysis,
            is_replay=self.run.is_replay,
            run_id=self.run.id,
            outcome=outcome.model_dump_json(),
        )
