"""Converts between the units in ``units.toml``, however a recorder spells them."""

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files

from rotorwatch.core.names import tidy

Conversion = tuple[float, float]
"""A scale, and then an offset."""

_DATUM = re.compile(r"\s+(baro|msl|amsl|agl|wgs|gps|true|mag|magnetic)$")
_SUFFIX_UNITS = {"kt": "kt", "ft": "ft", "fpm": "fpm", "pct": "%", "deg": "deg", "dps": "deg/s"}


@lru_cache(maxsize=4096)
def _spelling(unit: str) -> str:
    text = _DATUM.sub("", tidy(re.sub(r"[°º]|\*(?=[CFcf]$)", "deg", unit)).casefold().rstrip("."))
    return re.sub(r'[\s_.^"]', "", re.sub(r"[\s_]per[\s_]", "/", text))


@cache
def _kinds() -> list[dict[str, Conversion]]:
    text = files("rotorwatch.core").joinpath("units.toml").read_text("utf-8")
    return [
        {
            _spelling(spelling): (float(unit["size"]), float(unit.get("zero", 0)))
            for name, unit in units.items()
            for spelling in (name, *unit.get("spellings", "").split())
        }
        for units in tomllib.loads(text).values()
    ]


def spellings_like(unit: str) -> dict[str, Conversion]:
    """Every spelling of every unit that measures what this one does."""
    # Alone, "ms" is a time. It is a speed only where one is expected.
    return next((kind for kind in reversed(_kinds()) if _spelling(unit) in kind), {})


def conversion(unit: str, to: str) -> Conversion | None:
    """``None`` if either unit is unknown, or they measure different things.

    >>> conversion("degrees C", "°F"), conversion("ft MSL", "ft"), conversion("m", "kt")
    ((1.8, 32.0), (1.0, 0.0), None)
    """
    kind = spellings_like(to)
    if _spelling(unit) not in kind:
        return None
    (size, zero), (our_size, our_zero) = kind[_spelling(unit)], kind[_spelling(to)]
    return size / our_size, (zero - our_zero) / our_size


def factor(unit: str, to: str) -> float | None:
    """The scale of ``conversion``, for units that share their zero."""
    return found[0] if (found := conversion(unit, to)) else None


def is_unit(text: str) -> bool:
    return bool(spellings_like(text))


def unit_of(channel: str) -> str:
    """The unit that a channel's name ends in, if it is one that readers convert to.

    >>> unit_of("height_ft"), unit_of("on_ground")
    ('ft', '')
    """
    return _SUFFIX_UNITS.get(channel.rpartition("_")[2], "") if "_" in channel else ""
