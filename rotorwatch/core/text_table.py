"""Tables as aligned text."""

from collections.abc import Iterable, Sequence
from typing import Any

from rotorwatch.core.wording import printable


def text_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[str]:
    """
    >>> print("\\n".join(text_table(["name", "n"], [("a", 1), ("bcd", 200)])))
    name    n
    a       1
    bcd   200
    """
    cells = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    lines = [[printable(name) for name in columns], *cells]
    layout = [
        (
            str.rjust if all(map(_is_figure, column[1:])) and cells else str.ljust,
            max(map(len, column)),
        )
        for column in zip(*lines, strict=True)
    ]
    return [
        "  ".join(
            pad(cell, width) for cell, (pad, width) in zip(line, layout, strict=True)
        ).rstrip()
        for line in lines
    ]


def _is_figure(text: str) -> bool:
    return text in {"", "n/a"} or not text.strip("0123456789.,+-e%/")
