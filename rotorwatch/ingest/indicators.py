"""The ``indicators/`` folder."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.arrays import Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.ingest.gate import factorized, key_codes
from rotorwatch.ingest.kind import Loading
from rotorwatch.ingest.records import Records, read_columns, read_measurements, respelt
from rotorwatch.ingest.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names, Source

_ACQUISITION = ["aircraft", "operation", "timestamp"]
_RECORDS_AT_ONCE = 2_000_000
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
    template_columns = (*_ACQUISITION, "component", "serial", "indicator", "value")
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

    def store(self, loading: Loading, accepted: pd.DataFrame) -> None:
        for start in range(0, len(accepted), _RECORDS_AT_ONCE):
            batch = accepted.iloc[start : start + _RECORDS_AT_ONCE]
            store_written(loading.warehouse, loading.file_id, batch)

    def settle(self, warehouse: Warehouse) -> None:
        warehouse.execute("indicators.settle")


def store_written(warehouse: Warehouse, file_id: int, records: pd.DataFrame) -> None:
    """As ``store_indicators``, for aircraft that are spelt as a file spells them."""
    written = records["aircraft"]
    aircraft = respelt(written, Names(warehouse), AIRCRAFT, Source.DATA)
    if aircraft is not written:
        records = records.assign(aircraft=aircraft, written_aircraft=_if_other(written, aircraft))
    store_indicators(warehouse, file_id, records)


def store_indicators(warehouse: Warehouse, file_id: int, records: pd.DataFrame) -> None:
    """Store values under a file. Run ``indicators.settle`` afterwards if another may hold them.

    ``records`` has aircraft, operation, timestamp, component, indicator, value, line and,
    optionally, serial.
    """
    series, written = _SeriesRegister(warehouse), records["component"]
    components = respelt(written, series.names, COMPONENT, Source.DATA)
    if components is not written:
        records = records.assign(
            component=components, written_component=_if_other(written, components)
        )
    acquisition_ids = _acquisition_ids(warehouse, records)
    values = {
        "file_id": np.full(len(records), file_id, dtype=np.int32),
        "line": records["line"].to_numpy(np.int32),
        "acquisition_id": acquisition_ids,
        "series_id": series.ids(records),
        "value": records["value"].to_numpy(float),
    }
    for name in records.columns.intersection(["written_aircraft", "written_component"]):
        values[name] = pa.array(records[name])
    # With each series in one stretch, reading a component skips nearly all of the table.
    by_series = np.argsort(_narrowed(values["series_id"]), kind="stable")
    warehouse.append("indicator_values", pa.table(values).take(by_series))
    if "serial" in records and (has_serial := records["serial"].notna().to_numpy()).any():
        serials = records[["component", "serial"]].assign(acquisition_id=acquisition_ids)
        serials = serials[has_serial].drop_duplicates(["acquisition_id", "component"], keep="last")
        warehouse.append("serials", serials.assign(file_id=file_id))


def _if_other(written: pd.Series, names: pd.Series) -> pd.Series:
    written = written.astype("category")
    same = names.cat.categories.get_indexer(written.cat.categories)[written.cat.codes]
    return written.mask(same == names.cat.codes)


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
    """Numbers the series. An indicator matches in any case, and keeps its first spelling."""

    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        known = warehouse.records("indicators.series")
        self._ids = {(s["component"], s["indicator"].lower()): s["series_id"] for s in known}
        self._new_ids = itertools.count(max(self._ids.values(), default=-1) + 1)
        self.names = Names(warehouse)
        if not self.names.spellings:  # no ingest has run since an earlier release
            self.names.resolve(COMPONENT, [s["component"] for s in known], Source.DATA)

    def ids(self, records: pd.DataFrame) -> Ints:
        distinct, positions = _distinct_rows(records, ["component", "indicator"])
        ids, added = [], []
        for component, indicator in distinct.itertuples(index=False):
            key = (component, indicator.lower())
            if key not in self._ids:
                self._ids[key] = next(self._new_ids)
                added.append((self._ids[key], component, indicator))
            ids.append(self._ids[key])
        columns = ["series_id", "component", "indicator"]
        self._warehouse.append("series", pd.DataFrame(added, columns=columns))
        return np.array(ids, dtype=np.int32)[positions]
