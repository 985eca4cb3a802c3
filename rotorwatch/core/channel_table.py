"""Reads ``channels.toml``: what a channel's name means, and what each recorder calls ours."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from rotorwatch.core.names import name_key
from rotorwatch.core.units import Conversion, conversion, spellings_like

_SIDE = "left|right|l|r"
_ENGINE = rf"(?:(?:engine|eng|e|no)?(?P<engine>[1-4])|engine|eng|(?P<before>{_SIDE}))??"
# On a piston engine a 2 after the name is a second probe, and no second engine.
_FORMS = {
    "": "{name}1?",
    "engine": rf"{_ENGINE}{{name}}(?:1|(?P<after>{_SIDE}))?",
    "turbine": rf"{_ENGINE}{{name}}(?:avg|max)?"
    rf"(?:(?:engine|eng)?(?P<last>[1-4])|(?P<after>{_SIDE}))?",
    # A Rotax has a probe on each side of its one engine.
    "cylinder": rf"{_ENGINE}{{name}}(?:(?P<after>[lr])?(?P<cylinder>[1-9])|(?P<bank>[lr]))"
    "(?:temp|temperature)?",
    "tank": "{name}(?:l|r|[1-4])",
    "letter": "(?P<before>[lr])?{name}(?P<cylinder>[1-9])",
}
_BRACKETED = re.compile(r"\s*[(\[](?!\d[)\]])([^()\[\]]*)[)\]]$")
_SOURCE = re.compile(r"([-!]?)(.+?)(?: \((.+)\))?")


@cache
def _table() -> dict[str, Any]:
    return tomllib.loads(files("rotorwatch.core").joinpath("channels.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Meaning:
    name: str
    """The recorder's."""
    quantity: str
    unit: str
    """As the log or the name states it; empty if neither does."""
    engine: int = 0
    """0 where it names none."""
    cylinder: int | None = None
    rank: int = 0
    """Of several channels for one quantity, the lowest is the best."""

    @property
    def conversion(self) -> Conversion | None:
        """To the quantity's own unit, which is assumed where none is stated."""
        return conversion(self.unit, unit_for(self.quantity)) if self.unit else (1.0, 0.0)


def unit_for(quantity: str) -> str:
    return str(_table()["quantities"][quantity].get("unit", ""))


@dataclass(frozen=True)
class _Pattern:
    quantity: str
    expression: re.Pattern[str]
    names: list[str]
    units: dict[str, str]
    """The spellings that may end a name, by what is left of them in its key."""


@cache
def _patterns(by_letter: bool) -> list[_Pattern]:
    patterns = []
    for quantity, entry in _table()["quantities"].items():
        if by_letter and "letter" not in entry:
            continue
        spelt = [f"{owner} {name}" for owner in entry.get("of", [""]) for name in entry["names"]]
        names = [entry["letter"]] if by_letter else list(map(name_key, spelt))
        spellings = spellings_like(entry.get("unit", ""))
        units = {key: unit for unit in spellings if (key := name_key(unit))}
        form = _FORMS["letter" if by_letter else entry.get("per", "")]
        text = form.format(name=f"(?P<name>{'|'.join(names)})")
        expression = re.compile(f"{text}(?P<unit>{'|'.join(units)})??")
        patterns.append(_Pattern(quantity, expression, names, units))
    return patterns


@lru_cache(maxsize=50_000)
def meaning_of(name: str, unit: str = "", *, by_letter: bool = False) -> Meaning | None:
    """What a channel measures. A ``unit`` that the log declares outranks one in the name.

    >>> found = [meaning_of(n) for n in ("Eng (2) Torque", "MGB_Oil_Temp_F", "Torque Limit")]
    >>> [each and (each.quantity, each.engine, each.unit) for each in found]
    [('torque', 2, ''), ('gearbox_oil_temperature', 0, 'f'), None]
    """
    bracket = _BRACKETED.search(name)
    key = name_key(name[: bracket.start()] if bracket else name)
    for pattern in _patterns(by_letter):
        if match := pattern.expression.fullmatch(key):
            parts = {part: text for part, text in match.groupdict().items() if text}
            in_name = bracket[1] if bracket else pattern.units.get(parts.get("unit", ""), "")
            side = parts.get("before") or parts.get("after")
            return Meaning(
                name,
                pattern.quantity,
                (unit or in_name).strip(),
                int(parts.get("engine") or parts.get("last") or _numbered(side)),
                int(parts.get("cylinder") or _numbered(parts.get("bank"))) or None,
                pattern.names.index(parts["name"]),
            )
    return None


def _numbered(side: str | None) -> int:
    return 0 if not side else 1 if side.startswith("l") else 2


def meanings_of(names: Iterable[str], units: Mapping[str, str]) -> Iterator[Meaning]:
    return filter(None, (meaning_of(name, units.get(name, "")) for name in names))


@dataclass(frozen=True)
class Source:
    """One of a recorder's own channels. Ours is ``value * scale + offset``."""

    name: str
    unit: str = ""
    """Assumed where the log declares none."""
    scale: float = 1.0
    offset: float = 0.0


@cache
def sources_of(recorder: str, *, are_inputs: bool = False) -> dict[str, list[Source]]:
    """For each of our channels, the recorder's, the best first."""
    table = _table()["recorders"].get(recorder, {})
    listed = table.get("inputs", {}) if are_inputs else table
    return {ours: list(map(_source, texts)) for ours, texts in listed.items() if ours != "inputs"}


def _source(text: str) -> Source:
    match = _SOURCE.fullmatch(text)
    assert match
    mark, name, unit = match.groups("")
    return Source(name, unit, -1.0 if mark else 1.0, 1.0 if mark == "!" else 0.0)


@dataclass(frozen=True)
class Flag:
    channels: tuple[str, ...]
    subsystems: tuple[int, ...]
    """Of ArduPilot's error messages."""


@cache
def flags() -> dict[str, Flag]:
    return {
        name: Flag(tuple(entry["channels"]), tuple(entry.get("subsystems", ())))
        for name, entry in _table()["flags"].items()
    }
