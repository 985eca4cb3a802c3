"""Reads the sheets of an xlsx workbook as text."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.tables.grid import Grid, Layout
from rotorwatch.readers.tables.header import Header, NoHeaderError, find_header
from rotorwatch.readers.tables.rows import columns_from_rows


def read_workbook(
    content: bytes, layout: Layout, settings: IngestSettings
) -> Iterator[tuple[Header, Grid]]:
    """Every sheet that has the layout's columns. Other sheets are named in a note."""
    tables, errors = [], {}
    for title, numbered in _sheets(content):
        lines, rows = list(numbered), list(numbered.values())
        try:
            position, header = find_header(rows, layout, settings)
        except NoHeaderError as error:
            errors[title] = error
            continue
        cells = columns_from_rows(rows[position + 1 :], len(header.names))
        tables.append((header, Grid(cells, np.array(lines[position + 1 :], dtype=int), title)))
    if not tables:
        causes = (f"sheet {title}: {error}" for title, error in errors.items())
        raise NoHeaderError(next(causes, "it is empty"))
    tables[0][1].notes += [f"sheet {title} lacks the columns and was not read" for title in errors]
    return iter(tables)


def _sheets(content: bytes) -> list[tuple[str, dict[int, list[str]]]]:
    import openpyxl

    sheets = []
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Writers often declare the wrong size, which would cut the sheet short.
                sheet.reset_dimensions()
                if rows := dict(_filled_rows(sheet)):
                    sheets.append((sheet.title, rows))
    except Exception as error:  # openpyxl lets through whatever its XML parser raises
        raise InputError(f"the workbook is damaged ({explain(error)})") from error
    return sheets


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(sheet.iter_rows(), start=1):
        texts = [_cell_text(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield line, texts


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, float) and not value.is_integer():
        # A fourth digit keeps 1.234 from looking like a thousands group.
        text = repr(value)
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(cell.number_format) if is_padded else 0)
    return str(value)
