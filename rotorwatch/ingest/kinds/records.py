"""Turns a table's cells into typed records, decides which load, and accounts for every row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools, Ints, run_starts
from rotorwatch.core.text.wording import count
from rotorwatch.ingest.checks.checker import CheckResult
from rotorwatch.ingest.kinds.kind import REJECTION_COLUMNS, Contents
from rotorwatch.readers.tables import Grid, parse_identifiers, parse_numbers, parse_times
from rotorwatch.readers.tables.grid import NO_RESULT_REMEDY, Parsed, is_text, quoted
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.names import Names, Source


@dataclass
class Records:
    """A wide row gives one record for each value; any other row gives one."""

    frame: pd.DataFrame
    rows: Ints
    """For each record, its row in the grid."""
    problems: dict[int, str] = field(default_factory=dict)
    """Record to reason, where a cell that it needs is unreadable."""
    lost_cells: list[tuple[int, str, str]] = field(default_factory=list)
    """Row, column and reason, for unreadable cells that the row can do without."""
    notes: list[str] = field(default_factory=list)
    row_keys: pd.DataFrame | None = None
    """The key of each row, where the frame does not have one record for each."""

    def lose_cells(self, column: str, problems: Mapping[int, str]) -> None:
        self.lost_cells += [(row, column, f"{column} {why}") for row, why in problems.items()]

    def about(self) -> pd.DataFrame:
        """For each row of the grid, whichever it gives of aircraft, timestamp and component."""
        keys = self.frame if self.row_keys is None else self.row_keys
        keys = keys.rename(columns={"gearbox": "component"})
        return keys[keys.columns.intersection(["aircraft", "timestamp", "component"])]


def read_columns(
    grid: Grid,
    settings: IngestSettings,
    *,
    names: Sequence[str] = (),
    keywords: Mapping[str, Sequence[str] | None] | None = None,
    prose: Sequence[str] = (),
    times: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Records:
    """One record for each row. A column that the file lacks is all missing.

    ``keywords`` are lower-cased: all of a column's values, or just those listed.
    """
    present = set(grid.cells.column_names)
    size = grid.cells.num_rows
    parsed = parse_times(grid, [name for name in times if name in present], settings)
    parsed |= parse_numbers(grid, numbers, settings.decimal)
    for name in times:
        parsed.setdefault(name, Parsed(np.full(size, np.datetime64("NaT", "us"))))
    for name in (*names, *prose, *(keywords or {})):
        if name not in present:
            nothing = pd.Categorical.from_codes(np.full(size, -1), pd.Index([], dtype="str"))
            parsed[name] = Parsed(nothing)
        elif keywords and name in keywords:
            parsed[name] = _keywords(grid, name, keywords[name])
        else:
            parsed[name] = parse_identifiers(grid.cells[name], is_prose=name in prose)

    frame = pd.DataFrame({name: column.values for name, column in parsed.items()}, copy=False)
    records = Records(frame, np.arange(size))
    for name, column in parsed.items():
        if name in optional:
            records.lose_cells(name, column.problems)
        else:
            for row, problem in column.problems.items():
                records.problems.setdefault(row, f"{name} {problem}")
    return records


def read_measurements(
    grid: Grid, known: Sequence[str], settings: IngestSettings, records: Records
) -> dict[str, Parsed]:
    """Every column beyond the known ones that holds numbers. The others are named in a note."""
    names = [name for name in grid.cells.column_names if name not in known]
    measurements = {}
    for name, column in parse_numbers(grid, names, settings.decimal).items():
        has_numbers = not np.isnan(column.values).all()
        if has_numbers or any(why.endswith(NO_RESULT_REMEDY) for why in column.problems.values()):
            measurements[name] = column
        elif column.problems:
            content = "text" if is_text(grid.cells[name].type) else "no numbers"
            records.notes.append(f"column {quoted(name)} holds {content} and was not read")
    return measurements


def join_records(parts: Sequence[Records], grids: Sequence[Grid]) -> Records:
    """The records of several sheets or archive members, as if their rows were one table's."""
    if len(parts) == 1:
        return parts[0]
    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    names = parts[0].frame.select_dtypes("category").columns
    joined = Records(frame.astype(dict.fromkeys(names, "category")), np.empty(0, dtype=int))
    joined.row_keys = pd.concat([part.about() for part in parts], ignore_index=True)
    first_row = 0
    for part, grid in zip(parts, grids, strict=True):
        joined.problems |= {len(joined.rows) + at: why for at, why in part.problems.items()}
        joined.lost_cells += [(first_row + row, name, why) for row, name, why in part.lost_cells]
        joined.notes += part.notes
        joined.rows = np.r_[joined.rows, first_row + part.rows]
        first_row += len(grid.lines)
    return joined


