"""What the analyst was told, against the faults that were found."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rotorwatch.alerts.alert import Alert
from rotorwatch.alerts.states import MERGED
from rotorwatch.core.arrays import Times
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.history import FAULT_EVENTS
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

MEASURES = (
    "faults", "faults_alerted", "false_alerts", "false_alerts_per_1000_operations",
    "lead_operations", "alerts_per_fault", "undecided_alerts", "sound_operations",
)  # fmt: skip
Closed = Mapping[int, str | None]
"""The id of each closed alert, and its outcome."""


@dataclass(frozen=True)
class Fault:
    aircraft: str
    unit: str
    since: np.datetime64
    """Its onset; or the start of the window before it was found."""
    found_at: np.datetime64
    component: str = field(default="", compare=False)
    reaches: frozenset[str] = field(default=frozenset(), compare=False)
    """The other units that its record concerns, as one on the whole aircraft does."""

    @property
    def places(self) -> set[tuple[str, str]]:
        return {(self.aircraft, unit) for unit in (self.unit, *self.reaches)}


class Lead(NamedTuple):
    """From the alert to the finding."""

    operations: int
    days: float


@dataclass
class AlertScore:
    faults: int = 0
    warnings: dict[Fault, Lead] = field(default_factory=dict)
    """For each fault that was alerted, the longest."""
    true_alerts: list[Alert] = field(default_factory=list)
    false_alerts: list[Alert] = field(default_factory=list)
    undecided: list[Alert] = field(default_factory=list)
    """No fault is recorded, but it is still on the list, or work was done: nobody has said yet."""
    sound_operations: int = 0

    @property
    def leads(self) -> list[int]:
        return [lead.operations for lead in self.warnings.values()]

    def measures(self) -> dict[str, float]:
        """``MEASURES``. One with nothing to count is NaN, never zero."""
        false, alerted = len(self.false_alerts), len(self.leads)
        values = (
            self.faults, alerted, false,
            1000 * false / self.sound_operations if self.sound_operations else np.nan,
            float(np.median(self.leads)) if alerted else np.nan,
            len(self.true_alerts) / alerted if alerted else np.nan,
            len(self.undecided), self.sound_operations,
        )  # fmt: skip
        return dict(zip(MEASURES, values, strict=True))


@dataclass(frozen=True)
class Judge:
    """An alert is true if it shows on the faulty part, or its assembly, during the fault."""

    fleet: Fleet
    operations: Mapping[str, Times]
    """Each aircraft's, in order."""
    window_operations: int
    labelled: Mapping[tuple[str, str], Sequence[dt.datetime]] = field(default_factory=dict)
    """By aircraft and subject's key, when the flights began that are labelled with a fault."""

    def unit_of(self, aircraft: str, subject: str) -> str:
        return self.fleet.key(
            self.fleet.assembly_of(self.fleet.type_of(aircraft), subject) or subject
        )

    def faults_in(self, maintenance: pd.DataFrame) -> list[Fault]:
        """``maintenance`` has aircraft, timestamp, component, event and onset.

        With a ``subject`` column, a record has a row for each subject that it reaches.
        """
        faults, reached, unit_of = {}, defaultdict(set), cache(self.unit_of)
        for row in maintenance[maintenance["event"].isin(FAULT_EVENTS)].itertuples():
            times, found_at = self.operations.get(row.aircraft), row.timestamp.to_datetime64()
            if times is None or not (stop := int(times.searchsorted(found_at, "right"))):
                continue
            since = times[max(stop - self.window_operations, 0)]
            since = since if pd.isna(row.onset) else row.onset.to_datetime64()
            key = row.aircraft, unit_of(row.aircraft, row.component), found_at
            faults[key] = Fault(*key[:2], since, found_at, row.component)
            if isinstance(subject := getattr(row, "subject", None), str):
                reached[key].add(unit_of(row.aircraft, subject))
        return [replace(fault, reaches=frozenset(reached[key])) for key, fault in faults.items()]

    def score(
        self, alerts: Iterable[Alert], faults: Collection[Fault], closed: Closed | None = None
    ) -> AlertScore:
        """What the mechanic found counts for more than the dates."""
        closed = closed or {}
        score = AlertScore(len(faults), sound_operations=self._healthy_operations(faults))
        by_unit, warnings, unit_of = defaultdict(list), defaultdict(list), cache(self.unit_of)
        for fault in sorted(faults, key=lambda fault: fault.found_at):
            for place in fault.places:
                by_unit[place].append(fault)
        for alert in alerts:
            if alert.cause != "component" or alert.ended == MERGED:
                continue
            own = by_unit[alert.aircraft, unit_of(alert.aircraft, alert.subject)]
            later = [f for f in own if np.datetime64(alert.first_seen) <= f.found_at]
            shown = [f for f in later if np.datetime64(alert.last_seen) >= f.since]
            outcome = closed.get(alert.id)
            if outcome == "no-fault-found":
                score.false_alerts.append(alert)
            elif shown or outcome == "confirmed":
                score.true_alerts.append(alert)
                for fault in shown or later[:1]:
                    warnings[fault].append(self._lead(alert, fault))
            elif alert.ended and not outcome and self._is_labelled(alert):
                continue
            elif outcome or _came_to_nothing(alert, is_closed=alert.id in closed):
                score.false_alerts.append(alert)
            else:
                score.undecided.append(alert)
        score.warnings = {fault: max(leads) for fault, leads in warnings.items()}
        return score

    def _is_labelled(self, alert: Alert) -> bool:
        """Then it is not false; nor is it a find, since the label may have raised it."""
        times = self.labelled.get((alert.aircraft, self.fleet.key(alert.subject)), ())
        return any(alert.first_seen <= time <= alert.last_seen for time in times)

    def _lead(self, alert: Alert, fault: Fault) -> Lead:
        """From the night that raised it; or, for history, from the data that gave grounds."""
        told = np.datetime64(alert.warned_at or alert.first_seen)
        raised = np.datetime64(alert.raised_at)
        told = max(told, raised) if raised <= fault.found_at else told
        times = self.operations[fault.aircraft]
        operations = int(times.searchsorted(fault.found_at, "right") - times.searchsorted(told))
        days = float((fault.found_at - told) / np.timedelta64(1, "D"))
        return Lead(max(operations, 0), max(days, 0))

    def _healthy_operations(self, faults: Iterable[Fault]) -> int:
        is_healthy = {
            name: np.ones(len(times), dtype=bool) for name, times in self.operations.items()
        }
        for fault in faults:
            times = self.operations[fault.aircraft]
            is_healthy[fault.aircraft] &= (times < fault.since) | (times > fault.found_at)
        return sum(int(flags.sum()) for flags in is_healthy.values())


