import datetime as dt

import duckdb
import pandas as pd
import pytest

from rotorwatch.alerts.desk import decide
from rotorwatch.cli import main
from rotorwatch.core import clock
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.limits import Limit
from rotorwatch.core.names import AIRCRAFT, Naming
from rotorwatch.ingest.kinds.small_tables import event_of
from rotorwatch.report.gathering import _data_quality
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published
from tests.ingest.exports import EVENTS, START, flights_in, load, readings
from tests.support.small_fleet import write_small_fleet

FLEET = """
[types.t]
assemblies = { "Tail drive" = ["tail", "hanger"] }
gearboxes.tail = { gears = { wheel = {}, pinion = { component = "input gear" } } }
systems."Hydraulic system" = { channels = ["p"] }
channels = { P = "pitch_deg" }
"""


def histories(bench):
    with open_published(bench.workspace) as warehouse:
        found = Histories(warehouse, END_OF_TIME)
        return {each.component: (each, found.events_of(each)) for each in found}


def records_news(bench):
    with open_published(bench.workspace) as warehouse:
        return _data_quality(warehouse, clock.now())[0]


def test_spellings_are_one_name_in_every_kind_and_can_be_parted_again(bench):
    second = readings([3, 4], "g-abcd", "Tail_Gearbox", serial="S2")
    bench.write("fleet.toml", FLEET + "[types.other]\n")
    load(bench, maintenance__m=EVENTS + "gabcd,2024-03-02,TAILGEARBOX,changed\n")
    result = load(
        bench,
        aircraft__a="aircraft,type\nG-ABCD,t\n",
        indicators__i=pd.concat([readings([1, 2], "GABCD", "Tail Gearbox"), second]),
        flight_state__s="aircraft,timestamp,torque\ng abcd,2024-03-02,5\n",
        flights__g_abcd__f="time_s,P\n0,1\n1,2\n",
        vibration__manifest="aircraft,timestamp,file\nG.ABCD,2024-03-02,a.wav\n",
        labels__l="aircraft,flight,subject,label\ng-Abcd,f,Hydraulic_System,healthy\n",
        limits__l="component,indicator,limit\ntail-gearbox,so1,3\n",
    )
    assert result.joined["g-abcd"] == "G-ABCD"
    views = "indicators flight_state recordings store.vibration_listed labels maintenance aircraft"
    everywhere = " UNION ".join(f"SELECT aircraft FROM {view}" for view in views.split())
    everywhere += " UNION SELECT unnest(aircraft) FROM store.files WHERE kind <> 'maintenance'"
    assert bench.rows(everywhere) == [("G-ABCD",)]
    assert bench.rows("SELECT channel FROM recording_channels") == [("pitch_deg",)]
    assert bench.rows("SELECT subject FROM labels") == [("hydraulic system",)]
    assert bench.rows("FROM unmatched") == []
    ((history, _),) = histories(bench).values()
    assert (history.component, history.limits) == ("Tail Gearbox", {"SO1": (Limit(3),)})
    assert history.installation_starts.tolist() == [0, 2]

    joined = bench.rows("FROM indicators ORDER BY ALL")
    (bench.inbox / "indicators/i.csv").unlink()
    bench.configure('[ingest]\nkeep_apart = ["g-abcd", "G-ABCD", "GABCD", "Tail_Gearbox"]')
    load(bench)
    assert bench.rows("SELECT DISTINCT aircraft, component, serial FROM indicators ORDER BY 1") == [
        ("GABCD", "Tail Gearbox", None),
        ("g-abcd", "Tail_Gearbox", "S2"),
    ]
    bench.configure("")
    load(bench)
    assert bench.rows("FROM indicators ORDER BY ALL") == joined


def test_what_a_join_makes_double_is_kept_for_restoring(bench):
    twice = pd.concat([readings([1, 2], "Ship 4", SO1=9.0), readings([2, 3], "G-ABCD")])
    load(bench, indicators__i=twice)
    bench.configure('[ingest]\naircraft_aliases = { "ship4" = "G-ABCD" }')
    (removal,) = load(bench).removals
    assert (removal.reason, removal.records, flights_in(bench, "G-ABCD")) == (
        "joined",
        2,
        [1, 2, 3],
    )
    assert records_news(bench)["Names joined"] == "Ship 4 is read as G-ABCD"
    bench.configure("")
    load(bench)
    assert main(["removed", "restore", "1", "--workspace", str(bench.workspace.root)]) == 0
    assert (flights_in(bench, "Ship 4"), flights_in(bench, "G-ABCD")) == ([1, 2], [2, 3])


