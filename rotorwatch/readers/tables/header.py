"""Finds a table's header and names its columns."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key, tidy
from rotorwatch.core.text.wording import listing
from rotorwatch.readers.tables.grid import Layout, quoted
from rotorwatch.settings.ingest import IngestSettings

HEADER_SEARCH_ROWS = 200
CLOCK = "\0clock"
"""The time of day, where the date has a column of its own."""

_UNIT_SUFFIX = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_SAVED_INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|__index_level_\d+__|index|level_0|#")
_SAME_THING = {"operation": "flight", "flight": "operation"}
_TIME_ALIASES = ("datetime", "timestamputc", "datetimeutc", "timeutc", "utc", "date", "time")


@dataclass(frozen=True)
class Header:
    cells: tuple[str, ...]
    """As the file has them."""
    names: tuple[str | None, ...]
    """Ours for a known column, else the file's; ``None`` for one that holds no data."""
    units: dict[str, str]

    def missing(self, layout: Layout) -> list[str]:
        absent = [name for name in layout.required if name not in self.names]
        if layout.any_of and not set(layout.any_of) & set(self.names):
            absent.append(" or ".join(layout.any_of))
        return absent


class NoHeaderError(InputError):
    """The table lacks columns that it needs."""


def name_columns(cells: Sequence[str], layout: Layout, mapping: Mapping[str, str]) -> Header:
    known = {name_key(name): name for name in layout.known}
    mapped = _mapping_for(cells, known, mapping) if mapping else {}
    names: list[str | None] = []
    units = {}
    for cell in map(tidy, cells):
        suffix = _UNIT_SUFFIX.search(cell)
        bare = cell[: suffix.start()] if suffix else cell
        given = mapped.get(name_key(cell)) or mapped.get(name_key(bare))
        if given is None and _SAVED_INDEX.fullmatch(cell.casefold()):
            names.append(None)
            continue
        name = known.get(name_key(given or bare), given or cell)
        names.append(name)
        if suffix:
            units[name] = suffix[1].strip()
    _apply_aliases(names, units, layout)
    return Header(tuple(cells), tuple(names), units)


def _mapping_for(
    cells: Sequence[str], known: Mapping[str, str], mapping: Mapping[str, str]
) -> dict[str, str]:
    """One mapping serves every folder, and must not take away a column that this one knows."""
    mapped = {name_key(theirs): ours for theirs, ours in mapping.items()}
    supplied = {name_key(mapped.get(name_key(cell), "")) for cell in cells}
    for theirs, ours in list(mapped.items()):
        if name_key(ours) in known:
            continue
        if theirs in known and theirs not in supplied:
            del mapped[theirs]
        elif (other := _SAME_THING.get(name_key(ours), "")) in known:
            mapped[theirs] = known[other]
    return mapped


def with_repeats_numbered(header: Header, repeats: Iterable[int]) -> Header:
    """Give the columns at these positions names of their own."""
    names, units = list(header.names), dict(header.units)
    taken = {name.casefold() for name in names if name}
    for position in repeats:
        name = names[position] or ""
        cut = suffix.start() if (suffix := _UNIT_SUFFIX.search(name)) else len(name)
        numbered = (f"{name[:cut]} {number}{name[cut:]}" for number in itertools.count(2))
        names[position] = new = next(text for text in numbered if text.casefold() not in taken)
        taken.add(new.casefold())
        if name in units:
            units[new] = units[name]
    return Header(header.cells, tuple(names), units)


def _apply_aliases(names: list[str | None], units: dict[str, str], layout: Layout) -> None:
    keys = [name_key(_UNIT_SUFFIX.sub("", name or "")) for name in names]
    aliases = dict(layout.aliases)
    if "timestamp" in layout.known:
        if "timestamp" not in names and {"date", "time"} <= set(keys):
            names[keys.index("time")] = CLOCK
        aliases |= {alias: "timestamp" for alias in _TIME_ALIASES if alias not in aliases}
    for alias, ours in aliases.items():
        if ours not in names and name_key(alias) in keys:
            position = keys.index(name_key(alias))
            theirs = names[position] or ""
            if theirs != CLOCK:
                names[position] = ours
                if theirs in units:
                    units[ours] = units.pop(theirs)


def find_header(
    rows: Iterable[Sequence[str]], layout: Layout, settings: IngestSettings
) -> tuple[int, Header]:
    """The position of the first row that names every required column, and that row."""
    if not layout.required and not layout.any_of:
        return _header_above_numbers(rows, layout, settings)
    closest: Header | None = None
    for position, cells in enumerate(rows):
        if position >= HEADER_SEARCH_ROWS:
            break
        check_width(len(cells), settings)
        header = name_columns(cells, layout, settings.columns)
        if not header.missing(layout):
            return position, header
        if any(header.names) and (not closest or _fit(header, layout) > _fit(closest, layout)):
            closest = header
    if closest is None:
        raise NoHeaderError("it is empty")
    raise NoHeaderError(
        f"no column is called {listing(closest.missing(layout))}; the nearest to a header has "
        f"{listing((quoted(cell) for cell in closest.cells), limit=8)}. "
        "Other names can be mapped in ingest.columns"
    )


def _header_above_numbers(
    rows: Iterable[Sequence[str]], layout: Layout, settings: IngestSettings
) -> tuple[int, Header]:
    """With no name to look for, the header is the first of the fullest rows above the numbers."""
    above: list[Sequence[str]] = []
    for cells in itertools.islice(rows, HEADER_SEARCH_ROWS):
        check_width(len(cells), settings)
        filled = [cell for cell in map(tidy, cells) if cell]
        if 2 * sum(bool(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", c)) for c in filled) > len(
            filled
        ):
            break
        above.append(cells)
    sizes = [sum(bool(cell.strip()) for cell in cells) for cells in above]
    if any(sizes):
        position = sizes.index(max(sizes))
        header = name_columns(above[position], layout, settings.columns)
        if any(header.names):
            return position, header
    raise NoHeaderError("it has no row of names above its numbers")


def check_width(columns: int, settings: IngestSettings) -> None:
    if columns > settings.max_columns:
        raise InputError(
            f"it has {columns:,} columns, over the limit of {settings.max_columns:,} "
            "(ingest.max_columns)"
        )


def _fit(header: Header, layout: Layout) -> tuple[int, bool]:
    return -len(header.missing(layout)), sum(map(bool, header.names)) > 1
