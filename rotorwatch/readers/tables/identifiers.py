"""Reads names and identifiers, which stay text: 007 and NA are aircraft."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.encodings import REPLACEMENT
from rotorwatch.core.names import tidy
from rotorwatch.readers.tables.grid import (
    NO_RESULT,
    Parsed,
    distinct,
    quoted,
    spread_problems,
    unreadable,
)

MAX_IDENTIFIER_LENGTH = 200
_WHOLE_WITH_POINT = re.compile(r"(0|[1-9]\d*)[.,]0+")
_NOT_TEXT = re.compile(rf"[\x00-\x1f\x7f-\x9f{REPLACEMENT}]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")


def parse_identifiers(
    column: pa.ChunkedArray, *, is_prose: bool = False, respell: Callable[[str], str] = str
) -> Parsed:
    """A column as a ``pandas.Categorical``. Prose, such as a note, keeps its own spacing."""
    values, positions = distinct(column)
    if pa.types.is_integer(values.type) and respell is str:
        numbers = pd.Index(values[:-1].cast(pa.string()).to_pylist(), dtype="str")
        codes = np.where(positions < len(numbers), positions, -1)
        return Parsed(pd.Categorical.from_codes(codes, numbers))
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
