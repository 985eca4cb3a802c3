"""The fleet as the warehouse knows it, so that analyses need no inbox."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names, stored_naming


def stored_fleet(warehouse: Warehouse) -> Fleet:
    """The members of an assembly may be given by their aliases."""
    types, naming = json.loads(warehouse.value("files.fleet") or "{}"), stored_naming(warehouse)
    for members in (m for tables in types.values() for m in tables.get("assemblies", {}).values()):
        members[:] = [naming.identify(COMPONENT, name)[1] or name for name in members]
    return Fleet(types, dict(warehouse.execute("files.aircraft_types").fetchall()), naming)


def fleet_for_any_spelling(warehouse: Warehouse) -> Fleet:
    """For reading a file, whose aircraft are not yet under their names."""
    fleet = stored_fleet(warehouse)
    return Fleet(
        fleet.types, _BySpelling(fleet.aircraft_types, Names(warehouse).detached()), fleet.naming
    )


@dataclass(frozen=True, eq=False)
class _BySpelling(Mapping[str, str]):
    by_name: Mapping[str, str]
    names: Names

    def __getitem__(self, spelling: str) -> str:
        return self.by_name[self.names.name_of(AIRCRAFT, spelling)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)
