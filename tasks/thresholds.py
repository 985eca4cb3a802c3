"""The ``thresholds`` analysis: fit, judge, measure, store and log every method."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rotorwatch.history import ComponentHistory
from rotorwatch.outcome import Outcome
from rotorwatch.progress import Progress
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.threshold_store import TABLES, store_verdicts
from rotorwatch.text_table import text_table
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import (
    COUNTS,
    SCORING_SETTINGS,
    Windows,
    measure,
    overall,
    with_rates,
)
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.presentation import WHY_ABSENT, iac_against_bar, readable_scores
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status, Verdicts
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracked_run import TrackedRun
from rotorwatch.warehouse.histories import Histories

_MAX_INDICATOR_METRICS = 50


@dataclass
class MethodRun:
    """One method's work on the fleet, gathered component by component."""

    model: ThresholdModel
    earlier: Registered[ThresholdModel] | None
    series: list[pd.DataFrame] = field(default_factory=list)
    faults: list[pd.DataFrame] = field(default_factory=list)

    @property
    def pinned(self) -> Registered[ThresholdModel] | None:
        return self.earlier if self.earlier and self.earlier.is_pinned else None

    def judge(self, history: ComponentHistory, windows: Windows, settings: Settings) -> Verdicts:
        if not self.pinned:
            self.model.learn(history, settings)
        verdicts = (self.pinned.model if self.pinned else self.model).judge(history)
        measured = measure(history, windows, verdicts.alarms, verdicts.is_judged)
        self.faults.append(measured.faults)
        self.series.append(
            measured.series.assign(
                position=np.arange(len(history.indicators)) + 1,
                status=[status.value for status in verdicts.status],
                threshold=verdicts.base_thresholds,
            )
        )
        return verdicts


def analyse(context: Context) -> Outcome:
    settings = context.settings.of(Settings)
    context.warehouse.clear(*TABLES)
    histories = Histories(context.warehouse, context.until, state_window_s=settings.state_window_s)
    runs = {
        name: MethodRun(
            ThresholdModel(name), context.models.current(f"thresholds-{name}", ThresholdModel)
        )
        for name in METHODS
    }
    progress = Progress("Thresholds", len(histories), "components")
    for history in histories:
        windows = Windows.of(history, histories.events_of(history), settings)
        verdicts = {name: run.judge(history, windows, settings) for name, run in runs.items()}
        store_verdicts(context.warehouse, history, verdicts, settings)
        progress.advance()
    if not runs["legacy"].series:
        raise NoInputError("no indicators" + (" by that day" if context.run.is_replay else ""))

    series = {
        name: with_rates(pd.concat(run.series, ignore_index=True)) for name, run in runs.items()
    }
    scores = pd.DataFrame(
        {name: _store_and_log(context, name, run, series[name]) for name, run in runs.items()}
    ).T
    judged = {name: rows for name, rows in series.items() if (rows["status"] == Status.OK).any()}
    context.run.tracker.log_to_parent(
        TrackedRun(
            "",
            tables={"methods": scores.rename_axis("method").reset_index()},
            charts={"iac_against_bar": iac_against_bar("Each indicator, by method", judged)},
        )
    )
    return Outcome(summary=_tell(scores.loc[list(judged)], series))


def _store_and_log(
    context: Context, method: str, run: MethodRun, series: pd.DataFrame
) -> dict[str, float]:
    faults = pd.concat(run.faults, ignore_index=True)
    scores = overall(series, faults)
    by_indicator = with_rates(series.groupby("indicator")[COUNTS].sum())
    fitted = next(iter((run.pinned.model if run.pinned else run.model).components.values()))
    params = fitted.settings.model_dump(include=set(fitted.setting_names))
    params |= context.settings.of(Settings).model_dump(include=SCORING_SETTINGS)
    is_judged = bool((series["status"] == Status.OK).any())
    mlflow_run_id = context.track(
        TrackedRun(
            method,
            params={"method": method} | params,
            metrics=scores
            | {
                f"{rate}.{indicator}": value
                for rate in ("iac", "bar")
                for indicator, value in by_indicator[rate].head(_MAX_INDICATOR_METRICS).items()
                if np.isfinite(value)
            },
            why_absent=WHY_ABSENT if is_judged else dict.fromkeys(scores, _unjudged(series)),
            tags={"pinned_model": run.pinned.label} if run.pinned else {},
            tables={"series": series.drop(columns="position"), "faults": faults}
            | {"indicators": by_indicator.reset_index()},
            charts={"iac_against_bar": iac_against_bar("Each indicator", {method: series})}
            if is_judged
            else {},
        )
    )
    registered = run.pinned
    if is_judged and not registered:
        registered = context.models.register(f"thresholds-{method}", run.model, mlflow_run_id)
    origin = {"run_id": context.run.id, "method": method}
    stored = series.drop(columns=["iac", "bar", "window_share"])
    context.warehouse.append(
        "threshold_series", stored.assign(**origin, model=registered and registered.label)
    )
    context.warehouse.append("threshold_faults", faults.assign(**origin))
    return scores


def _unjudged(series: pd.DataFrame) -> str:
    tally = series.loc[series["status"] != Status.OK, "status"].value_counts()
    return ", ".join(f"{number:,} {status.replace('_', ' ')}" for status, number in tally.items())


def _tell(scores: pd.DataFrame, series: dict[str, pd.DataFrame]) -> list[str]:
    table = readable_scores(scores).rename_axis("method").reset_index()
    lines = [f"{len(series['legacy']):,} series"]
    lines += text_table(table.columns, table.to_numpy()) if len(table) else []
    return lines + [
        f"{method}: not judged: {reasons}"
        for method, rows in series.items()
        if (reasons := _unjudged(rows))
    ]
