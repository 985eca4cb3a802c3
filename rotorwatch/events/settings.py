"""The ``[events]`` section, and a type's table in ``fleet.toml``."""

from typing import Any, Literal

from pydantic import Field, field_validator

from rotorwatch.core.airframe import class_named
from rotorwatch.core.sections import SettingsSection

MAX_RULES = 200


class Settings(SettingsSection):
    """Exceedances, upsets and figures from flight logs. The rules are edited in fleet.toml."""

    quiet_flights: int = Field(default=5, ge=1)
    """A condition, such as heavy vibration, has ended after this many flights without it."""
    amber_incident_flights: int = Field(default=50, ge=1)
    """An amber incident, such as a firm landing, leaves the list after this many more flights."""
    make_indicators: bool = True
    """Store the steady-flight figures as indicators, for thresholds and remaining life."""


class TypeSettings(SettingsSection):
    enabled: bool = True
    aircraft_class: Literal["aeroplane", "helicopter", "multicopter"] | None = Field(
        default=None, alias="class"
    )
    model: str | None = None
    """Whose limits to use, or "none". Unset: by the name in the log, or the type's."""
    engine: str | None = None
    """The make of piston engine whose limits to use, or "none". Unset: by the same names."""
    battery_cells: int | None = Field(default=None, ge=1, lt=100, strict=True)
    """The cells in series in a drone's pack. Unset: as the log says, which only PX4's does."""
    use_defaults: bool = True
    rules: dict[str, dict[str, Any]] = Field(default={}, max_length=MAX_RULES)

    @field_validator("aircraft_class", mode="before")
    @classmethod
    def _in_any_spelling(cls, value: Any) -> Any:
        return class_named(value) or value
