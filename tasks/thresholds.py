"""The ``thresholds`` analysis: fit, judge, measure, store and log every method."""

from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from rotorwatch.outcome import Outcome
from rotorwatch.progress import Progress
from rotorwatch.settings.shared import AlertSettings
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.threshold_store import TABLES, store_verdicts
from rotorwatch.tasks.thresholds_log import log_method
from rotorwatch.thresholds import presentation
from rotorwatch.thresholds.assessment import MethodResult, assess
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import overall, with_rates
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status
from rotorwatch.thresholds.watch import Watch
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracked_run import TrackedRun
from rotorwatch.warehouse.histories import Histories

_MAX_MOVES_NAMED = 3


@dataclass
class _MethodRun:
    """One method's results, gathered component by component."""

    model: ThresholdModel
    earlier: Registered[ThresholdModel] | None
    series: list[pd.DataFrame] = field(default_factory=list)
    faults: list[pd.DataFrame] = field(default_factory=list)

    @property
    def pinned(self) -> Registered[ThresholdModel] | None:
        return self.earlier if self.earlier and self.earlier.is_pinned else None

    def add(self, result: MethodResult) -> None:
        self.model.components |= result.model.components
        self.series.append(result.series)
        self.faults.append(result.faults)


def analyse(context: Context) -> Outcome:
    settings = context.settings.of(Settings)
    runs = {
        name: _MethodRun(ThresholdModel(name), context.models.current(_model(name), ThresholdModel))
        for name in METHODS
    }
    context.warehouse.clear(*TABLES)
    watch = _assess_fleet(context, settings, runs)
    if not watch.coverage:
        raise NoInputError("no indicators" + (" by that day" if context.run.is_replay else ""))

    series = {
        name: with_rates(pd.concat(run.series, ignore_index=True)) for name, run in runs.items()
    }
    scores = pd.DataFrame(
        {name: _store_and_log(context, run, series[name]) for name, run in runs.items()}
    ).T
    judged = [name for name, rows in series.items() if (rows["status"] == Status.OK).any()]
    chart = presentation.iac_against_bar(
        "Each indicator, by method", {m: series[m] for m in judged}
    )
    context.run.tracker.log_to_parent(
        TrackedRun(
            "",
            tables={"methods": scores.rename_axis("method").reset_index()},
            charts={"iac_against_bar": chart},
        )
    )
    notices = _notices(runs[settings.alert_method], watch)
    return Outcome(
        summary=presentation.summary_lines(scores.loc[judged], series) + notices[:_MAX_MOVES_NAMED],
        findings=watch.findings(),
        coverage=watch.coverage,
        sections=[
            presentation.comparison(scores.loc[judged], series, settings.alert_method),
            *watch.aircraft_sections(),
        ],
        notices=notices,
    )


def _model(method: str) -> str:
    return f"thresholds-{method}"


def _assess_fleet(context: Context, settings: Settings, runs: dict[str, _MethodRun]) -> Watch:
    histories = Histories(context.warehouse, context.until, state_window_s=settings.state_window_s)
    episodes = context.settings.of(AlertSettings).indicators
    pinned = {name: run.pinned.model for name, run in runs.items() if run.pinned}
    watch = Watch(episodes)
    for assessment in context.map(
        partial(assess, settings=settings, episodes=episodes, kept=pinned),
        ((history, histories.events_of(history)) for history in histories),
        Progress("Thresholds", len(histories), "components"),
    ):
        verdicts = {name: result.verdicts for name, result in assessment.results.items()}
        store_verdicts(context.warehouse, assessment.history, verdicts, settings)
        for name, result in assessment.results.items():
            runs[name].add(result)
        watch.merge(assessment.watch)
    return watch


def _store_and_log(context: Context, run: _MethodRun, series: pd.DataFrame) -> dict[str, float]:
    method, faults = run.model.method, pd.concat(run.faults, ignore_index=True)
    registered = run.pinned
    if registered:
        log_method(context, registered.model, series, faults, {"pinned_model": registered.label})
    else:
        mlflow_run_id = log_method(context, run.model, series, faults, {})
        if len(fitted := series[series["status"] == Status.OK]):
            thresholds = fitted[["type", "component", "indicator", "threshold"]].dropna()
            details = {"thresholds": thresholds.to_numpy().tolist()}
            registered = context.models.register(_model(method), run.model, mlflow_run_id, details)
    origin = {"run_id": context.run.id, "method": method}
    stored = series.drop(columns=["iac", "bar", "window_share"])
    label = registered.label if registered else None
    context.warehouse.append("threshold_series", stored.assign(**origin, model=label))
    context.warehouse.append("threshold_faults", faults.assign(**origin))
    return overall(series, faults)


def _notices(run: _MethodRun, watch: Watch) -> list[str]:
    if run.pinned:
        return [f"Alerts use the pinned model {run.pinned.label}."]
    earlier = run.earlier.details.get("thresholds", []) if run.earlier else []
    return watch.moved_since({(row[0], row[1], row[2]): row[3] for row in earlier})
