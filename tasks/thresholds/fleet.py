"""Takes the threshold methods over every component, and stores their verdicts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.outcome import Finding
from rotorwatch.core.progress import Progress
from rotorwatch.core.settings.shared import AlertSettings
from rotorwatch.signals.sensors import Survey
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.spreading import expect_long_work_if_large
from rotorwatch.tasks.thresholds import store
from rotorwatch.tasks.thresholds.checkpoint import (
    new_checkpoint,
    store_checkpoint,
    usable_checkpoint,
)
from rotorwatch.tasks.thresholds.work import Judged, judge_component
from rotorwatch.thresholds.assessment import Job
from rotorwatch.thresholds.checkpoint import Checkpoint, ComponentCheckpoint
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import Columns
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.watch import Watch
from rotorwatch.tracking.registry import Registered
from rotorwatch.warehouse.connection import Appender
from rotorwatch.warehouse.histories import Histories

Key = tuple[str, str]
"""Type and component."""


@dataclass
class MethodRun:
    """One method's results, gathered component by component."""

    model: ThresholdModel
    earlier: Registered[ThresholdModel] | None
    series: Columns = field(default_factory=lambda: defaultdict(list))
    faults: Columns = field(default_factory=lambda: defaultdict(list))

    def add(self, series: Mapping[Any, list[Any]], faults: Mapping[Any, list[Any]]) -> None:
        for gathered, columns in ((self.series, series), (self.faults, faults)):
            for name, values in columns.items():
                gathered[name] += values

    @property
    def pinned(self) -> Registered[ThresholdModel] | None:
        return self.earlier if self.earlier and self.earlier.is_pinned else None


def model_name(method: str) -> str:
    return f"thresholds-{method}"


