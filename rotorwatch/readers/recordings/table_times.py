"""Finds what times a table's rows: a usual column, one in a finer unit, or a stated rate."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.arrays import Ints
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.table import LAYOUT, table_log
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.readers.tables.grid import distinct
from rotorwatch.readers.tables.header import NoHeaderError

_FINER_TIMES = {
    "ms": ("time_ms", "timestamp_ms", "elapsed_ms", "t_ms", "time_boot_ms", "millis"),
    "us": ("time_us", "timestamp_us", "elapsed_us", "t_us", "time_usec", "micros"),
}
_UNIT = re.compile(r"[(\[].*[)\]]|1/\w+|(?!true$|false$|nan$)[^-+.,\d].{0,24}|-", re.IGNORECASE)


def read_tables(read: Callable[[Layout], list[Grid]], settings: IngestSettings) -> list[Log]:
    return [table_log(grid, settings) for grid in _timed_grids(read, settings.sample_rate_hz)]


def _timed_grids(read: Callable[[Layout], list[Grid]], rate_hz: float | None) -> list[Grid]:
    try:
        grids = read(LAYOUT)
        return [_timed(g, rate_hz) if rate_hz and _gives_only_starts(g) else g for g in grids]
    except NoHeaderError as error:
        missing = error
    for unit, names in _FINER_TIMES.items():
        aliases = {**LAYOUT.aliases, **dict.fromkeys(names, "time_s")}
        try:
            grids = read(replace(LAYOUT, aliases=aliases))
        except NoHeaderError:
            continue
        return [replace(grid, units=grid.units | {"time_s": unit}) for grid in grids]
    if rate_hz:
        return [_timed(_less_units(grid), rate_hz) for grid in read(replace(LAYOUT, any_of=()))]
    if "time_s" not in str(missing):
        raise missing
    raise NoHeaderError(f"{missing}, or the rows in a second stated in ingest.sample_rate_hz")


def _flights(grid: Grid) -> list[Ints]:
    """Codes for each row, which together tell the flights apart."""
    names = [name for name in LAYOUT.optional if name in grid.cells.column_names]
    return [distinct(grid.cells[name])[1] for name in names] or [np.zeros(len(grid.lines), int)]


def _gives_only_starts(grid: Grid) -> bool:
    """Whether the table has a date for each flight, and no time for each row."""
    if "time_s" in grid.cells.column_names:
        return False
    stamps = pd.Series(distinct(grid.cells["timestamp"])[1])
    return bool((stamps.groupby(_flights(grid)).nunique() == 1).all())


def _less_units(grid: Grid) -> Grid:
    rows = grid.cells.slice(0, 1).to_pylist()
    texts = {n: cell for row in rows for n, cell in row.items() if n not in LAYOUT.known and cell}
    if texts and all(isinstance(c, str) and _UNIT.fullmatch(c.strip()) for c in texts.values()):
        grid.units |= {name: text.strip("()[] ") for name, text in texts.items()}
        grid.cells, grid.lines = grid.cells.slice(1), grid.lines[1:]
    return grid


def _timed(grid: Grid, rate_hz: float) -> Grid:
    """Each flight's rows are counted from 0. A row that could not be split keeps its place."""
    places = 1 + np.diff(np.searchsorted(sorted(grid.malformed), grid.lines), prepend=0)
    counts = pd.Series(places).groupby(_flights(grid)).cumsum().to_numpy()
    grid.cells = grid.cells.append_column("time_s", pa.array((counts - 1) / rate_hz))
    return grid
