"""What an analysis hands to the alerts and the report."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from rotorwatch.core.content import Chart, Content, Section
from rotorwatch.core.limits import Limit


def _naive_utc(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, dt.datetime) and (value.tzinfo or type(value) is not dt.datetime):
        utc = value.astimezone(dt.UTC) if value.tzinfo else value
        return dt.datetime.combine(utc.date(), utc.time())
    return value


def _finite(value: Any) -> float:
    return 1.0 if value != value else min(max(float(value), -1e12), 1e12)


Time = Annotated[dt.datetime, BeforeValidator(_naive_utc)]
Level = Literal["amber", "red"]
Cause = Literal["component", "sensor"]
Ending = Literal["cleared", "maintained"] | None


class Course(Content):
    """How a part's readings went, from before they left normal. It tells a cause from its echo."""

    times: list[Time]
    rises: list[float]
    """The logarithm of the level over normal."""
    is_step: bool = False
    """It jumped, and has held level since."""


class Finding(Content):
    """One episode on one subject of one aircraft, as the whole history now shows it.

    Give every episode each night, past ones too. Findings that overlap in time become one alert,
    which keeps its id and its decisions from night to night.
    """

    aircraft: str
    subject: str
    """The component or system; or ``takeoff`` or ``rotors``."""
    level: Level
    """Red: act before the next flight. Amber: plan for it."""
    first_seen: Time
    last_seen: Time
    reason: str
    """Why, in a sentence or two that need no knowledge of the method."""
    advice: str
    """How soon, in a few words, such as "Inspect before the next flight"."""
    within_operations: int | None = None
    """The deadline in the advice, if it has one."""
    ended: Ending = None
    """Unset while the newest data still shows it. A past event that needs a look stays unset."""
    cause: Cause = "component"
    severity: Annotated[float, BeforeValidator(_finite)] = 1.0
    """The evidence as a multiple of its limit. It ranks alerts, and tells when one worsens."""
    is_single_event: bool = False
    """A thing that happened, such as one odd takeoff, and not a condition that goes on."""
    names_defect: bool = False
    """It says what is wrong with the subject itself, which makes that the likeliest source."""
    is_faint: bool = False
    """The defect that it names is barely past its limit, as a neighbour's fault could make it."""
    raised_at: Time | None = None
    """When the data first gave grounds to tell the analyst, if later than ``first_seen``."""
    red_at: Time | None = None
    """When the data first made it red, where the analysis knows."""
    ended_at: Time | None = None
    """When the data showed that it had cleared, where the analysis knows."""
    indicators: list[str] = []
    """Those that show it, the strongest first."""
    limit: Limit | None = None
    """The one in ``limits/`` that its first indicator is past."""
    course: Course | None = None
    evidence: dict[str, str] = {}
    """Labelled figures, ready to read."""
    charts: list[Chart] = []


class Coverage(Content):
    """How far an aircraft's subject is being watched. Only ``monitored`` can mean healthy."""

    aircraft: str
    subject: str
    status: Literal["monitored", "learning", "no_data", "not_assessed"]
    last_data: Time | None = None
    detail: str = ""


class Outcome(Content):
    summary: list[str]
    """A few short lines for the terminal and the Prefect artifact."""
    findings: list[Finding] = []
    coverage: list[Coverage] = []
    sections: list[Section] = []
    notices: list[str] = []
    """News for the report's first screen, such as a threshold that has moved."""
    failures: list[str] = []
    """Parts that broke while the rest ran. Results are stored, and the night has failed."""
    set_aside: list[str] = []
    """Input that could not be used, which the summary also names. The exit status is 3."""

    @classmethod
    def joined(cls, parts: Sequence["Outcome"]) -> "Outcome":
        return cls(
            **{name: [x for p in parts for x in getattr(p, name)] for name in cls.model_fields}
        )
