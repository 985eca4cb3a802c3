"""What is known of piston engines: which channels to judge, when, and how much they may stray."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.engine_channels import EngineChannel, find_engine_channels, is_piston
from rotorwatch.systems.declaration import System

ENGINE = "engine"
SET_BY_PILOT = ("rpm", "manifold_pressure")
EVERY_CYLINDER = {"cht": "every CHT", "egt": "every EGT"}
"""Cylinders that change together predict one another, so their mean is judged too."""

# Probes, mixture and weather move a sound engine this much, so a smaller change is no fault.
LEAST_FAULT_F: dict[str, float] = {"egt": 30, "tit": 50, "cht": 15, "oil_temperature": 10}
LEAST_FAULT_SHARE = {
    "oil_pressure": 0.06, "fuel_flow": 0.15, "fuel_pressure": 0.25, "rpm": 0.06,
    "manifold_pressure": 0.08,
}  # fmt: skip
_FLYING_KT = 40
_POWER_SHARE = 0.72  # of the flight's highest rpm; about 1,800 on a direct-drive engine
_FUEL_SHARE = 0.25
_RUN_UP_RPM, _RUN_UP_S = 1900, 180
_HOP_S = 20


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


def under_power(rpm: Floats, speed_kt: Floats, fuel_flow: Floats) -> Bools:
    """In flight and well above idle, where temperatures follow the power. NaN: not recorded."""
    is_powered = speed_kt > _FLYING_KT if np.isfinite(speed_kt).any() else rpm > _RUN_UP_RPM
    is_powered &= rpm > 0
    # A governed propeller keeps its rpm with the throttle closed, so the fuel flow counts too.
    for values, share in ((rpm, _POWER_SHARE), (fuel_flow, _FUEL_SHARE)):
        if (flown := values[is_powered & np.isfinite(values)]).size:
            is_powered &= ~(values < share * np.quantile(flown, 0.98))
    return is_powered


def has_flown(rpm: Floats, speed_kt: Floats) -> bool:
    """Either sign will do, so that a dead tachometer or pitot is not taken for a day parked."""
    return bool(np.sum(speed_kt > _FLYING_KT) > _HOP_S or np.sum(rpm > _RUN_UP_RPM) > _RUN_UP_S)
