"""Splits delimited text into cells, keeping every row's line number."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from rotorwatch.core.errors import InputError
from rotorwatch.core.text.encodings import to_utf8
from rotorwatch.readers.tables.grid import Grid, Layout
from rotorwatch.readers.tables.header import (
    HEADER_SEARCH_ROWS,
    Header,
    NoHeaderError,
    columns_from_rows,
    find_header,
    is_decoration,
)
from rotorwatch.settings.ingest import IngestSettings

_DELIMITERS = (",", ";", "\t", "|")
_HEAD_BYTES = 2**20
_BATCH_ROWS = 100_000
_MAX_LINES_IN_A_CELL = 100
_NUMERIC_COLUMNS = ("value", "limit", "time_s")
_TEXT = pa.dictionary(pa.int32(), pa.string())


def read_delimited(content: bytes, layout: Layout, settings: IngestSettings) -> tuple[Header, Grid]:
    try:
        content, notes = to_utf8(content, settings.encoding)
    except InputError as error:
        raise NoHeaderError(
            f"{error}. If it is not text, save it as CSV, Parquet or xlsx"
        ) from error
    content = content.rstrip(b"\x1a\0")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = content[:_HEAD_BYTES].split(b"\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]
    delimiter, position, header = _find_dialect(head, layout, settings)
    body = memoryview(content)[sum(len(line) + 1 for line in head[: position + 1]) :]
    line_count = content.count(b"\n") + (not content.endswith(b"\n")) - position - 1

    grid = _read_regular(body, header, layout, delimiter, position + 2, line_count)
    grid = grid or _read_irregular(bytes(body).decode(), header, layout, delimiter, position + 2)
    grid.delimiter, grid.notes = delimiter, notes
    grid.is_unterminated = not content.endswith(b"\n")
    return header, grid


def _find_dialect(
    head: list[bytes], layout: Layout, settings: IngestSettings
) -> tuple[str, int, Header]:
    """The delimiter is the one under which some line is a header."""
    lines = [line.decode(errors="replace") for line in head]
    errors = []
    for delimiter in sorted(_DELIMITERS, key=lambda mark: -sum(mark in line for line in lines)):
        rows = (_split_line(re.sub(r"^#\s*(?=\w)", "", line), delimiter) for line in lines)
        try:
            return delimiter, *find_header(rows, layout, settings)
        except NoHeaderError as error:
            errors.append(error)
    raise errors[0]


def _split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _read_regular(
    body: memoryview,
    header: Header,
    layout: Layout,
    delimiter: str,
    first_line: int,
    line_count: int,
) -> Grid | None:
    """The fast way, for a body with one whole row on each line. ``None`` for any other."""
    head = bytes(body[:_HEAD_BYTES])
    if b'"' in head and b' "' in head and re.search(rb'[,;\t|] +"', head):
        return None
    types = {
        str(position): _TEXT if name in layout.known and name not in _NUMERIC_COLUMNS else "string"
        for position, name in enumerate(header.names)
    }
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=list(types), block_size=8 * 2**20),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types),
        )
    except pa.ArrowInvalid:
        return None
    if cells.num_rows != line_count:
        return None
    return Grid(cells, np.arange(first_line, first_line + line_count))


def _read_irregular(
    text: str, header: Header, layout: Layout, delimiter: str, first_line: int
) -> Grid:
    width = len(header.names)
    # A short row may lack only optional text: anything else could be a row that was cut.
    shortest = 1 + max(
        position
        for position, name in enumerate(header.names)
        if name is not None and (name not in layout.optional or name in _NUMERIC_COLUMNS)
    )
    malformed: dict[int, str] = {}
    lines: list[int] = []

    def whole_rows() -> Iterator[list[str]]:
        for offset, cells in _split_rows(text, delimiter):
            line = first_line + offset
            if cells is None:
                malformed[line] = "a quotation mark is not closed, or a cell is too long"
            elif len(cells) >= shortest and not "".join(cells[width:]).strip():
                lines.append(line)
                yield cells
            elif not is_decoration(cells, header):
                malformed[line] = f"it has {len(cells)} cells where the header has {width}"

    rows = whole_rows()
    batches = [columns_from_rows([], width)]
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        batches.append(columns_from_rows(batch, width))
    return Grid(pa.concat_tables(batches), np.array(lines, dtype=np.int64), malformed=malformed)


def _split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each row's offset in lines, and its cells. A stray quote loses its own line and no more."""
    lines = io.StringIO(text).readlines()
    offset = 0
    while offset < len(lines):
        line = lines[offset]
        if '"' not in line:
            yield offset, line.rstrip("\n").split(delimiter)
            offset += 1
            continue
        reader = csv.reader(
            lines[offset : offset + _MAX_LINES_IN_A_CELL],
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        try:
            yield offset, next(reader)
            offset += reader.line_num
        except csv.Error:
            # Strictness also refuses padding after a closing quote, which is harmless.
            is_closed = line.count('"') % 2 == 0
            yield offset, (_split_line(line, delimiter) or None) if is_closed else None
            offset += 1
