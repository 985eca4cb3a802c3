"""What closing an alert teaches, on a real warehouse."""

import csv
import datetime as dt
import io
import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from threading import Barrier

import pandas as pd
import pytest

from rotorwatch.alerts import desk
from rotorwatch.alerts.audit import audit_trail
from rotorwatch.alerts.programme import programme_figures
from rotorwatch.alerts.watching import watched
from rotorwatch.cli import main
from rotorwatch.core import clock
from rotorwatch.prognosis.lives import lives_of
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.backup import back_up, restore_backup
from rotorwatch.warehouse.connection import sql_files
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published
from tests.support.small_fleet import write_small_fleet

STEP = (100, 12)
SETTINGS = "[thresholds]\n"
MARKUP = '=<b>1</b>\'; DROP TABLE audit; --\n"é"'
EVENTS = "SELECT aircraft, component, event FROM maintenance ORDER BY timestamp"
LIMITS = "SELECT aircraft, indicator, timestamp, method, threshold FROM alarms ORDER BY ALL"
MEASURED = "FROM method_metrics WHERE method = 'conditioned'"
TOLD = "SELECT faults, faults_alerted, false_alerts FROM alert_metrics"


def night(bench, **options):
    return bench.analyse("thresholds", is_reported=True, **options)


@pytest.fixture(scope="module")
def first_night(make_bench):
    bench = make_bench()
    bench.configure(SETTINGS)
    bench.times = write_small_fleet(bench, operations=120, step=STEP)
    bench.ingest()
    night(bench)
    assert bench.rows("SELECT id, aircraft, state FROM alerts") == [(1, "A0", "open")]
    shutil.copytree(bench.inbox.parent, kept := bench.inbox.parent.with_suffix(".kept"))
    return bench, kept


@pytest.fixture
def fleet(first_night):
    """A0's gear stepped up 20 flights ago, and has the only alert."""
    bench, kept = first_night
    for name in ("inbox", "workspace/warehouse"):
        shutil.rmtree(bench.inbox.parent / name)
        shutil.copytree(kept / name, bench.inbox.parent / name)
    bench.workspace.decisions_file.unlink(missing_ok=True)
    bench.configure(SETTINGS)
    return bench


@pytest.fixture
def cli(fleet, capsys):
    def run(*words):
        capsys.readouterr()
        try:
            status = main([*words, "--workspace", str(fleet.workspace.root)])
        except SystemExit as refusal:
            status = refusal.code
        return status, "".join(capsys.readouterr())

    return run


def close(bench, outcome, **more):
    values = {"by": "ana", "finding": None, "outcome": outcome} | more
    return desk.decide(bench.workspace, [1], "closed", **values)[0]


def test_confirmed_is_a_fault_at_once_and_in_the_next_runs_measures(fleet, cli):
    before = programme_figures(fleet.workspace)
    assert (before.faults, before.share_confirmed, before.warning_flights) == (0, None, None)
    assert fleet.rows(f"SELECT iac {MEASURED}") == [(None,)]

    assert cli("alerts", "close", "1", "--outcome", "confirmed", "--finding", MARKUP)[0] == 0
    assert fleet.rows("SELECT event, note FROM maintenance") == [("fault", MARKUP)]
    after = programme_figures(fleet.workspace)
    assert (after.faults_alerted, after.share_confirmed, after.missed_faults) == (1, 1, [])
    assert (after.alerts_per_1000_flights, after.alerts_per_1000_hours) == (1000 / 480, None)
    assert 10 <= after.warning_flights <= 20
    assert after.warning_days == pytest.approx((after.warning_flights - 1) / 2, abs=0.01)

    assert night(fleet).status == "done"
    assert fleet.rows(TOLD) == [(1, 1, 0)]
    assert fleet.rows(f"SELECT iac > 0.3, faults_caught {MEASURED}") == [(True, 1)]
    assert fleet.rows("SELECT id, state, outcome FROM alerts") == [(1, "closed", "confirmed")]
    assert night(fleet).status == "unchanged"
    with open_published(fleet.workspace) as warehouse:
        (history,) = Histories(warehouse, clock.END_OF_TIME)
    assert [life.ending for life in lives_of(history)] == ["fault", *["in_service"] * 3]

    ((iac, bar),) = fleet.rows(f"SELECT iac, bar {MEASURED}")
    nights = [run for run in fleet.mlflow_runs() if "mlflow.parentRunId" not in run.data.tags]
    for run in nights[-2:]:
        assert (run.data.metrics["iac"], run.data.metrics["bar"]) == pytest.approx((iac, bar))
    first, *_, last = (run.inputs.dataset_inputs[0].dataset for run in nights)
    assert first.digest != last.digest == nights[-1].data.tags["data_fingerprint"]
    assert json.loads(last.profile)["indicators"]["files"] == 1


