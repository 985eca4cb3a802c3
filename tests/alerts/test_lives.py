"""Alerts from their first night to their last, with the real detector, warehouse and decisions."""

import datetime as dt
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from rotorwatch.alerts import desk
from rotorwatch.alerts.programme import programme_figures
from rotorwatch.alerts.watching import watched
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.pipeline.steps import notify
from rotorwatch.pipeline.steps.alerts import record_alert_metrics
from rotorwatch.warehouse.connection import sql_files
from rotorwatch.warehouse.decisions import Decisions
from tests.events.flights import Hover
from tests.support.one_fault import AMBER, FAR_WORSE, HEALTHY, LONG_ENOUGH, RED, OneFault
from tests.support.servers import webhook_receiver


@pytest.fixture(scope="module")
def first_red(make_bench):
    return OneFault(make_bench(), RED)


@pytest.fixture(scope="module")
def first_amber(make_bench):
    return OneFault(make_bench(), AMBER)


@pytest.fixture
def red(first_red):
    assert first_red.afresh().alerts("id, level, state") == [(1, "red", "open")]
    return first_red


@pytest.fixture
def amber(first_amber):
    assert first_amber.afresh().alerts("id, level, state") == [(1, "amber", "open")]
    return first_amber


def decide(fleet, state, outcome=None, **more):
    return desk.decide(fleet.workspace, [1], state, by="ana", finding=None, outcome=outcome, **more)


def record(fleet, event):
    return desk.record_maintenance(fleet.workspace, 1, event, by="ana")


def test_a_replaced_red_awaits_data_and_is_undecided_and_comes_back_on_an_undo(red):
    entry = record(red, "replacement")
    red.night()
    assert red.alerts() == [(1, "open", "awaiting data")]
    assert "too few since the replacement" in red.alerts("advice")[0][0]
    red.fly(HEALTHY, 2)
    assert (red.alerts(), red.figures()) == ([(1, "open", "awaiting data")], (0, 0, 1))
    red.fly(HEALTHY, LONG_ENOUGH)
    assert (red.alerts(), red.figures()) == ([(1, "maintained", "gone after work")], (0, 0, 1))
    assert desk.lacks_outcome(desk.alert_with_history(red.workspace, 1)[0])

    desk.undo(red.workspace, entry, by="ana")
    red.night()
    assert (red.alerts(), red.figures()) == ([(1, "open", "gone quiet")], (0, 0, 1))


def test_a_red_that_a_replacement_did_not_cure_says_so(red):
    decide(red, "acknowledged")
    record(red, "replacement")
    red.fly(RED, 8)
    assert red.alerts() == [(1, "open", "still there after work")]
    assert red.alerts("reason")[0][0].startswith("It is still there after the replacement")
    decide(red, "closed", "new-normal")
    red.fly(RED, 12)
    assert red.alerts("id, state") == [(1, "closed")]


def test_a_quiet_red_is_undecided_and_only_readings_after_the_work_clear_it(red):
    red.fly(HEALTHY, LONG_ENOUGH)
    assert red.alerts() == [(1, "open", "gone quiet")]
    figures = programme_figures(red.workspace)
    assert (figures.false_alerts, figures.undecided_alerts) == (0, 1)
    record(red, "replacement")
    red.night()
    assert red.alerts() == [(1, "open", "awaiting data")]
    red.fly(HEALTHY, 3)
    assert red.alerts() == [(1, "maintained", "gone after work")]
    decide(red, "closed", "confirmed")
    red.night()
    assert red.figures() == (1, 0, 0)


def test_confirming_before_the_repair_does_not_make_the_fault_the_baseline(amber):
    decide(amber, "closed", "confirmed")
    amber.night()
    assert amber.alerts("state") == [("closed",)]
    amber.fly(AMBER, 25)
    assert amber.alerts() == [(1, "open", "still there after work")]
    amber.fly(HEALTHY, 6)
    assert amber.alerts() == [(1, "cleared", "gone quiet")]
    decide(amber, "closed", "confirmed")
    assert programme_figures(amber.workspace).faults == 1


@pytest.mark.parametrize(("state", "outcome"), [("watching", None), ("closed", "no-fault-found")])
def test_a_decision_made_after_reopening_stands(red, state, outcome):
    decide(red, "closed", "new-normal")
    red.night()
    decide(red, "open")
    decide(red, state, outcome)
    red.fly(RED, 2)
    assert red.alerts("id, state, outcome, condition") == [(1, state, outcome, "showing")]


def test_an_accepted_level_stays_quiet_and_is_not_called_a_repair(red):
    decide(red, "closed", "new-normal")
    red.fly(RED, 12)
    assert red.alerts("state, condition, advice") == [
        ("closed", "accepted", "None: closed, with its level accepted as normal")
    ]


