"""Finds a piston engine's channels under the names that Garmin, Dynon, Avidyne and JPI use."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.core.arrays import Floats
from rotorwatch.core.names import name_key
from rotorwatch.core.recording import Channel, Recording

# For each of our units: the spellings of those that convert to it, with scale and offset.
_FAHRENHEIT, _CELSIUS = "f degf degreesf fahrenheit", "c degc degreesc celsius"
_CONVERSIONS = {
    "rpm": {"rpm 1min revmin": (1.0, 0.0)},
    "°F": {_FAHRENHEIT: (1.0, 0.0), _CELSIUS: (1.8, 32.0), "k kelvin": (1.8, -459.67)},
    "°C": {_CELSIUS: (1.0, 0.0), _FAHRENHEIT: (1 / 1.8, -32 / 1.8), "k kelvin": (1.0, -273.15)},
    "psi": {"psi psig": (1.0, 0.0), "bar": (14.503774, 0.0), "kpa": (0.14503774, 0.0)},
    "inHg": {
        "inhg hg inch inchhg in inches": (1.0, 0.0),
        "hpa mbar mb": (0.02952998, 0.0),
        "kpa": (0.2952998, 0.0),
    },
    "gal/h": {
        "gph galh galhr galhour galshr usgph": (1.0, 0.0),
        "lph lh lhr lhour litershr literhour litershour litreshour": (0.26417205, 0.0),
    },
}
_QUANTITIES = {
    "rpm": ("rpm", "rpm|enginerpm|enginespeed"),
    "manifold_pressure": ("inHg", "map|mp|manifoldpress(?:ure)?"),
    "cht": ("°F", "cht|cylinderheadtemp(?:erature)?"),
    "egt": ("°F", "egt|exhaustgastemp(?:erature)?"),
    "tit": ("°F", "tit1?"),
    "oil_pressure": ("psi", "oilp|oilpres(?:s|sure)?"),
    "oil_temperature": ("°F", "oilt|oiltemp(?:erature)?"),
    "fuel_flow": ("gal/h", "(?:ff|fflow|fuelflow)1?|totalfuelflow"),
    "fuel_pressure": ("psi", "fp|fpres|fuelp|fuelpress(?:ure)?"),
    "air_temperature": ("°C", "oat|outsideairtemp(?:erature)?|airtemp(?:erature)?"),
}
# Avidyne and JPI give a cylinder one letter, which means something only beside an engine's rpm.
_LETTERS = {"c": "cht", "e": "egt"}
_ENGINE = r"(?:(?:e|eng|engine)(?P<number>[1-4])|(?P<before>left|right|l|r))??"
_PATTERNS = {
    quantity: re.compile(
        rf"{_ENGINE}(?:{names})(?P<cylinder>[1-9])(?:temp|temperature)?"
        if quantity in _LETTERS.values()
        else rf"{_ENGINE}(?:{names})(?P<after>left|right|l|r)?"
    )
    for quantity, (_, names) in _QUANTITIES.items()
}
_LETTERED = re.compile(r"(?P<before>[lr])?(?P<letter>[ce])(?P<cylinder>[1-9])")
_SIDED_CYLINDER = re.compile(r"^(cht|egt)([lr])(?=\d$)")
_ROTAX_SIDE = re.compile(r"(cht|egt)([lr])(?:temp|temperature)?")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_UNIT_AS_A_WORD = re.compile(r"[\s_]+((?:deg_?|°)?[cf]|psi|bar|kpa|hpa|inhg|gph|lph)$", re.I)


@dataclass(frozen=True)
class EngineChannel:
    name: str
    """The recorder's."""
    quantity: str
    engine: int = 1
    cylinder: int | None = None
    is_unit_assumed: bool = False
    scale: float = 1.0
    offset: float = 0.0

    @property
    def unit(self) -> str:
        """The unit that ``convert`` gives."""
        return _QUANTITIES[self.quantity][0]

    @property
    def common_name(self) -> str:
        engine = f"engine_{self.engine}_" if self.engine > 1 else ""
        return engine + self.quantity + (f"_{self.cylinder}" if self.cylinder else "")

    def convert(self, values: ArrayLike) -> Floats:
        return np.asarray(values, dtype=float) * self.scale + self.offset


def find_engine_channels(
    names: Iterable[str], units: Mapping[str, str] | None = None
) -> list[EngineChannel]:
    """The engine's channels among ``names``. Of two for one quantity, the first is taken.

    >>> [found.common_name for found in find_engine_channels(["E1 CHT2", "RPM L", "E3", "Roll"])]
    ['cht_2', 'rpm', 'egt_3']
    """
    return list(_among(tuple(names), tuple((units or {}).items())))


@lru_cache(maxsize=256)
def _among(names: tuple[str, ...], units: tuple[tuple[str, str], ...]) -> list[EngineChannel]:
    """A fleet's thousands of logs have only a few lists of channels between them."""
    unit_of = dict(units)
    stated = [(name, unit_of.get(name, "")) for name in names]
    found = [_recognise(name, unit, False) for name, unit in stated]
    if any(channel and channel.quantity in ("rpm", "fuel_flow") for channel in found):
        found += [_recognise(name, unit, True) for name, unit in stated]
    chosen: dict[str, EngineChannel] = {}
    for channel in filter(None, found):
        chosen.setdefault(channel.common_name, channel)
    # On a single engine, Dynon's "RPM R" is the second ignition's.
    engines = {1} | {channel.engine for channel in chosen.values() if channel.quantity != "rpm"}
    return [channel for channel in chosen.values() if channel.engine in engines]


def engine_readings(recording: Recording) -> dict[str, Channel]:
    """The engine's channels in our units, by common name."""
    return {
        found.common_name: Channel(channel.times_s, found.convert(channel.values))
        for found in find_engine_channels(recording.channels, recording.units)
        for channel in [recording.channels[found.name]]
    }


def is_piston(found: Iterable[EngineChannel]) -> bool:
    quantities = {channel.quantity for channel in found}
    return "rpm" in quantities and bool(quantities & {"cht", "egt", "manifold_pressure"})


@lru_cache(maxsize=20_000)
def _recognise(name: str, unit: str, by_letter: bool) -> EngineChannel | None:
    bare = name
    if suffix := _UNIT_IN_BRACKETS.search(name) or _UNIT_AS_A_WORD.search(name):
        bare, unit = name[: suffix.start()], unit or suffix[1]
    key = _SIDED_CYLINDER.sub(r"\2\1", name_key(bare))
    if side := _ROTAX_SIDE.fullmatch(key):
        key = side[1] + ("1" if side[2] == "l" else "2")
    if by_letter:
        match = _LETTERED.fullmatch(key)
        return _describe(name, unit, _LETTERS[match["letter"]], match) if match else None
    for quantity, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(key):
            return _describe(name, unit, quantity, match)
    return None


def _describe(name: str, unit: str, quantity: str, match: re.Match[str]) -> EngineChannel | None:
    parts = match.groupdict()
    side = parts.get("before") or parts.get("after") or "l"
    engine = int(parts.get("number") or (1 if side.startswith("l") else 2))
    cylinder = int(parts["cylinder"]) if "cylinder" in parts else None
    if not unit.strip():
        return EngineChannel(name, quantity, engine, cylinder, quantity != "rpm")
    for spellings, (scale, offset) in _CONVERSIONS[_QUANTITIES[quantity][0]].items():
        if name_key(unit.replace("º", "")) in spellings.split():
            return EngineChannel(name, quantity, engine, cylinder, False, scale, offset)
    return None
