"""Works on the rows that a file holds in a kind's tables, whichever kind it is.

Rows of the first table are chosen by the temporary table ``verdicts``. A row of a later table goes
with the row that it shares its ids with.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
import pyarrow as pa

from rotorwatch.warehouse.connection import Warehouse, named_sql

BATCH_ROWS = 1_000_000
_LINKS = {
    "serials": ("indicator_values", "acquisition_id"),
    "state_parameters": ("state_samples", "file_id"),
    "recording_channels": ("recordings", "recording_id"),
    "recording_samples": ("recording_channels", "channel_id"),
    "vibration_files": ("vibration_manifest", "file_id"),
}
"""For each table after a kind's first: the earlier one that it hangs from, and by which column."""


def on_table(
    warehouse: Warehouse, name: str, table: str, **values: Any
) -> duckdb.DuckDBPyConnection:
    """Run a one-statement block, with ``table`` for its ``{table}``."""
    return warehouse.connection.execute(_filled(name, table=table), values)


def copy_rows(
    warehouse: Warehouse, tables: Sequence[str], file_id: int, verdict: str | None
) -> Iterator[tuple[str, pa.RecordBatch]]:
    """The file's rows with that verdict, or all of them. Run nothing else until it is done."""
    queries = {table: _filled("rows.all", table=table) for table in tables}
    values: dict[str, Any] = {"file_id": file_id}
    if verdict is not None:
        queries[tables[0]] = _filled("rows.chosen", table=tables[0])
        values["verdict"] = verdict
        for table in tables[1:]:
            parent, link = _LINKS[table]
            linked = _filled("rows.linked", table=table, link=link, parent="parent")
            queries[table] = f"WITH parent AS ({queries[parent]}) {linked}"
    for table, query in queries.items():
        for batch in warehouse.connection.sql(query, params=values).to_arrow_reader(BATCH_ROWS):
            yield table, batch


def delete_orphans(warehouse: Warehouse, tables: Sequence[str], file_id: int) -> None:
    for table in tables[1:]:
        parent, link = _LINKS[table]
        query = _filled("rows.delete_orphans", table=table, link=link, parent=parent)
        warehouse.connection.execute(query, {"file_id": file_id})


def _filled(name: str, **identifiers: str) -> str:
    # Names of tables and columns cannot be bound. They come from our code, and this keeps it so.
    if not all(each.isidentifier() for each in identifiers.values()):
        raise ValueError(f"{identifiers} are not all names of tables and columns")
    return named_sql(name).format(**identifiers).strip().removesuffix(";")
