"""The work on one component: fit, judge and measure each method, and follow the alerting one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.history import ComponentHistory
from rotorwatch.settings.shared import EpisodeSettings
from rotorwatch.thresholds.evidence import Evidence
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import Windows, measure
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Verdicts
from rotorwatch.thresholds.watch import Watch


@dataclass(frozen=True)
class MethodResult:
    model: ThresholdModel
    """Fitted for this component alone; empty when a kept model was used."""
    verdicts: Verdicts
    series: pd.DataFrame
    faults: pd.DataFrame


@dataclass(frozen=True)
class Assessment:
    history: ComponentHistory
    results: dict[str, MethodResult]
    watch: Watch


def assess(
    component: tuple[ComponentHistory, pd.DataFrame],
    *,
    settings: Settings,
    episodes: EpisodeSettings,
    kept: Mapping[str, ThresholdModel],
) -> Assessment:
    """``component`` is a history and its events, with onsets. ``kept`` models are not refitted."""
    history, events = component
    windows = Windows.of(history, events, settings)
    results = {}
    for method in METHODS:
        model = ThresholdModel(method)
        if method not in kept:
            model.learn(history, settings)
        verdicts = kept.get(method, model).judge(history)
        measured = measure(history, windows, verdicts.alarms, verdicts.is_judged)
        series = measured.series.assign(
            position=np.arange(len(history.indicators)) + 1,
            status=[status.value for status in verdicts.status],
            threshold=verdicts.base_thresholds,
        )
        results[method] = MethodResult(model, verdicts, series, measured.faults)
    watch = Watch(episodes)
    watch.add(Evidence(history, results[settings.alert_method].verdicts, events))
    return Assessment(history, results, watch)