def test_aliases_may_chain_or_circle():
    naming = Naming({AIRCRAFT: {"a": "B", "b": "C", "x": "y", "y": "x", "gabcd": "G-ABCD"}})
    names = {name: naming.identify(AIRCRAFT, name) for name in [*"abcxy", "G ABCD"]}
    assert {names[name] for name in "abc"} == {("c", "C")}
    assert names["x"] == names["y"]
    assert names["G ABCD"] == ("gabcd", "G-ABCD")


def test_an_older_workspace_is_told_what_joins_and_its_alerts_keep_their_ids(bench, capsys):
    write_small_fleet(bench, step=(135, 12), names=("g-abcd", "B", "C", "D"))
    first = pd.read_csv(bench.inbox / "indicators/fleet.csv").query("aircraft == 'g-abcd'").head(1)
    bench.write("indicators/0.csv", first.assign(aircraft="G-ABCD", timestamp="2020-01-01"))
    bench.configure('[ingest]\nkeep_apart = ["g-abcd", "G-ABCD"]')
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    decide(bench.workspace, [1], "watching", by="me", finding="borescope booked")
    alerts = "SELECT id, aircraft, state, finding FROM alerts"
    assert bench.rows(alerts) == [(1, "g-abcd", "watching", "borescope booked")]
    values = bench.rows("SELECT count(*), sum(hash(value)) FROM indicators")
    # As 0.1.0 left it: both spellings stored, and no register.
    with duckdb.connect(bench.workspace.warehouse_file) as connection:
        connection.execute("DELETE FROM store.naming; DELETE FROM store.spellings")
    bench.configure("")

    assert main(["names", "--format", "csv", "--workspace", str(bench.workspace.root)]) == 0
    assert "aircraft,g-abcd,G-ABCD,from the next run" in capsys.readouterr().out
    assert "read g-abcd as G-ABCD" in "\n".join(bench.ingest().summary)
    assert bench.rows("SELECT count(*), sum(hash(value)) FROM indicators") == values
    assert [finding.aircraft for finding in bench.outcome("thresholds").findings] == ["G-ABCD"]
    bench.analyse("thresholds", is_reported=True)
    assert bench.rows(alerts) == [(1, "G-ABCD", "watching", "borescope booked")]


def test_records_that_match_nothing_are_listed_with_the_nearest_name(bench):
    events = ["G-ABCE,gear,fault", "G-ABCD,gaer,fault", "G-ABCD,pump,fault", "G-ABCD,tyre,checked"]
    events += ["G-ABCD,gear,oil changed", "G-ABCD,gear,R&R", "G-ABCD,gear,replaced"]
    load(
        bench,
        indicators__i=pd.concat([readings([1], "G-ABCD"), readings([1], "N12", "pump")]),
        maintenance__m="timestamp,aircraft,component,event\n"
        + "".join(f"2024-03-01,{e}\n" for e in events),
        limits__l="type,component,indicator,limit\n,pmup,SO1,1\n,gear,S02,1\nfleat,gear,SO1,1\n",
        flights__N12__F10="time_s,x\n0,1\n1,2\n",
        labels__l="aircraft,flight,subject,label\nN12,F1O,rotors,healthy\nN12,F10,rotor,healthy\n",
    )
    assert bench.rows(
        "SELECT file[:-7], line, kind, name, nearest FROM unmatched ORDER BY ALL"
    ) == [
        ("labels", 2, "flight", "F1O", "F10"),
        ("labels", 3, "subject", "rotor", "rotors"),
        ("limits", 2, "component", "pmup", "pump"),
        ("limits", 3, "indicator", "S02", "SO2"),
        ("limits", 4, "type", "fleat", "fleet"),
        ("maintenance", 2, "aircraft", "G-ABCE", "G-ABCD"),
        ("maintenance", 3, "component", "gaer", "gear"),
        ("maintenance", 4, "component", "pump", "gear"),
        ("maintenance", 5, "component", "tyre", "gear"),
    ]
    headlines = records_news(bench)
    assert headlines["Unmatched records"] == (
        "no data has aircraft G-ABCE (nearest: G-ABCD), component gaer (nearest: gear) and 6 more"
    )