def test_readings_that_no_run_has_judged_are_not_accepted_with_the_rest(amber):
    amber.load(FAR_WORSE, 8)
    decide(amber, "closed", "new-normal")
    amber.night()
    assert ("red", "open") in amber.alerts("level, state")


def test_a_cleared_alert_is_false_and_can_be_watched(amber):
    amber.fly(HEALTHY, LONG_ENOUGH)
    assert (desk.ranked_alerts(amber.workspace), amber.figures()) == ([], (0, 1, 0))
    decide(amber, "watching")
    assert programme_figures(amber.workspace).false_alerts == 0
    amber.fly(HEALTHY, 1)
    (watch,) = watched(amber.workspace)
    assert {reading.operation for reading in watch.readings} == {str(len(amber.times) - 1)}


def test_a_merged_alert_takes_no_decision_and_names_the_one_that_does(bench):
    bench.write("limits/l.csv", "component,indicator,limit,level\ntg,rms,5,amber\n")
    values = [9, *[1] * 12, 9]
    rows = [f"A,{at},2026-03-{at + 1:02},tg,{value}\n" for at, value in enumerate(values)]
    bench.write("indicators/i.csv", "aircraft,operation,timestamp,component,rms\n" + "".join(rows))
    bench.ingest()
    for quiet in (10, 20):
        bench.configure(f"[alerts.indicators]\nquiet_operations = {quiet}\n")
        bench.analyse("thresholds", is_reported=True)
    assert bench.rows("SELECT id, state, merged_into FROM alerts ORDER BY id") == [
        (1, "merged", 2), (2, "open", None),
    ]  # fmt: skip
    with pytest.raises(ConfigurationError, match="alert 1 is now part of alert 2"):
        decide(bench, "watching")


def test_a_red_is_sent_under_a_new_id_after_the_warehouse_is_rebuilt(bench):
    bench.write("limits/l.csv", "component,indicator,limit,level\ntg,rms,5,red\n")
    header = "aircraft,operation,timestamp,component,rms"
    with webhook_receiver() as receiver:
        bench.configure(f'[alerts]\nwebhook_url = "{receiver.url}"\n')
        for aircraft in ("G-BBBB", "G-CCCC"):
            bench.workspace.warehouse_file.unlink(missing_ok=True)
            bench.write("indicators/i.csv", f"{header}\n{aircraft},1,2026-03-01,tg,9\n")
            bench.ingest()
            bench.analyse("thresholds")
            with bench.running("nightly", is_reported=True) as run:
                pass
            notify.notify(run)
    sent = [(each["alert"]["id"], each["alert"]["aircraft"]) for each in receiver.messages]
    assert sent == [(1, "G-BBBB"), (2, "G-CCCC")]


def test_ids_that_an_earlier_release_sent_or_decided_on_are_not_given_again(bench):
    scripts = list(sql_files("decisions").values())[:3]
    with closing(sqlite3.connect(bench.workspace.decisions_file)) as old:
        old.executescript(
            f"{';'.join(scripts)}; PRAGMA user_version = 3;"
            "INSERT INTO notifications VALUES ('alert-41-7', '', NULL), ('run-99', '', NULL);"
        )
    assert Decisions(bench.workspace).last_alert_id() == 41


def test_a_crash_awaits_a_flight_after_the_repair(bench):
    def fly(name, flight, days_ago):
        start = pd.Timestamp(clock.now()) - pd.Timedelta(days=days_ago)
        times = start + pd.to_timedelta(flight.time, unit="s")
        bench.write(
            f"flights/A/{name}.parquet", pd.DataFrame({"timestamp": times, **flight.channels})
        )
        bench.ingest()
        bench.analyse("events", is_reported=True)
        return bench.rows("SELECT level, state, condition FROM alerts")

    repaired = (clock.now() - dt.timedelta(days=2)).date()
    bench.write(
        "maintenance/m.csv", f"aircraft,timestamp,component,event\nA,{repaired},motor 3,fault"
    )
    crash = Hover().set(45, 48, motor_3=2000, motor_4=1100).set(46, 50, roll_deg=150)
    assert fly("crash", crash, 4) == [("red", "open", "awaiting data")]
    assert fly("next", Hover(), 1) == [("red", "maintained", "gone after work")]


def test_the_faults_of_a_part_that_has_come_off_stay_in_the_figures(red):
    record(red, "failure")
    # Remaining life covers only the parts in service.
    others = [Coverage(aircraft=name, subject="gear", status="monitored") for name in ("A1", "A2")]
    outcomes = {"prognosis": Outcome(summary=[], coverage=others)}
    with red.bench.running("prognosis") as run, run.open_warehouse() as warehouse:
        record_alert_metrics(run, warehouse, outcomes, [])
    assert red.bench.rows("SELECT analysis, faults FROM alert_metrics") == [("prognosis", 1)]
