"""``fleet.toml``: what describes the aircraft types. Each analysis checks its own part."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.settings.section import SectionT, parse_section, read_toml, suggestion

FLEET_FILE = "fleet.toml"
SIMULATED_MARK = ".simulated"
"""An inbox that holds this file is labelled as simulated wherever its results appear."""
DEFAULT_TYPE = "fleet"
"""The type of an aircraft that ``aircraft/`` does not list."""

TYPE_TABLES = (
    "channels",
    "systems",
    "rotors",
    "takeoffs",
    "gearboxes",
    "prognosis",
    "assemblies",
    "events",
)


@dataclass(frozen=True)
class Fleet:
    types: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The ``[types.NAME]`` tables, as written."""
    aircraft_types: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Self:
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
        return cls(types)

    def type_of(self, aircraft: str) -> str:
        """Without an ``aircraft/`` table the fleet is one type: the only one described, if any."""
        if not self.aircraft_types and len(self.types) == 1:
            return next(iter(self.types))
        return self.aircraft_types.get(aircraft, DEFAULT_TYPE)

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
