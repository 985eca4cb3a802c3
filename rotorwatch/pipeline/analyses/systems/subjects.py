"""The systems to judge: those that ``fleet.toml`` declares, and the piston engines that show."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import name_key
from rotorwatch.core.sections import parse_section
from rotorwatch.pipeline.analyses.airframes import alike_aircraft
from rotorwatch.pipeline.context import Context, NoInputError
from rotorwatch.systems.declaration import EVERY_CYLINDER, System, declare_engines, piston_channels
from rotorwatch.systems.preparation import Layout
from rotorwatch.systems.regression.samples import Recipe
from rotorwatch.systems.settings import Settings
from rotorwatch.warehouse.recordings import FlightEntry


@dataclass(frozen=True)
class Subject:
    """One system of one aircraft type."""

    type: str
    system: str
    aircraft: list[str]
    entries: list[FlightEntry]
    found: System | None = None
    """An engine's own declaration, where ``fleet.toml`` has none."""

    @property
    def place(self) -> dict[str, str]:
        return {"type": self.type, "system": self.system}

    def declaration(self, fleet: Fleet) -> System:
        return self.found or parse_section(
            System,
            fleet.types[self.type]["systems"][self.system],
            source="fleet.toml",
            place=f"types.{self.type}.systems.{self.system}",
        )

    def recipe(self, layout: Layout) -> tuple[Recipe, dict[str, str]]:
        """With its channels' units, both as the first recording that has the most of them shows."""
        declared = set(layout.system.channels)
        first = max(self.entries, key=lambda entry: len(declared.intersection(entry.channels)))
        names = sorted(first.channels, key=lambda name: name not in declared)
        units = dict(first.units)
        for channel in piston_channels(names, first.units):
            if (channel.scale, channel.offset) == (1, 0):
                units[channel.name] = channel.unit
            if channel.quantity in EVERY_CYLINDER and channel.name in units:
                units[EVERY_CYLINDER[channel.quantity]] = units[channel.name]
        return Recipe.of(layout, names, first.units), units


def find_subjects(context: Context) -> list[Subject]:
    fleet, entries = context.fleet, context.flights
    known = sorted({*fleet.aircraft_types, *(entry.aircraft for entry in entries)})
    subjects = [
        Subject(
            type_name,
            system,
            [aircraft for aircraft in known if fleet.type_of(aircraft) == type_name],
            [entry for entry in entries if fleet.type_of(entry.aircraft) == type_name],
        )
        for type_name, tables in fleet.types.items()
        for system in tables.get("systems", ())
    ]
    if context.settings.of(Settings).find_engines:
        subjects += _engines(fleet, entries)
    if not subjects:
        raise NoInputError("fleet.toml declares no system")
    if not any(subject.entries for subject in subjects):
        awaited = [(name, subject.system) for subject in subjects for name in subject.aircraft]
        raise NoInputError("no recordings of a type that declares a system", awaited=awaited)
    return subjects


def _engines(fleet: Fleet, entries: list[FlightEntry]) -> list[Subject]:
    groups = alike_aircraft(fleet, entries, _probes)
    by_group = defaultdict(list)
    for entry in entries:
        if entry.aircraft in groups:
            by_group[groups[entry.aircraft]].append(entry)
    subjects = []
    for (name, probes), logged in by_group.items():
        first = next(entry for entry in logged if _probes(entry) == probes)
        aircraft = {entry.aircraft for entry in logged}
        # An aircraft of the type that shows no engine is awaited, and so is not taken for healthy.
        aircraft |= {listed for listed, kind in fleet.aircraft_types.items() if kind == name}
        own = [entry for entry in entries if entry.aircraft in aircraft]
        declared = fleet.types.get(fleet.type_of(first.aircraft), {}).get("systems", {})
        subjects += [
            Subject(name, engine, sorted(aircraft), own, system)
            for engine, system in declare_engines(
                piston_channels(first.channels, first.units)
            ).items()
            if not _is_declared(fleet, engine, system, declared)
        ]
    return subjects


def _probes(entry: FlightEntry) -> frozenset[str]:
    """What a recording measures of its engines, whatever the recorder calls it."""
    found = piston_channels(entry.channels, entry.units)
    judged = {name for system in declare_engines(found).values() for name in system.channels}
    return frozenset(channel.common_name for channel in found if channel.name in judged)


def _is_declared(fleet: Fleet, engine: str, system: System, declared: Mapping[str, Any]) -> bool:
    """Under its name; or under others, which between them take most of its channels."""
    tables = [table for table in declared.values() if isinstance(table, dict)]
    lists = [table["channels"] for table in tables if isinstance(table.get("channels"), list)]
    taken = {name_key(str(name)) for channels in lists for name in channels}
    covered = sum(name_key(name) in taken for name in system.channels)
    is_named = fleet.key(engine) in map(fleet.key, declared)
    return is_named or 2 * covered > len(system.channels)
