"""Finds the channels that have no fixed name, such as torque, by how recorders spell them."""

import re
from collections.abc import Iterable
from functools import lru_cache

from rotorwatch.core.names import name_key

_ENGINE = r"(?:(?:engine|eng|e)(?P<a>[1-4])?)?"
_NUMBER = r"(?P<b>[1-4])?"
_UNIT = r"(?:pct|percent|degc|degf|c|f|rpm|g|v|volts?|psi|bar|kpa|gals?)?"
_GEARBOX = r"(?:mgb|xmsn|maingearbox|gearbox|transmission|mainxmsn)"
_SPELLINGS = {
    "torque": rf"{_ENGINE}(?:torque|torq|trq|tq)(?:avg|max)?{_NUMBER}",
    "turbine_temperature": rf"{_ENGINE}(?:itt|tot|tgt|mgt|t45|gastemp|turbinetemp(?:erature)?)"
    rf"(?:avg|max)?{_NUMBER}",
    "rotor_speed": r"nr|(?:main)?rotor(?:speed|rpm)",
    "gearbox_oil_temperature": rf"{_GEARBOX}oilt(?:emp(?:erature)?)?",
    "gearbox_oil_pressure": rf"{_GEARBOX}oilp(?:ress(?:ure)?)?",
    "load": r"normac|vrtg|nz|gload|load(?:factor)?g|loadfactor|(?:normal|vertical|vert)"
    r"acc(?:el(?:eration)?)?|acc(?:el(?:eration)?)?(?:normal|vertical|vert)",
    "fuel": r"fqty(?:l|r|[1-4])",
    "bus_voltage": r"volts?1?|(?:main)?bus(?:volts?|voltage)1?",
    "air_temperature": r"oat|sat|(?:outside|static)?airtemp(?:erature)?",
}
_PATTERNS = {role: re.compile(f"(?:{text}){_UNIT}") for role, text in _SPELLINGS.items()}
_BRACKETED_UNIT = re.compile(r"\s*[(\[][^()\[\]\d]*[)\]]$")


@lru_cache(maxsize=50_000)
def role_of(name: str) -> tuple[str, int] | None:
    """What a channel measures, and on which engine; 0 where it names none.

    >>> role_of("Eng (2) Torque"), role_of("Nr (%)"), role_of("Torque Limit Warning")
    (('torque', 2), ('rotor_speed', 0), None)
    """
    key = name_key(_BRACKETED_UNIT.sub("", name))
    for role, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(key):
            return role, int(next(filter(None, found.groups()), 0))
    return None


def channels_of(role: str, names: Iterable[str]) -> list[tuple[str, int]]:
    """Names and engines. Where engines have their own, an average over them is left out."""
    found = [(name, known[1]) for name in names if (known := role_of(name)) and known[0] == role]
    return [(name, engine) for name, engine in found if engine] or found
