"""Turns every analysis's findings into alerts, and measures them against the recorded faults."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields

import pandas as pd

from rotorwatch.alerts.episodes import episodes_of
from rotorwatch.alerts.metrics import MEASURES, AlertScore, Scorer
from rotorwatch.alerts.reconcile import Alert, Decision, Reconciler, is_news, standing_decision
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.report.gathering import stored_outcomes
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.tracking.tracker import TrackedRun
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions

_MAX_ALERTS_NAMED = 6


def update_alerts(run: Run) -> Step:
    """Bring the alerts up to date. As of an earlier day, none has been raised or decided yet."""
    with run.open_warehouse() as warehouse:
        run.outcomes = stored_outcomes(warehouse, run.outcomes)
        stored = [Alert(**row) for row in warehouse.records("alerts.stored")]
        decisions, now = ({}, run.until) if run.as_of else (_latest_decisions(run), run.started_at)
        reconciler = Reconciler(run.id, now, decisions, run.settings.of(AlertSettings))
        alerts = reconciler.reconcile(stored, episodes_of(run.outcomes, run.fleet(warehouse)))
        with warehouse.transaction():
            warehouse.replace("alerts", _as_rows(alerts))
            if run.as_of:
                warehouse.execute("alerts.keep_as_of")
            else:
                Decisions(run.workspace).pass_to(warehouse, "alerts.copy_decisions")
            closed = [a.id for a in alerts if standing_decision(a, decisions) == "closed"]
            record_alert_metrics(run, warehouse, run.outcomes, alerts, closed)
            return Step("alerts", StepStatus.DONE, _tell(warehouse, run))


def _as_rows(alerts: list[Alert]) -> pd.DataFrame:
    rows = pd.DataFrame(map(vars, alerts), columns=[field.name for field in fields(Alert)])
    return rows.astype(dict.fromkeys(("worsened_at", "ended_at", "warned_at"), "datetime64[us]"))


def _latest_decisions(run: Run) -> dict[int, Decision]:
    return {
        row["alert_id"]: Decision(row["sequence"], row["level"], row["severity"], row["state"])
        for row in Decisions(run.workspace).read("on_alerts")
    }


def _tell(warehouse: Warehouse, run: Run) -> list[str]:
    live = warehouse.records("alerts.ranked", everything=False)
    new = sum(is_news(row["raised_at"], run.started_at) for row in live)
    remark = " on that day (view as_of_alerts)" if run.as_of else f"; {new:,} new"
    red = sum(row["level"] == "red" for row in live)
    lines = [f"{red:,} red, {len(live) - red:,} amber{remark}"]
    return lines + [
        f"{row['level']:<5} #{row['id']} {row['aircraft']} {row['subject']}: {row['advice']}"
        for row in live[:_MAX_ALERTS_NAMED]
    ]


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
    found = dict(warehouse.execute("desk.outcomes").fetchall())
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
