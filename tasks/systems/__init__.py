"""The ``systems`` analysis: judge every flight of every system that ``fleet.toml`` declares."""

import logging
from dataclasses import dataclass

import pandas as pd

from rotorwatch.core.errors import explain
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.core.settings.section import parse_section
from rotorwatch.core.wording import count
from rotorwatch.systems.assessment import Assessment
from rotorwatch.systems.declaration import System
from rotorwatch.systems.model import Score
from rotorwatch.systems.preparation import Layout, Status, Unusable
from rotorwatch.systems.presentation import SystemReport
from rotorwatch.systems.reconstructors import LSTM_AE, MODELS
from rotorwatch.systems.selection import Event, Flight, FlightKey, Role, split_faults
from rotorwatch.systems.settings import Settings
from rotorwatch.tasks.context import Context, NoInputError
from rotorwatch.tasks.systems.flights import SystemFlights
from rotorwatch.tasks.systems.models import Choice, ModelKeeper
from rotorwatch.warehouse.recordings import FlightEntry, list_flights

log = logging.getLogger(__name__)

TABLES = ("system_health", "system_causes", "system_metrics")


@dataclass(frozen=True)
class Subject:
    """One system of one aircraft type."""

    type: str
    system: str
    aircraft: list[str]
    entries: list[FlightEntry]

    @property
    def place(self) -> dict[str, str]:
        return {"type": self.type, "system": self.system}


def analyse(context: Context) -> Outcome:
    context.warehouse.clear(*TABLES)
    subjects = _subjects(context)
    outcomes, errors = [], []
    for subject in subjects:
        try:
            outcomes.append(_analyse_system(context, subject))
        except Exception as error:  # one bad system must not stop the rest
            log.debug("%s %s", subject.type, subject.system, exc_info=True)
            errors.append(error)
            if len(errors) == sum(bool(subject.entries) for subject in subjects):
                raise
            outcomes.append(_failure(context, subject, explain(error)))
    return Outcome.joined(outcomes)


def _subjects(context: Context) -> list[Subject]:
    fleet = context.fleet
    declared = [
        (t, name) for t, tables in fleet.types.items() for name in tables.get("systems", ())
    ]
    if not declared:
        raise NoInputError("fleet.toml declares no system")
    entries = list_flights(context.warehouse, context.until)
    known = sorted({*fleet.aircraft_types, *(entry.aircraft for entry in entries)})
    subjects = [
        Subject(
            type_name,
            system,
            [aircraft for aircraft in known if fleet.type_of(aircraft) == type_name],
            [entry for entry in entries if fleet.type_of(entry.aircraft) == type_name],
        )
        for type_name, system in declared
    ]
    if not any(subject.entries for subject in subjects):
        awaited = [(name, subject.system) for subject in subjects for name in subject.aircraft]
        raise NoInputError(
            f"{context.so_far('no recordings')} of a type that declares a system", awaited=awaited
        )
    return subjects


def _analyse_system(context: Context, subject: Subject) -> Outcome:
    if not subject.entries:
        return Outcome(
            summary=[f"{subject.type} {subject.system}: no recordings"],
            coverage=[
                Coverage(
                    aircraft=name,
                    subject=subject.system,
                    status="no_data",
                    detail="there is no recording",
                )
                for name in subject.aircraft
            ],
        )
    settings = context.settings.of(Settings)
    system = parse_section(
        System,
        context.fleet.types[subject.type]["systems"][subject.system],
        source="fleet.toml",
        place=f"types.{subject.type}.systems.{subject.system}",
    )
    flights = _flights(context, subject)
    own_events, all_events = _events(context, subject, system)
    source = SystemFlights(context, subject.place, Layout.of(system, settings), subject.entries)
    unusable = source.unusable()
    usable = [flight for flight in flights if flight.key not in unusable]
    # Until fleet.toml names the system's components, any fault may have been one of its own.
    keeper = ModelKeeper(context, source, usable, own_events if system.components else all_events)

    choices = {name: keeper.choose(name) for name in MODELS}
    assessments = {
        name: _assess(keeper, choice, flights, unusable) for name, choice in choices.items()
    }
    metrics = {name: a.metrics(settings.beta) for name, a in assessments.items() if a.model}
    report = SystemReport(
        subject.type, subject.system, assessments, own_events, settings, source.readings
    )
    outcome = Outcome(
        summary=report.summary(),
        findings=report.findings(),
        coverage=[report.coverage(aircraft) for aircraft in subject.aircraft],
        sections=report.sections(metrics),
        notices=keeper.notices + _learned_faults(subject, assessments[LSTM_AE]),
    )
    labels = {
        name: keeper.publish(name, choices[name], assessments[name], rows)
        for name, rows in metrics.items()
    }
    source.prune_cache()
    for name, assessment in assessments.items():
        tables = assessment.health(), assessment.cause_rows(), metrics.get(name, pd.DataFrame())
        for table, rows in zip(TABLES, tables, strict=True):
            _store(
                context, subject, table, rows.assign(model=name, registered_model=labels.get(name))
            )
    return outcome


