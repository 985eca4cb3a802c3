"""Takes the threshold methods over every component, and stores their verdicts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, TypeVar

import pyarrow as pa

from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.progress import Progress
from rotorwatch.pipeline.analyses.thresholds import store
from rotorwatch.pipeline.analyses.thresholds.models import Key, MethodModels
from rotorwatch.pipeline.context import Context
from rotorwatch.settings.sections import AlertSettings, EpisodeSettings
from rotorwatch.signals.sensors import Survey
from rotorwatch.thresholds.alerting.watch import Watch
from rotorwatch.thresholds.assessment import Job, assess
from rotorwatch.thresholds.metrics import Columns
from rotorwatch.thresholds.model import METHODS
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Method
from rotorwatch.warehouse.connection import Appender
from rotorwatch.warehouse.histories import Histories

_MOST_VALUES_IN_A_BATCH = 3_000_000
_BATCHES_FOR_A_CORE = 4
_BYTES_FOR_A_VALUE = 80
"""With its verdicts, on their way back."""


@dataclass(frozen=True)
class Judged:
    """What a worker sends back of one component. The first three are by method."""

    fitted: dict[str, Method]
    series: dict[str, Columns]
    faults: dict[str, Columns]
    key: Key
    verdicts: pa.Table
    explanations: pa.Table
    sensors: Survey
    detector_verdicts: list[pa.Table]
    failures: dict[str, str]
    """By installed detector."""


@dataclass
class FleetResults:
    watch: Watch
    failures: dict[str, str] = field(default_factory=dict)
    series: dict[str, Columns] = field(default_factory=lambda: defaultdict(_no_columns))
    faults: dict[str, Columns] = field(default_factory=lambda: defaultdict(_no_columns))


def _no_columns() -> Columns:
    return defaultdict(list)


def judge_fleet(context: Context, models: MethodModels) -> FleetResults:
    settings, warehouse = context.settings.of(Settings), context.warehouse
    episodes = context.settings.of(AlertSettings).indicators
    histories = Histories(warehouse, context.until, state_window_s=settings.state_window_s)
    jobs = (models.job(history, histories.events_of(history)) for history in histories)
    cores = context.run.executor.cores
    results, survey, places = FleetResults(Watch(episodes)), Survey(), store.Places(warehouse)
    verdicts = Appender(warehouse, "threshold_verdicts")
    explanations = Appender(warehouse, "threshold_explanations")
    detectors = Appender(warehouse, "detector_verdicts")
    progress = Progress("Thresholds", len(histories), "components")
    for batch, watch in context.run.executor.map(
        partial(judge_components, settings, episodes, models.methods),
        batches_of(jobs, models.values, cores),
        is_heavy=_share(models.values, cores) > _MOST_VALUES_IN_A_BATCH / 10,
        footprint=lambda jobs: _BYTES_FOR_A_VALUE * sum(job.history.values.size for job in jobs),
    ):
        results.watch.merge(watch)
        for judged in batch:
            models.take(judged.key, judged.fitted, judged.series)
            for gathered, own in ((results.series, judged.series), (results.faults, judged.faults)):
                for method, columns in own.items():
                    for name, values in columns.items():
                        gathered[method][name] += values
            survey.add(judged.sensors)
            explanations.add(judged.explanations)
            verdicts.add(places.numbered(judged.key, judged.verdicts))
            for rows in judged.detector_verdicts:
                detectors.add(places.numbered(judged.key, rows))
            results.failures = judged.failures | results.failures
        progress.advance(len(batch))
    detectors.flush()
    verdicts.flush()
    explanations.flush()
    places.store()
    context.run.survey = survey
    return results


class _HasHistory(Protocol):
    @property
    def history(self) -> ComponentHistory: ...


JobT = TypeVar("JobT", bound=_HasHistory)


def _share(values: int, cores: int) -> int:
    return min(values // (_BATCHES_FOR_A_CORE * cores), _MOST_VALUES_IN_A_BATCH)


def batches_of(jobs: Iterable[JobT], values: int, cores: int) -> Iterator[list[JobT]]:
    """Components mostly share their flight states, which a batch sends and works on once."""
    batch: list[JobT] = []
    for job in jobs:
        batch.append(job)
        if sum(each.history.values.size for each in batch) >= _share(values, cores):
            yield batch
            batch = []
    yield from [batch] * bool(batch)


def judge_components(
    settings: Settings, episodes: EpisodeSettings, methods: Sequence[str], jobs: Sequence[Job]
) -> tuple[list[Judged], Watch]:
    watch = Watch(episodes)
    return [_judge(job, settings, watch, methods) for job in jobs], watch


def _judge(job: Job, settings: Settings, watch: Watch, methods: Sequence[str]) -> Judged:
    history, results = job.history, assess(job, settings, watch, methods)
    key, verdicts = (history.type, history.component), {m: r.verdicts for m, r in results.items()}
    return Judged(
        {
            m: result.model.components[key]
            for m, result in results.items()
            if m not in job.kept and not result.failure
        },
        {method: result.series for method, result in results.items()},
        {method: result.faults for method, result in results.items()},
        key,
        store.verdict_rows(history, verdicts, settings),
        store.explanations(history, verdicts["conditioned"]),
        Survey.of(history),
        [store.detector_rows(history, m, own) for m, own in verdicts.items() if m not in METHODS],
        {method: result.failure for method, result in results.items() if result.failure},
    )
