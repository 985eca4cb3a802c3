"""Back-tests several settings on the same days, in memory or on a scratch copy of the warehouse."""

import datetime as dt
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.alerts.metrics import Scorer
from rotorwatch.backtest.ledger import Source, tell
from rotorwatch.backtest.nights import Nights, nightly_records
from rotorwatch.backtest.planting import BEFORE, LENGTH, numbers_for
from rotorwatch.backtest.replay import Plan
from rotorwatch.backtest.results import Backtest, Tally, score
from rotorwatch.backtest.work import Batch, Done, Job, work_on
from rotorwatch.core import clock
from rotorwatch.core.arrays import Times
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.progress import Progress
from rotorwatch.core.text.wording import listing
from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.analyses.thresholds.fleet import batches_of
from rotorwatch.pipeline.publishing import forget_results
from rotorwatch.pipeline.records import take_in_maintenance
from rotorwatch.pipeline.run import Run, StepStatus
from rotorwatch.pipeline.runner import analyse
from rotorwatch.settings.changes import Changes
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import AlertSettings, WarehouseSettings
from rotorwatch.thresholds.model import why_without_effect
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.histories import Histories

IN_MEMORY = "thresholds"
_BYTES_FOR_A_VALUE = 80


@dataclass(frozen=True)
class Period:
    days: list[dt.date]
    """The first, the last, and those between that bring data or a record."""
    recorded_at: dict[tuple[str, pd.Timestamp], dt.datetime]
    """By aircraft and the work's own time: when it was entered on the desk, if that was later."""

    @classmethod
    def of(
        cls, warehouse: Warehouse, workspace: Workspace, first: dt.date | None, last: dt.date | None
    ) -> Self:
        data = [day for (day,) in warehouse.execute("backtests.data_days").fetchall() if day]
        if not data:
            raise ConfigurationError("there is no data to replay; run rotorwatch ingest first")
        if first and last and first > last:
            raise ConfigurationError(f"--from {first} is after --to {last}")
        if (first and first > data[-1]) or (last and last < data[0]):
            raise ConfigurationError(f"those days have no data: it is from {data[0]} to {data[-1]}")
        entries = Decisions(workspace).read("entries_in_force", until=clock.END_OF_TIME.isoformat())
        recorded_at = {
            (row["aircraft"], pd.Timestamp(row["timestamp"])): max(
                row["timestamp"], row["recorded_at"]
            )
            for row in entries
        }
        news = {*data, *(time.date() for time in recorded_at.values())}
        news.update(day for (day,) in warehouse.execute("backtests.maintenance_days").fetchall())
        first, last = max(first or data[0], data[0]), min(last or max(news), max(news))
        return cls(sorted({first, last, *(day for day in news if first < day < last)}), recorded_at)

    @property
    def since(self) -> dt.datetime:
        return dt.datetime.combine(self.days[0], dt.time())

    @property
    def until(self) -> dt.datetime:
        return clock.end_of(self.days[-1])

    @property
    def ends(self) -> Times:
        return np.array([clock.end_of(day) for day in self.days], "datetime64[us]")

    def steps(self, step_days: int) -> list[dt.date]:
        """Counted from the first day, so that later data moves no earlier step."""
        first, last = self.days[0], self.days[-1]
        offsets = {-(-(day - first).days // step_days) * step_days for day in self.days}
        return sorted({first + dt.timedelta(min(each, (last - first).days)) for each in offsets})

    def known_at(self, events: pd.DataFrame) -> Times:
        keys = zip(events["aircraft"], events["timestamp"], strict=True)
        return np.array([self.recorded_at.get(key, key[1]) for key in keys], "datetime64[us]")


@dataclass
class Stepped:
    warehouse: Warehouse
    """With the indicators that the analyses made at the last step."""
    sources: dict[str, Source] = field(default_factory=dict)
    """Of those that had input."""
    failures: dict[str, str] = field(default_factory=dict)
    """The first of each analysis that failed in part."""


class _AsOf(Run):
    """An ``--as-of`` trial that keeps no record."""

    def __init__(self, parent: Run, settings: WorkspaceSettings, file: Path, day: dt.date) -> None:
        super().__init__("backtest", parent.workspace, as_of=day)
        self.id = parent.id
        self.settings = settings
        self.executor = parent.executor
        self._file = file
        self.tracker.problem = "a back-test logs only its result"

    def open_warehouse(self) -> Warehouse:
        return Warehouse(self._file)


@contextmanager
def stepping(
    run: Run, settings: WorkspaceSettings, analyses: Sequence[str], period: Period, step_days: int
) -> Iterator[Stepped]:
    if not analyses:
        with run.open_warehouse() as warehouse:
            yield Stepped(warehouse)
        return
    with _scratch_copy(run) as file, Warehouse(file) as warehouse:
        warehouse.execute("session.write_lazily")
        warehouse.execute("session.limit_memory", mib=settings.of(WarehouseSettings).limit_mib)
        stepped, since, days = Stepped(warehouse), period.since, period.steps(step_days)
        progress = Progress("Replaying in steps", len(days), "steps")
        for day in days:
            step = _AsOf(run, settings, file, day)
            forget_results(warehouse)
            take_in_maintenance(step, warehouse, step.until)
            for name in analyses:
                _take_step(step, name, since, stepped)
            since = step.until
            progress.advance(detail=str(day))
        take_in_maintenance(run, warehouse, clock.END_OF_TIME)
        yield stepped


def _take_step(step: Run, name: str, since: dt.datetime, stepped: Stepped) -> None:
    try:
        status = analyse(step, name).status
    except Exception as error:
        kind = ConfigurationError if isinstance(error, ConfigurationError) else RotorwatchError
        raise kind(f"{name} as of {step.as_of}: {explain(error)}") from error
    if status is StepStatus.SKIPPED:
        return
    outcome, source = step.outcomes[name], stepped.sources.setdefault(name, Source(name))
    source.note(since, step.until, outcome.findings)
    for each in outcome.coverage:
        source.watched.setdefault((each.aircraft, each.subject), step.until)
    if outcome.failures:
        said = (
            f"{name} failed in part as of {step.as_of}, and may lack alerts: {outcome.failures[0]}"
        )
        stepped.failures.setdefault(name, said)


@contextmanager
def _scratch_copy(run: Run) -> Iterator[Path]:
    """Named after the draft, so that the next run clears it away if this one is killed."""
    draft = run.workspace.draft_file
    file = draft.with_name(f"{draft.name}.backtest")
    with run.open_warehouse() as warehouse:
        warehouse.execute("session.checkpoint")
    try:
        shutil.copyfile(draft, file)
        yield file
    finally:
        file.unlink(missing_ok=True)


@dataclass(frozen=True)
class Candidate:
    changes: Changes
    settings: WorkspaceSettings


@dataclass(frozen=True)
class Replayer:
    run: Run
    analyses: list[str]
    period: Period
    step_days: int
    plantings: int
    """Of each kind."""

    def backtests(self, candidates: Sequence[Candidate]) -> list[Backtest]:
        """Settings that differ only in the thresholds share the other analyses' steps."""
        stepped_names = [name for name in self.analyses if name != IN_MEMORY]
        groups = defaultdict(list)
        for at, each in enumerate(candidates):
            groups[repr([each.settings.sections[name] for name in stepped_names])].append(at)
        found = {}
        for positions in groups.values():
            own = [candidates[at] for at in positions]
            with stepping(
                self.run, own[0].settings, stepped_names, self.period, self.step_days
            ) as stepped:
                done = self._replay_thresholds(stepped.warehouse, own)
                for at, candidate, parts in zip(positions, own, done, strict=True):
                    found[at] = self._conclude(candidate, stepped, parts)
        return [found[at] for at in range(len(candidates))]

    def _replay_thresholds(
        self, warehouse: Warehouse, candidates: Sequence[Candidate]
    ) -> list[list[Done]]:
        done: list[list[Done]] = [[] for _ in candidates]
        if IN_MEMORY not in self.analyses:
            return done
        progress = Progress("Back-test", 0, "components")
        for parts in self.run.executor.map(
            work_on,
            self._batches(warehouse, candidates, progress),
            is_heavy=True,
            footprint=lambda batch: _BYTES_FOR_A_VALUE * batch.values,
        ):
            done[parts[0].candidate] += parts
            progress.advance(len(parts))
        return done

    def _batches(
        self, warehouse: Warehouse, candidates: Sequence[Candidate], progress: Progress
    ) -> Iterator[Batch]:
        period, in_use = self.period, self.run.settings.of(Settings)
        counted = warehouse.arrays("backtests.values_by_day")
        held = np.append(0, counted["number"].cumsum())
        values = held[counted["day"].astype("datetime64[us]").searchsorted(period.ends)].tolist()
        plantings = self._share_plantings(warehouse)
        progress.total = len(plantings) * len(candidates)
        for at, candidate in enumerate(candidates):
            settings = candidate.settings.of(Settings)
            nights = Nights.as_scheduled(np.datetime64(period.since), period.ends, values, settings)
            plan = Plan(nights, settings, candidate.settings.of(AlertSettings).indicators)
            histories = Histories(warehouse, period.until, state_window_s=settings.state_window_s)
            jobs = (
                Job(
                    history,
                    histories.events_of(history),
                    period.known_at(history.events),
                    plantings.get((history.type, history.component), range(0)),
                )
                for history in histories
            )
            for batch in batches_of(jobs, values[-1], self.run.executor.cores):
                yield Batch(at, plan, in_use, batch)

    def _share_plantings(self, warehouse: Warehouse) -> dict[tuple[str, str], range]:
        """For every type and component. They go to those with a long enough history."""
        fleet = stored_fleet(warehouse)
        rows = warehouse.execute("backtests.measured", until=self.period.until).fetchall()
        lengths = [((fleet.type_of(name), component), size) for name, component, size in rows]
        long = sorted({key for key, size in lengths if size >= BEFORE + LENGTH})
        shares = {key: numbers_for(at, len(long), self.plantings) for at, key in enumerate(long)}
        return {key: shares.get(key, range(0)) for key, _ in lengths}

    def _conclude(self, candidate: Candidate, stepped: Stepped, done: Sequence[Done]) -> Backtest:
        period = self.period
        sources: list[Source] = [*stepped.sources.values(), *(each.source for each in done)]
        if not sources:
            raise ConfigurationError(
                f"those days have no input for {listing(self.analyses, len(self.analyses))}"
            )
        window = self.run.settings.of(Settings).window_operations
        scorer = Scorer(stepped.warehouse, period.until, window)
        watched = {place for source in sources for place in source.watched}
        analyses = [name for name in self.analyses if any(s.analysis == name for s in sources)]
        judge = scorer.judge(
            analyses[0] if len(analyses) == 1 else None, {name for name, _ in watched}
        )
        since = np.datetime64(period.since)
        faults = [fault for fault in scorer.faults(judge, watched) if fault.found_at >= since]
        flown = {name: times[times >= since] for name, times in judge.operations.items()}
        records = nightly_records(stepped.warehouse, period.ends.tolist(), period.recorded_at)
        told = tell(sources, scorer.fleet, candidate.settings.of(AlertSettings), records)
        scores = score(told, replace(judge, operations=flown), faults)
        tallies: dict[str, Tally] = {}
        for each in done:
            tallies |= {
                name: own.plus(tallies.get(name, Tally())) for name, own in each.tallies.items()
            }
        planted = [fault for each in done for fault in each.planted]
        notes = why_without_effect(candidate.settings.of(Settings), candidate.changes)
        if done and not any(each.window or each.background for each in tallies.values()):
            method = candidate.settings.of(Settings).alert_method
            notes.append(f"{method} judged no reading, so its silence does not mean healthy.")
        if done and self.plantings and not planted:
            notes.append(
                f"No fault could be planted: that takes {BEFORE + LENGTH} healthy operations in a "
                "row on one part."
            )
        return Backtest(
            alerts=scores.alerts,
            faults=scores.faults,
            measures=scores.measures,
            tallies=tallies,
            planted=planted,
            changes=dict(candidate.changes),
            analyses=analyses,
            first_day=period.days[0],
            last_day=period.days[-1],
            step_days=dict.fromkeys(stepped.sources, self.step_days),
            notes=[*notes, *stepped.failures.values()],
        )