class FleetPass:
    def __init__(self, context: Context) -> None:
        self._context, self._warehouse = context, context.warehouse
        self._settings = context.settings.of(Settings)
        self._episodes = context.settings.of(AlertSettings).indicators
        self._histories = partial(
            Histories, self._warehouse, context.until, state_window_s=self._settings.state_window_s
        )
        self.watch = Watch(self._episodes)
        self.runs = {
            name: MethodRun(
                ThresholdModel(name), context.models.current(model_name(name), ThresholdModel)
            )
            for name in METHODS
        }
        self._sensors, self._places = Survey(), store.Places(self._warehouse)
        self._standing: list[Finding] = []
        self.has_refitted = False
        self.continued: dict[Key, ComponentCheckpoint] = {}
        """The components whose kept models judged only their recent operations."""

    def run(self) -> None:
        run, warehouse = self._context.run, self._warehouse
        expect_long_work_if_large(run.settings, warehouse)
        checkpoint, since = usable_checkpoint(run, warehouse), None
        faults = warehouse.frame("thresholds.faults")
        warehouse.clear(*store.SUMMARY_TABLES)
        unfinished = self._continue_from(checkpoint) if checkpoint else None
        if self.continued and checkpoint:
            since = checkpoint.earliest("run_up")
            self._keep_faults(faults)
            self._standing = [f for f in checkpoint.findings if self._stands(f, self.continued)]
            self._refit(unfinished)
            if len(self.continued) < len(checkpoint.keys):
                checkpoint.components = list(self.continued.values())
                store_checkpoint(run, warehouse, checkpoint)
        else:
            warehouse.clear("threshold_verdicts")
            refitted = self._refit(None)
            by_key = {(entry.type, entry.component): entry for entry in refitted}
            standing = [found for found in self.watch.findings() if self._stands(found, by_key)]
            store_checkpoint(run, warehouse, new_checkpoint(run, warehouse, refitted, standing))
        self._places.store_new()
        if not (since and self.has_refitted):
            run.surveyed = since, self._sensors

    def findings(self) -> list[Finding]:
        fresh = (f for f in self.watch.findings() if not self._stands(f, self.continued))
        return [*self._standing, *fresh]

    def _stands(self, finding: Finding, entries: Mapping[Key, ComponentCheckpoint]) -> bool:
        key = self._context.fleet.type_of(finding.aircraft), finding.subject
        return key in entries and entries[key].stands(finding)

    def _continue_from(self, checkpoint: Checkpoint) -> set[str]:
        """Judge what is new where that is enough. Gives the components that need more."""
        saved = {(entry.type, entry.component): entry for entry in checkpoint.components}
        histories = self._histories(since=checkpoint.earliest("run_up"))
        kept = {
            name: run.earlier.model if run.earlier else run.model for name, run in self.runs.items()
        }
        seen: set[Key] = set()

        def jobs() -> Iterator[Job]:
            for history in histories:
                seen.add(_key(history))
                entry, events = saved.get(_key(history)), histories.events_of(history)
                if entry and entry.fits(history, events):
                    yield Job(history, events, _only(kept, history), entry)

        fresh_rows = []
        for judged in self._assess(jobs(), len(histories)):
            self.continued[judged.key] = saved[judged.key]
            fresh_rows.append(judged.operations)
        if self.continued:
            self._replace_unsettled(
                fresh_rows, has_others=len(self.continued) < len(checkpoint.keys)
            )
        return {name for _, name in (seen | set(checkpoint.keys)) - self.continued.keys()}

    def _keep_faults(self, faults: pd.DataFrame) -> None:
        is_kept = pd.MultiIndex.from_frame(faults[["type", "component"]]).isin(list(self.continued))
        for name, run in self.runs.items():
            run.add({}, faults[is_kept & (faults["method"] == name)].to_dict("list"))

    def _replace_unsettled(self, fresh_rows: list[pa.Table], *, has_others: bool) -> None:
        marks = pd.DataFrame(
            {"type": type_name, "component": component, "aircraft": aircraft, "mark": own.unsettled}
            for (type_name, component), entry in self.continued.items()
            for aircraft, own in entry.marks.items()
        )
        kept = pd.DataFrame(list(self.continued), columns=["type", "component"])
        with self._warehouse.lend(marks=marks, kept=kept):
            self._warehouse.execute("thresholds.drop_unsettled")
            if has_others:
                self._warehouse.execute("thresholds.drop_other_components")
        self._warehouse.append(
            "threshold_verdicts", pa.concat_tables(fresh_rows, promote_options="default")
        )

    def _refit(self, components: set[str] | None) -> list[ComponentCheckpoint]:
        if components == set():
            return []
        histories = self._histories(only=components)
        pinned = {name: run.pinned.model for name, run in self.runs.items() if run.pinned}
        jobs = (
            Job(history, histories.events_of(history), _only(pinned, history))
            for history in histories
            if _key(history) not in self.continued
        )
        checkpoints, operations = [], Appender(self._warehouse, "threshold_verdicts")
        for judged in self._assess(jobs, len(histories)):
            operations.add(judged.operations)
            checkpoints += [judged.checkpoint] if judged.checkpoint else []
        operations.flush()
        self.has_refitted = bool(checkpoints)
        return checkpoints

    def _assess(self, jobs: Iterable[Job], total: int) -> Iterator[Judged]:
        work = partial(judge_component, settings=self._settings, episodes=self._episodes)
        explanations = Appender(self._warehouse, "threshold_explanations")
        progress = Progress("Thresholds", total, "components")
        for judged in self._context.map(work, map(self._handed_out, jobs), progress):
            self._keep(judged.models)
            for name, run in self.runs.items():
                run.add(judged.series[name], judged.faults[name])
            self.watch.merge(judged.watch)
            self._sensors.add(judged.sensors)
            explanations.add(judged.explanations)
            yield replace(judged, operations=self._places.numbered(judged.key, judged.operations))
        explanations.flush()

    def _handed_out(self, job: Job) -> Job:
        self._keep(job.kept)
        return replace(job, to_beat=self.watch.nearest_severities())

    def _keep(self, models: Mapping[str, ThresholdModel]) -> None:
        for name, model in models.items():
            self.runs[name].model.components |= model.components


def _key(history: ComponentHistory) -> Key:
    return history.type, history.component


def _only(
    models: Mapping[str, ThresholdModel], history: ComponentHistory
) -> dict[str, ThresholdModel]:
    """Each model's part for this component, which is all that a worker needs."""
    parts = {name: model.part_for(history) for name, model in models.items()}
    return {
        name: ThresholdModel(name, {_key(history): part} if part else {})
        for name, part in parts.items()
    }