def _flights(context: Context, subject: Subject) -> list[Flight]:
    labels = {
        (row["aircraft"], row["flight"]): row["label"]
        for row in context.warehouse.records("indicators.labels")
        if row["subject"].casefold() == subject.system.casefold()
    }
    return [
        Flight(e.aircraft, e.flight, e.timestamp, labels.get((e.aircraft, e.flight)))
        for e in subject.entries
    ]


def _events(context: Context, subject: Subject, system: System) -> tuple[list[Event], list[Event]]:
    """Maintenance on this system, and on anything."""
    names = {name.casefold() for name in (subject.system, *system.components)}
    rows = context.warehouse.records("indicators.maintenance", until=context.until)
    events = [Event(row["aircraft"], row["timestamp"], row["event"], row["onset"]) for row in rows]
    pairs = zip(events, rows, strict=True)
    return [event for event, row in pairs if row["component"].casefold() in names], events


def _assess(
    keeper: ModelKeeper, choice: Choice, flights: list[Flight], unusable: dict[FlightKey, Unusable]
) -> Assessment:
    model, settings = choice.model, keeper.settings
    scores: dict[FlightKey, Score | Unusable] = dict(unusable)
    if model is None:
        detail = f"{len(keeper.sound)} of the {settings.min_flights} sound flights needed to train"
        scores |= {flight.key: Unusable(Status.LEARNING, detail) for flight in keeper.usable}
        return Assessment(flights, scores, None)
    scores |= keeper.source.scores(model.reconstructor, keeper.usable)
    if not choice.pinned:
        faulty = (scores[flight.key] for flight in split_faults(keeper.usable)[0])
        model = model.recalibrated([s for s in faulty if isinstance(s, Score)], settings)
    return Assessment(flights, scores, model)


def _learned_faults(subject: Subject, assessment: Assessment) -> list[str]:
    roles = assessment.model.roles if assessment.model else {}
    learned = sum(
        f.is_faulty and roles.get(f.key, Role.TEST) is not Role.TEST for f in assessment.flights
    )
    if not learned:
        return []
    return [
        f"{subject.type} {subject.system}: the model took as sound {count(learned, 'flight')} "
        "now labelled faulty, and may miss that fault; retrain it"
    ]


def _failure(context: Context, subject: Subject, why: str) -> Outcome:
    flights, failed = _flights(context, subject), Unusable(Status.FAILED, why)
    rows = Assessment(flights, {flight.key: failed for flight in flights}, None).health()
    for name in MODELS:
        _store(context, subject, "system_health", rows.assign(model=name))
    line = f"{subject.type} {subject.system} failed: {why}"
    coverage = [
        Coverage(aircraft=name, subject=subject.system, status="not_assessed", detail=why)
        for name in subject.aircraft
    ]
    return Outcome(summary=[line], coverage=coverage, notices=[line], failures=[line])


def _store(context: Context, subject: Subject, table: str, rows: pd.DataFrame) -> None:
    context.warehouse.append(table, rows.assign(run_id=context.run.id, **subject.place))
