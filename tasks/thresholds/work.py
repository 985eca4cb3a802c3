"""What a worker does with one component, and the little that it sends back."""

from dataclasses import dataclass

import pyarrow as pa

from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.signals.sensors import Survey
from rotorwatch.tasks.thresholds import store
from rotorwatch.thresholds.assessment import Job, assess
from rotorwatch.thresholds.checkpoint import ComponentCheckpoint
from rotorwatch.thresholds.metrics import Columns
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.watch import Watch


@dataclass(frozen=True)
class Judged:
    key: tuple[str, str]
    """Type and component."""
    models: dict[str, ThresholdModel]
    """Those that were fitted."""
    series: dict[str, Columns]
    faults: dict[str, Columns]
    """These two are by method."""
    operations: pa.Table
    """All; or, after a checkpoint, the unsettled ones."""
    explanations: pa.Table
    watch: Watch
    checkpoint: ComponentCheckpoint | None
    """Unless the job came with one."""
    sensors: Survey


def judge_component(job: Job, *, settings: Settings, episodes: EpisodeSettings) -> Judged:
    history, assessment = job.history, assess(job, settings=settings, episodes=episodes)
    results = assessment.results
    verdicts = {name: result.verdicts for name, result in results.items()}
    rows = assessment.unsettled if job.checkpoint else slice(None)
    return Judged(
        (history.type, history.component),
        {name: result.model for name, result in results.items() if name not in job.kept},
        {name: result.series for name, result in results.items()},
        {name: result.faults for name, result in results.items()},
        store.verdict_rows(history, verdicts, settings, rows),
        store.explanations(history, verdicts["conditioned"]),
        assessment.watch,
        None if job.checkpoint else assessment.checkpoint,
        Survey.of(history),
    )
