"""What a rule is: names and numbers, which are compared and never evaluated."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rotorwatch.core.outcome import Cause, Level
from rotorwatch.core.sections import SettingsSection

Phase = Literal["ground", "air", "climb", "cruise", "descent", "liftoff", "touchdown"]
Kind = Literal["incident", "condition", "handling"]

Name = Annotated[str, Field(min_length=1, max_length=200)]
Text = Annotated[str, Field(max_length=500)]
Seconds = Annotated[float, Field(ge=0, le=86_400, strict=True)]
# TOML has no null, so false takes away a shipped level.
Limit = Annotated[
    Annotated[float, Field(strict=True)] | None,
    BeforeValidator(lambda value: None if value is False else value),
]


class Condition(SettingsSection):
    channel: Name
    above: Limit = None
    below: Limit = None
    within_s: Seconds = 0
    """It also holds for this long before it comes true."""
    optional: bool = False
    """It holds where the channel is not logged."""

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("a condition needs above or below")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no value is both above and below these; for either, use when_any")
        return self


class Rule(SettingsSection):
    channel: Name
    title: Name = "Event"
    direction: Literal["above", "below", "beyond"] = "above"
    """``beyond`` is either side of zero."""
    amber: Limit = None
    red: Limit = None
    for_s: Seconds = 0
    red_for_s: Seconds | None = None
    clear_s: Seconds = 30
    """Two exceedances no further apart than this are one event."""
    phases: list[Phase] = []
    when: list[Condition] = Field(default=[], max_length=20)
    when_any: list[Condition] = Field(default=[], max_length=20)
    unless: list[Name] = Field(default=[], max_length=20)
    """Rules whose events, at the same time, already say this."""
    kind: Kind = "incident"
    is_upset: bool = False
    """What else is exceeded while it lasts is its consequence, and no event."""
    subject: Name = "airframe"
    cause: Cause = "component"
    names_defect: bool = False
    plot: list[Name] = Field(default=[], max_length=4)
    remark: Text = ""
    """What to look at. It ends the alert's reason."""
    advice: Text = ""
    """How soon, for an amber alert."""
    source: Text = "fleet.toml"
    enabled: bool = True

    @property
    def levels(self) -> list[tuple[Level, float, float]]:
        """Each level that has a limit, with that limit and the time for which it is allowed."""
        red_for_s = self.for_s if self.red_for_s is None else self.red_for_s
        both: list[tuple[Level, float | None, float]] = [
            ("amber", self.amber, self.for_s),
            ("red", self.red, red_for_s),
        ]
        return [(level, limit, seconds) for level, limit, seconds in both if limit is not None]

    @property
    def sign(self) -> int:
        return -1 if self.direction == "below" else 1

    @property
    def channels(self) -> list[str]:
        return [self.channel, *(c.channel for c in (*self.when, *self.when_any)), *self.plot]
