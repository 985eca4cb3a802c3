"""``[types.TYPE.systems.NAME]`` in ``fleet.toml``."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from rotorwatch.core.settings.section import SettingsSection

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
