"""Turns every analysis's findings into alerts, and measures them against the recorded faults."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields

import pandas as pd

from rotorwatch.alerts.alert import Alert, Decision
from rotorwatch.alerts.episodes import episodes_of
from rotorwatch.alerts.follow_ups import follow_ups
from rotorwatch.alerts.metrics import MEASURES, Scorer
from rotorwatch.alerts.parts import Carrier, PartRecords
from rotorwatch.alerts.reconcile import Reconciler, is_news
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Outcome
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.report.gathering import stored_outcomes
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.tracking.tracker import TrackedRun
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.limits import StatedLimits

_MAX_ALERTS_NAMED = 6


def update_alerts(run: Run) -> Step:
    """Bring the alerts up to date. As of an earlier day, none has been raised or decided yet."""
    with run.open_warehouse() as warehouse:
        run.outcomes = stored_outcomes(warehouse, run.outcomes)
        stored = [Alert(**row) for row in warehouse.records("alerts.stored")]
        fleet, people = run.fleet(warehouse), Decisions(run.workspace)
        decisions = {} if run.as_of else _latest_decisions(people)
        settings = run.settings.of(AlertSettings)
        quiet = settings.indicators.quiet_operations
        records = PartRecords.stored(warehouse, run.until)
        findings = Carrier(records, stored, decisions, quiet).findings(run.outcomes)
        episodes = episodes_of(run.outcomes, fleet, findings)
        reconciler = Reconciler(
            run.id,
            run.until if run.as_of else run.started_at,
            decisions,
            settings,
            follow_ups(warehouse, run.outcomes, stored, episodes, run.until),
            last_id=0 if run.as_of else people.last_alert_id(),
            limits=StatedLimits(warehouse).on(fleet),
        )
        alerts = reconciler.reconcile(stored, episodes)
        if alerts and not (run.as_of or run.is_trial):
            people.write("reserve_alert_ids", last_id=alerts[-1].id)
        with warehouse.transaction():
            warehouse.replace("alerts", _as_rows(alerts))
            if run.as_of:
                warehouse.execute("alerts.keep_as_of")
            else:
                people.pass_to(warehouse, "alerts.copy_decisions")
            record_alert_metrics(run, warehouse, run.outcomes, alerts)
            return Step("alerts", StepStatus.DONE, _tell(warehouse, run))


def _as_rows(alerts: list[Alert]) -> pd.DataFrame:
    rows = pd.DataFrame(map(vars, alerts), columns=[field.name for field in fields(Alert)])
    times = ("worsened_at", "ended_at", "warned_at", "work_at", "judged_until")
    return rows.astype(dict.fromkeys(times, "datetime64[us]") | {"merged_into": "Int32"})


def _latest_decisions(people: Decisions) -> dict[int, Decision]:
    names = [field.name for field in fields(Decision)]
    rows = people.read("on_alerts")
    return {row["alert_id"]: Decision(*(row[name] for name in names)) for row in rows}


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
    "false_alerts_per_1000_operations": "no operation is known to be healthy",
    "lead_operations": "no recorded fault was alerted",
    "alerts_per_fault": "no recorded fault was alerted",
}


def record_alert_metrics(
    run: Run,
    warehouse: Warehouse,
    outcomes: Mapping[str, Outcome],
    alerts: Sequence[Alert],
) -> None:
    scoring = Scorer(warehouse, run.until, run.settings.of(Settings).window_operations)
    closed = {row["id"]: row["outcome"] for row in warehouse.records("desk.closed")}
    watched = _watched(warehouse, outcomes, scoring.fleet)
    rows = [
        (*key, *scoring.score_on(key[1], alerts, places, closed).measures().values())
        for key, places in sorted(watched.items())
    ]
    table = pd.DataFrame(rows, columns=["type", "analysis", *MEASURES])
    warehouse.clear("alert_metrics")
    warehouse.append("alert_metrics", table.assign(run_id=run.id))
    everything = {place for places in watched.values() for place in places}
    metrics = scoring.score_on(None, alerts, everything, closed).measures()
    run.tracker.log_to_parent(
        TrackedRun("", metrics=metrics, why_absent=WHY_ABSENT, tables={"alert_metrics": table})
    )


def _watched(
    warehouse: Warehouse, outcomes: Mapping[str, Outcome], fleet: Fleet
) -> dict[tuple[str, str], set[tuple[str, str]]]:
    """By type and analysis, each aircraft and subject whose faults it should have found.

    That includes a part which has come off, so that its faults stay in the figures.
    """
    measured = defaultdict(set)
    for aircraft, component in warehouse.execute("alerts.measured").fetchall():
        measured[fleet.type_of(aircraft), component].add((aircraft, component))
    watched: dict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
    for name, outcome in outcomes.items():
        for entry in outcome.coverage:
            watched[fleet.type_of(entry.aircraft), name].add((entry.aircraft, entry.subject))
        followed = {(fleet.type_of(entry.aircraft), entry.subject) for entry in outcome.coverage}
        for type_name, subject in followed:
            watched[type_name, name] |= measured[type_name, subject]
    return watched