@pytest.mark.parametrize(
    ("event", "phrases"),
    {
        "replacement": ["Replaced", "changed", "R&R", "R/R", "Removed and replaced", "Overhauled"],
        "adjustment": ["sensor change", "New accelerometer", "Re-balanced", "Track & Balance"],
        "inspection": ["INSPECTED", "No fault found"],
        "fault": ["Repaired", "Fault"],
        None: ["oil changed", "replacement due", "not replaced", "sensor", "part"],
    }.items(),
)
def test_events_are_taken_as_people_write_them_and_never_guessed(event, phrases):
    assert [event_of(text, {}) for text in phrases] == [event or text for text in phrases]


def test_an_event_on_a_whole_reaches_its_parts_and_an_adjustment_ends_no_life(bench):
    parts = ["tail.wheel", "input gear", "hanger", "pump"]
    events = {
        2: "Tail,failed",
        4: "tail_drive,getauscht",
        6: "Aircraft,overhauled",
        8: "pump,balanced",
    }
    log = "".join(f"A,{START + dt.timedelta(hours=8 * n - 1)},{e}\n" for n, e in events.items())
    bench.write("fleet.toml", FLEET)
    load(
        bench,
        indicators__i=pd.concat(readings(range(10), name, part) for part in parts for name in "AB"),
        maintenance__m=EVENTS + log,
    )
    bench.configure('[ingest]\nevent_words = { Getauscht = "replacement" }')
    assert [file.path for file in load(bench).files] == ["maintenance/m.csv"]
    found = histories(bench)
    assert {part: found[part][0].installation_starts.tolist() for part in parts} == {
        "tail.wheel": [0, 2, 4, 6, 10],
        "input gear": [0, 2, 4, 6, 10],
        "hanger": [0, 4, 6, 10],
        "pump": [0, 6, 8, 10],
    }
    assert found["pump"][0].life_starts.tolist() == [0, 6, 10]
    assert found["tail.wheel"][1][["component", "event"]].iloc[0].tolist() == ["tail", "fault"]
    assert bench.rows("SELECT count(*) FROM maintenance") == [(4,)]
    assert bench.rows("FROM unmatched") == []
    on_system = "SELECT component FROM store.subject_maintenance WHERE subject = ?"
    assert bench.rows(on_system, "Hydraulic system") == [("Aircraft",)]


def test_operations_are_told_apart_by_their_times(bench):
    def flown(aircraft, minutes, numbers=None):
        times = [START + dt.timedelta(minutes=minute) for minute in minutes]
        frame = pd.DataFrame({"aircraft": aircraft, "timestamp": times, "component": "c", "x": 1})
        return frame if numbers is None else frame.assign(**{"Flight No": list(numbers)})

    load(
        bench,
        indicators__daily=flown("daily", [0, 10, 120, 1440, 1450, 2880], "112111"),
        indicators__route=flown("route", [0, 5, 20, 40, 45, 60], "XXYXXY"),
        indicators__long=flown("long", [0, 200, 400, 600], "7777"),
        indicators__none=flown("none", [0, 10, 25, 120, 130, 600]),
        indicators__rig=flown("rig", range(0, 420, 20)),
    )
    query = (
        "SELECT aircraft, operation, count(*) AS n FROM indicators "
        "GROUP BY ALL ORDER BY min(timestamp)"
    )
    found = bench.query(query).groupby("aircraft")
    assert found["n"].apply(list).to_dict() == {
        "daily": [2, 1, 2, 1],
        "route": [2, 1, 2, 1],
        "long": [4],
        "none": [3, 2, 1],
        "rig": [19, 1, 1],
    }
    assert found.get_group("daily")["operation"].tolist()[:3] == ["1", "2", "1@2024-03-02T07:00:00"]
    assert len(histories(bench)["c"][0].acquisitions.starts) == 15
    bench.configure("[ingest]\nflight_gap_minutes = 0")
    load(bench)
    assert bench.rows(
        "SELECT count(DISTINCT operation) FROM indicators WHERE aircraft = 'none'"
    ) == [(6,)]


def test_a_note_that_many_files_share_is_given_once(bench):
    for number in range(4):
        frame = readings([number], remark="x").drop(columns="operation")
        bench.write(f"indicators/{number}.csv", frame)
    assert bench.ingest().summary[1:] == [
        "indicators/0.csv and 3 more: it has no flight numbers, so operations come from the "
        "times; column 'remark' holds text and was not read"
    ]