def respelt(written: pd.Series, names: Names, kind: str, source: Source) -> pd.Series:
    """A column of spellings as one of names. It is the same object if none differs."""
    column = written.astype("category")
    # Categories may be in any order, and of rows that were dropped, such as a repeated header.
    codes = column.cat.codes.to_numpy()
    seen = pd.unique(codes[run_starts(codes)])
    found = names.resolve(kind, column.cat.categories[seen[seen >= 0]], source)
    if all(spelling == name for spelling, name in found.items()):
        return written
    numbers, distinct = pd.factorize(column.cat.categories.map(lambda each: found.get(each, each)))
    return pd.Series(
        pd.Categorical.from_codes(np.append(numbers, -1)[codes], distinct), written.index
    )


def _keywords(grid: Grid, name: str, known: Sequence[str] | None) -> Parsed:
    def respell(text: str) -> str:
        return text.lower() if known is None or text.lower() in known else text

    return parse_identifiers(grid.cells[name], respell=respell)


# However small the file, this many bad rows are rejected alone.
FEW_ROWS = 5
DUPLICATE_COLUMN = "is_duplicate"


def key_codes(frame: pd.DataFrame, columns: Sequence[str], *, caseless: Sequence[str] = ()) -> Ints:
    """One integer for each row, equal where the rows agree in ``columns``."""
    codes: Ints = np.zeros(len(frame), dtype=np.int64)
    size = 1
    for name in columns:
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            names = column.cat.categories
            part, values = column.cat.codes.to_numpy(), len(names) + 1
            if name in caseless and names.str.lower().has_duplicates:
                part = np.append(pd.factorize(names.str.lower())[0], -1)[part]
        else:
            part, values = factorized(column.to_numpy())
        if size > len(frame):  # most of the codes are unused
            codes, size = factorized(codes)
        codes *= values
        codes += part  # -1, for a missing name, is one more of the values
        size *= values
    return codes


def _repeated(codes: Ints) -> Ints:
    ordered = np.sort(codes)
    return ordered[1:][ordered[1:] == ordered[:-1]]


def factorized(keys: np.ndarray) -> tuple[Ints, int]:
    """Each key's number, and how many there are. Runs of one key are hashed once."""
    starts = run_starts(keys)
    numbers, distinct = pd.factorize(keys[starts], use_na_sentinel=False)
    return np.repeat(numbers, np.diff(starts, append=len(keys))), max(len(distinct), 1)


