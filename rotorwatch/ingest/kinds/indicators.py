"""The ``indicators/`` folder, with its column of airframe hours, and the storing of its values."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.arrays import Floats, Ints, ranges, stable_order
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import AIRCRAFT, COMPONENT, in_regime
from rotorwatch.ingest.kinds.kind import Loading
from rotorwatch.ingest.kinds.records import (
    Records,
    factorized,
    key_codes,
    read_columns,
    read_measurements,
    respelt,
)
from rotorwatch.ingest.kinds.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.readers.tables.grid import Parsed, distinct, is_text
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names, Source

ACQUISITION = ["aircraft", "operation", "timestamp"]
VALUES_AT_ONCE = 2_000_000
_SERIES = ["component", "indicator"]

HOURS = "hours"
HOURS_ALIASES = (
    "airframe_hours", "airframe_hrs", "aircraft_hours", "af_hours", "total_hours", "ttaf", "ttsn",
)  # fmt: skip
_WITH_MINUTES = re.compile(r"\s*(\d{1,6}):([0-5]\d)(?::([0-5]\d))?\s*")


@dataclass(frozen=True, eq=False)
class Values:
    """Records in order of series, which point to the few acquisitions and series among them."""

    acquisitions: pd.DataFrame
    series: pd.DataFrame
    acquisition_of: Ints
    sizes: Ints
    """The number of records of each series."""
    lines: Ints
    values: Floats
    serials: pd.DataFrame | None
    """Each with the position of its acquisition and of a series of its component."""
    file_ids: Ints | None
    hours: Floats | None

    @classmethod
    def of(cls, records: pd.DataFrame) -> Self:
        acquisitions, acquisition_of = _distinct_rows(records, ACQUISITION)
        series, series_of = _distinct_rows(records, _SERIES)
        serials = None
        if "serial" in records and (has_serial := records["serial"].notna().to_numpy()).any():
            serials = records[["component", "serial"]].assign(
                acquisition=acquisition_of, series=series_of, file_id=records.get("file_id", 0)
            )[has_serial]
            serials = serials.drop_duplicates(["file_id", "acquisition", "component"], keep="last")
        order = stable_order(series_of)
        has_hours = HOURS in records and records[HOURS].notna().any()
        return cls(
            acquisitions.astype({"aircraft": "str", "operation": "str"}),
            series.astype("str"),
            acquisition_of.astype(np.int32)[order],
            np.bincount(series_of, minlength=len(series)),
            records["line"].to_numpy(np.int32)[order],
            records["value"].to_numpy(float)[order],
            serials,
            records["file_id"].to_numpy(np.int32)[order] if "file_id" in records else None,
            records[HOURS].to_numpy(float)[order] if has_hours else None,
        )


def store_indicators(
    warehouse: Warehouse, file_id: int | Ints, records: pd.DataFrame, *, are_written: bool = False
) -> None:
    """Store values under a file, or each under its own. Call ``settle_values`` afterwards.

    ``records`` has aircraft, operation, timestamp, component, indicator, value, line and,
    optionally, serial and hours. With ``are_written``, aircraft are spelt as a file spells them.
    """
    store_values(
        warehouse, [(0, Values.of(records.assign(file_id=file_id)))], are_written=are_written
    )


def store_values(
    warehouse: Warehouse, parts: Sequence[tuple[int, Values]], *, are_written: bool
) -> None:
    """Each part is stored under its file's id, unless it has ids of its own."""
    batch_of = np.cumsum([len(part.values) for _, part in parts]) // (3 * VALUES_AT_ONCE)
    for batch in np.unique(batch_of):
        _store(
            warehouse, [parts[at] for at in np.flatnonzero(batch_of == batch).tolist()], are_written
        )


def settle_values(warehouse: Warehouse) -> None:
    """Resolve overlaps and number the operations."""
    warehouse.execute("indicators.settle")


