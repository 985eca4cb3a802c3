"""Keeps the table of where each part has been fitted."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace

import pandas as pd

from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.parts import Installation, Position, Record, Run, installations
from rotorwatch.warehouse.connection import Warehouse

_TIMES = ("fitted_at", "removed_at", "starts_at", "ends_at", "first_read", "last_read")


def stored_positions(warehouse: Warehouse) -> list[Position]:
    runs, records = defaultdict(list), defaultdict(list)
    for aircraft, component, *run in warehouse.execute("parts.runs").fetchall():
        runs[aircraft, component].append(Run(*run))
    for aircraft, component, *record in warehouse.execute("parts.records").fetchall():
        records[aircraft, component].append(Record(*record))
    first_data = dict(warehouse.execute("parts.first_data").fetchall())
    return [
        Position(
            aircraft, name, runs[aircraft, name], records[aircraft, name], first_data.get(aircraft)
        )
        for aircraft, name in sorted(runs.keys() | records.keys())
    ]


def resolve_installations(warehouse: Warehouse) -> None:
    warehouse.clear("installations")
    if not (found := installations(stored_positions(warehouse))):
        return
    rows = pd.DataFrame(map(vars, found), columns=[each.name for each in fields(Installation)])
    types = dict.fromkeys(_TIMES, "datetime64[us]") | {"follows": "Int32"}
    warehouse.append("installations", rows.astype(types))


def stored_installations(warehouse: Warehouse, until: dt.datetime) -> list[Installation]:
    """As they stood before ``until``, in the order of fitting."""
    found = (Installation(**row) for row in warehouse.records("parts.installations", until=until))
    return [
        each if each.ends_at < until else replace(each, removed_at=None, ends_at=END_OF_TIME)
        for each in found
    ]


def exchanging_positions(
    installed: Iterable[Installation], fleet: Fleet
) -> dict[tuple[str, str], set[tuple[str, str]]]:
    """For a type and component, the others that moves of parts connect it with."""
    by_number = {each.number: each for each in installed}
    families: dict[tuple[str, str], set[tuple[str, str]]] = {}
    for fitted in by_number.values():
        if fitted.follows is not None and (left := by_number.get(fitted.follows)):
            ends = [(fleet.type_of(each.aircraft), each.component) for each in (left, fitted)]
            family = {member for end in ends for member in families.get(end, [end])}
            families |= dict.fromkeys(family, family)
    return {position: family - {position} for position, family in families.items()}


def removed_for_good(
    warehouse: Warehouse, until: dt.datetime
) -> dict[tuple[str, str], dt.datetime]:
    """When each position that is to stay empty was emptied, by aircraft and lower-case subject."""
    rows = warehouse.execute("parts.removed_for_good", until=until).fetchall()
    return {(aircraft, subject.casefold()): time for aircraft, subject, time in rows}
