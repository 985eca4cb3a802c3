"""What the table reader is asked for, and what it returns."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.arrays import Bools, Ints
from rotorwatch.core.names import tidy
from rotorwatch.core.text.encodings import REPLACEMENT

NO_RESULT = "=(no result)"
"""Stands for a workbook's formula that no spreadsheet has calculated."""
NO_RESULT_REMEDY = "open the workbook in a spreadsheet and save it"


@dataclass(frozen=True)
class Layout:
    """The columns that a kind of table has. Any others are kept under the file's own names."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other common names, used only where our name is absent."""
    any_of: tuple[str, ...] = ()
    """Columns of which at least one is required."""
    keeps_repeats: bool = False
    """Whether other columns may share a name: the second ``Volts (V)`` is ``Volts 2 (V)``."""

    @property
    def known(self) -> tuple[str, ...]:
        return self.required + self.optional + self.any_of


@dataclass
class Grid:
    """The data rows of one table, not yet interpreted."""

    cells: pa.Table
    """Text, except where the format itself has types."""
    lines: Ints
    """For each row, its line in the file, row in the sheet or position in the Parquet file."""
    part: str = ""
    """The sheet or the archive's member, where there is one."""
    delimiter: str = ""
    malformed: dict[int, str] = field(default_factory=dict)
    """Line to reason, for data rows that could not be split into cells."""
    units: dict[str, str] = field(default_factory=dict)
    """Column to unit, where the header or a row under it gives one."""
    notes: list[str] = field(default_factory=list)
    is_unterminated: bool = False
    """Text that does not end with a line break, as a half-copied file seldom does."""
    counts_from_1904: bool = False
    """Whether day numbers count from 1904, as in some workbooks, and not from 1900."""


@dataclass(frozen=True)
class Parsed:
    """One column's values. A cell that is empty or unreadable is missing."""

    values: np.ndarray
    problems: dict[int, str] = field(default_factory=dict)
    """Row to reason, for the cells that held something unreadable."""

    def without(self, is_wrong: Bools, why: str) -> "Parsed":
        """With those numbers as problems too."""
        problems = self.problems | dict.fromkeys(np.flatnonzero(is_wrong).tolist(), why)
        return Parsed(np.where(is_wrong, np.nan, self.values), problems)


def distinct(column: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    """A column's distinct values, null among them, and each row's position in them.

    Keys and times repeat, so parsing their distinct values costs a fraction of parsing the column.
    """
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    array = column.combine_chunks()
    encoded = array if pa.types.is_dictionary(array.type) else pc.dictionary_encode(array)
    values = pa.concat_arrays([encoded.dictionary, pa.nulls(1, encoded.dictionary.type)])
    return values, encoded.indices.cast(pa.int32()).fill_null(len(values) - 1).to_numpy()


def cast_or_fail_early(texts: pa.Array | pa.ChunkedArray, to: pa.DataType) -> Any:
    """Arrow goes on after a bad cell, and is far slower over each than over a good one."""
    texts[:4].cast(to)
    texts[-4:].cast(to)
    return texts.cast(to)


def spread_problems(problems: Mapping[int, str], positions: Ints) -> dict[int, str]:
    """From problems with distinct values to problems with rows."""
    rows = np.flatnonzero(np.isin(positions, list(problems))) if problems else ()
    return {int(row): problems[int(positions[row])] for row in rows}


def is_text(data_type: pa.DataType) -> bool:
    if pa.types.is_dictionary(data_type):
        data_type = data_type.value_type
    return pa.types.is_string(data_type) or pa.types.is_large_string(data_type)


def unreadable(text: str, cause: object) -> str:
    """Why a cell could not be read."""
    if NO_RESULT in text:
        return f"is a formula with no stored result; {NO_RESULT_REMEDY}"
    return f"{quoted(text)} {cause}"


def quoted(text: str) -> str:
    """A cell's text, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


MAX_IDENTIFIER_LENGTH = 200
_WHOLE_WITH_POINT = re.compile(r"(0|[1-9]\d*)[.,]0+")
_NOT_TEXT = re.compile(rf"[\x00-\x1f\x7f-\x9f{REPLACEMENT}]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")


def parse_identifiers(
    column: pa.ChunkedArray, *, is_prose: bool = False, respell: Callable[[str], str] = str
) -> Parsed:
    """A column as a ``pandas.Categorical``. Prose, such as a note, keeps its own spacing."""
    values, positions = distinct(column)
    texts = [_as_text(value, is_prose) for value in values.to_pylist()]
    # Saving a column of whole numbers that has a gap turns 12 into 12.0.
    if not is_prose and all(_WHOLE_WITH_POINT.fullmatch(text) for text in texts if text):
        texts = [re.sub(r"[.,]0+$", "", text) for text in texts]
    problems: dict[int, str] = {}
    for at, text in enumerate(texts):
        if text == NO_RESULT:
            problems[at] = unreadable(text, "")
        elif not is_prose and (problem := _problem(text)):
            problems[at] = problem
    clean = [
        respell(text) if text and at not in problems else None for at, text in enumerate(texts)
    ]
    codes, names = pd.factorize(np.array(clean, dtype=object))
    codes = codes.astype(np.min_scalar_type(-len(codes) - 1)).take(positions)
    parsed = pd.Categorical.from_codes(codes, pd.Index(names, dtype="str"), validate=False)
    return Parsed(parsed, spread_problems(problems, positions))


def _as_text(value: object, is_prose: bool) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if text.isascii() and text.isalnum():
        return text
    if is_prose:
        return unicodedata.normalize("NFC", text).replace("\0", "").strip()
    # ="007" is how exports keep a spreadsheet from dropping the zeros.
    return re.sub(r'^="(.*)"$', r"\1", tidy(text))


def _problem(text: str) -> str | None:
    if len(text) > MAX_IDENTIFIER_LENGTH:
        return f"{quoted(text)} is longer than {MAX_IDENTIFIER_LENGTH} characters"
    if _NOT_TEXT.search(text):
        return f"{quoted(text)} holds bytes that are not text"
    if _SPREADSHEET_ERROR.fullmatch(text):
        return f"{quoted(text)} is a spreadsheet error"
    return None
