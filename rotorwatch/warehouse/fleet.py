"""The fleet as the warehouse knows it, and the table of what each name in its records concerns."""

import json
from collections.abc import Iterator
from functools import cache, partial

import pandas as pd

from rotorwatch.core.arrays import grouped
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import COMPONENT
from rotorwatch.core.subjects import Subjects, can_adjust, label_subjects
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import stored_naming
from rotorwatch.warehouse.parts import resolve_installations


def stored_fleet(warehouse: Warehouse) -> Fleet:
    """The members of an assembly may be given by their aliases."""
    types, naming = json.loads(warehouse.value("files.fleet") or "{}"), stored_naming(warehouse)
    for members in (m for tables in types.values() for m in tables.get("assemblies", {}).values()):
        members[:] = [naming.identify(COMPONENT, name)[1] or name for name in members]
    return Fleet(types, dict(warehouse.execute("files.aircraft_types").fetchall()), naming)


_Row = tuple[str, str | None, str, str, bool, bool]


def resolve_subjects(warehouse: Warehouse) -> None:
    """Call whenever the records, the fleet or the measured components have changed."""
    fleet = stored_fleet(warehouse)
    rows = list(_maintenance(warehouse, fleet))
    for name in warehouse.column("names.labelled_subjects"):
        rows += [("label", None, name, each, True, False) for each in label_subjects(fleet, name)]
    measured = grouped(warehouse.column("subjects.measured"), fleet.key)
    for name in warehouse.column("subjects.limited"):
        rows += [("limit", None, name, each, True, False) for each in measured[fleet.key(name)]]
    columns = ["kind", "aircraft", "name", "subject", "is_same", "is_adjustable"]
    warehouse.replace("subjects", pd.DataFrame(rows, columns=columns))
    resolve_installations(warehouse)


def _maintenance(warehouse: Warehouse, fleet: Fleet) -> Iterator[_Row]:
    """Also for each subject's own name, which a record made before the next run may use."""
    key = cache(fleet.key)
    subjects_of = cache(partial(Subjects, fleet))
    for aircraft, measured, has_logs, named in warehouse.execute("subjects.aircraft").fetchall():
        subjects = subjects_of(fleet.type_of(aircraft), tuple(measured), has_logs=has_logs)
        for name in dict.fromkeys([*subjects.names, *named]):
            for subject in subjects.reached_by(aircraft, name):
                is_same = key(name) == key(subject)
                is_adjustable = is_same or can_adjust(aircraft, name, subject)
                yield "maintenance", aircraft, name, subject, is_same, is_adjustable
