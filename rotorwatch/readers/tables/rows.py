"""Tells data rows from the rest: blanks, rules, comments, repeated headers and units."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key, tidy
from rotorwatch.readers.tables.grid import NO_RESULT, Grid, Layout, distinct, is_text, quoted
from rotorwatch.readers.tables.header import CLOCK, Header, with_repeats_numbered

_RULE = re.compile(r"[-=_*+\s]*")
_UNIT = re.compile(r"[(\[].*[)\]]|(?!\d+([.,]\d*)?$|\d{2})[^+\-\d].{0,24}|1/\w+|-|")


def columns_from_rows(rows: Sequence[Sequence[str]], width: int) -> pa.Table:
    """Rows of text as a table; short rows are padded."""
    return pa.table(
        {
            str(at): pa.array([row[at] if at < len(row) else "" for row in rows], pa.string())
            for at in range(width)
        }
    )


def is_decoration(cells: Sequence[str], header: Header) -> bool:
    """Whether a row is blank, a rule, a comment or the header again."""
    filled = [text for text in map(tidy, cells) if text]
    if all(_RULE.fullmatch(text) for text in filled):
        return True
    # An identifier may begin with #, so a comment must also be too short for a row.
    if filled[0].startswith("#") and len(filled) < min(3, len(header.cells)):
        return True
    return [name_key(text) for text in filled] == [
        name_key(text) for text in header.cells if text.strip()
    ]


def keep_data(grid: Grid, header: Header, layout: Layout) -> Grid:
    """Drop the rows and columns that hold no data, and give the columns their names."""
    if layout.keeps_repeats:
        header = with_repeats_numbered(header, _differing_repeats(grid, header, layout))
    is_data = np.ones(grid.cells.num_rows, dtype=bool)
    suspects = _suspect_rows(grid, header, layout)
    for row, cells in zip(suspects, grid.cells.take(suspects).to_pylist(), strict=True):
        texts = ["" if cell is None else str(cell) for cell in cells.values()]
        named = [text for text, name in zip(texts, header.names, strict=True) if name]
        is_data[row] = not (is_decoration(texts, header) or is_decoration(named, header))
    grid.units = dict(header.units)
    if is_data.any() and (units := _units_in(grid, header, layout, int(is_data.argmax()))):
        is_data[is_data.argmax()] = False
        grid.units |= units
    if not is_data.all():
        grid.cells, grid.lines = grid.cells.filter(is_data), grid.lines[is_data]
    grid.cells = _named_columns(grid.cells, header)
    return grid


def _differing_repeats(grid: Grid, header: Header, layout: Layout) -> list[int]:
    first: dict[str, int] = {}
    return [
        at
        for at, name in enumerate(header.names)
        if name
        and name not in layout.known
        and (earlier := first.setdefault(name.casefold(), at)) != at
        and not grid.cells[at].equals(grid.cells[earlier])
    ]


def _suspect_rows(grid: Grid, header: Header, layout: Layout) -> np.ndarray:
    """The few rows worth a close look, found from the distinct values of one key column."""
    keys = layout.required + layout.any_of or header.names
    key = next(name for name in keys if name and name in header.names)
    position = header.names.index(key)
    if not is_text(grid.cells[position].type):
        return np.empty(0, dtype=int)
    values, rows = distinct(grid.cells[position])
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null("")))
    is_odd = pc.or_(
        pc.match_substring_regex(texts, r"^(#.*|[-=_*+]*)$"),
        pc.equal(texts, header.cells[position].strip().lower()),
    )
    return np.flatnonzero(is_odd.to_numpy(zero_copy_only=False)[rows])


def _units_in(grid: Grid, header: Header, layout: Layout, row: int) -> dict[str, str]:
    """The first row's units, if that is what it holds: no number, and no time where one is due."""
    cells = list(grid.cells.slice(row, 1).to_pylist()[0].values())
    if NO_RESULT in cells or not all(cell is None or isinstance(cell, str) for cell in cells):
        return {}
    texts = {name: tidy(cell or "") for name, cell in zip(header.names, cells, strict=True) if name}
    measured = [texts[name] for name in ("timestamp", "time_s", "limit") if name in texts]
    if not measured or any(re.search(r"\d{2}", text) for text in measured):
        return {}
    if not all(_UNIT.fullmatch(text) for text in texts.values()):
        return {}
    keys = [texts.get(name, "") for name in layout.required if name in {"aircraft", "component"}]
    if any(re.fullmatch(r"(?!(id|text|name|string)$)\w.*", key.lower()) for key in keys):
        return {}
    return {name: text.strip("()[]") for name, text in texts.items() if text}


def _named_columns(cells: pa.Table, header: Header) -> pa.Table:
    columns: dict[str, pa.ChunkedArray] = {}
    first_spelling: dict[str, str] = {}
    for name, column in zip(header.names, cells.columns, strict=True):
        if name is None:
            continue
        earlier = first_spelling.setdefault(name.casefold(), name)
        if earlier in columns and not column.equals(columns[earlier]):
            raise InputError(f"two columns are called {quoted(name)}, and they differ")
        columns[earlier] = column
    if CLOCK in columns:
        day, clock = (columns[name].cast(pa.string()) for name in ("timestamp", CLOCK))
        day = pc.replace_substring_regex(day, r"[ T]00:00:00(\.0*)?Z?$", "")
        columns["timestamp"] = pc.binary_join_element_wise(day, clock, " ")
        del columns[CLOCK]
    return pa.table(columns)
