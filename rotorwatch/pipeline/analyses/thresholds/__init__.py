"""The ``thresholds`` analysis: fit, judge, measure, store and log every method."""

import pandas as pd

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import split_regime
from rotorwatch.core.outcome import Outcome
from rotorwatch.core.quantities import Quantity
from rotorwatch.core.sections import suggestion
from rotorwatch.core.text.wording import count
from rotorwatch.pipeline.analyses.thresholds.fleet import judge_fleet
from rotorwatch.pipeline.analyses.thresholds.models import MethodModels
from rotorwatch.pipeline.analyses.thresholds.store import log_method
from rotorwatch.pipeline.context import Context, NoInputError
from rotorwatch.pipeline.keeping import Chosen
from rotorwatch.signals.quantities import entries_for
from rotorwatch.thresholds import presentation
from rotorwatch.thresholds.alerting.watch import Watch
from rotorwatch.thresholds.metrics import faults_frame, overall, series_frame, with_rates
from rotorwatch.thresholds.model import ThresholdModel, why_without_effect
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status
from rotorwatch.tracking.tracker import TrackedRun

TABLES = (
    "threshold_series", "threshold_explanations", "threshold_faults", "threshold_verdicts",
    "threshold_places", "detector_verdicts", "indicator_sensitivity",
)  # fmt: skip
_MAX_NOTICES_NAMED = 3


def analyse(context: Context) -> Outcome:
    context.warehouse.clear(*TABLES)
    settings, models = context.settings.of(Settings), MethodModels(context)
    results = judge_fleet(context, models)
    watch = results.watch
    if not watch.coverage:
        raise NoInputError("no indicators")
    if watch.sensitivity:
        context.warehouse.append("indicator_sensitivity", pd.concat(watch.sensitivity))

    series = {name: with_rates(series_frame(results.series[name])) for name in models.methods}
    chosen = {name: models.chosen(name, _thresholds(series[name])) for name in models.methods}
    scores = pd.DataFrame(
        {
            name: _store_and_log(
                context, chosen[name], series[name], faults_frame(results.faults[name])
            )
            for name in models.methods
        }
    ).T
    context.models.depose(
        "thresholds-", but=[context.models.full_name(chosen[settings.alert_method].name)]
    )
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
    notices = [
        *watch.notices,
        *(f"{why}; it raises no alerts" for why in results.failures.values()),
    ]
    notices += _unused_kinds(context.fleet, series[settings.alert_method])
    notices += _unused_directions(settings, series[settings.alert_method])
    notices += [
        f"thresholds.detectors: {name} is not used: no such detector is installed"
        for name in settings.detectors
        if name not in models.methods
    ]
    notices += _notices(chosen[settings.alert_method], watch)
    summary = presentation.summary_lines(scores.loc[judged], series)
    if unused := why_without_effect(settings, context.run.summary.changes):
        context.run.tracker.log_to_parent(TrackedRun("", tags={"no_effect": " ".join(unused)}))
        notices = unused + notices
    if models.unrefitted:
        summary[0] += f"; {count(len(models.unrefitted), 'component')} judged without a refit"
    return Outcome(
        summary=summary + notices[:_MAX_NOTICES_NAMED],
        findings=watch.findings(),
        coverage=watch.coverage,
        sections=[
            presentation.comparison(scores.loc[judged], series, settings.alert_method),
            *watch.aircraft_sections(),
        ],
        notices=notices,
    )


def _thresholds(series: pd.DataFrame) -> list[list[object]]:
    fitted = series[series["status"] == Status.OK]
    return fitted[["type", "component", "indicator", "threshold"]].dropna().to_numpy().tolist()


def _store_and_log(
    context: Context, chosen: Chosen[ThresholdModel], series: pd.DataFrame, faults: pd.DataFrame
) -> dict[str, float]:
    method, scores = chosen.model.method, overall(series, faults)
    mlflow_run_id = log_method(context, chosen.model, series, faults, scores, chosen.tags)
    is_fitted = (series["status"] == Status.OK).any()
    registered = chosen.registered
    if is_fitted or registered:
        raises_alerts = method == context.settings.of(Settings).alert_method
        registered = chosen.register(mlflow_run_id, raises_alerts=raises_alerts)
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


def _unused_kinds(fleet: Fleet, series: pd.DataFrame) -> list[str]:
    said = []
    for type_name in fleet.types:
        tables = fleet.named_tables(type_name, "indicators", Quantity)
        own = series.loc[series["type"] == type_name, ["component", "indicator"]].to_numpy()
        names = {(part, each) for part, name in own for each in (name, split_regime(name)[0])}
        used = {entry for pair in names for entry in entries_for(tables, *pair, fleet.key)}
        known = {name.lower() for _, name in names}
        for entry, quantity in tables.items():
            place = f"fleet.toml: types.{type_name}.indicators.{entry}"
            if entry not in used:
                hint = suggestion(entry, sorted(known))
                said.append(f"{place} is not used: there is no such indicator{hint}")
            elif quantity.amplitude and quantity.amplitude.lower() not in known:
                hint = suggestion(quantity.amplitude, sorted(known))
                said.append(f"{place}: there is no amplitude {quantity.amplitude}{hint}")
    return said


def _notices(chosen: Chosen[ThresholdModel], watch: Watch) -> list[str]:
    if chosen.earlier and chosen.is_pinned:
        return [f"Alerts use the pinned model {chosen.earlier.label}."]
    earlier = chosen.earlier.details.get("thresholds", []) if chosen.earlier else []
    return watch.moved_since({(row[0], row[1], row[2]): row[3] for row in earlier})
