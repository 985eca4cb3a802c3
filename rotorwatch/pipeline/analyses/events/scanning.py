"""Scans the fleet's recordings, reading only those whose samples or rules are new."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from rotorwatch.core.airframe import MULTICOPTER
from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.recording import FIXED_CHANNELS, Recording
from rotorwatch.events.aircraft import Aircraft, identify
from rotorwatch.events.model import scan_flight
from rotorwatch.events.quantities import channels_read
from rotorwatch.events.results import Logged, Scan
from rotorwatch.events.rulebook import Rulebook
from rotorwatch.pipeline.cache import Work, cached_map, each
from rotorwatch.pipeline.context import Context
from rotorwatch.warehouse.recordings import FlightEntry, Request, load_recordings


@dataclass(frozen=True)
class Failed:
    entry: FlightEntry
    reason: str


@dataclass(frozen=True)
class _Job:
    entry: FlightEntry
    rulebook: Rulebook
    aircraft: Aircraft

    @property
    def key(self) -> str:
        entry, rules = self.entry, self.rulebook.digest_for(self.aircraft)
        units = sorted(entry.units.items())
        return release_digest_of(entry.digest, entry.flight, entry.airframe, units, rules)

    def logged(self, scan: Scan) -> Logged:
        entry, rulebook, aircraft = self.entry, self.rulebook, self.aircraft
        return Logged(
            rulebook.type_name, entry.aircraft, entry.flight, entry.timestamp, entry.is_dated,
            entry.duration_s, aircraft.description, rulebook.model_of(aircraft),
            rulebook.rules_for(aircraft), scan,
        )  # fmt: skip


def scan_fleet(context: Context) -> tuple[list[Logged], list[Failed], str]:
    """The flights, oldest first; those that failed; and what to say if there are neither."""
    fleet, entries = context.fleet, context.flights
    rulebooks = _rulebooks(fleet, {fleet.type_of(entry.aircraft) for entry in entries})
    jobs, failed = [], []
    for entry in entries:
        rulebook = rulebooks[fleet.type_of(entry.aircraft)]
        if isinstance(rulebook, ConfigurationError):
            failed.append(Failed(entry, str(rulebook)))
        elif job := _job(fleet, entry, rulebook):
            jobs.append(job)
    if failed and not jobs:
        raise ConfigurationError(failed[0].reason)
    keyed = [(job.key, job) for job in jobs]
    work = Work("Checking flights for events", partial(_load, context), each(scan))
    scans = cached_map(context, Scan, dict(keyed), work)
    flights = []
    for key, job in keyed:
        if isinstance(found := scans[key], Scan):
            flights.append(job.logged(found))
        else:
            failed.append(
                Failed(job.entry, f"{job.entry.aircraft} {job.entry.flight}: {found.reason}")
            )
    why_none = "no recording has a channel that a rule reads, or its type has events switched off"
    return flights, failed, why_none if entries else "no recordings"


def _rulebooks(fleet: Fleet, flown: set[str]) -> dict[str, Rulebook | ConfigurationError]:
    """A mistake in one type's rules must not blind the others."""
    rulebooks: dict[str, Rulebook | ConfigurationError] = {}
    for name in flown:
        try:
            rulebooks[name] = Rulebook.of(fleet.types.get(name, {}).get("events", {}), name)
        except ConfigurationError as error:
            rulebooks[name] = error
    return rulebooks


def _job(fleet: Fleet, entry: FlightEntry, rulebook: Rulebook) -> _Job | None:
    """``None`` for a type that is switched off, and for what shows no sign of being a flight."""
    settings, tables = rulebook.settings, fleet.types.get(rulebook.type_name, {})
    aircraft = identify(entry.channels, entry.units, entry.airframe, settings.aircraft_class)
    is_flight = bool(aircraft.rule_sets) or not set(FIXED_CHANNELS).isdisjoint(entry.channels)
    if "rotors" in tables and not aircraft.rule_sets:
        aircraft = identify(entry.channels, entry.units, entry.airframe, MULTICOPTER)
    stated = fleet.class_of(rulebook.type_name, "events")
    # The takeoffs table cannot say "multicopter", so it must not take away its crash rules.
    if stated and not settings.aircraft_class and aircraft.aircraft_class != MULTICOPTER:
        entry = replace(entry, airframe=replace(entry.airframe, aircraft_class=stated))
        aircraft, is_flight = identify(entry.channels, entry.units, entry.airframe), True
    is_wanted = settings.enabled and (is_flight or settings.rules)
    return _Job(entry, rulebook, aircraft) if is_wanted else None


def _load(context: Context, jobs: list[_Job]) -> Iterator[tuple[Recording, _Job]]:
    def request(job: _Job) -> Request:
        rules, entry = job.rulebook.rules_for(job.aircraft).values(), job.entry
        named = {channel for rule in rules for channel in rule.channels}
        return entry, channels_read(entry.channels, entry.units, named)

    return zip(load_recordings(context.warehouse, map(request, jobs)), jobs, strict=True)


def scan(loaded: tuple[Recording, _Job]) -> Scan:
    recording, job = loaded
    return scan_flight(recording, job.rulebook, job.aircraft)
