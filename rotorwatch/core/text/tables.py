"""Tables as aligned text, and as CSV that a spreadsheet never runs as a formula."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tabulate import tabulate

from rotorwatch.core.text.wording import printable

if TYPE_CHECKING:
    import pandas as pd


def defused(cell: Any) -> Any:
    """
    >>> defused("=1+1"), defused("-A7"), defused(-7), defused("G-ABCD")
    ("'=1+1", "'-A7", -7, 'G-ABCD')
    """
    if isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    ):
        return f"'{cell}"
    return cell


def rows_to_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    # Quoting all text keeps a semicolon in a name from starting a new cell, and so a formula.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(defused, columns))
    writer.writerows(map(defused, row) for row in rows)
    return text.getvalue()


def records_to_csv(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    rows = ([record.get(name) for name in columns] for record in records)
    return rows_to_csv(columns, rows).encode("utf-8-sig")


def frame_to_csv(frame: "pd.DataFrame") -> str:
    r"""
    >>> import pandas as pd
    >>> frame_to_csv(pd.DataFrame({"name": ["=A", None], "rate": [None, 0.5]})).split()
    ['"name","rate"', '"\'=A",""', '"",0.5']
    """
    columns = (column.to_numpy(object, na_value=None) for _, column in frame.items())
    return rows_to_csv(list(frame.columns), zip(*columns, strict=True))


def text_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """
    >>> print("\\n".join(text_table(["name", "n"], [("a", 1), ("bcd", 200)])))
    name      n
    a         1
    bcd     200
    """
    cells = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    sides = [
        "right" if all(map(_is_figure, column)) else "left" for column in zip(*cells, strict=True)
    ]
    names = [printable(name) for name in columns]
    return tabulate(cells, names, "plain", disable_numparse=True, colalign=sides).split("\n")


def _is_figure(text: str) -> bool:
    return text in {"", "n/a"} or not text.strip("0123456789.,+-e%/")
