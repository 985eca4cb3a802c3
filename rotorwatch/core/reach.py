"""Which parts an event on a whole gearbox, assembly or aircraft reaches."""

from collections.abc import Mapping
from typing import Any

from rotorwatch.core.fleet import Fleet, gearbox_parts
from rotorwatch.core.names import spelling_key

ROTORS = "rotors"
_WHOLE_AIRCRAFT = frozenset(
    {"aircraft", "wholeaircraft", "entireaircraft", "helicopter", "all", "*"}
)


def is_whole_aircraft(aircraft: str, component: str) -> bool:
    """
    >>> [is_whole_aircraft("G-ABCD", name) for name in ("Whole aircraft", "GABCD", "airframe")]
    [True, True, False]
    """
    key = spelling_key(component)
    return key in _WHOLE_AIRCRAFT or key == spelling_key(aircraft)


def wholes_of(fleet: Fleet, type_name: str, component: str) -> set[str]:
    """The spelling keys of the gearbox and the assembly that a component is in.

    >>> sorted(wholes_of(Fleet({"t": {"assemblies": {"Drive": ["main"]}}}), "t", "main.sun"))
    ['drive', 'main']
    """
    key = spelling_key(component)
    wholes = [component[:at] for at, mark in enumerate(component) if mark == "." and at]
    for name, gearbox in _named(fleet, type_name, "gearboxes"):
        if key in map(spelling_key, gearbox_parts(name, gearbox)):
            wholes.append(name)
    assemblies = [fleet.assembly_of(type_name, name) for name in (component, *wholes)]
    return {spelling_key(name) for name in (*wholes, *assemblies) if name} - {key}


def declared_parts(fleet: Fleet, type_name: str) -> dict[str, list[str]]:
    """What ``fleet.toml`` has analyses watch, each with the parts that records may name."""
    declared = {
        name: gearbox_parts(name, gearbox)
        for name, gearbox in _named(fleet, type_name, "gearboxes")
    }
    for name, system in _named(fleet, type_name, "systems"):
        components = system.get("components")
        declared[name] = list(map(str, components)) if isinstance(components, list) else []
    return declared


def declared_reach(fleet: Fleet, aircraft: str, named: str) -> list[str]:
    """What is declared that an event on ``named`` reaches. A whole stands for its parts."""
    type_name, key = fleet.type_of(aircraft), spelling_key(named)
    declared = declared_parts(fleet, type_name)
    if is_whole_aircraft(aircraft, named):
        return list(dict.fromkeys([*declared, ROTORS]))

    def is_reached(name: str) -> bool:
        return key == spelling_key(name) or key in wholes_of(fleet, type_name, name)

    reached: list[str] = []
    for whole, parts in declared.items():
        reached += [whole] if is_reached(whole) else filter(is_reached, parts)
    for assembly, members in fleet.types.get(type_name, {}).get("assemblies", {}).items():
        if spelling_key(assembly) == key:
            reached += [assembly, *members]
    return list({spelling_key(name): name for name in reversed(reached)}.values())


def _named(fleet: Fleet, type_name: str, key: str) -> list[tuple[str, Mapping[str, Any]]]:
    """A table that is written wrongly is its analysis's to refuse."""
    tables = fleet.types.get(type_name, {}).get(key, {})
    return [(name, table) for name, table in tables.items() if isinstance(table, dict)]
