"""Reads the sheets of an Excel workbook, xlsx or xls, as the text that their cells show."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.text.wording import count
from rotorwatch.readers.tables.grid import NO_RESULT, NO_RESULT_REMEDY, Grid, Layout
from rotorwatch.readers.tables.header import Header, NoHeaderError, find_header
from rotorwatch.settings.ingest import IngestSettings

XLS_MARK = b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_MAX_ROWS, _MAX_COLUMNS = 2**20, 2**14
"""Excel's own."""
_ANY_TABLE_CELLS, _CELLS_PER_FILLED = 5_000_000, 50

_Sheet = dict[int, dict[int, str]]
"""The cells that hold anything, by row from 1 and column from 0. Blank ones then cost nothing."""


@dataclass(frozen=True)
class _Book:
    sheets: dict[str, _Sheet]
    counts_from_1904: bool


def read_workbook(
    content: bytes, layout: Layout, settings: IngestSettings
) -> Iterator[tuple[Header, Grid]]:
    """Every sheet that has the layout's columns. Other sheets are named in a note."""
    book = _open(content)
    tables, errors = [], {}
    for title, numbered in book.sheets.items():
        if not (lines := sorted(numbered)):
            continue
        rows = [numbered[line] for line in lines]
        try:
            position, header = find_header(map(_padded, rows), layout, settings)
        except NoHeaderError as error:
            errors[title] = error
            continue
        body = rows[position + 1 :]
        cells = _columns(title, body, len(header.names))
        grid = Grid(cells, np.array(lines[position + 1 :], dtype=int), title)
        grid.counts_from_1904 = book.counts_from_1904
        if formulas := sum(text == NO_RESULT for row in body for text in row.values()):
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


def _padded(row: dict[int, str]) -> list[str]:
    return [row.get(at, "") for at in range(max(row) + 1)]


def _columns(title: str, rows: Sequence[dict[int, str]], width: int) -> pa.Table:
    """A table has every cell, so a few that lie far apart could fill the memory with blanks."""
    filled = sum(map(len, rows))
    if len(rows) * width > max(_ANY_TABLE_CELLS, _CELLS_PER_FILLED * filled):
        raise InputError(
            f"sheet {title} has {len(rows):,} rows of {width:,} columns and only {filled:,} "
            f"values, under the limit of 1 in {_CELLS_PER_FILLED}; delete its unused columns"
        )
    return pa.table(
        {str(at): pa.array([row.get(at, "") for row in rows], pa.string()) for at in range(width)}
    )


def _open(content: bytes) -> _Book:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _open_xls(content) if content.startswith(XLS_MARK) else _open_xlsx(content)
    except InputError:
        raise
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
    sheets = {}
    for sheet in book.worksheets:
        # openpyxl gives either formulas or results, so it takes a second reading to have both.
        written = _cells(sheet, data_only=False) if has_formulas else ()
        places = {(cell.row, cell.column) for cell in written if cell.data_type == "f"}
        rows: _Sheet = defaultdict(dict)
        results = []
        for cell in _cells(sheet, data_only=True):
            if cell.value not in (None, ""):
                rows[cell.row][cell.column - 1] = _cell_text(cell.value, cell.number_format or "")
            if (cell.row, cell.column) in places:
                results.append(cell)
        # Some programs that cannot calculate store 0, and ask Excel to work it out on opening.
        are_placeholders = is_uncalculated and not any(cell.value for cell in results)
        for cell in results:
            is_absent = cell.value is None and cell.data_type == "n"
            if is_absent or (are_placeholders and cell.value == 0):
                rows[cell.row][cell.column - 1] = NO_RESULT
        sheets[sheet.title] = rows
    return _Book(sheets, book.epoch.year == 1904)


def _cells(sheet: Any, *, data_only: bool) -> Iterator[Any]:
    """Those that the file lists. ``iter_rows`` would make up every blank one between them."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source, sheet._shared_strings, data_only, book.epoch,
            book._date_formats, book._timedelta_formats,
        )  # fmt: skip
        for _, cells in parser.parse():
            for cell in cells:
                if cell["row"] > _MAX_ROWS or cell["column"] > _MAX_COLUMNS:
                    raise InputError(
                        f"sheet {sheet.title} has a cell in row {cell['row']:,}, column "
                        f"{cell['column']:,}, past Excel's limit of {_MAX_ROWS:,} rows and "
                        f"{_MAX_COLUMNS:,} columns"
                    )
                yield ReadOnlyCell(sheet, **cell)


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

    sheets: dict[str, _Sheet] = {}
    for sheet in book.sheets():
        rows = sheets[sheet.name] = defaultdict(dict)
        for row in range(sheet.nrows):
            for at, value in enumerate(sheet.row_values(row)):
                if value != "":
                    rows[row + 1][at] = text_of(sheet.cell(row, at))
    return _Book(sheets, book.datemode == 1)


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
    if "%" in _LITERAL_IN_FORMAT.sub("", number_format):
        value = float(f"{value * 100:.15g}")
    if isinstance(value, float) and not value.is_integer():
        # A fourth digit keeps 1.234 from looking like a thousands group.
        text = repr(value)
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    is_padded = re.fullmatch("0+", number_format)
    return str(int(value)).zfill(len(number_format) if is_padded else 0)
