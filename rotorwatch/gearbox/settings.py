"""The ``[gearbox]`` section."""

from pydantic import Field

from rotorwatch.core.sections import SettingsSection


class SignalSettings(SettingsSection):
    """How one acquisition is processed. A change means that the raw files are read again."""

    mesh_harmonics: int = Field(default=6, ge=2, le=20)
    """A time-synchronous average keeps this many harmonics of its shaft's highest mesh order."""
    residual_shaft_orders: int = Field(default=2, ge=0, le=10)
    """The residual leaves out the shaft orders up to this, as well as the mesh harmonics.
    0 gives the paper's residual."""
    min_turns: int = Field(default=2, ge=1)
    """A shaft that turns fewer times in an acquisition is not averaged."""
    speed_tolerance: float = Field(default=0.01, ge=0, le=0.1)
    """With no tachometer, the mesh is sought within this share of the stated speed. 0: trust it."""
    bearing_slip: float = Field(default=0.02, ge=0, le=0.2)
    """A bearing's line is sought within this share of its fault frequency."""
    clipped_samples: int = Field(default=6, ge=2)
    """A channel is clipped when this many samples pile up at its highest or lowest value."""
    bearing_limit: float = Field(default=8, ge=2, le=1000)
    """A bearing defect is named when its lines, less the tallest, stand this far over the floor."""
    bearing_depth: float = Field(default=0.16, gt=0, le=1)
    """A bearing defect's harmonics must also modulate the envelope by this share of its mean."""
    tooth_limit: float = Field(default=4, ge=2, le=1000)
    """A tooth is named when its burst is this many times that of the upper-quartile tooth."""


class Settings(SignalSettings):
    """Diagnoses and condition indicators from raw gearbox vibration."""

    baseline_acquisitions: int = Field(default=20, ge=1, le=2000)
    """The VAR model learns from this many of a type's first acquisitions; NA4 and NB4, a part's."""
    max_var_order: int = Field(default=20, ge=1, le=100)
    """The highest VAR order that AIC may choose."""
    dead_level: float = Field(default=0.05, ge=0, lt=1)
    """A channel is dead when its RMS is under this share of what is usual for the type."""
    clear_after: int = Field(default=3, ge=1)
    """A sensor fault or a defect has cleared after this many good acquisitions in a row."""
    red_strength: float = Field(default=3, ge=1)
    """A damaged bearing or tooth is red from this many times its limit."""