def _came_to_nothing(alert: Alert, *, is_closed: bool) -> bool:
    """It was dismissed or it cleared, with no work done. A single event cannot clear."""
    has_cleared = not (alert.is_live or alert.is_single_event)
    return (is_closed or has_cleared) and not alert.has_had_work


_ON_INDICATORS = ("gearbox", "thresholds", "prognosis")


class Scorer:
    def __init__(self, warehouse: Warehouse, until: dt.datetime, window_operations: int) -> None:
        self.fleet, self._window = stored_fleet(warehouse), window_operations
        self.maintenance = warehouse.frame("subjects.all_maintenance", until=until)
        self._operations = _times(warehouse, "alerts.operations", until)
        self._flights = _times(warehouse, "alerts.flights", until)
        self._labelled: dict[tuple[str, str], list[dt.datetime]] = defaultdict(list)
        for aircraft, subject, time in warehouse.execute("alerts.labelled_faults").fetchall():
            self._labelled[aircraft, self.fleet.key(subject)].append(time)

    def judge(self, analysis: str | None, aircraft: Collection[str] | None = None) -> Judge:
        is_on_indicators = analysis is None or analysis in _ON_INDICATORS
        times = self._flights | self._operations if is_on_indicators else self._flights
        wanted = {k: v for k, v in times.items() if aircraft is None or k in aircraft}
        return Judge(self.fleet, wanted, self._window, self._labelled)

    def faults(self, judge: Judge, watched: Iterable[tuple[str, str]]) -> list[Fault]:
        """Those on a watched aircraft and subject."""
        units = {(aircraft, judge.unit_of(aircraft, subject)) for aircraft, subject in watched}
        return [f for f in judge.faults_in(self.maintenance) if f.places & units]

    def score_on(
        self,
        analysis: str | None,
        alerts: Iterable[Alert],
        watched: Collection[tuple[str, str]],
        closed: Closed | None = None,
    ) -> AlertScore:
        """Of the ``watched`` aircraft and subjects. With no analysis, of every one's alerts."""
        aircraft = {name for name, _ in watched}
        judge = self.judge(analysis, aircraft)
        own = (
            alert
            for alert in alerts
            if alert.aircraft in aircraft and analysis in (None, *alert.analyses.split(", "))
        )
        return judge.score(own, self.faults(judge, watched), closed)


def _times(warehouse: Warehouse, query: str, until: dt.datetime) -> dict[str, Times]:
    found = warehouse.arrow(query, until=until)
    times = (np.sort(own.values.to_numpy()) for own in found["times"])
    return dict(zip(found["aircraft"].to_pylist(), times, strict=True))
