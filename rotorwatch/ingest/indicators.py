"""The ``indicators/`` folder."""

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.arrays import Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.ingest.gate import factorized, key_codes
from rotorwatch.ingest.kind import Loading
from rotorwatch.ingest.records import Records, read_columns, read_measurements
from rotorwatch.ingest.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.warehouse.connection import Warehouse

_ACQUISITION = ["aircraft", "operation", "timestamp"]
_RECORDS_AT_ONCE = 2_000_000
_NAMES = ("aircraft", "operation", "component", "serial")


class Indicators(TableKind):
    folder = "indicators"
    tables = ("indicator_values", "serials")
    layout = Layout(
        required=("aircraft", "operation", "timestamp", "component"),
        optional=("serial", "indicator", "value"),
        aliases={"aircraft_id": "aircraft", "operation_id": "operation", "serial_number": "serial"},
    )
    template_columns = layout.known
    keys = (*_ACQUISITION, "component", "indicator")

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

    def store(self, loading: Loading, accepted: pd.DataFrame) -> None:
        for start in range(0, len(accepted), _RECORDS_AT_ONCE):
            batch = accepted.iloc[start : start + _RECORDS_AT_ONCE]
            store_indicators(loading.warehouse, loading.file_id, batch)

    def settle(self, warehouse: Warehouse) -> None:
        warehouse.execute("indicators.settle")


def store_indicators(warehouse: Warehouse, file_id: int, records: pd.DataFrame) -> None:
    """Store values under a file. Run ``indicators.settle`` afterwards if another may hold them.

    ``records`` has aircraft, operation, timestamp, component, indicator, value, line and,
    optionally, serial.
    """
    acquisition_ids = _acquisition_ids(warehouse, records)
    values = {
        "file_id": np.full(len(records), file_id, dtype=np.int32),
        "line": records["line"].to_numpy(np.int32),
        "acquisition_id": acquisition_ids,
        "series_id": (series := _SeriesRegister(warehouse)).ids(records),
        "value": records["value"].to_numpy(float),
    }
    # With each series in one stretch, reading a component skips nearly all of the table.
    by_series = np.argsort(_narrowed(values["series_id"]), kind="stable")
    warehouse.append("indicator_values", pa.table(values).take(by_series))
    if "serial" in records and (has_serial := records["serial"].notna().to_numpy()).any():
        serials = records[["component", "serial"]].assign(acquisition_id=acquisition_ids)
        serials = serials[has_serial].drop_duplicates(["acquisition_id", "component"], keep="last")
        components = serials["component"].map(series.component_spelling)
        warehouse.append("serials", serials.assign(component=components, file_id=file_id))


def _narrowed(ids: Ints) -> Ints:
    """NumPy sorts 16-bit integers by radix, which is several times quicker."""
    return ids.astype(np.min_scalar_type(ids.max(initial=0)))


def _distinct_rows(records: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, Ints]:
    positions, number = factorized(key_codes(records, columns))
    example = np.empty(number, dtype=int)
    example[positions] = np.arange(len(positions))
    return records[columns].iloc[example], positions


def _acquisition_ids(warehouse: Warehouse, records: pd.DataFrame) -> Ints:
    distinct, positions = _distinct_rows(records, _ACQUISITION)
    distinct = distinct.astype({"aircraft": "str", "operation": "str"})
    with warehouse.lend(incoming=distinct.assign(position=np.arange(len(distinct)))):
        found = warehouse.arrays("indicators.identify_acquisitions")
    return found["acquisition_id"][positions]


class _SeriesRegister:
    """Numbers the series. Names match whatever their case, and keep the spelling first seen."""

    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        known = warehouse.records("indicators.series")
        self._ids = {
            (s["component"].lower(), s["indicator"].lower()): s["series_id"] for s in known
        }
        self._components = {s["component"].lower(): s["component"] for s in known}

    def component_spelling(self, component: str) -> str:
        return self._components.setdefault(component.lower(), component)

    def ids(self, records: pd.DataFrame) -> Ints:
        distinct, positions = _distinct_rows(records, ["component", "indicator"])
        ids, added = [], []
        for component, indicator in distinct.itertuples(index=False):
            key = (component.lower(), indicator.lower())
            if key not in self._ids:
                self._ids[key] = len(self._ids)
                added.append((self._ids[key], self.component_spelling(component), indicator))
            ids.append(self._ids[key])
        columns = ["series_id", "component", "indicator"]
        self._warehouse.append("series", pd.DataFrame(added, columns=columns))
        return np.array(ids, dtype=np.int32)[positions]
