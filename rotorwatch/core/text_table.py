"""Tables as aligned text."""

from collections.abc import Iterable, Sequence
from typing import Any

from tabulate import tabulate

from rotorwatch.core.wording import printable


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
