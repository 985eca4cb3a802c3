"""Tables that sort, filter and turn pages. All that is in the address, which can be shared."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rotorwatch.core.text.wording import natural_order
from rotorwatch.desk.links import Row
from rotorwatch.report.fleet_status import STATE_TITLES
from rotorwatch.report.morning import cell_text

_SENTENCES = ("advice", "detail", "gaps", "note", "reason", "remarks", "summary", "why")
"""Keys of the columns that a phone has no room for beside the others."""


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    link: Callable[[Row], str | None] | None = None
    is_badge: bool = False
    words: Callable[[Any], str] | None = None
    """Gives a stored name or code its plain words."""
    decimals: int | None = None
    suffix: Callable[[Row], str] | None = None
    """Qualifies a figure, which still sorts as a number."""

    def text(self, row: Row) -> str:
        text = self._text(row[self.key])
        return text + self.suffix(row) if text and self.suffix else text

    def _text(self, value: Any) -> str:
        if self.is_badge:
            return STATE_TITLES.get(value, "")
        if self.decimals is not None and not _is_blank(value):
            return f"{value:,.{self.decimals}f}"
        return self.words(value) if self.words and value else cell_text(value)

    def order(self, row: Row) -> Any:
        value = row[self.key]
        if self.is_badge:
            return list(STATE_TITLES).index(value)
        return (
            natural_order(cell_text(value).casefold()) if isinstance(value, str | list) else value
        )


@dataclass(frozen=True)
class Grid:
    name: str
    """Starts its parameters in the address."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    empty: str = ""
    """What to say when it has no rows. With nothing to say, it is left out."""
    page_size: int = 15

    @cached_property
    def filled_columns(self) -> list[Column]:
        """A column that is empty in every row is not drawn."""
        return [c for c in self.columns if any(c.text(row) for row in self.rows)]

    @cached_property
    def has_sentences(self) -> bool:
        return any(c.key in _SENTENCES for c in self.filled_columns)

    def without(self, *keys: str) -> "Grid":
        """For a page that is all about one aircraft or flight."""
        return replace(self, columns=[c for c in self.columns if c.key not in keys])

    def view(self, query: Mapping[str, str]) -> "GridView":
        words, sort, page = (query.get(f"{self.name}.{key}", "") for key in ("q", "sort", "page"))
        rows = list(self.rows)
        if wanted := words.casefold().split():
            texts = (" ".join(c.text(row) for c in self.columns).casefold() for row in rows)
            rows = [
                r for r, text in zip(rows, texts, strict=True) if all(w in text for w in wanted)
            ]
        for column in self.columns:
            if column.key == sort.removeprefix("-"):
                present = [row for row in rows if not _is_blank(row[column.key])]
                present.sort(key=column.order, reverse=sort.startswith("-"))
                rows = present + [row for row in rows if _is_blank(row[column.key])]
        pages = max(math.ceil(len(rows) / self.page_size), 1)
        number = min(max(int(page), 1), pages) if page.isdecimal() and len(page) < 10 else 1
        shown = rows[(number - 1) * self.page_size : number * self.page_size]
        return GridView(shown, len(rows), number, pages, words, sort)


@dataclass(frozen=True)
class GridView:
    rows: list[Row]
    matches: int
    page: int
    pages: int
    words: str
    sort: str


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))