def test_a_replay_knows_only_what_had_been_decided_by_its_day(fleet, monkeypatch):
    today = clock.now()
    close(fleet, "confirmed")
    monkeypatch.setattr(clock, "now", lambda: today + dt.timedelta(days=2))
    desk.decide(fleet.workspace, [1], "open", by="ana", finding=None)
    for days, faults in ((-1, 0), (0, 1), (2, 0)):
        night(fleet, as_of=today.date() + dt.timedelta(days=days))
        assert fleet.rows(f"SELECT faults {MEASURED}") == [(faults,)]


def test_a_new_normal_starts_a_baseline_and_can_be_undone(fleet, cli):
    fleet.configure(f"{SETTINGS}refit_nightly_below = 0\n")  # as a large fleet, with checkpoints
    close(fleet, "new-normal")
    write_small_fleet(fleet, operations=170, step=STEP)
    fleet.ingest()
    night(fleet)
    recent = "SELECT avg(alarm::INT) FROM conditioned_alarms WHERE aircraft = 'A0' "
    recent += "AND operation::INT >= 120"
    assert fleet.rows(recent)[0][0] == 0
    assert desk.ranked_alerts(fleet.workspace) == []

    assert "undid the adjustment on gear" in cli("alerts", "undo", "1")[1]
    assert fleet.rows(EVENTS) == []
    night(fleet)
    assert fleet.rows(recent)[0][0] > 0.9
    assert fleet.rows("SELECT id, state, outcome FROM alerts") == [(1, "open", None)]


@pytest.mark.parametrize(("level", "is_alarming"), [(0, False), (12, False), (40, True)])
def test_an_accepted_level_covers_what_was_seen_and_no_more(fleet, level, is_alarming):
    close(fleet, "sensor")
    with open_published(fleet.workspace) as warehouse:
        (history,) = Histories(warehouse, clock.END_OF_TIME)
    decided = history.accepted.assign(timestamp=fleet.times[109].to_datetime64())
    history = replace(history, events=decided, accepted=decided)
    history.values[110:120] += level - STEP[1]
    alarms = ConditionedThresholds(Settings()).fit(history).judge(history).alarms
    assert alarms[110:120].any() == is_alarming


def test_no_fault_found_is_a_false_alert_and_moves_no_limit(fleet):
    limits = fleet.rows(LIMITS)
    close(fleet, "no-fault-found")
    night(fleet, retrain=True)
    assert (fleet.rows(TOLD), fleet.rows(EVENTS)) == ([(0, 0, 1)], [])
    assert fleet.rows(LIMITS) == limits
    assert programme_figures(fleet.workspace).share_confirmed == 0


def test_another_outcome_replaces_the_first_and_a_note_does_not(fleet):
    close(fleet, "confirmed")
    close(fleet, None, finding="the part is at the workshop")
    assert fleet.rows("SELECT outcome FROM alerts") == [("confirmed",)]
    assert fleet.rows(EVENTS) == [("A0", "gear", "fault")]
    assert "ana had left it confirmed" in close(fleet, "sensor", by="ben")["effect"]
    assert fleet.rows(EVENTS) == [("A0", "gear", "adjustment")]


