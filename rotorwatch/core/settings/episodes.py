"""The ``[alerts.indicators]`` section."""

from pydantic import Field

from rotorwatch.core.settings.section import SettingsSection


class EpisodeSettings(SettingsSection):
    """When an indicator's alarms become an alert. Severity is the evidence over its limit."""

    amber_severity: float = Field(default=1.4, ge=1)
    """Alarms that reach this and recur are amber. The health index's limits scale with it."""
    red_severity: float = Field(default=3, ge=1)
    """A lasting change of (1 + large_change) to this power is red; a smaller one is if it grows or
    a second indicator agrees. Under the paper's methods, two alarms at this severity are red."""
    lasting_operations: int = Field(default=20, ge=1)
    """Under the paper's methods, so many alarms in one episode are an alert, however slight."""
    quiet_operations: int = Field(default=10, ge=1)
    """An episode ends after this many operations with no alarm."""
    pause_operations: int = Field(default=100, ge=0)
    """Trouble that returns within this many operations, or its own length, is the same alert."""
    material_change: float = Field(default=0.2, gt=0)
    """The night says when a threshold moves by this share of its margin over normal readings."""
