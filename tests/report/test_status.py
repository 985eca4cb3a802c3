"""Each way in which an aircraft could read "Nothing found" without having earned it."""

import datetime as dt
import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest

from rotorwatch.alerts.desk import decide, record_maintenance, undo
from rotorwatch.core import clock
from rotorwatch.ingest.versions.withdrawal import withdraw

NAMES = ["A0", "A1", "A2", "A3"]
CLEAR = dict.fromkeys(NAMES, "nothing found")
FLIGHTS = 80


def time_of(operation):
    """Two flights a day, the last of the history two days ago."""
    return pd.Timestamp(clock.now().date()) + pd.Timedelta(hours=12 * (operation - FLIGHTS - 3))


def readings(operations, names=NAMES, components=("MGB", "TGB")):
    rows = [(a, o, time_of(o), c) for a in names for o in operations for c in components]
    frame = pd.DataFrame(rows, columns=["aircraft", "operation", "timestamp", "component"])
    noise = np.random.default_rng(operations[0]).normal(size=len(frame))
    return frame.assign(indicator="SO1", value=(50 + noise).round(3))


def night(bench):
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    return statuses(bench)


def statuses(bench):
    return dict(bench.rows("FROM fleet_status"))


def gaps(bench):
    sql = "SELECT aircraft, subject, status, reason FROM coverage WHERE status <> 'monitored'"
    return bench.rows(f"{sql} ORDER BY ALL")


def first_screen(bench):
    report = (bench.workspace.reports_folder / "report.html").read_text()
    return report.partition('id="today"')[2].partition('id="fleet"')[0]


@pytest.fixture(scope="module")
def first_night(make_bench):
    bench = make_bench()
    bench.write("indicators/history.csv", readings(range(FLIGHTS)))
    assert night(bench) == CLEAR
    return bench


@pytest.fixture
def fleet(first_night, bench):
    shutil.copytree(first_night.inbox, bench.inbox, dirs_exist_ok=True)
    shutil.copy(first_night.workspace.warehouse_file, bench.workspace.warehouse_file)
    return bench


def test_the_views_have_their_documented_columns(first_night):
    assert list(first_night.query("FROM fleet_status")) == ["aircraft", "status"]
    coverage = first_night.query("FROM coverage")
    assert list(coverage) == ["aircraft", "subject", "status", "reason", "last_judged"]
    assert len(coverage) == 8
    assert set(coverage["last_judged"]) == {time_of(FLIGHTS - 1)}
    with duckdb.connect(first_night.workspace.warehouse_file, read_only=True) as plain:
        assert dict(plain.sql("FROM fleet_status").fetchall()) == CLEAR


def test_rejected_readings_are_a_gap_until_newer_ones_are_judged(fleet):
    tonight = readings(range(FLIGHTS, FLIGHTS + 2)).astype({"value": object})
    tonight.loc[tonight["aircraft"] == "A1", "value"] = "OVERRANGE"
    tonight.loc[0, "value"] = "OVERRANGE"  # of A0's older flight, which its newest makes up for
    fleet.write("indicators/tonight.csv", tonight)
    assert night(fleet) == CLEAR | {"A1": "not assessed"}
    assert all("indicators/tonight.csv line" in reason for *_, reason in gaps(fleet))
    assert "MGB and TGB: its newest readings were rejected" in first_screen(fleet)
    assert "<b>3</b> of 4 aircraft with nothing found" in first_screen(fleet)
    fleet.write("indicators/tonight.csv", readings(range(FLIGHTS + 2, FLIGHTS + 4), ["A0"]))
    assert night(fleet) == CLEAR | {"A1": "not assessed"}
    fleet.write("indicators/next.csv", readings([FLIGHTS + 2], ["A1"]))
    assert night(fleet) == CLEAR


def test_a_rejected_reading_with_no_time_may_be_the_newest(fleet):
    tonight = readings(range(FLIGHTS, FLIGHTS + 3)).astype({"timestamp": str})
    for name, operation in (("A1", FLIGHTS + 2), ("A2", FLIGHTS + 1)):
        is_lost = (tonight["aircraft"] == name) & (tonight["operation"] == operation)
        tonight.loc[is_lost, "timestamp"] = "####"
    fleet.write("indicators/tonight.csv", tonight)
    assert night(fleet) == CLEAR | {"A1": "not assessed"}
    fleet.write("indicators/next.csv", readings([FLIGHTS + 3]))
    assert night(fleet) == CLEAR


def test_a_file_set_aside_is_a_gap_for_those_it_held_or_would_have(fleet):
    fleet.write("indicators/north-01.csv", readings([FLIGHTS], ["A1"]))
    held = fleet.write("indicators/south.csv", readings(range(FLIGHTS, FLIGHTS + 3), ["A2"]))
    assert night(fleet) == CLEAR
    held.write_bytes(held.read_bytes()[:150])
    for name in ("north-02.csv", "a3 late.csv", "notes.csv"):
        fleet.write(f"indicators/{name}", b"\x89PNG\r\n" + name.encode())
    assert night(fleet) == CLEAR | dict.fromkeys(NAMES[1:], "file set aside")
    assert [subject for _, subject, *_ in gaps(fleet)] == [
        "indicators/north-02.csv",
        "indicators/south.csv",
        "indicators/a3 late.csv",
    ]


