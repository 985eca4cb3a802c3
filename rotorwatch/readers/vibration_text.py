"""Reads columns of samples from delimited text, with or without a header."""

import io
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.core.text.encodings import to_utf8
from rotorwatch.core.text.wording import count
from rotorwatch.readers.tables.grid import quoted
from rotorwatch.readers.tables.header import check_width
from rotorwatch.settings.ingest import IngestSettings

_HEAD_BYTES = 2**17
_HEAD_LINES = 400
_BLANKS = " "
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_GARBLED = re.compile(r"[+-]?\d*[.,]\d\S*|[+-]\d\S*|[*?]+|#[A-Z/0]+[!?]")
"""No channel's name: a number with a slip in it, an overflow, or a spreadsheet's error."""


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    decimal: str
    header: list[list[str]]
    """The rows above the samples that have a cell for each column: names, and perhaps units."""
    skipped_lines: int
    width: int
    numeric: list[int]


def read_text(content: bytes, settings: IngestSettings) -> list[tuple[list[str], Floats | None]]:
    """Each column's possible names, and its samples; ``None`` for a column of text."""
    content, _ = to_utf8(content, settings.encoding)
    if b"\0" in content[:_HEAD_BYTES]:
        raise InputError("it is not delimited text, Parquet, WAV, MAT, NPZ, TDMS or UFF")
    if b"\n" not in content[:_HEAD_BYTES]:
        content = content.replace(b"\r", b"\n")
    dialect = _detect(content, settings)
    body = content.split(b"\n", dialect.skipped_lines)[-1]
    try:
        columns = _parse(body, dialect)
    except pa.ArrowInvalid as error:
        raise InputError(_first_bad_line(body, dialect) or f"it is damaged ({error})") from error
    length = len(columns[0])
    if all(np.isnan(column[-1]) for column in columns):  # a spreadsheet's empty last rows
        length = int(np.flatnonzero(~np.isnan(columns).all(axis=0)).max(initial=-1)) + 1
    samples = {at: column[:length] for at, column in zip(dialect.numeric, columns, strict=True)}
    return [([row[at] for row in dialect.header], samples.get(at)) for at in range(dialect.width)]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        return [cell.strip('"') for cell in line.split()]
    between_cells = re.escape(delimiter) + ('(?=(?:[^"]*"[^"]*")*[^"]*$)' if '"' in line else "")
    return [cell.strip().strip('"') for cell in re.split(between_cells, line)]


def _detect(content: bytes, settings: IngestSettings) -> _Dialect:
    """A row well inside the file shows its shape. The samples start at the first row like it."""
    lines = content[:_HEAD_BYTES].decode(errors="replace").split("\n")
    lines = lines[: -1 if len(content) > _HEAD_BYTES else None][:_HEAD_LINES]
    recent = [line for line in lines if re.search(r"\d", line)][-20:]
    if not recent:
        raise InputError("it holds no rows of numbers")
    model = max(recent, key=len)
    has_decimal_commas = settings.decimal == "," or re.search(r",\d+([eE]\S+)? +[-+\d]", model)
    marks = ";\t|" if has_decimal_commas and "." not in model else ";\t|,"
    delimiter = next((mark for mark in marks if mark in model), _BLANKS)
    width = len(_cells(model, delimiter))
    check_width(width, settings)
    sample = [cells for line in recent if len(cells := _cells(line, delimiter)) == width]
    numeric = [at for at in range(width) if any(_NUMBER.fullmatch(row[at]) for row in sample)]
    if not numeric:
        raise InputError("it holds no rows of numbers")

    header: list[list[str]] = []
    numerals = [str(n) for n in range(width + 1)]
    counting = (numerals[:-1], numerals[1:], ["", *numerals[:-2]])
    for number, line in enumerate(lines):
        cells = _cells(line.lstrip("#%"), delimiter)
        if len(cells) != width or not any(cells):
            continue
        # An index column before them has no name.
        is_counted_header = not header and width > 1 and cells in counting
        if not is_counted_header and not line.startswith(("#", "%")) and _is_data(cells, numeric):
            _check_rows_above(lines, number, delimiter, width, numeric)
            decimal = "," if any("," in row[at] for row in sample for at in numeric) else "."
            return _Dialect(delimiter, decimal, header, number, width, numeric)
        header.append(cells)
    raise InputError("it holds no rows of numbers")


