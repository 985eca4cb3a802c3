"""Keeps the rows that leave the warehouse, and puts them back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rotorwatch.core import clock
from rotorwatch.core.text.wording import count
from rotorwatch.ingest.kinds.indicators import Indicators, store_indicators
from rotorwatch.ingest.kinds.kind import InputKind
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.file_rows import BATCH_ROWS, copy_rows, on_table

CORRECTED, REMOVED, WITHDRAWN, JOINED = "corrected", "removed", "withdrawn", "joined"
_NOUNS = {"indicators": "value", "flights": "recording"}
_MEASUREMENTS = "vibration_measurements"
_REUSED_IDS = ("recording_id", "channel_id")


@dataclass(frozen=True)
class Removal:
    id: int
    path: str
    kind: str
    reason: str
    records: int

    def __str__(self) -> str:
        reason = "given twice, under two spellings" if self.reason == JOINED else self.reason
        return f"{self.path}: {counted(self.kind, self.records)} {reason} (removal {self.id})"


def counted(kind: str, records: int) -> str:
    return count(records, _NOUNS.get(kind, "row"))


def count_rows(warehouse: Warehouse, kind: InputKind, file_id: int) -> int:
    return int(on_table(warehouse, "rows.count", kind.tables[0], file_id=file_id).fetchall()[0][0])


def tables_of(kind: InputKind, reason: str) -> tuple[str, ...]:
    """What was measured from a raw file outlives the file, but not its withdrawal."""
    is_measured = reason == WITHDRAWN and kind.folder == "vibration"
    return (*kind.tables, _MEASUREMENTS) if is_measured else kind.tables


def put_away(
    warehouse: Warehouse,
    kind: InputKind,
    path: str,
    reason: str,
    rows_by_file: Mapping[int, int],
    run_id: str,
) -> Removal:
    """Copy the rows whose verdict is ``reason``; for a withdrawal, all. It deletes nothing."""
    described = {"path": path, "kind": kind.folder, "reason": reason}
    records = sum(rows_by_file.values())
    number = warehouse.value(
        "removals.record", run_id=run_id, now=clock.now(), records=records, **described
    )
    for file_id in rows_by_file:
        packed = [(table, _packed(rows)) for table, rows in _copy(warehouse, kind, file_id, reason)]
        # A file with no rows still needs a batch, to say that it is part of this removal.
        for table, content in packed or [("", b"")]:
            warehouse.execute(
                "removals.store_batch",
                removal_id=number,
                file_id=file_id,
                table_name=table,
                content=content,
            )
    return Removal(number, path, kind.folder, reason, records)


def written_values(
    warehouse: Warehouse, file_id: int, verdict: str | None
) -> Iterator[pa.RecordBatch]:
    """A file's indicator values as it wrote them: those with that verdict, or all."""
    yield from warehouse.batches(
        "removals.indicator_rows", BATCH_ROWS, file_id=file_id, verdict=verdict
    )


def put_back(
    warehouse: Warehouse, kind: InputKind, removal_id: int, ids: Mapping[int, int]
) -> None:
    """Store a removal's rows again. ``ids`` maps each file that held them to the one that will."""
    (next_ids,) = warehouse.records("recordings.next_ids")
    batches = warehouse.execute("removals.batches", removal_id=removal_id).fetchall()
    for file_id, table, row_id in batches:
        if not table:
            continue
        rows = pq.read_table(pa.BufferReader(warehouse.value("removals.batch", row_id=row_id)))
        if isinstance(kind, Indicators):
            records = rows.to_pandas(strings_to_categorical=True)
            store_indicators(warehouse, ids[file_id], records, are_written=True)
            continue
        # Later recordings may have taken their numbers.
        shifts = {name: next_ids[name] for name in _REUSED_IDS if name in rows.column_names}
        for name, shift in (shifts | {"file_id": ids[file_id] - file_id}).items():
            rows = rows.set_column(rows.column_names.index(name), name, pc.add(rows[name], shift))
        warehouse.append(table, rows)
        if table == _MEASUREMENTS:
            warehouse.execute("removals.one_measurement_each")


def _copy(
    warehouse: Warehouse, kind: InputKind, file_id: int, reason: str
) -> Iterator[tuple[str, pa.RecordBatch]]:
    verdict = None if reason == WITHDRAWN else reason
    if isinstance(kind, Indicators):
        return ((kind.tables[0], rows) for rows in written_values(warehouse, file_id, verdict))
    return copy_rows(warehouse, tables_of(kind, reason), file_id, verdict)


def _packed(rows: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_batches([rows]), sink, compression="zstd")
    return bytes(sink.getvalue())