def test_one_silent_gearbox_is_a_gap_from_the_first_flight(fleet):
    tonight = readings([FLIGHTS])
    fleet.write("indicators/tonight.csv", tonight.query("aircraft != 'A2' or component != 'TGB'"))
    assert night(fleet) == CLEAR | {"A2": "no data"}
    assert gaps(fleet) == [("A2", "TGB", "no data", "nothing from its newest flight")]
    assert "TGB: nothing from its newest flight" in first_screen(fleet)
    fleet.analyse("thresholds", is_reported=True, as_of=time_of(FLIGHTS - 3).date())
    assert statuses(fleet) == CLEAR


def test_flight_state_shows_a_flight_whose_readings_never_came(fleet):
    times = [time_of(each) for each in range(FLIGHTS + 1)]
    state = pd.DataFrame({"aircraft": "A0", "timestamp": times, "torque": range(len(times))})
    fleet.write("flight_state/a.csv", state)
    assert night(fleet) == CLEAR | {"A0": "no data"}


def test_a_gearbox_that_all_others_of_the_type_report_is_expected(bench):
    history = readings(range(FLIGHTS)).query("aircraft != 'A3' or component != 'TGB'")
    bench.write("indicators/history.csv", history)
    bench.write("aircraft/all.csv", pd.DataFrame({"aircraft": NAMES, "type": "s76"}))
    night(bench)
    assert gaps(bench) == [("A3", "TGB", "no data", "every other s76 reports it")]


def test_a_rejected_record_is_a_gap_for_those_it_concerns(fleet):
    header, day = "aircraft,timestamp,component,event", time_of(10)
    log = f"{header}\nA0,{day},TGB,inspection\nA0,{day},TGB,inspection\na-1,{day},TGB,swopped\n"
    path = fleet.write("maintenance/log.csv", log)
    assert night(fleet) == CLEAR | {"A1": "record rejected"}
    assert "Record rejected" in first_screen(fleet)
    path.write_text(log.replace("swopped", "inspection"))
    assert night(fleet) == CLEAR
    fleet.write("limits/all.csv", "component,indicator,limit\nMGB,SO1,90\nTGB,SO1,ninety\n")
    assert night(fleet) == dict.fromkeys(NAMES, "record rejected")


def test_a_new_part_is_a_gap_until_it_reports(fleet):
    fitted = time_of(FLIGHTS - 1) + pd.Timedelta(hours=2)
    log = f"aircraft,timestamp,component,event\nA1,{fitted},TGB,replacement\n"
    fleet.write("maintenance/log.csv", log + f"A2,{fitted},TGB,inspection\n")
    assert night(fleet) == CLEAR | {"A1": "no data"}
    assert "TGB: no data yet from the new part" in first_screen(fleet)
    fleet.write("indicators/tonight.csv", readings([FLIGHTS]))
    assert night(fleet)["A1"] == "still learning"


def test_data_that_no_analysis_has_seen_is_not_updated(fleet):
    fleet.write("indicators/tonight.csv", readings([FLIGHTS]))
    fleet.ingest()
    assert statuses(fleet) == dict.fromkeys(NAMES, "not updated")
    assert night(fleet) == CLEAR
    withdraw(fleet.workspace, ["indicators/tonight.csv"])
    assert statuses(fleet) == dict.fromkeys(NAMES, "not updated")


def test_logs_that_no_analysis_has_run_on_are_a_gap(fleet):
    times = time_of(FLIGHTS - 1) + pd.to_timedelta(np.arange(-30, 30), "s")
    fleet.write("flights/A3/log.csv", pd.DataFrame({"timestamp": times, "altitude_ft": range(60)}))
    night(fleet)
    assert gaps(fleet) == [("A3", "flight logs", "not updated", "events has not run on its data")]


def test_the_view_goes_stale_with_no_run(fleet):
    with fleet.opened() as warehouse:
        later = clock.now() + dt.timedelta(days=6)
        warehouse.execute("coverage.set_basis", now=later, stale_after_days=None)
        assert {row["status"] for row in warehouse.records("coverage.fleet")} == {"stale data"}


def test_the_status_follows_the_desk_between_nights(bench):
    history = readings(range(FLIGHTS))
    history.loc[
        history.eval("aircraft == 'A0' and component == 'TGB' and operation > 70"), "value"
    ] *= 8
    bench.write("indicators/history.csv", history)
    assert night(bench) == CLEAR | {"A0": "red"}
    decide(bench.workspace, [1], "closed", by="analyst", finding=None, outcome="no-fault-found")
    assert statuses(bench) == CLEAR | {"A0": "closed, still showing"}
    decide(bench.workspace, [1], "open", by="analyst", finding=None)
    assert statuses(bench) == CLEAR | {"A0": "red"}


def test_a_replacement_on_the_desk_is_a_gap_at_once_and_after_the_night(bench):
    history = readings(range(FLIGHTS))
    is_worn = history.eval("aircraft == 'A0' and component == 'TGB' and operation > 70")
    history.loc[is_worn, "value"] *= 8
    bench.write("indicators/history.csv", history)
    night(bench)
    record_maintenance(bench.workspace, 1, "replacement", by="analyst")
    awaited = [("A0", "TGB", "no data", "no data yet from the new part")]
    assert gaps(bench) == awaited
    assert night(bench)["A0"] != "nothing found"
    assert gaps(bench) == awaited
    undo(bench.workspace, 1, by="analyst")
    assert {status for _, _, status, _ in gaps(bench)} == {"not updated"}
    assert night(bench) == CLEAR | {"A0": "red"}
