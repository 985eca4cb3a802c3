"""What a back-test found, as plain data, and how its alerts are scored."""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from rotorwatch.alerts.metrics import Fault, Judge
from rotorwatch.backtest.ledger import Told
from rotorwatch.core.arrays import Bools
from rotorwatch.core.content import Chart, Content
from rotorwatch.core.history import Acquisitions
from rotorwatch.core.outcome import Level, Time
from rotorwatch.settings.changes import describe
from rotorwatch.thresholds.metrics import Windows

Verdict = Literal["true", "false", "undecided"]


class ReplayedAlert(Content):
    aircraft: str
    subject: str
    """The one that it named when it was raised."""
    unit: str
    """The subject's assembly, or the subject."""
    cause: str
    analyses: str
    level: Level
    """The highest that it reached."""
    raised_on: dt.date
    red_on: dt.date | None
    ended_on: dt.date | None
    ended: str | None
    first_seen: Time
    last_seen: Time
    verdict: Verdict | None
    """None for one that is not scored, such as a sensor's."""
    reason: str
    chart: Chart | None = Field(default=None, exclude=True)


class RecordedFault(Content):
    aircraft: str
    component: str
    found_at: Time
    lead_operations: int | None
    """None if no night raised an alert before it was found."""


class PlantedFault(Content):
    number: int
    """Every setting meets the same fault under the same number."""
    aircraft: str
    component: str
    onset: Time
    shape: str
    sigmas: float
    is_found: bool


class Tally(NamedTuple):
    """One aircraft's judged readings and their alarms, inside and outside the faults' windows."""

    window: int = 0
    window_alarms: int = 0
    background: int = 0
    background_alarms: int = 0

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(self, other, strict=True)))


def tallies_of(
    acquisitions: Acquisitions, windows: Windows, alarms: Bools, is_judged: Bools
) -> dict[str, Tally]:
    counts = [
        np.add.reduceat(flags.sum(axis=1) * where, acquisitions.aircraft_starts)
        for where in (windows.in_window, windows.in_background)
        for flags in (is_judged, alarms & is_judged)
    ]
    rows = np.array(counts).T.tolist()
    return {name: Tally(*row) for name, row in zip(acquisitions.spans, rows, strict=True)}


class Scores(Content):
    alerts: list[ReplayedAlert] = []
    faults: list[RecordedFault] = []
    measures: dict[str, float | None] = {}
    """Those of the view ``alert_metrics``."""
    tallies: dict[str, Tally] = {}
    """By aircraft, for IAC and BAR."""
    planted: list[PlantedFault] = []

    def count(self, *verdicts: Verdict) -> int:
        return sum(alert.verdict in verdicts for alert in self.alerts)

    @property
    def leads(self) -> list[int]:
        return [each.lead_operations for each in self.faults if each.lead_operations is not None]


class Backtest(Scores):
    changes: dict[str, Any]
    """Empty for the settings in use."""
    analyses: list[str]
    first_day: dt.date
    last_day: dt.date
    step_days: dict[str, int] = {}
    """For each analysis that found input and went in steps."""
    notes: list[str] = []

    @property
    def label(self) -> str:
        return describe(self.changes) or "in use"


def score(told: Sequence[Told], judge: Judge, faults: Collection[Fault]) -> Scores:
    """As the live alerts are, except that an alert which came after the finding warned nobody."""
    found = judge.score([each.alert for each in told], faults)
    found.warnings = {fault: lead for fault, lead in found.warnings.items() if lead.days > 0}
    verdicts: dict[int, Verdict] = {alert.id: "true" for alert in found.true_alerts}
    verdicts |= {alert.id: "false" for alert in found.false_alerts}
    verdicts |= {alert.id: "undecided" for alert in found.undecided}
    recorded = [
        RecordedFault(
            aircraft=fault.aircraft,
            component=fault.component,
            found_at=fault.found_at.astype("datetime64[us]").item(),
            lead_operations=found.warnings[fault].operations if fault in found.warnings else None,
        )
        for fault in faults
    ]
    return Scores(
        alerts=[_as_data(each, judge, verdicts.get(each.alert.id)) for each in told],
        faults=recorded,
        measures={name: None if np.isnan(v) else v for name, v in found.measures().items()},
    )


def _as_data(told: Told, judge: Judge, verdict: Verdict | None) -> ReplayedAlert:
    first, last = told.first, told.alert
    return ReplayedAlert(
        aircraft=first.aircraft,
        subject=first.subject,
        unit=judge.unit_of(first.aircraft, first.subject),
        cause=first.cause,
        analyses=last.analyses,
        level="red" if told.red_at else "amber",
        raised_on=told.raised_at.date(),
        red_on=told.red_at.date() if told.red_at else None,
        ended_on=told.ended_at.date() if told.ended_at else None,
        ended=last.ended,
        first_seen=min(first.first_seen, last.first_seen),
        last_seen=max(first.last_seen, last.last_seen),
        verdict=verdict,
        reason=first.reason,
        chart=told.chart,
    )
