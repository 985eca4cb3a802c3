"""Resolves the names in records to their subjects, into the table that everything else reads."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import pandas as pd

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.subjects import Subjects, label_subjects
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

_Row = tuple[str, str | None, str, str, bool]


def resolve_subjects(warehouse: Warehouse) -> None:
    """Call whenever the records, the fleet or the measured components have changed."""
    fleet = stored_fleet(warehouse)
    rows = list(_maintenance(warehouse, fleet))
    for (name,) in warehouse.execute("names.labelled_subjects").fetchall():
        rows += [("label", None, name, subject, True) for subject in label_subjects(fleet, name)]
    measured = defaultdict(list)
    for (component,) in warehouse.execute("subjects.measured").fetchall():
        measured[fleet.key(component)].append(component)
    for (name,) in warehouse.execute("subjects.limited").fetchall():
        rows += [("limit", None, name, subject, True) for subject in measured[fleet.key(name)]]
    columns = ["kind", "aircraft", "name", "subject", "is_same"]
    warehouse.replace("subjects", pd.DataFrame(rows, columns=columns))


def _maintenance(warehouse: Warehouse, fleet: Fleet) -> Iterator[_Row]:
    """Also for each subject's own name, which a record made before the next run may use."""
    key = cache(fleet.key)

    @cache
    def subjects_of(type_name: str, measured: tuple[str, ...], has_logs: bool) -> Subjects:
        return Subjects(fleet, type_name, measured, has_logs=has_logs)

    for aircraft, measured, has_logs, named in warehouse.execute("subjects.aircraft").fetchall():
        subjects = subjects_of(fleet.type_of(aircraft), tuple(measured), has_logs)
        for name in dict.fromkeys([*subjects.names, *named]):
            for subject in subjects.reached_by(aircraft, name):
                yield "maintenance", aircraft, name, subject, key(name) == key(subject)
