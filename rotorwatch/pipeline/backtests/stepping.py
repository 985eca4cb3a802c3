"""Any analysis as of one day after another, on a scratch copy of the warehouse."""

import datetime as dt
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rotorwatch.backtest.ledger import Source
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.progress import Progress
from rotorwatch.pipeline.backtests.period import Period
from rotorwatch.pipeline.publishing import forget_results
from rotorwatch.pipeline.records import take_in_maintenance
from rotorwatch.pipeline.run import Run, StepStatus
from rotorwatch.pipeline.runner import analyse
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import WarehouseSettings
from rotorwatch.warehouse.connection import Warehouse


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
        self.id, self.settings, self.executor, self._file = (
            parent.id,
            settings,
            parent.executor,
            file,
        )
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
