"""Turns every analysis's findings into alerts."""

from dataclasses import fields

import pandas as pd
from prefect import task

from rotorwatch.alerts.assemblies import episodes_of
from rotorwatch.alerts.news import is_news
from rotorwatch.alerts.reconcile import Alert, Decision, Reconciler, standing_decision
from rotorwatch.core.settings.shared import AlertSettings
from rotorwatch.report.gathering import stored_outcomes
from rotorwatch.tasks.alert_metrics import record_alert_metrics
from rotorwatch.tasks.policy import TASK_OPTIONS
from rotorwatch.tasks.run import Run, Step, StepStatus
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions

_MAX_ALERTS_NAMED = 6


@task(task_run_name="alerts", **TASK_OPTIONS)
def update_alerts(run: Run) -> Step:
    """Bring the alerts up to date. A replay's are stored apart, and leave the live ones alone."""
    with run.open_warehouse() as warehouse:
        run.outcomes = stored_outcomes(warehouse, run.id, run.is_replay, run.outcomes)
        if run.is_replay:
            stored, decisions, now = [], {}, run.until
        else:
            stored = [Alert(**row) for row in warehouse.records("alerts.stored")]
            decisions, now = _latest_decisions(run), run.started_at
        reconciler = Reconciler(run.id, now, decisions, run.settings.of(AlertSettings))
        alerts = reconciler.reconcile(stored, episodes_of(run.outcomes, run.fleet(warehouse)))
        with warehouse.transaction():
            if not run.is_replay:
                Decisions(run.workspace).pass_to(warehouse, "alerts.copy_decisions")
            warehouse.execute("alerts.clear", is_replay=run.is_replay)
            warehouse.append("alerts", _as_rows(alerts).assign(is_replay=run.is_replay))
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
    if run.is_replay:
        live = [row for row in warehouse.records("alerts.ranked_replay") if row["is_showing"]]
        remark = " on that day (view as_of_alerts); live alerts are untouched"
    else:
        live = warehouse.records("alerts.ranked", everything=False)
        remark = f"; {sum(is_news(row['raised_at'], run.started_at) for row in live):,} new"
    red = sum(row["level"] == "red" for row in live)
    lines = [f"{red:,} red, {len(live) - red:,} amber{remark}"]
    return lines + [
        f"{row['level']:<5} #{row['id']} {row['aircraft']} {row['subject']}: {row['advice']}"
        for row in live[:_MAX_ALERTS_NAMED]
    ]
