"""A system as ``fleet.toml`` declares it, or as a piston engine's channels imply it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.engine_channels import EngineChannel, find_engine_channels, is_piston
from rotorwatch.core.sections import SettingsSection
from rotorwatch.signals.phases import Airborne

PhaseName = Literal["climb", "cruise", "descent", "ground"]
WHOLE = "whole"
"""The one phase of a system that takes each recording whole."""


class System(SettingsSection):
    """The channels that describe one system of one aircraft type."""

    channels: list[str] = Field(min_length=1, max_length=200)
    """As the recordings name them."""
    phases: list[PhaseName] = Field(default=list(get_args(PhaseName)))
    """The phases that are set side by side. Empty: each recording is taken whole."""
    interpolation: dict[str, Literal["linear", "nearest"]] = Field(default={})
    """For each channel. Linear unless given."""
    rate_hz: float = Field(default=1.0, ge=0.01, le=1000)
    """The rate to which every channel is brought."""
    components: list[str] = Field(default=[])
    """The system's other names in maintenance records."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for names in (self.channels, self.phases):
            if repeated := [name for name in names if names.count(name) > 1]:  # type: ignore[arg-type]
                raise ValueError(f"{repeated[0]} is listed twice")
        if stray := sorted(set(self.interpolation) - set(self.channels)):
            raise ValueError(f"interpolation names {stray[0]}, which is not among the channels")
        return self

    @property
    def parts(self) -> list[str]:
        return list(self.phases) or [WHOLE]

    @property
    def columns(self) -> list[tuple[str, str]]:
        """The (channel, phase) of each column of a window."""
        return [(channel, phase) for phase in self.parts for channel in self.channels]


ENGINE = "engine"
SET_BY_PILOT = ("rpm", "manifold_pressure")
EVERY_CYLINDER = {"cht": "every CHT", "egt": "every EGT"}
"""Cylinders that change together predict one another, so their mean is judged too."""

# Probes, mixture and weather move a healthy engine this much, so a smaller change is no fault.
LEAST_FAULT_F: dict[str, float] = {"egt": 30, "tit": 50, "cht": 15, "oil_temperature": 10}
LEAST_FAULT_SHARE = {
    "oil_pressure": 0.06, "fuel_flow": 0.15, "fuel_pressure": 0.25, "rpm": 0.06,
    "manifold_pressure": 0.08,
}  # fmt: skip
_RUN_UP_RPM, _RUN_UP_S = 1900, 180
_COOLING_KT = 40


@dataclass(frozen=True)
class Gauge:
    """What a channel of an engine measures, so that it is found under any recorder's name."""

    common_name: str
    quantity: str
    scale: float
    zero: float
    """The common unit is ``scale`` times the channel's own, plus ``zero``."""

    @classmethod
    def of(cls, channel: EngineChannel) -> Self:
        return cls(channel.common_name, channel.quantity, channel.scale, channel.offset)

    def least_fault(self, level: float) -> float:
        """In the channel's own unit, as its usual ``level`` is."""
        if self.quantity in LEAST_FAULT_F:
            return LEAST_FAULT_F[self.quantity] / self.scale
        return LEAST_FAULT_SHARE.get(self.quantity, 0) * abs(level)


def piston_channels(names: Sequence[str], units: Mapping[str, str]) -> list[EngineChannel]:
    """Empty unless they show a piston engine."""
    found = find_engine_channels(names, units)
    return found if is_piston(found) else []


def declare_engines(found: Sequence[EngineChannel]) -> dict[str, System]:
    """A system for each engine: ``engine``, or else ``engine 1`` and ``engine 2``."""
    judged: dict[int, list[str]] = {}
    for channel in sorted(found, key=lambda channel: (channel.engine, channel.common_name)):
        if channel.quantity not in (*SET_BY_PILOT, "air_temperature"):
            judged.setdefault(channel.engine, []).append(channel.name)
    return {
        ENGINE if len(judged) == 1 else f"{ENGINE} {number}": System(
            channels=channels, phases=[], components=[ENGINE]
        )
        for number, channels in judged.items()
    }


def is_cooled(rpm: Floats, speed_kt: Floats) -> Bools:
    """Fast enough for its cooling air; or in an engine monitor's log, turning past a run-up."""
    return speed_kt > _COOLING_KT if np.isfinite(speed_kt).any() else rpm > _RUN_UP_RPM


def has_flown(airborne: Airborne, rpm: Floats) -> bool:
    """Either sign will do, so that a dead tachometer or pitot is not taken for a day parked."""
    return bool(len(airborne.spans) or np.sum(rpm > _RUN_UP_RPM) > _RUN_UP_S)
