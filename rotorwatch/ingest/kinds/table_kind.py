"""The part of loading that every kind of table shares."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.ingest.kinds.kind import Contents, InputKind, Loading, SetAsideError
from rotorwatch.ingest.kinds.records import DUPLICATE_COLUMN, Gate, Records, join_records, respelt
from rotorwatch.readers.tables import Grid, Layout, read_table
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names

_LARGE_ROWS = 1_000_000


class TableKind(InputKind):
    """A folder of tables, checked by the suite of the same name."""

    layout: Layout
    variants: tuple[str, ...] = ()
    """Rows with one key may differ in these. A new version that has the key replaces them all."""

    @abstractmethod
    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        """The table's cells as typed records."""

    def prepare(self, loading: Loading, accepted: pd.DataFrame) -> Any:
        """The accepted records, which have a ``line`` column too, as ``store`` takes them."""
        return accepted

    def store(self, warehouse: Warehouse, files: Mapping[int, Any]) -> None:
        for file_id, accepted in files.items():
            if accepted is not None:
                warehouse.append(self.tables[0], accepted.assign(file_id=file_id))

    def read(self, loading: Loading) -> Contents:
        grids = read_table(loading.file.location, self.layout, loading.settings)
        records = join_records([self.records(grid, loading.settings) for grid in grids], grids)
        _release_cells(grids)
        written = self._respell(loading, records)
        gate = self._judge(loading, grids, records)
        objection = gate.objection(loading.settings.max_rejected_share)
        contents = gate.contents(set_aside=objection is not None)
        contents.is_unterminated = grids[-1].is_unterminated
        if (
            contents.is_unterminated
            and _last_line(grids[-1]) in contents.rejections["line"].to_numpy()
        ):
            contents.notes.append("its last row is cut short: it may be only partly copied")
        if objection:
            raise SetAsideError(objection, contents)
        accepted = records.frame.drop(columns=DUPLICATE_COLUMN).assign(**written)
        accepted["line"] = gate.lines[records.rows]
        if gate.reasons:
            accepted = accepted[gate.is_kept]
        contents.rows = self.prepare(loading, accepted) if len(accepted) else None
        values_in_a_record = max(sum(dtype.kind == "f" for dtype in accepted.dtypes), 1)
        contents.values = len(accepted) * values_in_a_record
        return contents

    def _respell(self, loading: Loading, records: Records) -> dict[str, pd.Series]:
        """Let the checks see one name for each thing. Gives the columns as they were written."""
        names, frame, written = loading.names, records.frame, {}
        if COMPONENT in frame:
            _reject_ambiguous(records, names)
        for column in frame.columns.intersection([AIRCRAFT, COMPONENT]):
            written[column] = frame[column]
            frame[column] = respelt(frame[column], names, column, self.names_source)
        return written

    def _judge(self, loading: Loading, grids: Sequence[Grid], records: Records) -> Gate:
        gate = Gate(grids, records)
        duplicates = gate.find_duplicates((*self.keys, *self.variants))
        is_duplicate = np.zeros(len(records.frame), dtype=bool)
        is_duplicate[list(duplicates)] = True
        records.frame[DUPLICATE_COLUMN] = is_duplicate
        if len(records.frame):
            gate.apply(loading.checker.check(self.folder, records.frame), duplicates)
        return gate


def _reject_ambiguous(records: Records, names: Names) -> None:
    components = records.frame[COMPONENT].astype("category")
    for spelling, (one, other) in names.ambiguous(list(components.cat.categories)).items():
        is_meant = (components == spelling).to_numpy()
        reason = f"component {spelling!r} could be {one!r} or {other!r}; write it as one of them"
        records.problems |= dict.fromkeys(np.flatnonzero(is_meant).tolist(), reason)
        records.frame[COMPONENT] = records.frame[COMPONENT].mask(is_meant)


def _release_cells(grids: Sequence[Grid]) -> None:
    """Once they are records, a large file's cells are gigabytes that nothing needs."""
    for grid in grids:
        grid.cells = grid.cells.schema.empty_table()
    if sum(len(grid.lines) for grid in grids) > _LARGE_ROWS:
        pa.default_memory_pool().release_unused()


def _last_line(grid: Grid) -> int:
    return max([*grid.lines[-1:].tolist(), *grid.malformed], default=0)
