"""Measures each analysis's alerts against ``maintenance/``, and stores and logs the result."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from rotorwatch.alerts.metrics import MEASURES, AlertScore, Judge
from rotorwatch.alerts.reconcile import Alert
from rotorwatch.core.arrays import Times
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.tasks.run import Run
from rotorwatch.thresholds.settings import Settings
from rotorwatch.tracking.tracked_run import TrackedRun
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

WHY_ABSENT = {
    "false_alerts_per_1000_operations": "no operation is known to be sound",
    "lead_operations": "no recorded fault was alerted",
    "alerts_per_fault": "no recorded fault was alerted",
}
_ON_INDICATORS = ("gearbox", "thresholds", "prognosis")


class Scoring:
    def __init__(self, run: Run, warehouse: Warehouse) -> None:
        self.fleet = stored_fleet(warehouse)
        self._window = run.settings.of(Settings).window_operations
        self._maintenance = warehouse.frame("indicators.maintenance", until=run.until)
        self._operations = _times(warehouse, "alerts.operations", run.until)
        self._flights = _times(warehouse, "alerts.flights", run.until)

    def score(
        self,
        analysis: str | None,
        alerts: Iterable[Alert],
        coverage: Sequence[Coverage],
        closed: Collection[int] = (),
    ) -> AlertScore:
        """Of the aircraft and subjects in ``coverage``. With no analysis, of every one's alerts."""
        is_on_indicators = analysis is None or analysis in _ON_INDICATORS
        times = self._flights | self._operations if is_on_indicators else self._flights
        aircraft = {entry.aircraft for entry in coverage}
        judge = Judge(self.fleet, {k: v for k, v in times.items() if k in aircraft}, self._window)
        watched = {(each.aircraft, judge.unit_of(each.aircraft, each.subject)) for each in coverage}
        faults = [f for f in judge.faults_in(self._maintenance) if (f.aircraft, f.unit) in watched]
        own = (
            alert
            for alert in alerts
            if alert.aircraft in aircraft and analysis in (None, *alert.analyses.split(", "))
        )
        return judge.score(own, faults, closed)


def record_alert_metrics(
    run: Run,
    warehouse: Warehouse,
    outcomes: Mapping[str, Outcome],
    alerts: Sequence[Alert],
    closed: Collection[int],
) -> None:
    scoring, covered = Scoring(run, warehouse), defaultdict(list)
    for name, outcome in outcomes.items():
        for entry in outcome.coverage:
            covered[scoring.fleet.type_of(entry.aircraft), name].append(entry)
    rows = [
        (*key, *scoring.score(key[1], alerts, coverage, closed).measures().values())
        for key, coverage in sorted(covered.items())
    ]
    table = pd.DataFrame(rows, columns=["type", "analysis", *MEASURES])
    warehouse.clear("alert_metrics")
    warehouse.append("alert_metrics", table.assign(run_id=run.id))
    everything = [entry for coverage in covered.values() for entry in coverage]
    metrics = scoring.score(None, alerts, everything, closed).measures()
    run.tracker.log_to_parent(
        TrackedRun("", metrics=metrics, why_absent=WHY_ABSENT, tables={"alert_metrics": table})
    )


def _times(warehouse: Warehouse, query: str, until: dt.datetime) -> dict[str, Times]:
    by_aircraft = warehouse.frame(query, until=until).groupby("aircraft")["timestamp"]
    return {str(name): times.to_numpy("datetime64[us]") for name, times in by_aircraft}
