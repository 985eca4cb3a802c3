"""The ``[rotors]`` section, and a type's ``rotors`` table in ``fleet.toml``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rotorwatch.core.airframe import Motor
from rotorwatch.core.sections import SettingsSection

ATTITUDE = ("roll_deg", "pitch_deg", "yaw_deg")
ALERT_SETTINGS = {"red_score", "clear_after_flights"}
"""Those that no model depends on."""


class Settings(SettingsSection):
    """Rotor faults on multicopters."""

    false_alarm_rate: float = Field(default=0.005, gt=0, lt=0.5)
    """The share of healthy flights that the limits aim to flag."""
    calibrate: bool = Field(default=True)
    """Raise the limits to fit the labelled flights. False keeps the nominal F and chi-squared."""
    variance_alpha: float = Field(default=1e-8, ge=1e-15, lt=0.5)
    """The risk level of the nominal limits on residual variance and bias, in one window."""
    whiteness_alpha: float = Field(default=1e-3, ge=1e-15, lt=0.5)
    """The risk level of the nominal limit on residual correlation, in one window."""
    detect_with: Literal["vector", "scalar"] = Field(default="vector")
    """The healthy model: "vector" for all channels together, or "scalar" for each apart."""
    identify_by: Literal["likelihood", "whiteness", "variance"] = Field(default="likelihood")
    """What names the fault: "likelihood", or the vector model's "whiteness" or "variance" test."""
    max_order: int = Field(default=16, ge=1, le=60)
    """BIC chooses each model's order up to this."""
    max_rate_hz: float = Field(default=100, ge=5, le=1000)
    """Faster recordings are filtered and thinned to this rate."""
    detection_window_s: float = Field(default=1, gt=0, le=60)
    """The window of the variance and whiteness tests that detect a fault."""
    signature_window_s: float = Field(default=20, ge=5, le=120)
    """The flying time over which lasting changes, such as a chipped propeller, are sought."""
    identification_window_s: float = Field(default=5, ge=1, le=120)
    """The window of the steady-state check and of identification."""
    lags: int = Field(default=50, ge=1, le=200)
    """The lags of the whiteness test; never more than a tenth of its window."""
    settle_s: float = Field(default=20, ge=0, le=600)
    """The longest that the controller takes to reach a steady state after a fault."""
    decisive_odds: float = Field(default=20, ge=1)
    """A fault is named if it is this many times likelier than the next; else it is "several"."""
    min_height_ft: float = Field(default=1, ge=0)
    """Just after lift-off and before landing, the time below this height is left out."""
    ground_margin_s: float = Field(default=0.5, ge=0, le=60)
    """The time left out after each lift-off and before each touchdown."""
    red_score: float = Field(default=3, ge=1)
    """Vibration is red from this score. A named rotor or known fault is always red."""
    clear_after_flights: int = Field(default=3, ge=1)
    """An alert clears after this many healthy flights in a row."""


class RotorsTable(SettingsSection):
    """``[types.TYPE.rotors]``."""

    channels: tuple[str, ...] = Field(default=ATTITUDE, min_length=1, max_length=8)
    """The signals to model."""
    headings: dict[str, Annotated[float, Field(gt=0)]] = Field(default={})
    """Channels that wrap round, each with its full turn. yaw_deg and heading_deg need no entry."""
    watch: bool = Field(default=True)
    """False leaves the type alone, such as an aeroplane whose log does not say so."""
    motor_bearings_deg: tuple[Annotated[float, Field(ge=-360, le=360)], ...] = Field(
        default=(), max_length=32
    )
    """Where motor_1, motor_2 and so on are, clockwise from the nose, if the logs do not say."""
    clockwise_motors: tuple[int, ...] = Field(default=())
    """The numbers of those that turn clockwise, seen from above."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel is listed twice")
        if strays := sorted(set(self.headings) - set(self.channels)):
            raise ValueError(f"the heading {strays[0]} is not among the channels")
        numbers, clockwise = range(1, len(self.motor_bearings_deg) + 1), set(self.clockwise_motors)
        if not clockwise <= set(numbers) or 2 * len(clockwise) != len(numbers):
            raise ValueError("clockwise_motors must name half of the motors in motor_bearings_deg")
        return self

    @property
    def motors(self) -> tuple[Motor, ...]:
        return tuple(
            Motor(number, (bearing + 180) % 360 - 180, number in self.clockwise_motors)
            for number, bearing in enumerate(self.motor_bearings_deg, 1)
        )

    @property
    def turns(self) -> tuple[float, ...]:
        """Each channel's full turn; 0 for one that is not a heading."""
        known = {"yaw_deg": 360.0, "heading_deg": 360.0} | self.headings
        return tuple(known.get(name, 0.0) for name in self.channels)
