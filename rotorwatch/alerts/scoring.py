"""Scores alerts against the faults and operations that a warehouse holds."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from rotorwatch.alerts.metrics import AlertScore, Fault, Judge
from rotorwatch.alerts.reconcile import Alert
from rotorwatch.core.arrays import Times
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

_ON_INDICATORS = ("gearbox", "thresholds", "prognosis")


class Scorer:
    def __init__(self, warehouse: Warehouse, until: dt.datetime, window_operations: int) -> None:
        self.fleet, self._window = stored_fleet(warehouse), window_operations
        self._maintenance = warehouse.frame("subjects.all_maintenance", until=until)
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
        return [f for f in judge.faults_in(self._maintenance) if f.places & units]

    def score_on(
        self,
        analysis: str | None,
        alerts: Iterable[Alert],
        watched: Collection[tuple[str, str]],
        closed: Collection[int] = (),
        outcomes: Mapping[int, str] | None = None,
    ) -> AlertScore:
        """Of the ``watched`` aircraft and subjects. With no analysis, of every one's alerts."""
        aircraft = {name for name, _ in watched}
        judge = self.judge(analysis, aircraft)
        own = (
            alert
            for alert in alerts
            if alert.aircraft in aircraft and analysis in (None, *alert.analyses.split(", "))
        )
        return judge.score(own, self.faults(judge, watched), closed, outcomes)


def _times(warehouse: Warehouse, query: str, until: dt.datetime) -> dict[str, Times]:
    found = warehouse.arrow(query, until=until)
    times = (np.sort(own.values.to_numpy()) for own in found["times"])
    return dict(zip(found["aircraft"].to_pylist(), times, strict=True))