class Gate:
    """The verdict on each record of one file."""

    def __init__(self, grids: Sequence[Grid], records: Records) -> None:
        self.records = records
        self.lines = np.concatenate([grid.lines for grid in grids])
        self._part_names = np.array([grid.part or None for grid in grids], dtype=object)
        self._part_ends = np.cumsum([len(grid.lines) for grid in grids])
        self._malformed = [
            (grid.part or None, line, None, reason)
            for grid in grids
            for line, reason in grid.malformed.items()
        ]
        self.reasons = dict(records.problems)
        self.notes = [note for grid in grids for note in grid.notes] + records.notes
        self.table_failures: list[str] = []
        self._harmless: set[int] = set()
        """Rejected records that cast no doubt on the rest of the file."""

    def find_duplicates(self, keys: Sequence[str]) -> dict[int, int]:
        """Each record whose key recurs, and the record kept for it: the last that has a value."""
        frame = self.records.frame
        codes = key_codes(frame, keys, caseless=("component", "indicator"))
        if not len(repeated := _repeated(codes)):
            return {}
        is_usable = np.isin(codes, repeated)
        is_usable[list(self.reasons)] = False
        for name in {"value", "limit"} & set(frame.columns):
            is_usable &= np.isfinite(frame[name].to_numpy())
        positions = np.flatnonzero(is_usable)
        kept = pd.Series(positions).groupby(codes[positions]).transform("max").to_numpy()
        is_copy = positions != kept
        return dict(zip(positions[is_copy].tolist(), kept[is_copy].tolist(), strict=True))

    def apply(self, results: Sequence[CheckResult], duplicates: dict[int, int]) -> None:
        for result in results:
            if result.warns:
                extent = f" in {count(len(result.rows), 'record')}" if len(result.rows) else ""
                self.notes.append(result.message + extent)
            elif result.rejects and not len(result.rows):
                self.table_failures.append(result.message)
            elif result.rejects and result.rule.columns == [DUPLICATE_COLUMN]:
                self._reject_duplicates(duplicates, result.message)
            elif result.rejects:
                self._reject(result)

    def _reject(self, result: CheckResult) -> None:
        fresh = [record for record in result.rows.tolist() if record not in self.reasons]
        columns = result.rule.columns
        cells = self.records.frame[columns[0]].iloc[fresh] if columns else [None] * len(fresh)
        for record, cell in zip(fresh, cells, strict=True):
            self.reasons[record] = result.message + ("" if pd.isna(cell) else f": {cell}")
        # A dead sensor leaves many values empty, and the other sensors' rows are still good.
        if columns == ["value"] and result.rule.is_built_in:
            self._harmless.update(fresh)

    def _reject_duplicates(self, duplicates: dict[int, int], message: str) -> None:
        frame = self.records.frame.drop(columns=DUPLICATE_COLUMN)
        copies, originals = list(duplicates), list(duplicates.values())
        ours, theirs = (frame.iloc[at].reset_index(drop=True) for at in (copies, originals))
        is_same = ((ours == theirs) | (ours.isna() & theirs.isna())).all(axis=1)
        lines = self.lines[self.records.rows[originals]]
        for record, line, same in zip(copies, lines, is_same, strict=True):
            if record not in self.reasons:
                verdict = "says the same" if same else "conflicts with it and was kept"
                self.reasons[record] = f"{message}: line {line} {verdict}"
                if same:
                    self._harmless.add(record)

    @property
    def is_kept(self) -> Bools:
        kept = np.ones(len(self.records.frame), dtype=bool)
        kept[list(self.reasons)] = False
        return kept

    def _is_row_loaded(self) -> Bools:
        loaded = np.zeros(len(self.lines), dtype=bool)
        loaded[self.records.rows[self.is_kept]] = True
        return loaded

    def objection(self, max_rejected_share: float) -> str | None:
        """Why the whole file should be set aside, if it should."""
        if self.table_failures:
            return self.table_failures[0]
        is_loaded, rows = self._is_row_loaded(), self.records.rows
        bad_rows = {
            int(rows[record]): reason
            for record, reason in self.reasons.items()
            if record not in self._harmless and not is_loaded[rows[record]]
        }
        bad = [(int(self.lines[row]), reason) for row, reason in bad_rows.items()]
        bad += [(line, reason) for _, line, _, reason in self._malformed]
        total = len(self.lines) + len(self._malformed)
        if len(bad) > max(FEW_ROWS, max_rejected_share * total) or (bad and not is_loaded.any()):
            line, reason = min(bad)
            return f"{len(bad):,} of {count(total, 'row')} are bad; line {line}: {reason}"
        return None

    def contents(self, *, set_aside: bool = False) -> Contents:
        is_loaded = self._is_row_loaded()
        row_reasons = dict.fromkeys(np.flatnonzero(~is_loaded).tolist(), "it has no values")
        cells = [cell for cell in self.records.lost_cells if is_loaded[cell[0]]]
        for record, reason in sorted(self.reasons.items(), reverse=True):
            row = int(self.records.rows[record])
            if is_loaded[row]:
                cells.append((row, self.records.frame["indicator"].iloc[record], reason))
            else:
                row_reasons[row] = reason
        rejections = [
            pd.DataFrame(self._malformed, columns=REJECTION_COLUMNS),
            self._rejections(list(row_reasons), None, list(row_reasons.values())),
        ]
        if set_aside:
            innocent = np.flatnonzero(is_loaded)
            rejections.append(self._rejections(innocent, None, "the file was set aside"))
        elif cells:
            rejections.append(self._rejections(*map(list, zip(*cells, strict=True))))
        aircraft = self.records.frame.get("aircraft", pd.Series())
        return Contents(
            rows_loaded=0 if set_aside else int(is_loaded.sum()),
            rejections=pd.concat(rejections),
            notes=self.notes,
            aircraft=list(aircraft.dropna().unique()),
        )

    def _rejections(self, rows: Any, columns: Any, reasons: Any) -> pd.DataFrame:
        rows = np.asarray(rows, dtype=int)
        parts = self._part_names[np.searchsorted(self._part_ends, rows, side="right")]
        # What each row was about, so that its aircraft does not pass for healthy.
        about = self.records.about().iloc[rows].reset_index(drop=True)
        return about.assign(part=parts, line=self.lines[rows], column_name=columns, reason=reasons)
