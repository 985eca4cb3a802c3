"""What kind of aircraft made a log, from its channels. That decides the rules that apply."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rotorwatch.core.airframe import (
    AEROPLANE,
    HELICOPTER,
    MULTICOPTER,
    AircraftClass,
    Airframe,
    motor_channels,
)
from rotorwatch.core.channel_table import meanings_of
from rotorwatch.core.engine_channels import find_engine_channels, is_piston

_FEWEST_MOTORS = 3


@dataclass(frozen=True)
class Aircraft:
    aircraft_class: AircraftClass | None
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
    names: Collection[str],
    units: Mapping[str, str],
    airframe: Airframe,
    stated: AircraftClass | None = None,
) -> Aircraft:
    """The class as stated in fleet.toml, else as the log says, else from its channels."""
    roles = {found.quantity for found in meanings_of(names, units)}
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