def _store(warehouse: Warehouse, parts: Sequence[tuple[int, Values]], are_written: bool) -> None:
    names = Names(warehouse)
    if not names.spellings:  # no ingest has run since an earlier release
        stored = [row["component"] for row in warehouse.records("indicators.series")]
        names.resolve(COMPONENT, stored, Source.DATA)
    acquisitions = pd.concat([part.acquisitions for _, part in parts], ignore_index=True)
    series = pd.concat([part.series for _, part in parts], ignore_index=True)
    written = {
        AIRCRAFT: _respell(acquisitions, AIRCRAFT, names) if are_written else None,
        COMPONENT: _respell(series, COMPONENT, names),
    }
    acquisition_ids = _acquisition_ids(warehouse, acquisitions)
    series_ids = _series_ids(warehouse, series)
    acquisition_starts = np.cumsum([0, *(len(part.acquisitions) for _, part in parts)]).tolist()
    series_starts = np.cumsum([0, *(len(part.series) for _, part in parts)]).tolist()
    # With each series in one stretch, reading a component skips nearly all of the table.
    sizes = np.concatenate([part.sizes for _, part in parts])
    order = stable_order(series_ids)
    stretches = np.empty_like(sizes)
    stretches[order] = np.cumsum(sizes[order]) - sizes[order]
    file_ids, lines, acquired = np.empty((3, sizes.sum()), np.int32)
    values, serials = np.empty(len(lines)), []
    has_hours = any(part.hours is not None for _, part in parts)
    hours = np.full(len(lines) if has_hours else 0, np.nan)
    for (file_id, part), first, first_series in zip(
        parts, acquisition_starts, series_starts, strict=False
    ):
        places = ranges(stretches[first_series : first_series + len(part.sizes)], part.sizes)
        file_ids[places] = file_id if part.file_ids is None else part.file_ids
        lines[places], values[places] = part.lines, part.values
        acquired[places] = part.acquisition_of + first
        if part.hours is not None:
            hours[places] = part.hours
        if (own := part.serials) is not None:
            serials.append(
                own[["serial"]].assign(
                    file_id=own["file_id"] + file_id,
                    acquisition_id=acquisition_ids[own["acquisition"] + first],
                    component=series[COMPONENT].to_numpy()[own["series"] + first_series],
                )
            )
    columns = {
        "file_id": file_ids,
        "line": lines,
        "acquisition_id": acquisition_ids.take(acquired),
        "series_id": np.repeat(series_ids[order], sizes[order]),
        "value": values,
    }
    if has_hours:
        columns[HOURS] = pa.array(hours, from_pandas=True)
    for name, spellings in written.items():
        if spellings is not None:
            rows = acquired if name == AIRCRAFT else np.repeat(order, sizes[order])
            columns[f"written_{name}"] = spellings.take(rows)
    warehouse.append("indicator_values", pa.table(columns))
    if serials:
        key = ["file_id", "acquisition_id", "component"]
        warehouse.append("serials", pd.concat(serials).drop_duplicates(key, keep="last"))


def _respell(frame: pd.DataFrame, column: str, names: Names) -> pa.Array | None:
    """In place. Gives each row's spelling where it is not the name, if any is not."""
    written = frame[column]
    found = respelt(written, names, column, Source.DATA)
    if found is written:
        return None
    frame[column] = found.astype("str")
    return pa.array(written.mask(written == frame[column]).astype("category"))


def _distinct_rows(records: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, Ints]:
    positions, number = factorized(key_codes(records, columns))
    example = np.empty(number, dtype=int)
    example[positions] = np.arange(len(positions))
    return records[columns].iloc[example], positions


def _acquisition_ids(warehouse: Warehouse, records: pd.DataFrame) -> Ints:
    distinct, positions = _distinct_rows(records, ACQUISITION)
    with warehouse.lend(incoming=distinct.assign(position=np.arange(len(distinct)))):
        found = warehouse.arrays("indicators.identify_acquisitions")
    return found["acquisition_id"][positions]


def _series_ids(warehouse: Warehouse, series: pd.DataFrame) -> Ints:
    """An indicator matches in any case, and keeps its first spelling."""
    stored = warehouse.records("indicators.series")
    known = {(s["component"], s["indicator"].lower()): s["series_id"] for s in stored}
    new_ids, ids, added = itertools.count(max(known.values(), default=-1) + 1), [], []
    for component, indicator in zip(*(series[name].tolist() for name in _SERIES), strict=True):
        key = (component, indicator.lower())
        if key not in known:
            known[key] = next(new_ids)
            added.append((known[key], component, indicator))
        ids.append(known[key])
    warehouse.append("series", pd.DataFrame(added, columns=["series_id", *_SERIES]))
    return np.array(ids, dtype=np.int32)