def _check_rows_above(
    lines: list[str], first: int, delimiter: str, width: int, numeric: list[int]
) -> None:
    """A row of samples with a bad cell must not pass for the last line of a header."""
    above = [at for at in range(first) if lines[at].strip()]
    if not above:
        return
    text = lines[above[-1]].strip("\r ")
    cells = _cells(text, delimiter)
    if text.startswith(("#", "%")) and not _GARBLED.fullmatch(cells[0]):
        return
    own = {at: cells[at] for at in numeric if at < len(cells)}
    numbers = {at: _value(cell) for at, cell in own.items() if _NUMBER.fullmatch(cell)}
    if not numbers:
        is_samples = len(cells) == width and all(map(_GARBLED.fullmatch, own.values()))
    elif _are_counted(list(numbers.values())) or (
        len(cells) != width and numbers.keys() < own.keys()
    ):
        is_samples = False
    else:
        rows = [row for line in lines[first:] if len(row := _cells(line, delimiter)) == width]
        is_samples = all(_is_like(own[at], [row[at] for row in rows]) for at in numbers)
    if is_samples and (fault := _fault(text, delimiter, width, numeric)):
        raise InputError(f"line {above[-1] + 1:,} {fault}; if it is a heading, begin it with #")


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))


def _are_counted(numbers: list[float]) -> bool:
    """As in a header that numbers its channels."""
    return len(numbers) > 1 and numbers[0].is_integer() and bool((np.diff(numbers) == 1).all())


def _is_like(cell: str, column: list[str]) -> bool:
    """Whether it could be a sample of that column, as the number in ``Rate,20000`` could not."""
    values = np.array([_value(each) for each in column if _NUMBER.fullmatch(each)])
    values = values[np.isfinite(values)]
    if not len(values) or not _value(cell):
        return True
    if cell.isdigit() and not any(each.lstrip("+-").isdigit() for each in column):
        return False
    return bool(values.min() - np.ptp(values) <= _value(cell) <= values.max() + np.ptp(values))


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    return all(cells[at] in _MISSING or _NUMBER.fullmatch(cells[at]) for at in numeric)


def _parse(body: bytes, dialect: _Dialect) -> list[Floats]:
    delimiter, source = dialect.delimiter, pa.py_buffer(body)
    if delimiter == _BLANKS:
        delimiter, source = "\t", _with_tabs(body, dialect.width)
    names = [str(at) for at in range(dialect.width)]
    wanted = [names[at] for at in dialect.numeric]
    table = csv.read_csv(
        source,
        csv.ReadOptions(column_names=names, use_threads=False),
        csv.ParseOptions(delimiter=delimiter, invalid_row_handler=_skip_if_blank),
        csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.float64()),
            include_columns=wanted,
            null_values=_MISSING,
            decimal_point=dialect.decimal,
        ),
    )
    return [column.to_numpy() for column in table.columns]


def _skip_if_blank(row: csv.InvalidRow) -> str:
    return "error" if row.text.strip() else "skip"


def _with_tabs(body: bytes, width: int) -> pa.Buffer:
    """Arrow parses numbers quickest, but needs exactly one mark between them."""
    line = body[: body.find(b"\n") + 1]
    if line and len(body) % len(line) == 0:
        # Recorders mostly write fields of fixed width, where one stride places every tab.
        rows = np.frombuffer(body, np.uint8).reshape(-1, len(line))
        gaps = [found.end() for found in re.finditer(rb"\S+", line)][: width - 1]
        if (rows[:, [*gaps, -1]] == [ord(" ")] * len(gaps) + [ord("\n")]).all():
            rows = rows.copy()
            rows[:, gaps] = ord("\t")
            return pa.py_buffer(rows)
    lines = pc.split_pattern(pa.array([body], pa.large_binary()), b"\n").flatten()
    cells = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines.cast(pa.large_string())))
    tab, newline = (pa.scalar(mark, pa.large_string()) for mark in "\t\n")
    joined = pc.binary_join(cells, tab)
    return pc.binary_join(pa.LargeListArray.from_arrays([0, len(joined)], joined), newline)[
        0
    ].as_buffer()


def _first_bad_line(body: bytes, dialect: _Dialect) -> str | None:
    for number, line in enumerate(io.BytesIO(body), start=dialect.skipped_lines + 1):
        text = line.decode(errors="replace").strip("\r\n ")
        if text and (fault := _fault(text, dialect.delimiter, dialect.width, dialect.numeric)):
            return f"line {number:,} {fault}"
    return None


def _fault(text: str, delimiter: str, width: int, numeric: list[int]) -> str | None:
    cells = _cells(text, delimiter)
    if len(cells) != width:
        return f"has {count(len(cells), 'cell')}, where the others have {width}"
    return None if _is_data(cells, numeric) else f"is not all numbers: {quoted(text)}"
