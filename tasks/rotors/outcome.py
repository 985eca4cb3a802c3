"""What the ``rotors`` analysis tells MLflow, the alerts and the report about one type."""

from collections import defaultdict
from dataclasses import fields
from functools import partial

import pandas as pd

from rotorwatch.core.content import Block, Chart, Section
from rotorwatch.core.outcome import Outcome
from rotorwatch.core.wording import count, listing
from rotorwatch.rotors import presentation
from rotorwatch.rotors.findings import FlightResult, coverage, findings
from rotorwatch.rotors.identification import HEALTHY
from rotorwatch.rotors.limits import MIN_PARTS
from rotorwatch.rotors.model import RotorModel
from rotorwatch.rotors.settings import ALERT_SETTINGS, Settings
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.rotors.scope import WatchedType
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracked_run import TrackedRun

_TITLE = "Multicopter rotors"


def tracked_run(type_name: str, model: RotorModel) -> TrackedRun:
    """The run of one fit."""
    baselines, limits = presentation.baselines(model), presentation.limits(model)
    healthy = baselines.iloc[0].drop(["state", "kind", "channels"])
    return TrackedRun(
        f"rotors-{type_name}-fit",
        params=_params(type_name, model),
        metrics={f"healthy.{name}": float(value) for name, value in healthy.items()}
        | {f"limit.{row.test}": row.alarm_limit for row in limits.itertuples()}
        | {"known_faults": len(model.states) - 1},
        why_absent={"healthy.white_share": "no healthy flight has a whole identification window"},
        tables={"baselines": baselines, "limits": limits},
        charts=presentation.order_charts(model),
    )


def outcome_of(
    context: Context,
    watched: WatchedType,
    registered: Registered[RotorModel] | None,
    why_no_model: str | None,
    newly_scored: int,
) -> Outcome:
    warehouse, settings = context.warehouse, context.settings.of(Settings)
    flights = warehouse.frame("rotors.flights", type=watched.name)
    by_aircraft = defaultdict(list)
    for row in warehouse.records("rotors.flights", type=watched.name):
        result = FlightResult(**{field.name: row[field.name] for field in fields(FlightResult)})
        by_aircraft[result.aircraft].append(result)
    repairs = dict(warehouse.execute("rotors.repairs", until=context.until).fetchall())
    draw, caveat = partial(_chart, context), _caveat(registered)
    notes = list(registered.model.notes) if registered else []
    if not context.run.is_replay and (strays := watched.stray_labels()):
        notes.append(f"a label names no recording: {listing(' '.join(name) for name in strays)}")
    if why_no_model and watched.flights:
        notes.append(f"nothing is being assessed: {why_no_model}")

    tally = f"{count(len(flights), 'flight')}, not assessed: {why_no_model}"
    sections = []
    if registered:
        metrics = _metrics(flights, newly_scored)
        tally = (
            f"{count(len(flights), 'flight')}, {metrics['flagged']:,} flagged, "
            f"{metrics['labelled']:,} labelled, {metrics['not_assessed']:,} not assessed"
        )
        _track(context, watched.name, registered, flights, metrics)
        sections = [_type_section(watched.name, registered, flights, tally)]
        for aircraft, rows in flights.groupby("aircraft"):
            scored = [result for result in by_aircraft[aircraft] if result.score is not None]
            blocks: list[Block] = [presentation.flights_table("Newest flights", rows, 10)]
            blocks += map(draw, scored[-1:])
            sections.append(Section(title=_TITLE, blocks=blocks, aircraft=aircraft))
    return Outcome(
        summary=[f"{watched.name}: {tally}"],
        findings=[
            finding
            for aircraft, results in by_aircraft.items()
            for finding in findings(results, repairs.get(aircraft, []), settings, draw)
        ],
        coverage=[coverage(name, by_aircraft[name], caveat) for name in watched.aircraft],
        sections=sections,
        notices=[f"Rotors, {watched.name}: {note}." for note in notes],
    )


def _params(type_name: str, model: RotorModel) -> dict[str, object]:
    described = {"type": type_name, "channels": ", ".join(model.table.channels)}
    return (
        described | {"rate_hz": model.rate_hz} | model.settings.model_dump(exclude=ALERT_SETTINGS)
    )


def _metrics(flights: pd.DataFrame, newly_scored: int) -> dict[str, int]:
    is_flagged = flights["fault"].fillna(False).astype(bool) & flights["label"].isna()
    return {
        "flights": len(flights),
        "newly_scored": newly_scored,
        "flagged": int(is_flagged.sum()),
        "labelled": int(flights["label"].notna().sum()),
        "not_assessed": int(flights["score"].isna().sum()),
    }


def _track(
    context: Context,
    type_name: str,
    registered: Registered[RotorModel],
    flights: pd.DataFrame,
    metrics: dict[str, int],
) -> None:
    context.track(
        TrackedRun(
            f"rotors-{type_name}",
            params=_params(type_name, registered.model),
            metrics=metrics,
            tags={"pinned_model" if registered.is_pinned else "model": registered.label},
            tables={"flights": flights.drop(columns=["key", "is_dated", "run_id"])},
            charts={"scores": presentation.scores_chart(flights)},
        )
    )


def _caveat(registered: Registered[RotorModel] | None) -> str:
    healthy = registered.model.states[HEALTHY].flights if registered else MIN_PARTS
    return f"against only {count(healthy, 'healthy flight')}" if healthy < MIN_PARTS else ""


def _chart(context: Context, result: FlightResult) -> Chart:
    statistics = context.warehouse.frame("rotors.statistics", key=result.key)
    title = f"{result.aircraft}, flight {result.flight}"
    return presentation.statistics_chart(title, statistics, result.onset_s)


def _type_section(
    type_name: str, registered: Registered[RotorModel], flights: pd.DataFrame, tally: str
) -> Section:
    model = registered.model
    faults = [name for name in model.states if name != HEALTHY]
    naming = "No flight is labelled with a fault, so faults are detected and not identified."
    if faults:
        naming = f"Known faults: {listing(faults, 8)}."
    blocks: list[Block] = [
        f"{tally}. A score above 1 means that {listing(model.table.channels, 8)} moved unlike "
        f"they do in the flights labelled healthy. {naming} Model: {registered.label}.",
        presentation.scores_chart(flights),
    ]
    is_notable = flights["label"].isna() & ~(flights["score"] <= 1)
    if is_notable.any():
        blocks.append(
            presentation.flights_table("Flagged or not assessed", flights[is_notable], 25)
        )
    blocks.append(presentation.baselines_table(model))
    return Section(title=f"{_TITLE}: {type_name}", blocks=blocks)
