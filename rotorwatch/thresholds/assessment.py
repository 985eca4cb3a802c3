"""The work on one component: fit, judge and measure each method, and follow the alerting one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Ints
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.thresholds.checkpoint import ComponentCheckpoint
from rotorwatch.thresholds.evidence import Evidence
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import Columns, Windows, measure
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Verdicts
from rotorwatch.thresholds.watch import Watch


@dataclass(frozen=True)
class Job:
    history: ComponentHistory
    events: pd.DataFrame
    """With their onsets, for scoring."""
    kept: Mapping[str, ThresholdModel]
    """The methods that are not to be refitted."""
    checkpoint: ComponentCheckpoint | None = None
    """Given when the history holds only the recent operations."""
    to_beat: Mapping[str, float] | None = None
    """By aircraft, how near its limit a series must be for its chart to be wanted."""


@dataclass(frozen=True)
class MethodResult:
    model: ThresholdModel
    verdicts: Verdicts
    series: Columns
    faults: Columns
    """Empty when they are as at the checkpoint."""


@dataclass(frozen=True)
class Assessment:
    results: dict[str, MethodResult]
    watch: Watch
    checkpoint: ComponentCheckpoint
    unsettled: Ints
    """The operations whose verdicts a later night replaces."""


def assess(job: Job, *, settings: Settings, episodes: EpisodeSettings) -> Assessment:
    history, models = job.history, dict(job.kept)
    for method in METHODS.keys() - models.keys():
        models[method] = ThresholdModel(method)
        models[method].learn(history, settings)
    verdicts = {method: models[method].judge(history) for method in METHODS}
    watch = Watch(episodes)
    carried = job.checkpoint.carried if job.checkpoint else {}
    floors = settings.floors_among(history.component, history.limits)
    evidence = Evidence(history, verdicts[settings.alert_method], job.events, carried, floors)
    watch.add(evidence, job.to_beat)

    checkpoint = job.checkpoint or ComponentCheckpoint.of(
        evidence, watch.findings(), settings, episodes
    )
    windows = Windows.of(history, job.events, settings)
    unsettled = np.flatnonzero(checkpoint.is_unsettled(history))
    results = {}
    for method, own in verdicts.items():
        recent = _count(windows, own, unsettled)
        if job.checkpoint:
            settled = checkpoint.series[method]
            counts = {name: (settled[name] + own).tolist() for name, own in recent.items()}
            series, faults = settled | counts, Columns()
        else:
            series, faults = _measure(history, windows, own)
            counts = {name: (series[name] - own).tolist() for name, own in recent.items()}
            checkpoint.series[method] = series | counts
        results[method] = MethodResult(models[method], own, series, faults)
    return Assessment(results, watch, checkpoint, unsettled)


def _count(windows: Windows, verdicts: Verdicts, rows: Ints) -> dict[str, Ints]:
    part = Windows((), windows.in_window[rows], windows.in_background[rows])
    is_judged = ~np.isnan(verdicts.values[rows] + verdicts.thresholds[rows])
    return part.tally(verdicts.alarms[rows], is_judged)


def _measure(
    history: ComponentHistory, windows: Windows, verdicts: Verdicts
) -> tuple[Columns, Columns]:
    measured = measure(history, windows, verdicts.alarms, verdicts.is_judged)
    added: Columns = {
        "position": list(range(1, len(history.indicators) + 1)),
        "status": [status.value for status in verdicts.status],
        "threshold": verdicts.base_thresholds.tolist(),
    }
    return measured.series_columns | added, measured.fault_columns
