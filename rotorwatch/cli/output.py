"""Prints rows as a table, CSV or JSON."""

import csv
import datetime as dt
import itertools
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from rotorwatch.core.text.tables import defused, text_table


def print_rows(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], form: str, *, is_exact: bool = False
) -> None:
    """CSV and JSON are written as the rows come, so a result of any size can be piped.

    CSV is safe to open in a spreadsheet, unless it ``is_exact``.
    """
    plain = ([_plain(cell) for cell in row] for row in rows)
    if form == "json":
        _print_json(_distinct_names(columns), plain)
    elif form == "csv":
        lines = itertools.chain([columns], (list(map(_flat, row)) for row in plain))
        if is_exact:
            csv.writer(sys.stdout, lineterminator="\n").writerows(lines)
        else:
            _print_defused(lines)
    else:
        shown = ([f"{c:.6g}" if isinstance(c, float) else _flat(c) for c in row] for row in plain)
        print("\n".join(text_table(columns, shown)))


def _print_defused(lines: Iterable[Sequence[Any]]) -> None:
    plain = csv.writer(sys.stdout, lineterminator="\n")
    quoting = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for line in lines:
        # Some spreadsheets start a new cell, and so a formula, at a semicolon or a tab.
        has_separator = any(isinstance(cell, str) and re.search("[;\t]", cell) for cell in line)
        (quoting if has_separator else plain).writerow(map(defused, line))


def _print_json(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    separator = "["
    for row in rows:
        sys.stdout.write(separator + json.dumps(dict(zip(columns, row, strict=True))))
        separator = ",\n "
    print("[]" if separator == "[" else "]")


def _distinct_names(columns: Sequence[str]) -> list[str]:
    """A join can repeat a name, and a JSON object would keep only its last value."""
    repeats = (list(columns[:at]).count(name) for at, name in enumerate(columns))
    return [f"{name}_{n}" if n else name for name, n in zip(columns, repeats, strict=True)]


def _plain(cell: Any) -> Any:
    match cell:
        case None | bool() | int() | str():
            return cell
        case float() | Decimal():
            return float(cell) if math.isfinite(cell) else None
        case dt.datetime():
            utc = cell.astimezone(dt.UTC).replace(tzinfo=None) if cell.tzinfo else cell
            return f"{utc.isoformat()}Z"
        case list() | tuple():
            return [_plain(item) for item in cell]
        case dict():
            return {str(key): _plain(item) for key, item in cell.items()}
    return str(cell)


def _flat(cell: Any) -> Any:
    return json.dumps(cell) if isinstance(cell, bool | list | dict) else cell
