"""What kind of quantity an indicator is: ``[types.TYPE.indicators.NAME]`` in ``fleet.toml``."""

import re
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from rotorwatch.core.arrays import Floats
from rotorwatch.core.sections import SettingsSection


class Quantity(SettingsSection):
    kind: Literal["level", "counter", "angle", "sample"]
    amplitude: str | None = None
    """For an angle, the indicator that is its vector's length."""

    @model_validator(mode="after")
    def _check_amplitude(self) -> Self:
        if (self.kind == "angle") != bool(self.amplitude):
            raise ValueError("an angle needs an amplitude, and no other kind takes one")
        return self

    @property
    def is_derived(self) -> bool:
        """It is judged by something worked out from its readings: a rate, or a vector's change."""
        return self.kind in ("counter", "angle")

    def label(self, indicator: str) -> str:
        """What is judged of it."""
        labels = {
            "counter": f"{indicator}, rise per operation",
            "angle": f"{indicator}, vector change",
        }
        return labels.get(self.kind, indicator)


def words_of(indicator: str) -> list[str]:
    """
    >>> words_of("MR 1P_Phase (deg)"), words_of("FeCountTotal")
    (['mr', '1p', 'phase', 'deg'], ['fe', 'count', 'total'])
    """
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", indicator).casefold())


def in_degrees(indicator: str, angles: Floats) -> Floats:
    """An angle is in degrees, unless its name says radians or a clock's hours.

    >>> in_degrees("MR clock angle", np.array([3.0])).tolist()
    [90.0]
    """
    words = set(words_of(indicator))
    if words & {"rad", "radians"}:
        return np.degrees(angles)
    return angles * 30 if "clock" in words else angles
