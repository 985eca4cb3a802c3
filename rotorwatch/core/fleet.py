"""``fleet.toml``: what describes the aircraft types. Each analysis checks its own part."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from rotorwatch.core.airframe import AircraftClass, class_named
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.names import AIRCRAFT, COMPONENT, Naming
from rotorwatch.core.quantities import Quantity
from rotorwatch.core.sections import SectionT, parse_section, read_toml, suggestion

FLEET_FILE = "fleet.toml"
SIMULATED_MARK = ".simulated"
"""An inbox that holds this file is labelled as simulated wherever its results appear."""
DEFAULT_TYPE = "fleet"
"""The type of an aircraft that ``aircraft/`` does not list."""

_CLASS_KEYS = {"events": "class", "takeoffs": "aircraft_class"}
TYPE_TABLES = (
    "channels",
    "arinc717",
    "systems",
    "rotors",
    "takeoffs",
    "gearboxes",
    "prognosis",
    "assemblies",
    "events",
    "indicators",
)


@dataclass(frozen=True)
class Fleet:
    types: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The ``[types.NAME]`` tables, as written."""
    aircraft_types: Mapping[str, str] = field(default_factory=dict)
    naming: Naming = field(default_factory=Naming)

    @classmethod
    def read(cls, path: Path, naming: Naming | None = None) -> Self:
        document = read_toml(path)
        types = document.pop("types", {})
        if document or not isinstance(types, dict):
            stray = next(iter(document), "types")
            raise ConfigurationError(f"{path}: {stray} is misplaced; tables start [types.NAME.")
        for name, tables in types.items():
            if not isinstance(tables, dict):
                raise ConfigurationError(f"{path}: types.{name} must be a table")
            for key, table in tables.items():
                if key not in TYPE_TABLES or not isinstance(table, dict):
                    raise ConfigurationError(
                        f"{path}: types.{name}.{key} is not one of the tables "
                        f"{', '.join(TYPE_TABLES)}{suggestion(key, TYPE_TABLES)}"
                    )
        fleet = cls(types, naming=naming or Naming())
        for name, tables in types.items():
            _check_assemblies(
                fleet, tables.get("assemblies", {}), f"{path}: types.{name}.assemblies"
            )
            fleet.named_tables(name, "indicators", Quantity)
        return fleet

    def key(self, name: str) -> str:
        """The same for all names of one component or system, with aliases and ``keep_apart``."""
        return self.naming.identify(COMPONENT, name)[0]

    def class_of(self, type_name: str, asker: str) -> AircraftClass | None:
        """As the type's ``events`` or ``takeoffs`` table states it; that of the ``asker`` first."""
        tables = self.types.get(type_name, {})
        stated = {
            name: class_named(tables.get(name, {}).get(key)) for name, key in _CLASS_KEYS.items()
        }
        return stated[asker] or next(filter(None, stated.values()), None)

    def type_of(self, aircraft: str) -> str:
        """Without an ``aircraft/`` table the fleet is one type: the only one described, if any."""
        if not self.aircraft_types and len(self.types) == 1:
            return next(iter(self.types))
        return self.listed_type(aircraft) or DEFAULT_TYPE

    def listed_type(self, aircraft: str) -> str | None:
        """Under any spelling, since a file is read before its aircraft are given their names."""
        exact = self.aircraft_types.get(aircraft)
        return exact or self._types_by_key.get(self.naming.identify(AIRCRAFT, aircraft)[0])

    @cached_property
    def _types_by_key(self) -> dict[str, str]:
        listed = self.aircraft_types.items()
        return {self.naming.identify(AIRCRAFT, name)[0]: kind for name, kind in listed}

    def assembly_of(self, type_name: str, component: str) -> str | None:
        """The declared assembly that a component is in, or else its gearbox.

        An assembly or a gearbox is in itself, and a gearbox's parts go where it goes.

        >>> tables = {"gearboxes": {"main": {}}, "assemblies": {"tail": ["Hanger", "TGB"]}}
        >>> [Fleet({"s76": tables}).assembly_of("s76", c) for c in ("main.sun", "hanger", "pump")]
        ['main', 'tail', None]
        """
        if not (tables := self.types.get(type_name)):
            return None
        names = {self.key(component)}
        boxes = [
            name
            for name, described in tables.get("gearboxes", {}).items()
            if f"{component}.".casefold().startswith(f"{name}.".casefold())
            or names.intersection(map(self.key, gearbox_parts(name, described)))
        ]
        names.update(map(self.key, boxes))
        for assembly, members in tables.get("assemblies", {}).items():
            if names.intersection(map(self.key, [assembly, *members])):
                return str(assembly)
        return max(boxes, key=len, default=None)

    def table(self, type_name: str, key: str, model: type[SectionT]) -> SectionT | None:
        """``[types.TYPE.KEY]``, checked against ``model``."""
        values = self.types.get(type_name, {}).get(key)
        if values is None:
            return None
        return parse_section(model, values, source="fleet.toml", place=f"types.{type_name}.{key}")

    def named_tables(self, type_name: str, key: str, model: type[SectionT]) -> dict[str, SectionT]:
        """Every ``[types.TYPE.KEY.NAME]``, checked against ``model``."""
        return {
            name: parse_section(
                model, values, source="fleet.toml", place=f"types.{type_name}.{key}.{name}"
            )
            for name, values in self.types.get(type_name, {}).get(key, {}).items()
        }


def gearbox_parts(name: str, gearbox: Any) -> list[str]:
    """The components of a gearbox's table. One that is written wrongly is its analysis's to refuse.

    >>> gearbox_parts("tail", {"shafts": {"input": 1}, "gears": {"a": {"component": "Pinion"}}})
    ['tail.input', 'Pinion']
    """
    gearbox = _as_table(gearbox)
    own_names = {
        part: _as_table(described).get("component")
        for kind in ("shafts", "gears", "bearings")
        for part, described in _as_table(gearbox.get(kind)).items()
    }
    for stage, described in _as_table(gearbox.get("planetaries")).items():
        own_names = dict(_stage_parts(stage, _as_table(described))) | own_names
    return [str(own or f"{name}.{part}") for part, own in own_names.items()]


def _stage_parts(name: str, stage: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A planetary stage's parts, each with any name of its own. It implies one of its shafts."""
    renamed = _as_table(stage.get("components"))
    for role in ("sun", "planets", "ring"):
        yield f"{name}-{role}", renamed.get(role)
    if bearing := _as_table(stage.get("bearing")):
        yield f"{name}-bearings", renamed.get("bearings") or bearing.get("component")
    for shaft in filter(None, map(stage.get, ("sun_shaft", "carrier_shaft"))):
        yield str(shaft), None


def _as_table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _check_assemblies(fleet: Fleet, assemblies: Mapping[str, Any], place: str) -> None:
    homes: dict[str, str] = {}
    for name, members in assemblies.items():
        if not isinstance(members, list) or not all(isinstance(each, str) for each in members):
            raise ConfigurationError(
                f'{place}.{name} must be a list of components, such as ["gearbox", "bearing"]'
            )
        for member in members:
            if homes.setdefault(fleet.key(member), name) != name:
                raise ConfigurationError(
                    f"{place}: {member} is in both {homes[fleet.key(member)]} and {name}"
                )
