"""The ``indicators/`` folder."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rotorwatch.core.errors import InputError
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.ingest.indicator_values import (
    ACQUISITION,
    VALUES_AT_ONCE,
    Values,
    settle_values,
    store_values,
)
from rotorwatch.ingest.kind import Loading
from rotorwatch.ingest.records import Records, read_columns, read_measurements
from rotorwatch.ingest.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.warehouse.connection import Warehouse

_OPERATION_ALIASES = (
    "operation_id", "operation_no", "operation_number", "flight", "flight_id", "flight_no",
    "flight_nr", "flight_num", "flight_number", "flt", "flt_no", "sortie", "sortie_no",
)  # fmt: skip
_NAMES = ("aircraft", "operation", "component", "serial")


class Indicators(TableKind):
    folder = "indicators"
    tables = ("indicator_values", "serials")
    layout = Layout(
        required=("aircraft", "timestamp", "component"),
        optional=("operation", "serial", "indicator", "value"),
        aliases={"aircraft_id": "aircraft", "serial_number": "serial"}
        | dict.fromkeys(_OPERATION_ALIASES, "operation"),
    )
    template_columns = (*ACQUISITION, "component", "serial", "indicator", "value")
    keys = (*ACQUISITION, "component", "indicator")

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        long_form = {"indicator", "value"}.intersection(grid.cells.column_names)
        if len(long_form) == 1:
            (absent,) = {"indicator", "value"} - long_form
            raise InputError(
                f"it has a column {long_form.pop()} but none called {absent}; "
                "other names can be mapped in ingest.columns"
            )
        records = read_columns(
            grid,
            settings,
            names=(*_NAMES, "indicator") if long_form else _NAMES,
            times=("timestamp",),
            numbers=("value",) if long_form else (),
            optional=("serial",),
        )
        if len(records.frame) and records.frame["operation"].isna().all():
            records.frame["operation"] = pd.Categorical.from_codes(
                np.zeros(len(records.frame), dtype=np.int8), pd.Index([""], dtype="str")
            )
            records.notes.append("it has no flight numbers, so operations come from the times")
        return records if long_form else self._one_for_each_value(grid, settings, records)

    def _one_for_each_value(self, grid: Grid, settings: IngestSettings, rows: Records) -> Records:
        columns = read_measurements(grid, self.layout.known, settings, rows)
        if not columns and len(rows.frame):
            raise InputError(
                "it has neither indicator and value columns nor a column of numbers for an "
                "indicator; other names can be mapped in ingest.columns"
            )
        values = np.array([column.values for column in columns.values()], dtype=float)
        values = values.reshape(len(columns), len(rows.frame))
        is_filled = ~np.isnan(values)
        for position, column in enumerate(columns.values()):
            is_filled[position, list(column.problems)] = True
        which, row_of = np.nonzero(is_filled)
        frame = rows.frame.take(row_of).reset_index(drop=True)
        frame["indicator"] = pd.Categorical.from_codes(which, pd.Index(columns, dtype="str"))
        frame["value"] = values[is_filled]

        problems: dict[int, str] = {}
        starts = np.searchsorted(which, np.arange(len(columns) + 1))
        for position, (name, column) in enumerate(columns.items()):
            own_rows = row_of[starts[position] : starts[position + 1]]
            records = starts[position] + np.searchsorted(own_rows, list(column.problems))
            reasons = (f"{name} {problem}" for problem in column.problems.values())
            problems |= dict(zip(records.tolist(), reasons, strict=True))
        for record in np.flatnonzero(np.isin(row_of, list(rows.problems))).tolist():
            problems[record] = rows.problems[int(row_of[record])]
        return Records(frame, row_of, problems, rows.lost_cells, rows.notes)

    def prepare(self, loading: Loading, accepted: pd.DataFrame) -> list[Values]:
        starts = range(0, len(accepted), VALUES_AT_ONCE)
        return [Values.of(accepted.iloc[start : start + VALUES_AT_ONCE]) for start in starts]

    def store(self, warehouse: Warehouse, files: Mapping[int, list[Values] | None]) -> None:
        parts = [(file_id, part) for file_id, own in files.items() for part in own or ()]
        store_values(warehouse, parts, are_written=True)

    def settle(self, warehouse: Warehouse) -> None:
        settle_values(warehouse)

    def settle_added(self, warehouse: Warehouse, first_file_id: int) -> None:
        first_id = warehouse.value("indicators.first_acquisition", first_file_id=first_file_id)
        if first_id is not None:
            settle_values(warehouse, first_id)
