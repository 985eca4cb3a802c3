"""What kind of aircraft made a log, from its channels. That decides the rules that apply."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from rotorwatch.core.airframe import AEROPLANE, HELICOPTER, MULTICOPTER, Airframe, motor_channels
from rotorwatch.core.engine_channels import find_engine_channels, is_piston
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


_FEWEST_MOTORS = 3


@dataclass(frozen=True)
class Aircraft:
    aircraft_class: str | None
    name: str = ""
    is_drone: bool = False
    engine: str | None = None
    """``piston`` or ``turbine``."""

    @property
    def rule_sets(self) -> tuple[str, ...]:
        if self.is_drone:
            return ("drone", MULTICOPTER) if self.aircraft_class == MULTICOPTER else ("drone",)
        return tuple(filter(None, (self.aircraft_class, self.engine)))

    @property
    def description(self) -> str:
        """
        >>> Aircraft("aeroplane", engine="piston").description, Aircraft(None).description
        ('piston aeroplane', 'unknown class')
        """
        if self.is_drone and self.aircraft_class != MULTICOPTER:
            return " ".join(filter(None, (self.aircraft_class, "drone")))
        return " ".join(filter(None, (self.engine, self.aircraft_class))) or "unknown class"


def identify(
    names: Collection[str], units: Mapping[str, str], airframe: Airframe, stated: str | None = None
) -> Aircraft:
    """The class as stated in fleet.toml, else as the log says, else from its channels."""
    roles = {found[0] for name in names if (found := role_of(name))}
    engine_channels = find_engine_channels(names, units)
    is_turbine = bool(roles & {"torque", "turbine_temperature"})
    is_flown = bool({"airspeed_kt", "altitude_ft"} & set(names))  # a test rig has a torque too
    # A diesel's log has no cylinder temperatures.
    has_pistons = is_piston(engine_channels) or (
        is_flown
        and not is_turbine
        and {"rpm", "oil_pressure"} <= {found.quantity for found in engine_channels}
    )
    aircraft_class = stated or airframe.aircraft_class
    if aircraft_class is None and not airframe.is_drone:
        if len(motor_channels(names)) >= _FEWEST_MOTORS:
            aircraft_class = MULTICOPTER
        elif "collective_pct" in names or "rotor_speed" in roles:
            aircraft_class = HELICOPTER
        elif has_pistons and "airspeed_kt" in names:
            aircraft_class = AEROPLANE
    if airframe.is_drone or aircraft_class == MULTICOPTER:
        return Aircraft(aircraft_class, airframe.name, is_drone=True)
    has_turbine = aircraft_class == HELICOPTER or (is_turbine and is_flown)
    engine = "piston" if has_pistons else "turbine" if has_turbine else None
    return Aircraft(aircraft_class, airframe.name, engine=engine)
