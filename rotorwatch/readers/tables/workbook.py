"""Reads the sheets of an Excel workbook, xlsx or xls, as the text that their cells show."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.text.wording import count
from rotorwatch.readers.tables.grid import NO_RESULT, NO_RESULT_REMEDY, Grid, Layout
from rotorwatch.readers.tables.header import Header, NoHeaderError, find_header
from rotorwatch.readers.tables.rows import columns_from_rows
from rotorwatch.settings.ingest import IngestSettings

XLS_MARK = b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


@dataclass(frozen=True)
class _Book:
    sheets: dict[str, dict[int, list[str]]]
    """By title, the rows that hold anything, by their number."""
    counts_from_1904: bool


def read_workbook(
    content: bytes, layout: Layout, settings: IngestSettings
) -> Iterator[tuple[Header, Grid]]:
    """Every sheet that has the layout's columns. Other sheets are named in a note."""
    book = _open(content)
    tables, errors = [], {}
    for title, numbered in book.sheets.items():
        lines, rows = list(numbered), list(numbered.values())
        if not rows:
            continue
        try:
            position, header = find_header(rows, layout, settings)
        except NoHeaderError as error:
            errors[title] = error
            continue
        body = rows[position + 1 :]
        cells = columns_from_rows(body, len(header.names))
        grid = Grid(cells, np.array(lines[position + 1 :], dtype=int), title)
        grid.counts_from_1904 = book.counts_from_1904
        if formulas := sum(row.count(NO_RESULT) for row in body):
            grid.notes.append(
                f"sheet {title} has {count(formulas, 'formula')} with no stored result; "
                + NO_RESULT_REMEDY
            )
        tables.append((header, grid))
    if not tables:
        causes = (f"sheet {title}: {error}" for title, error in errors.items())
        raise NoHeaderError(next(causes, "it is empty"))
    tables[0][1].notes += [f"sheet {title} lacks the columns and was not read" for title in errors]
    return iter(tables)


def _open(content: bytes) -> _Book:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _open_xls(content) if content.startswith(XLS_MARK) else _open_xlsx(content)
    except Exception as error:  # both libraries let through whatever their parsers raise
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError("the workbook needs a password; save it without one") from error
        if "Can't find workbook" in str(error):
            raise InputError("it is an Office document, but no workbook") from error
        raise InputError(
            f"the workbook is damaged or only partly copied ({explain(error)})"
        ) from error


def _open_xlsx(content: bytes) -> _Book:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
        is_uncalculated = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = _formula_places(content) if has_formulas else {}
    sheets = {}
    for sheet in book.worksheets:
        places, rows = formulas.get(sheet.title, set()), {}
        results: dict[tuple[int, int], Any] = {}
        for line, row in _numbered_rows(sheet):
            rows[line] = [_cell_text(cell.value, cell.number_format or "") for cell in row]
            if places:
                results |= {(line, at): c for at, c in enumerate(row) if (line, at) in places}
        # Some programs that cannot calculate store 0, and ask Excel to work it out on opening.
        are_placeholders = is_uncalculated and not any(cell.value for cell in results.values())
        for (line, at), cell in results.items():
            is_absent = cell.value is None and cell.data_type == "n"
            if is_absent or (are_placeholders and cell.value == 0):
                rows[line][at] = NO_RESULT
        sheets[sheet.title] = _filled(rows.items())
    return _Book(sheets, book.epoch.year == 1904)


def _formula_places(content: bytes) -> dict[str, set[tuple[int, int]]]:
    """openpyxl gives either formulas or results, so it takes a second reading to have both."""
    import openpyxl

    return {
        sheet.title: {
            (line, at)
            for line, row in _numbered_rows(sheet)
            for at, cell in enumerate(row)
            if cell.data_type == "f"
        }
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets
    }


def _numbered_rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    # Writers often declare the wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return ((line, row) for line, row in enumerate(sheet.iter_rows(), start=1) if row)


def _open_xls(content: bytes) -> _Book:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    formats = [
        getattr(book.format_map.get(style.format_key), "format_str", None) or ""
        for style in book.xf_list
    ]

    def text_of(cell: Any) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= value < 1e6:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if value < 1 else moment
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code.get(value, "#VALUE!")
        return _cell_text(value, formats[cell.xf_index])

    sheets = {
        sheet.name: _filled(enumerate(([*map(text_of, row)] for row in sheet.get_rows()), start=1))
        for sheet in book.sheets()
    }
    return _Book(sheets, book.datemode == 1)


def _filled(rows: Iterable[tuple[int, list[str]]]) -> dict[int, list[str]]:
    filled = {}
    for line, texts in rows:
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            filled[line] = texts
    return filled


def _cell_text(value: Any, number_format: str) -> str:
    """
    >>> _cell_text(0.55, "0%"), _cell_text(55, '0"%"'), _cell_text(7, "000")
    ('55', '55', '007')
    """
    if value is None:
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if _shows_percent(number_format):
        value = float(f"{value * 100:.15g}")
    if isinstance(value, float) and not value.is_integer():
        # A fourth digit keeps 1.234 from looking like a thousands group.
        text = repr(value)
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    is_padded = re.fullmatch("0+", number_format)
    return str(int(value)).zfill(len(number_format) if is_padded else 0)


@cache
def _shows_percent(number_format: str) -> bool:
    return "%" in _LITERAL_IN_FORMAT.sub("", number_format)
