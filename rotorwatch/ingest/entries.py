"""Shows the rows of any kind of file in one shape, so that versions can be compared.

=========  ==========================================================================
row_id     The row in the kind's first table
line       Its place in the file
aircraft   Empty where the kind has none
part       What has a span of its own within the aircraft, such as a component
item       What was measured; empty for a record that a person wrote
name       The rest of its key, such as the operation
timestamp  Null where the kind has none
identity   Equal for rows with one key
says       Equal for rows that agree in all but their key; ``shown`` is that for people
=========  ==========================================================================
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.ingest.kind import InputKind
from rotorwatch.ingest.recording_versions import recording_entries
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.file_rows import on_table
from rotorwatch.warehouse.names import Names

_ROLES = {"aircraft": "aircraft", "gearbox": "part", "indicator": "item", "timestamp": "timestamp"}
_SAMPLES = ("path", "part", "record", "gearbox", "timestamp")
_BOOKKEEPING = ("row_id", "file_id", "line", "written_aircraft")


@contextmanager
def showing_entries(
    warehouse: Warehouse, kind: InputKind, held: Sequence[int], fresh: int
) -> Iterator[None]:
    """Let SQL read the versions' rows as ``entries``."""
    if kind.folder == "indicators":
        with _as_view(warehouse, "versions.indicator_entries"):
            yield
    elif kind.folder == "flight_state":
        layouts = _state_layouts(warehouse, held, fresh)
        with warehouse.lend(state_layouts=layouts), _as_view(warehouse, "versions.state_entries"):
            yield
    elif kind.folder == "flights":
        with warehouse.lend(entries=recording_entries(warehouse, kind.tables, held, fresh)):
            yield
    else:
        with warehouse.lend(entries=_table_entries(warehouse, kind, [*held, fresh])):
            yield


@contextmanager
def _as_view(warehouse: Warehouse, query: str) -> Iterator[None]:
    warehouse.execute(query)
    yield  # after an error, the view goes with the transaction
    warehouse.execute("versions.drop_entries")


def _state_layouts(warehouse: Warehouse, held: Sequence[int], fresh: int) -> pd.DataFrame:
    """A row is not replaced by one that lacks any of its parameters."""
    found = warehouse.execute("versions.state_parameters", file_ids=[*held, fresh]).fetchall()
    parameters = dict(found)
    offered = set(parameters.get(fresh, ()))
    covered = {file_id for file_id, own in parameters.items() if offered.issuperset(own)}
    shared = sorted(offered.intersection(*(parameters[file_id] for file_id in covered)))
    rows = [
        (file_id, ", ".join(parameters[fresh]), [own.index(name) + 1 for name in shared])
        if file_id in covered
        else (file_id, ", ".join(own), list(range(1, len(own) + 1)))
        for file_id, own in parameters.items()
    ]
    return pd.DataFrame(rows, columns=["file_id", "item", "positions"])


def _table_entries(warehouse: Warehouse, kind: InputKind, file_ids: list[int]) -> pd.DataFrame:
    rows = on_table(warehouse, "rows.numbered", kind.tables[0], file_ids=file_ids).df()
    names = Names(warehouse)
    for column in rows.columns.intersection([AIRCRAFT, COMPONENT]):
        written = rows[column].dropna().unique()
        rows[column] = rows[column].map({each: names.name_of(column, each) for each in written})

    def joined(columns: Sequence[str]) -> pd.Series:
        cells = rows[list(columns)].astype(object).where(rows[list(columns)].notna(), None)
        texts = (", ".join(str(c) for c in row if c is not None) for row in cells.to_numpy())
        return pd.Series(list(texts), dtype="str")

    values = [name for name in rows.columns if name not in (*kind.keys, *_BOOKKEEPING)]
    keys = list(kind.keys) or values
    entries = rows.reindex(columns=["row_id", "file_id", "line"])
    for column, role in _ROLES.items():
        entries[role] = joined([column] if column in keys else [])
    entries["timestamp"] = rows["timestamp"] if "timestamp" in keys else pd.NaT
    entries["name"] = joined([key for key in keys if key not in _ROLES])
    entries["identity"] = rows.groupby(keys, dropna=False).ngroup()
    entries["says"] = entries["shown"] = joined(values)
    if kind.folder == "vibration":
        # The same samples at the same time are one acquisition, whichever aircraft is named.
        fresh_ids = entries["identity"].where(rows["file_id"] == file_ids[-1])
        listed = fresh_ids.groupby([rows[name] for name in _SAMPLES], dropna=False).transform("max")
        is_moved = listed.notna() & ~entries["identity"].isin(fresh_ids)
        entries.loc[is_moved, "identity"] = listed[is_moved].astype("int64")
        entries.loc[is_moved, "says"] = "another aircraft"
    return entries.astype({"timestamp": "datetime64[us]"})
