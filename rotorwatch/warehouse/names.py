"""The register of spellings: one name for each aircraft and component, however files spell it."""

import datetime as dt
import json
from collections.abc import Collection, Iterable
from copy import copy
from dataclasses import dataclass, fields
from enum import IntEnum

import pandas as pd

from rotorwatch.core import clock
from rotorwatch.core.names import COMPONENT, Naming, has_minus, rival_readings
from rotorwatch.warehouse.connection import Warehouse


class Source(IntEnum):
    """Where a spelling was seen. A name is spelt as first seen in the lowest of these."""

    DATA = 1
    FLEET_FILE = 2
    RECORD = 3


@dataclass
class Spelling:
    kind: str
    spelling: str
    source: int
    key: str
    name: str
    named_at: dt.datetime


Resolution = tuple[str, Source, dict[str, str]]
"""A kind of name, where it was seen, and the name that each spelling was given."""


def stored_naming(warehouse: Warehouse) -> Naming:
    return Naming(**json.loads(warehouse.value("names.settings") or "{}"))


class Names:
    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse: Warehouse | None = warehouse
        self.resolutions: list[Resolution] = []
        self._naming = stored_naming(warehouse)
        rows = warehouse.execute("names.spellings").fetchall()
        self.spellings = {(row[0], row[1]): Spelling(*row) for row in rows}

    def resolve(self, kind: str, written: Iterable[str], source: Source) -> dict[str, str]:
        """The name for each spelling. New ones are stored."""
        written = list(written)
        if self.note(kind, written, source):
            self.save()
        found = {spelling: self.spellings[kind, spelling].name for spelling in written}
        self.resolutions.append((kind, source, found))
        return found

    def detached(self) -> "Names":
        """A copy that stores nothing, and can go to another process."""
        other = copy(self)
        other._warehouse, other.resolutions = None, []
        other.spellings = {place: Spelling(**vars(each)) for place, each in self.spellings.items()}
        return other

    def repeats(self, resolutions: Iterable[Resolution]) -> bool:
        """Resolve what a copy did. Gives whether the names come out the same."""
        return all(
            self.resolve(kind, found, source) == found for kind, source, found in resolutions
        )

    def adopt(self, other: "Names") -> None:
        if other.spellings != self.spellings:
            self.spellings = other.spellings
            self.save()

    def name_of(self, kind: str, spelling: str) -> str:
        """Also for a spelling that has not been seen, which stays so."""
        if known := self.spellings.get((kind, spelling)):
            return known.name
        key, stated = self._naming.identify(kind, spelling)
        alike = (s.name for s in self.spellings.values() if (s.kind, s.key) == (kind, key))
        return stated or next(alike, spelling)

    def spellings_of(self, kind: str, spelling: str) -> list[str]:
        """All that have been seen of the name that it stands for."""
        name = self.name_of(kind, spelling)
        return [s.spelling for s in self.spellings.values() if (s.kind, s.name) == (kind, name)]

    def ambiguous(self, written: Collection[str]) -> dict[str, list[str]]:
        """Those spellings of components that could be either of two, and the two."""
        known = {*written, *(spelling for kind, spelling in self.spellings if kind == COMPONENT)}
        if not any(map(has_minus, known)):
            return {}
        others = sorted(known)
        rivals = {each: rival_readings(each, others) for each in written}
        return {
            each: pair
            for each, pair in rivals.items()
            if len({self._naming.identify(COMPONENT, name)[0] for name in pair}) > 1
            and each not in self._naming.apart
        }

    def note(self, kind: str, written: Iterable[str], source: Source) -> bool:
        """Take in spellings without storing them. Gives whether any was news."""
        is_news = False
        for spelling in written:
            known = self.spellings.get((kind, spelling))
            if known is None or source < known.source:
                # It goes last, so that it cannot unseat a name that rows are stored under.
                self.spellings.pop((kind, spelling), None)
                new = Spelling(kind, spelling, int(source), "", spelling, clock.now())
                self.spellings[kind, spelling], is_news = new, True
        if is_news:
            self.follow(self._naming)
        return is_news

    def follow(self, naming: Naming) -> None:
        """Name every spelling anew, without storing anything."""
        chosen: dict[tuple[str, str], str] = {}
        is_same_naming = naming is self._naming
        for each in sorted(self.spellings.values(), key=lambda each: each.source):
            stated = None
            if naming.aliases or not (is_same_naming and each.key):
                each.key, stated = naming.identify(each.kind, each.spelling)
            name = chosen.setdefault((each.kind, each.key), stated or each.spelling)
            if name != each.name:
                each.name, each.named_at = name, clock.now()
        self._naming = naming

    def save(self) -> None:
        if self._warehouse is None:
            return
        columns = [field.name for field in fields(Spelling)]
        rows = pd.DataFrame([vars(each) for each in self.spellings.values()], columns=columns)
        self._warehouse.replace("spellings", rows.assign(position=range(len(rows))))