def test_the_mechanics_record_of_a_confirmed_fault_is_not_a_second_fault(fleet):
    close(fleet, "confirmed")
    found = fleet.times[-1] + pd.Timedelta(days=3)
    rows = [f"A0,{found},Gear,fault", f"A1,{found},gear,fault", f"A2,{found},door,fault"]
    fleet.write("maintenance/m.csv", "\n".join(["aircraft,timestamp,component,event", *rows]))
    fleet.ingest()
    assert fleet.rows("SELECT timestamp FROM maintenance WHERE aircraft = 'A0'") == [(found,)]
    figures = programme_figures(fleet.workspace)
    assert (figures.faults, figures.faults_alerted) == (3, 1)
    missed = [(fault["component"], fault["is_watched"]) for fault in figures.missed_faults]
    assert missed == [("gear", True), ("door", False)]
    later = programme_figures(fleet.workspace, since=fleet.times[110].date())
    assert (later.alerts, later.flights, later.faults) == (0, 40, 3)


def test_a_failure_recorded_during_a_run_ends_a_life_and_is_backed_up(fleet, cli, bench):
    with fleet.running("nightly", is_tracked=False):
        close(fleet, "confirmed")
        assert cli("alerts", "record", "1", "--event", "failure", "--serial", "S-9")[0] == 0
    assert fleet.rows("SELECT event, serial FROM maintenance") == [("failure", "S-9")]
    night(fleet)
    assert fleet.rows(TOLD) == [(1, 1, 0)]
    restore_backup(back_up(fleet.workspace), bench.workspace)
    assert bench.rows(EVENTS) == [("A0", "gear", "failure")]
    assert audit_trail(bench.workspace) == audit_trail(fleet.workspace) != []


def test_of_people_who_decide_at_once_one_succeeds_and_the_others_are_told(fleet):
    seen, together = desk.alert_with_history(fleet.workspace, 1)[0]["revision"], Barrier(4)

    def attempt(outcome):
        together.wait()
        try:
            close(fleet, outcome, by=f"for {outcome}", seen=seen)
        except desk.ConflictError as error:
            return str(error)
        return None

    with ThreadPoolExecutor(4) as pool:
        told = dict(zip(desk.OUTCOMES, pool.map(attempt, desk.OUTCOMES), strict=True))
    (winner,) = (outcome for outcome, refusal in told.items() if refusal is None)
    assert all(f"for {winner} changed alert 1" in text for text in filter(None, told.values()))
    assert fleet.rows("SELECT outcome FROM alert_decisions") == [(winner,)]


def test_a_decision_on_an_alert_that_has_since_changed_level_is_refused(fleet):
    revision = desk.alert_with_history(fleet.workspace, 1)[0]["revision"]
    other = (
        revision.replace("amber", "red")
        if "amber" in revision
        else revision.replace("red", "amber")
    )
    with pytest.raises(desk.ConflictError, match="changed since you looked"):
        close(fleet, "no-fault-found", seen=other)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("watch 1 --outcome sensor", "unrecognized arguments: --outcome"),
        ("close 1 --on 2020-01-01", "a date goes with an outcome"),
        ("close 1 --outcome confirmed --on {month_ago}", "began on"),
        ("record 1 --event replacement --on 0026-12-27", "before the first data from A0"),
        ("close 1 --outcome confirmed --on 9999-12-31", "in the future"),
        ("close 1 99 --outcome confirmed", "no alert 99"),
        ("record 1", "required: --event"),
        ("record 1 --event fault --component gaer", "no component is called gaer"),
        ("undo 1", "try reopen"),
        ("watched 1", "not being watched"),
        ("figures --type s92", "the types are fleet"),
    ],
)
def test_a_mistake_is_explained_and_records_nothing(fleet, cli, words, cause):
    status, said = cli("alerts", *words.format(month_ago=fleet.times[40].date()).split())
    assert (status, cause in said) == (2, True), said
    assert audit_trail(fleet.workspace) == fleet.rows("FROM alert_decisions") == []


