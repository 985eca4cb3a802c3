"""Reads numbers, with whichever decimal mark the file shows it uses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import tidy
from rotorwatch.readers.tables.grid import (
    Grid,
    Parsed,
    cast_or_fail_early,
    distinct,
    is_text,
    quoted,
    spread_problems,
    unreadable,
)

_MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>"})
_BOOLEANS = {"true": 1.0, "false": 0.0}
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# 1.234 and 1,234 read either way; 0.234, 1.23 and 1234.567 do not.
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
# An exponent is no unit, and nor is the k or M that multiplies.
_WITH_UNIT = re.compile(r"([-+(]?[\d.,' ]*\d\)?) ?(?![eE][+-]?\d|[kM]$)([^\d\s.,+\-():/]\S{0,11})")


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d){whole}([{decimal}]\d*)?([eE][+-]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


@dataclass
class _Column:
    """A text column's distinct values: those that Arrow can read, and the rest."""

    name: str
    texts: pa.Array
    positions: Ints
    plain: Floats
    """NaN where the text is not a plain number with a decimal point."""
    others: dict[int, str]


def parse_numbers(grid: Grid, names: Sequence[str], decimal: str = "auto") -> dict[str, Parsed]:
    """The named columns as floats. The decimal mark is decided once, from all of them."""
    parsed, pending = {}, []
    is_point_certain = decimal == "." or (decimal == "auto" and grid.delimiter != ";")
    for name in names:
        column = grid.cells[name]
        if not is_text(column.type):
            parsed[name] = _from_typed(column)
        elif is_point_certain and (values := _cast(column)) is not None:
            parsed[name] = Parsed(values)
        else:
            pending.append(name)
    columns = [_split(grid, name) for name in pending]
    if any(_readings(column, ",") for column in columns):
        # A comma somewhere puts in doubt the columns that looked plain.
        columns = [_split(grid, name) for name in names if is_text(grid.cells[name].type)]
    mark = _decimal_mark(grid, columns) if decimal == "auto" else decimal
    parsed |= {column.name: _finish(column, mark) for column in columns}
    return {name: parsed[name] for name in names}


def _cast(column: pa.ChunkedArray) -> Floats | None:
    texts = column.cast(pa.string())
    if len(texts) and pc.min(pc.binary_length(texts)).as_py() == 0:
        texts = pc.if_else(pc.equal(texts, ""), None, texts)
    try:
        return cast_or_fail_early(texts, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _from_typed(column: pa.ChunkedArray) -> Parsed:
    try:
        if pa.types.is_duration(column.type):
            return Parsed(column.to_numpy() / np.timedelta64(1, "s"))
        return Parsed(column.cast(pa.float64(), safe=False).to_numpy())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        reason = f"holds {column.type}, not a number"
        return Parsed(np.full(len(column), np.nan), dict.fromkeys(range(len(column)), reason))


def _split(grid: Grid, name: str) -> _Column:
    values, positions = distinct(grid.cells[name])
    texts = pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null(""))
    is_plain = pc.match_substring_regex(texts, _PLAIN)
    plain = pc.if_else(is_plain, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    is_other = ~is_plain.to_numpy(zero_copy_only=False)
    # Distinct values may include those of rows that were dropped, such as a repeated header.
    is_other &= np.bincount(positions, minlength=len(texts)) > 0
    places = np.flatnonzero(is_other)
    others = dict(
        zip(places.tolist(), map(_normalise, texts.take(places).to_pylist()), strict=True)
    )
    others = {at: text for at, text in others.items() if text.lower() not in _MISSING}
    if np.isnan(plain).all():
        others = _without_shared_unit(others)
    return _Column(name, texts, positions, plain, others)


def _normalise(text: str) -> str:
    text = re.sub("[−–]", "-", tidy(text))
    if negative := re.fullmatch(r"\(([\d., ]+)\)|([\d., ]+)-", text):
        return "-" + (negative[1] or negative[2]).strip()
    return text


def _without_shared_unit(texts: dict[int, str]) -> dict[int, str]:
    """Drop a unit that every cell carries. Mixed units stay, and are rejected."""
    matches = [_WITH_UNIT.fullmatch(text) for text in texts.values()]
    if len({match and match[2] for match in matches}) != 1:
        return texts
    return {at: _normalise(m[1]) if m else texts[at] for at, m in zip(texts, matches, strict=True)}


def _readings(column: _Column, mark: str) -> list[str]:
    return [t for t in column.others.values() if mark in t and _SPELLINGS[mark].fullmatch(t)]


def _decimal_mark(grid: Grid, columns: Sequence[_Column]) -> str:
    """The mark that more of the unambiguous cells use."""
    votes = {".": 0, ",": 0}
    doubtful: list[tuple[_Column, str]] = []
    for column in columns:
        dotted = column.texts.filter(
            pc.and_(pa.array(~np.isnan(column.plain)), pc.match_substring(column.texts, "."))
        )
        either_way = dotted.filter(pc.match_substring_regex(dotted, _EITHER_WAY))
        votes["."] += len(dotted) - len(either_way)
        # Where semicolons part the cells, 1.234 among whole numbers may well be a thousand.
        if grid.delimiter == ";" and 0 < len(either_way) < np.isfinite(column.plain).sum():
            doubtful.append((column, either_way[0].as_py()))
        for mark in votes:
            for text in _readings(column, mark):
                if not re.fullmatch(_EITHER_WAY, text):
                    votes[mark] += 1
                elif mark == ",":
                    doubtful.append((column, text))
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if not doubtful:
        return "."
    if grid.delimiter == ";" and all("," in text for _, text in doubtful):
        return ","
    column, text = doubtful[0]
    raise InputError(
        f"{_place(grid, column, text)}{column.name} {quoted(text)} could have a decimal mark or a "
        'thousands mark; set ingest.decimal to "." or ","'
    )


def _place(grid: Grid, column: _Column, text: str) -> str:
    has_text = pc.match_substring(column.texts, text.lstrip("-")).to_numpy(zero_copy_only=False)
    rows = np.flatnonzero(has_text[column.positions])
    return f"line {grid.lines[rows[0]]}: " if len(rows) else ""


def _finish(column: _Column, mark: str) -> Parsed:
    values, texts = column.plain.copy(), column.others
    if mark == ",":
        has_point = pc.match_substring(column.texts, ".").to_numpy(zero_copy_only=False)
        places = np.flatnonzero(has_point & ~np.isnan(values))
        pointed = column.texts.take(places).to_pylist()
        texts = texts | dict(zip(places.tolist(), pointed, strict=True))
    problems = {}
    for at, text in texts.items():
        value = _read(text, mark)
        if value is not None:
            values[at] = value
        elif np.isnan(values[at]):  # 0.25 among decimal commas can only mean one thing
            problems[at] = unreadable(text, "is not a number")
    return Parsed(values[column.positions], spread_problems(problems, column.positions))


def _read(text: str, mark: str) -> float | None:
    for candidate in (mark, "," if mark == "." else "."):
        # The other mark is allowed only where it cannot be a thousands mark.
        if _SPELLINGS[candidate].fullmatch(text):
            group = "," if candidate == "." else "."
            return float(re.sub(f"[{group} '’]", "", text).replace(",", "."))
    if re.fullmatch(r"[+-]?inf(inity)?", text, re.IGNORECASE):
        return float(text)
    return _BOOLEANS.get(text.lower())
