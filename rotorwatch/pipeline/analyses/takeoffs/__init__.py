"""The ``takeoffs`` analysis: find, classify, model, score, store, log and report."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.core.content import Block, Section, Table
from rotorwatch.core.errors import explain
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.core.progress import Progress
from rotorwatch.core.subjects import TAKEOFF
from rotorwatch.core.text.wording import count, listing
from rotorwatch.pipeline.analyses.takeoffs.search import (
    SearchedFlight,
    is_drone,
    search_flights,
    why_skipped,
)
from rotorwatch.pipeline.analyses.takeoffs.training import Flown, Refreshed, keep_takeoff_model
from rotorwatch.pipeline.context import Context, NoInputError
from rotorwatch.takeoffs.classify import LARGE_AEROPLANE
from rotorwatch.takeoffs.kind_model import RULES
from rotorwatch.takeoffs.kinds import Classified, Kind, kind_named
from rotorwatch.takeoffs.model import Assessed, TakeoffModel
from rotorwatch.takeoffs.presentation import (
    Judged,
    coverage,
    findings,
    kinds_chart,
    what_was_unusual,
)
from rotorwatch.takeoffs.search import HEIGHT, POINTS, SPEED, Takeoff
from rotorwatch.takeoffs.settings import Settings, TypeSettings
from rotorwatch.tracking.tracker import TrackedRun

_LISTED_TAKEOFFS = 10
_RULE_NAMES = {"sd": "SD", "mad": "MAD", "clever_sd": "Clever SD"}

Pair = tuple[Flown, Assessed]

TABLES = ("takeoffs", "takeoff_flights", "takeoff_profiles")


@dataclass(frozen=True)
class TypeResult:
    name: str
    refreshed: Refreshed
    takeoffs: list[Pair]
    """Oldest first."""

    @property
    def is_large_aeroplane(self) -> bool:
        sources = [assessed.classified.source for _, assessed in self.takeoffs]
        return 2 * sources.count(LARGE_AEROPLANE) > len(sources)


def outcome_of(
    context: Context,
    flights: Sequence[SearchedFlight],
    results: Sequence[TypeResult],
    notes: list[str],
    settings: Settings,
) -> Outcome:
    watched = _watched_types(context, flights, results)
    takeoffs = defaultdict(list)
    for result in results:
        for flown, assessed in result.takeoffs:
            takeoffs[flown.flight.entry.aircraft].append((flown, assessed))
    newest = {flight.entry.aircraft: flight for flight in flights}
    types = {name: context.fleet.type_of(name) for name in context.fleet.aircraft_types}
    types |= {name: flight.type for name, flight in newest.items()}
    drones = {name for name, flight in newest.items() if _is_unwatched_drone(context, flight)}
    aircraft = sorted(
        name
        for name, own in types.items()
        if {own, context.fleet.type_of(name)} & watched and name not in drones
    )
    failures = _failures(flights, results)
    summary = [*_summary(flights, results), *notes, *failures]
    sections = [_fleet_section(summary, results)] if watched else []
    sections += [_aircraft_section(name, takeoffs[name]) for name in aircraft if takeoffs[name]]
    return Outcome(
        summary=summary,
        findings=[
            finding
            for result in results
            for finding in findings(_judged(result.takeoffs), result.refreshed.model, settings)
        ],
        coverage=[_coverage(name, newest.get(name), takeoffs[name], settings) for name in aircraft],
        sections=sections,
        notices=failures,
        failures=failures,
    )


def _is_unwatched_drone(context: Context, flight: SearchedFlight) -> bool:
    stated = context.fleet.table(
        context.fleet.type_of(flight.entry.aircraft), "takeoffs", TypeSettings
    )
    return is_drone(flight.entry) and stated is None


def _watched_types(
    context: Context, flights: Sequence[SearchedFlight], results: Sequence[TypeResult]
) -> set[str]:
    """Test rigs, drones and airliners share the inbox, and nobody awaits their takeoffs."""
    described = context.fleet.types
    flying = {result.name for result in results}
    watched = {
        flight.type
        for flight in flights
        if flight.status in {"searched", "failed"}
        and not is_drone(flight.entry)
        and (flight.type in flying or "systems" not in described.get(flight.type, {}))
    }
    watched -= {result.name for result in results if result.is_large_aeroplane}
    asked = {name for name, tables in described.items() if "takeoffs" in tables}
    return watched | {name for name in asked if not why_skipped(context, name)}


def _judged(takeoffs: list[Pair]) -> list[Judged]:
    return [
        Judged(entry.aircraft, entry.flight, entry.timestamp, own.takeoff, assessed, is_healthy)
        for own, assessed in takeoffs
        for entry, is_healthy in [(own.flight.entry, own.is_labelled_healthy)]
    ]


def _coverage(
    name: str, newest: SearchedFlight | None, pairs: list[Pair], settings: Settings
) -> Coverage:
    problem = None
    if newest and newest.status != "searched":
        problem = f"flight {newest.entry.flight}: {newest.reason}"
    return coverage(name, _judged(pairs), settings, has_flown=bool(newest), problem=problem)


def _summary(flights: Sequence[SearchedFlight], results: Sequence[TypeResult]) -> list[str]:
    assessed = [item for result in results for _, item in result.takeoffs]
    searched = sum(flight.status == "searched" for flight in flights)
    scored = sum(item.status == "scored" for item in assessed)
    outliers = f", {count(sum(item.is_outlier for item in assessed), 'outlier')}" if scored else ""
    found = f"{count(len(assessed), 'takeoff')} in {count(searched, 'recording')}"
    lines = [f"{found}: {scored:,} scored{outliers}"]
    kinds = Counter(item.classified.kind for item in assessed)
    if kinds:
        tallies = (f"{kinds[kind]:,} {kind.words}" for kind in Kind if kinds[kind])
        lines.append(f"by kind: {', '.join(tallies)}")
    lines += [
        f"trained for {result.name}: {listing((kind.words for kind in trained), limit=5)}"
        for result in results
        if (trained := result.refreshed.trained)
    ]
    passed = Counter(f.reason for f in flights if f.status in {"skipped", "not_assessed"})
    return lines + [_not_searched(*each) for each in passed.items()]


def _not_searched(why: str | None, recordings: int) -> str:
    return f"{count(recordings, 'recording')} not searched: {why}"


def _failures(flights: Sequence[SearchedFlight], results: Sequence[TypeResult]) -> list[str]:
    lines = [
        f"{kind.words} takeoffs of {result.name} are not scored, as training failed: {why}"
        for result in results
        for kind, why in result.refreshed.failures.items()
    ]
    failed = [(flight, flight.reason) for flight in flights if flight.status == "failed"]
    failed += [
        (flown.flight, assessed.classified.source)
        for result in results
        for flown, assessed in result.takeoffs
        if assessed.status == "failed" and assessed.classified.kind is Kind.UNKNOWN
    ]
    if failed:
        names = listing(f"{flight.entry.aircraft} {flight.entry.flight}" for flight, _ in failed)
        lines.append(f"takeoffs could not be assessed in {names}: {failed[0][1]}")
    return lines


def _fleet_section(summary: list[str], results: Sequence[TypeResult]) -> Section:
    rows: list[list[bool | int | float | str | None]] = []
    for result in results:
        for kind in Kind:
            members = [item for _, item in result.takeoffs if item.classified.kind is kind]
            verdicts = [item.verdict for item in members if item.verdict]
            model = result.refreshed.model.kinds.get(kind)
            flagged = [
                sum(bool(verdict.exceeded(rule).any()) for verdict in verdicts)
                if verdicts
                else None
                for rule in RULES
            ]
            if members:
                profile = {"lstm": "LSTM"}.get(model.profile_source, "median") if model else None
                rows.append(
                    [result.name, kind.words, len(members), len(verdicts), profile, *flagged]
                )
    columns = ["Type", "Kind", "Takeoffs", "Scored", "Profile"]
    columns += [f"Outliers by {_RULE_NAMES[rule]}" for rule in RULES]
    blocks: list[Block] = [". ".join(line[:1].upper() + line[1:] for line in summary) + "."]
    blocks += [Table(title="Takeoffs by kind", columns=columns, rows=rows)] if rows else []
    blocks += [
        kinds_chart(f"Typical takeoffs of {result.name}", result.refreshed.model.kinds)
        for result in results
        if result.refreshed.model.kinds
    ]
    return Section(title="Takeoffs", blocks=blocks)


def _aircraft_section(aircraft: str, takeoffs: list[Pair]) -> Section:
    frame = pd.DataFrame(
        {
            "Flight": flown.flight.entry.flight,
            "Lift-off (s)": round(flown.takeoff.liftoff_s),
            "Found from": flown.takeoff.liftoff_rule.replace("_", " "),
            "Kind": assessed.classified.kind.words,
            "Result": ("outlier" if assessed.is_outlier else "typical")
            if assessed.verdict
            else f"not scored ({assessed.status.replace('_', ' ')})",
        }
        for flown, assessed in reversed(takeoffs[-_LISTED_TAKEOFFS:])
    )
    omitted = {"rows_omitted": len(takeoffs) - len(frame)}
    table = Table.of("Newest takeoffs", frame).model_copy(update=omitted)
    return Section(title="Takeoffs", blocks=[table], aircraft=aircraft)


def analyse(context: Context) -> Outcome:
    settings = context.settings.of(Settings)
    context.warehouse.clear(*TABLES)
    flights = search_flights(context, settings)
    _store_flights(context, flights)
    if not flights:
        raise NoInputError("no recordings")
    if all(flight.status in {"skipped", "not_assessed"} for flight in flights):
        reasons = Counter(flight.reason for flight in flights).most_common()
        raise NoInputError("; ".join(_not_searched(*each) for each in reasons))

    labels = context.labels(TAKEOFF)
    by_type = defaultdict(list)
    for flight in flights:
        label = labels.get((flight.entry.aircraft, flight.entry.flight), "")
        for takeoff in flight.takeoffs:
            by_type[flight.type].append(
                Flown(flight, takeoff, kind_named(label), label == "healthy")
            )
    results = [_analyse_type(context, name, by_type[name], settings) for name in sorted(by_type)]
    return outcome_of(context, flights, results, _label_notes(labels, flights), settings)


def _analyse_type(
    context: Context, name: str, flown: list[Flown], settings: Settings
) -> TypeResult:
    chosen, refreshed = keep_takeoff_model(context, name, flown, settings)
    model, progress = refreshed.model, Progress("Scoring takeoffs", len(flown), "takeoffs")
    assessed = [_assess(refreshed, at, item) for at, item in enumerate(progress.over(flown))]
    rows = pd.DataFrame([_row(*pair, model) for pair in zip(flown, assessed, strict=True)])

    registered = chosen.registered if chosen.is_pinned else None
    if any(item.classified.kind is not Kind.UNKNOWN for item in assessed):
        mlflow_run_id = _track(context, name, model, rows, chosen.tags)
        if model.kinds or model.classifier.steepness:
            registered = chosen.register(mlflow_run_id)
    origin = {"run_id": context.run.id, "type": name, "model": registered and registered.label}
    context.warehouse.append("takeoffs", rows.assign(**origin))
    context.warehouse.append("takeoff_profiles", _profiles(model).assign(**origin))
    return TypeResult(name, refreshed, list(zip(flown, assessed, strict=True)))


def _assess(refreshed: Refreshed, position: int, flown: Flown) -> Assessed:
    if why := refreshed.unusable.get(position):
        return _failed(flown.takeoff, why)
    try:
        assessed = refreshed.model.assess(flown.takeoff, flown.label)
    except Exception as error:
        return _failed(flown.takeoff, explain(error))
    if assessed.classified.kind in refreshed.failures:
        return Assessed(flown.takeoff, assessed.classified, "failed")
    return assessed


def _failed(takeoff: Takeoff, why: str) -> Assessed:
    return Assessed(takeoff, Classified(Kind.UNKNOWN, why), "failed")


def _row(flown: Flown, assessed: Assessed, model: TakeoffModel) -> dict[str, object]:
    entry, kind = flown.flight.entry, model.kinds.get(assessed.classified.kind)
    row = {"aircraft": entry.aircraft, "flight": entry.flight} | assessed.as_row()
    row["timestamp"] = flown.flight.time_at(flown.takeoff.liftoff_s) if entry.is_dated else None
    if kind and assessed.verdict:
        row |= {"profile": kind.profile_source, "reason": what_was_unusual(assessed, kind) or None}
    return row


def _track(
    context: Context, name: str, model: TakeoffModel, rows: pd.DataFrame, tags: dict[str, str]
) -> str | None:
    scored = rows[rows["status"] == "scored"]
    flags = {"outliers": "outlier", "outliers_baseline": "baseline_outlier"}
    flags |= {f"outliers_{rule}": f"outlier_{rule}" for rule in RULES}
    metrics = {key: scored[flag].sum() if len(scored) else None for key, flag in flags.items()}
    metrics |= {f"takeoffs_{kind}": (rows["kind"] == kind).sum() for kind in Kind}
    metrics |= {"takeoffs": len(rows), "scored": len(scored)}
    metrics["label_agreement"] = model.classifier.label_agreement
    return context.track(
        TrackedRun(
            f"takeoffs {name}",
            params={"type": name} | model.settings.model_dump(),
            metrics=metrics,
            why_absent=dict.fromkeys(flags, "no takeoff could be scored")
            | {"label_agreement": "no takeoff is labelled"},
            tags=tags,
            tables={"outliers": scored[scored["outlier"].astype(bool)]},
        )
    )


def _profiles(model: TakeoffModel) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                "kind": kind.value,
                "profile": source,
                "is_used": source == fitted.profile_source,
                "time_s": np.linspace(0, fitted.duration_s, POINTS),
                "speed_kt": profile[:, SPEED],
                "height_ft": profile[:, HEIGHT],
                "speed_p05_kt": fitted.band[0, :, SPEED],
                "speed_p95_kt": fitted.band[1, :, SPEED],
                "height_p05_ft": fitted.band[0, :, HEIGHT],
                "height_p95_ft": fitted.band[1, :, HEIGHT],
            }
        )
        for kind, fitted in model.kinds.items()
        for source, profile in (
            ("median", fitted.median.profile),
            ("lstm", fitted.lstm.profile() if fitted.lstm else None),
        )
        if profile is not None and np.isfinite(profile).all()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _store_flights(context: Context, flights: Sequence[SearchedFlight]) -> None:
    columns = ["type", "aircraft", "flight", "status", "takeoffs", "reason"]
    rows = [
        (f.type, f.entry.aircraft, f.entry.flight, f.status, len(f.takeoffs), f.reason)
        for f in flights
    ]
    frame = pd.DataFrame(rows, columns=columns).assign(run_id=context.run.id)
    context.warehouse.append("takeoff_flights", frame)


def _label_notes(
    labels: dict[tuple[str, str], str], flights: Sequence[SearchedFlight]
) -> list[str]:
    known = {(flight.entry.aircraft, flight.entry.flight) for flight in flights}
    given = {label for flight, label in labels.items() if flight in known}
    strange = sorted(label for label in given if label != "healthy" and not kind_named(label))
    if not strange:
        return []
    return [f"labels that name no kind of takeoff were not used: {listing(map(repr, strange))}"]