def test_the_audit_trail_has_every_change_and_exports_text_as_text(fleet, cli):
    ((model,),) = fleet.rows("SELECT min(name) FROM store.models")
    for words in (
        ("alerts", "watch", "1"),
        ("alerts", "close", "1", "--outcome", "sensor", "--finding", MARKUP),
        ("alerts", "reopen", "1"),
        ("models", "pin", model),
        ("models", "unpin", model),
    ):
        assert cli(*words, "--by", "ana")[0] == 0
    rows = list(csv.DictReader(io.StringIO(cli("alerts", "audit", "--format", "csv")[1])))
    assert [row["action"] for row in rows] == [
        "watching", "closed", "recorded", "reopened", "undone", "pinned", "unpinned",
    ]  # fmt: skip
    assert ({row["by"] for row in rows}, rows[1]["note"]) == ({"ana"}, f"'{MARKUP}")
    assert json.loads(cli("alerts", "audit", "1", "--format", "json")[1])[1]["note"] == MARKUP


def test_decisions_from_before_the_trail_are_in_it(fleet):
    with closing(sqlite3.connect(fleet.workspace.decisions_file)) as old:
        old.executescript(
            f"{next(iter(sql_files('decisions').values()))}; PRAGMA user_version = 1;"
            "INSERT INTO alert_decisions VALUES (1, 1, 'watching', 'ana', '2020-01-02T03:04:05', "
            "'oil', 'red', 2);"
        )
    (row,) = audit_trail(fleet.workspace)
    assert [row[name] for name in ("action", "aircraft", "note")] == ["watching", "A0", "oil"]
    assert watched(fleet.workspace)[0].since == row["at"]


def test_a_watch_shows_new_readings_and_says_when_flights_bring_none(fleet, cli):
    fleet.configure(f"{SETTINGS}[alerts]\nstale_after_days = 100\n")
    desk.decide(fleet.workspace, [1], "watching", by="ana", finding=None)
    (watch,) = watched(fleet.workspace)
    assert (watch.readings, watch.is_overdue) == ([], False)

    times = write_small_fleet(fleet, operations=126, step=STEP)
    flown = pd.read_csv(fleet.inbox / "indicators/fleet.csv")
    flown.loc[(flown["aircraft"] == "A0") & (flown["operation"] >= 122), "component"] = "pump"
    fleet.write("indicators/fleet.csv", flown)
    fleet.ingest()
    night(fleet)
    (watch,) = watched(fleet.workspace, alert_id=1)
    assert {(r.operation, r.timestamp) for r in watch.readings} == {
        ("120", times[120]), ("121", times[121]),
    }  # fmt: skip
    assert all(reading.value > reading.threshold for reading in watch.readings)
    assert (watch.flights_without_data, watch.hours_without_data) == (4, None)
    assert "Data is overdue: no reading for 4 flights." in cli("alerts", "watched")[1]

    fleet.configure(f"{SETTINGS}[alerts]\nwatch_overdue_flights = 5\n")
    assert watched(fleet.workspace)[0].status.endswith(" days.")


def test_figures_are_of_the_aircraft_that_is_named(fleet, cli):
    def figures(name):
        (row,) = json.loads(cli("alerts", "figures", "--aircraft", name, "--format", "json")[1])
        return row["alerts"], row["flights"], row["faults"]

    close(fleet, "confirmed")
    assert (figures("a0"), figures("A1")) == ((1, 120, 1), (0, 120, 0))


def test_an_alert_of_another_aircraft_than_the_one_named_is_not_passed_over(fleet, cli):
    for words in (("record", "1", "--event", "failure"), ("undo", "1")):
        status, said = cli("alerts", *words, "--aircraft", "A1")
        assert (status, "alert 1 is on A0, not A1" in said) == (2, True)
    assert fleet.rows(EVENTS) == []
    for action in ("show", "ack"):
        for name, is_other in (("a0", False), ("A1", True)):
            status, said = cli("alerts", action, "1", "--aircraft", name)
            assert (status, "alert 1 is on A0, not" in said) == (2 * is_other, is_other)


def test_an_unknown_aircraft_never_looks_healthy(fleet, cli, capsys):
    for action in ("list", "figures", "watched", "audit"):
        assert cli("alerts", action, "--aircraft", "ZZ") == (
            2,
            "rotorwatch: no aircraft is called ZZ\n",
        )
