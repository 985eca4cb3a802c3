"""Converts a recorder's units to those of the channels with a fixed meaning."""

import math
import re

_FOOT_M = 0.3048
_KNOT_MS = 1852 / 3600

# By quantity: the size in SI units, and the spellings.
_QUANTITIES = (
    {
        _KNOT_MS: "kt kts kn knot knots kias kcas ktas",
        1.0: "m/s m/sec mps ms-1 m_s meters/second metres/second",
        0.01: "cm/s",
        1 / 3.6: "km/h kmh kph km/hr",
        0.44704: "mph",
        _FOOT_M: "ft/s ft/sec fps feet/sec",
        _FOOT_M / 60: "fpm ft/min ft/m feet/min feet/minute",
        1 / 60: "m/min",
    },
    {
        _FOOT_M: "ft feet foot",
        1.0: "m mt meter meters metre metres",
        0.01: "cm",
        0.001: "mm",
        1000.0: "km",
    },
    {math.pi / 180: "deg degs degree degrees °", 1.0: "rad radian radians"},
    {math.pi / 180: "deg/s deg/sec dps °/s", 1.0: "rad/s rad/sec"},
    {0.01: "% pct percent", 1.0: "fraction ratio"},
    {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millisecond milliseconds",
        1e-6: "us μs usec microsecond microseconds",
        1e-9: "ns nanoseconds",
        60.0: "min minutes",
        3600.0: "h hr hours",
    },
)
_UNITS = {
    spelling: (quantity, size)
    for quantity, sizes in enumerate(_QUANTITIES)
    for size, spellings in sizes.items()
    for spelling in spellings.split()
}
_DATUM = re.compile(r"\s+(baro|msl|amsl|agl|wgs|gps|true|mag|magnetic)$")
_SUFFIX_UNITS = {"kt": "kt", "ft": "ft", "fpm": "fpm", "pct": "%", "deg": "deg", "dps": "deg/s"}


def unit_of(channel: str) -> str:
    """The unit that a channel's name ends in, if it is one that we convert to.

    >>> unit_of("height_ft"), unit_of("on_ground")
    ('ft', '')
    """
    return _SUFFIX_UNITS.get(channel.rpartition("_")[2], "") if "_" in channel else ""


def factor(unit: str, to: str) -> float | None:
    """What to multiply by; ``None`` if either unit is unknown or they measure different things.

    >>> round(factor("m/s", "kt"), 4), factor("ft MSL", "ft"), factor("m", "kt")
    (1.9438, 1.0, None)
    """
    ours, theirs = (_UNITS.get(_spelling(name)) for name in (to, unit))
    if ours is None or theirs is None or ours[0] != theirs[0]:
        return None
    return theirs[1] / ours[1]


def is_unit(text: str) -> bool:
    return _spelling(text) in _UNITS


def _spelling(unit: str) -> str:
    return _DATUM.sub("", unit.strip().casefold().rstrip(".")).replace(" ", "")
