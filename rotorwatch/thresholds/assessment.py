"""The work on one component: fit, judge and measure each method, and follow the alerting one.

It also says when a model is fitted again, for the nights and for their back-tests alike.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from rotorwatch.core.history import RENEWING_EVENTS, ComponentHistory
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.watch import Watch
from rotorwatch.thresholds.detectors import DetectorError
from rotorwatch.thresholds.metrics import Columns, Windows, measure
from rotorwatch.thresholds.model import METHODS, ThresholdModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status, Verdicts, no_verdicts

REFITTING_EVENTS = RENEWING_EVENTS
"""A new record of one of these, like a new indicator, has its component fitted again at once."""


def reason_to_refit(settings: Settings, fitted_on: int | None, values: int) -> str | None:
    """For a fleet that now has ``values``, and had ``fitted_on`` when it was last refitted."""
    if fitted_on is None or min(fitted_on, values) < settings.refit_nightly_below:
        return "nightly"
    has_grown = values > fitted_on * (1 + settings.refit_growth)
    return f"the values grew from {fitted_on:,} to {values:,}" if has_grown else None


def is_learning(statuses: Iterable[str]) -> bool:
    """Such a component is fitted again on the next night, however large its fleet."""
    return Status.TOO_LITTLE_HISTORY in statuses


@dataclass(frozen=True)
class Job:
    history: ComponentHistory
    events: pd.DataFrame
    """With their onsets, for scoring."""
    kept: Mapping[str, ThresholdModel]
    """The methods that are not to be refitted."""


@dataclass(frozen=True)
class MethodResult:
    model: ThresholdModel
    verdicts: Verdicts
    series: Columns
    faults: Columns
    failure: str | None = None


def assess(
    job: Job, settings: Settings, watch: Watch, methods: Iterable[str] = METHODS
) -> dict[str, MethodResult]:
    """By method. ``watch`` takes in the verdicts of the one that raises the alerts.

    An installed detector that fails stops the others only if it is that one.
    """
    history, results = job.history, {}
    windows = Windows.of(history, job.events, settings)
    for method in methods:
        model, failure = job.kept.get(method, ThresholdModel(method)), None
        try:
            if method not in job.kept:
                model.learn(history, settings)
            verdicts = model.judge(history)
        except DetectorError as error:
            if method == settings.alert_method:
                raise
            verdicts, failure = no_verdicts(history, Status.NOT_IN_MODEL), str(error)
        measured = _measure(history, windows, verdicts)
        results[method] = MethodResult(model, verdicts, *measured, failure)
    floors = settings.floors_among(history.component, history.limits)
    watch.add(Evidence(history, results[settings.alert_method].verdicts, job.events, floors))
    return results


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
