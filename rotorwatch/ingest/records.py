"""Turns a table's cells into typed records, each of which knows its row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Ints, run_starts
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.tables import Grid, parse_identifiers, parse_numbers, parse_times
from rotorwatch.readers.tables.grid import NO_RESULT_REMEDY, Parsed, is_text, quoted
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
        for row, problem in column.problems.items():
            if name in optional:
                records.lost_cells.append((row, name, f"{name} {problem}"))
            else:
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
