"""What a scan of one flight gives. It is plain data, and is kept from night to night."""

from typing import Literal

from rotorwatch.core.content import Chart, Content
from rotorwatch.core.outcome import Level


class Event(Content):
    rule: str
    level: Level
    start_s: float
    end_s: float
    worst_value: float
    limit: float
    unit: str
    quantity: str
    """What was measured, in words."""
    subject: str
    part: str = ""
    """The cylinder or motor, if it concerns one."""
    charts: list[Chart] = []
    """For the flight's worst event of each rule that calls for maintenance."""

    @property
    def severity(self) -> float:
        """1 at the limit, and 2 when past it by the limit's own size."""
        return 1 + min(abs(self.worst_value - self.limit) / (abs(self.limit) or 1), 9)

    @property
    def rank(self) -> tuple[bool, float]:
        return self.level == "red", self.severity


class Unchecked(Content):
    status: Literal["no_channel", "no_limit", "no_occasion"]
    """``no_occasion``: the flight may only have lacked what is measured, such as a hover."""
    reason: str


class Figure(Content):
    component: str
    name: str
    value: float
    unit: str


class Usage(Content):
    """``None`` where no channel tells."""

    airborne_hours: float | None
    running_hours: float | None
    takeoffs: int | None


class Scan(Content):
    events: list[Event]
    checked: list[str]
    unchecked: dict[str, Unchecked]
    usage: Usage
    figures: list[Figure]
    flight_state: dict[str, float]
    """The mean over the time from which the steady figures come."""
    steady_s: float
    """The middle of that time."""
    engines: list[str]
    """What each engine is called as a subject."""

    @property
    def has_flown(self) -> bool:
        return self.usage.airborne_hours != 0
