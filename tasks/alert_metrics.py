"""Measures each analysis's alerts against faults and outcomes, and stores and logs the result."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from rotorwatch.alerts.metrics import MEASURES, AlertScore
from rotorwatch.alerts.reconcile import Alert
from rotorwatch.alerts.scoring import Scorer
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.tasks.run import Run
from rotorwatch.thresholds.settings import Settings
from rotorwatch.tracking.tracked_run import TrackedRun
from rotorwatch.warehouse.connection import Warehouse

WHY_ABSENT = {
    "false_alerts_per_1000_operations": "no operation is known to be sound",
    "lead_operations": "no recorded fault was alerted",
    "alerts_per_fault": "no recorded fault was alerted",
}


class Scoring(Scorer):
    def __init__(self, run: Run, warehouse: Warehouse) -> None:
        super().__init__(warehouse, run.until, run.settings.of(Settings).window_operations)

    def score(
        self,
        analysis: str | None,
        alerts: Iterable[Alert],
        coverage: Sequence[Coverage],
        closed: Collection[int] = (),
        outcomes: Mapping[int, str] | None = None,
    ) -> AlertScore:
        watched = {(entry.aircraft, entry.subject) for entry in coverage}
        return self.score_on(analysis, alerts, watched, closed, outcomes)


def record_alert_metrics(
    run: Run,
    warehouse: Warehouse,
    outcomes: Mapping[str, Outcome],
    alerts: Sequence[Alert],
    closed: Collection[int],
) -> None:
    scoring, covered = Scoring(run, warehouse), defaultdict(list)
    found = {} if run.is_replay else dict(warehouse.execute("desk.outcomes").fetchall())
    for name, outcome in outcomes.items():
        for entry in outcome.coverage:
            covered[scoring.fleet.type_of(entry.aircraft), name].append(entry)
    rows = [
        (*key, *scoring.score(key[1], alerts, coverage, closed, found).measures().values())
        for key, coverage in sorted(covered.items())
    ]
    table = pd.DataFrame(rows, columns=["type", "analysis", *MEASURES])
    warehouse.clear("alert_metrics")
    warehouse.append("alert_metrics", table.assign(run_id=run.id))
    everything = [entry for coverage in covered.values() for entry in coverage]
    metrics = scoring.score(None, alerts, everything, closed, found).measures()
    run.tracker.log_to_parent(
        TrackedRun("", metrics=metrics, why_absent=WHY_ABSENT, tables={"alert_metrics": table})
    )
