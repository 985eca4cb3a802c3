"""The ``thresholds`` analysis: fit, judge, measure, store and log every method."""

import pandas as pd

from rotorwatch.core.outcome import Outcome
from rotorwatch.core.settings.section import suggestion
from rotorwatch.core.wording import count
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.thresholds.fleet import FleetPass, MethodRun, model_name
from rotorwatch.tasks.thresholds.log import log_method
from rotorwatch.thresholds import presentation
from rotorwatch.thresholds.metrics import faults_frame, overall, series_frame, with_rates
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status
from rotorwatch.thresholds.watch import Watch
from rotorwatch.tracking.tracked_run import TrackedRun

_MAX_NOTICES_NAMED = 3


def analyse(context: Context) -> Outcome:
    settings, fleet = context.settings.of(Settings), FleetPass(context)
    fleet.run()
    runs, watch = fleet.runs, fleet.watch
    if not watch.coverage:
        raise NoInputError(context.so_far("no indicators"))

    series = {name: with_rates(series_frame(run.series)) for name, run in runs.items()}
    scores = pd.DataFrame(
        {
            name: _store_and_log(context, run, series[name], fleet.has_refitted)
            for name, run in runs.items()
        }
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
    notices = _unused_directions(settings, series[settings.alert_method])
    notices += _notices(runs[settings.alert_method], watch)
    summary = presentation.summary_lines(scores.loc[judged], series)
    if fleet.continued:
        summary[0] += f"; {count(len(fleet.continued), 'component')} judged without a refit"
    return Outcome(
        summary=summary + notices[:_MAX_NOTICES_NAMED],
        findings=fleet.findings(),
        coverage=watch.coverage,
        sections=[
            presentation.comparison(scores.loc[judged], series, settings.alert_method),
            *watch.aircraft_sections(),
        ],
        notices=notices,
    )


def _store_and_log(
    context: Context, run: MethodRun, series: pd.DataFrame, has_refitted: bool
) -> dict[str, float]:
    method, faults = run.model.method, faults_frame(run.faults)
    scores = overall(series, faults)
    registered = run.earlier if run.pinned or not has_refitted else None
    if registered and registered.version:
        tags = {"pinned_model" if run.pinned else "kept_model": registered.label}
        log_method(context, registered.model, series, faults, scores, tags)
    else:
        mlflow_run_id = log_method(context, run.model, series, faults, scores, {})
        if len(fitted := series[series["status"] == Status.OK]):
            thresholds = fitted[["type", "component", "indicator", "threshold"]].dropna()
            details = {"thresholds": thresholds.to_numpy().tolist()}
            registered = context.models.register(
                model_name(method), run.model, mlflow_run_id, details
            )
    origin = {"run_id": context.run.id, "method": method}
    stored = series.drop(columns=["iac", "bar", "window_share"])
    label = registered.label if registered else None
    context.warehouse.append("threshold_series", stored.assign(**origin, model=label))
    context.warehouse.append("threshold_faults", faults.assign(**origin))
    return scores


def _unused_directions(settings: Settings, series: pd.DataFrame) -> list[str]:
    """A misspelt entry would leave its indicator watched the wrong way, with no sign of it."""
    names = set(zip(series["component"], series["indicator"], strict=True))
    known = {text.lower() for own in names for text in (own[1], "/".join(own))}
    return [
        f"thresholds.directions: {entry} is not used: there is no such indicator"
        + suggestion(entry, sorted(known))
        for entry in settings.unused_directions(names)
    ]


def _notices(run: MethodRun, watch: Watch) -> list[str]:
    if run.pinned:
        return [f"Alerts use the pinned model {run.pinned.label}."]
    earlier = run.earlier.details.get("thresholds", []) if run.earlier else []
    return watch.moved_since({(row[0], row[1], row[2]): row[3] for row in earlier})