def _name_by_regime(records: pd.DataFrame) -> None:
    """In place. Each regime of an indicator is a series of its own."""
    if records["regime"].notna().any():
        pairs, positions = _distinct_rows(records, ["indicator", "regime"])
        rows = pairs.astype(object).where(pairs.notna(), None).to_numpy()
        names = pd.Categorical([name and in_regime(name, regime) for name, regime in rows])
        records["indicator"] = names.take(positions)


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
        optional=("operation", "serial", "indicator", "value", HOURS, "regime"),
        aliases={"aircraft_id": "aircraft", "serial_number": "serial"}
        | dict.fromkeys(_OPERATION_ALIASES, "operation")
        | dict.fromkeys(HOURS_ALIASES, HOURS)
        | dict.fromkeys(("flight_regime", "regime_name"), "regime"),
    )
    template_columns = (*ACQUISITION, "component", "serial", "indicator", "value")
    keys = (*ACQUISITION, "component", "indicator")
    version = 2

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        long_form = {"indicator", "value"}.intersection(grid.cells.column_names)
        if len(long_form) == 1:
            (absent,) = {"indicator", "value"} - long_form
            raise InputError(
                f"it has a column {long_form.pop()} but none called {absent}; "
                "other names can be mapped in ingest.columns"
            )
        make_hours_decimal(grid)
        hours = (HOURS,) if long_form and HOURS in grid.cells.column_names else ()
        records = read_columns(
            grid,
            settings,
            names=(*_NAMES, "indicator") if long_form else _NAMES,
            keywords={"regime": None},
            times=("timestamp",),
            numbers=("value", *hours) if long_form else (),
            optional=("serial", HOURS),
        )
        if hours:
            keep_hours(records, Parsed(records.frame[HOURS].to_numpy()))
        if len(records.frame) and records.frame["operation"].isna().all():
            records.frame["operation"] = pd.Categorical.from_codes(
                np.zeros(len(records.frame), dtype=np.int8), pd.Index([""], dtype="str")
            )
            records.notes.append("it has no flight numbers, so operations come from the times")
        records = records if long_form else self._one_for_each_value(grid, settings, records)
        _name_by_regime(records.frame)
        return records

    def _one_for_each_value(self, grid: Grid, settings: IngestSettings, rows: Records) -> Records:
        # Hours are read with the indicators, since the decimal mark is decided from all numbers.
        known = [name for name in self.layout.known if name != HOURS]
        columns = read_measurements(grid, known, settings, rows)
        if HOURS in columns:
            keep_hours(rows, columns.pop(HOURS))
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
        return Records(frame, row_of, problems, rows.lost_cells, rows.notes, rows.about())

    def prepare(self, loading: Loading, accepted: pd.DataFrame) -> list[Values]:
        starts = range(0, len(accepted), VALUES_AT_ONCE)
        return [Values.of(accepted.iloc[start : start + VALUES_AT_ONCE]) for start in starts]

    def store(self, warehouse: Warehouse, files: Mapping[int, list[Values] | None]) -> None:
        parts = [(file_id, part) for file_id, own in files.items() for part in own or ()]
        store_values(warehouse, parts, are_written=True)

    def settle(self, warehouse: Warehouse) -> None:
        settle_values(warehouse)


def make_hours_decimal(grid: Grid) -> None:
    """In place, where hours are written as a technical log has them (``1234:30``) or as spans."""
    if HOURS not in grid.cells.column_names:
        return
    column = grid.cells[HOURS]
    if pa.types.is_duration(column.type):
        hours = column.to_numpy() / np.timedelta64(1, "h")
    elif is_text(column.type):
        texts, positions = distinct(column)
        written = texts.to_pylist()
        matches = [_WITH_MINUTES.fullmatch(text or "") for text in written]
        if not any(matches):
            return
        # What is not a time stays text, so that it is reported as any unreadable number is.
        if any(text and text.strip() and not at for text, at in zip(written, matches, strict=True)):
            mixed = [
                f"{_decimal(at):.6f}" if at else text
                for text, at in zip(written, matches, strict=True)
            ]
            hours = pa.array(mixed, pa.string()).take(positions)
        else:
            hours = np.array([_decimal(at) if at else np.nan for at in matches])[positions]
    else:
        return
    place = grid.cells.column_names.index(HOURS)
    grid.cells = grid.cells.set_column(place, HOURS, pa.array(hours))


def _decimal(match: re.Match[str]) -> float:
    return int(match[1]) + int(match[2]) / 60 + int(match[3] or 0) / 3600


def keep_hours(rows: Records, hours: Parsed) -> None:
    """Give one record for each row its hours. A row loads without those that cannot be true."""
    is_impossible = np.isinf(hours.values) | (hours.values < 0)
    hours = hours.without(is_impossible, "is negative or not finite")
    rows.lose_cells(HOURS, hours.problems)
    rows.frame[HOURS] = hours.values
    totals = rows.frame.groupby(["aircraft", "timestamp"], observed=True)[HOURS].max().dropna()
    steps = totals.groupby("aircraft", observed=True).diff()
    # As the view flying_hours decides: each flight's own length falls half of the time.
    if (falls := int((steps < 0).sum())) > max(1, (steps.abs() > 0).sum() / 4):
        rows.notes.append(
            f"its hours fall {falls:,} times, so they are not the airframe's total and give no "
            "flying hours"
        )
