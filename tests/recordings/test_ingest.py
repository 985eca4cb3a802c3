import datetime as dt
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.airframe import Airframe
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published
from rotorwatch.warehouse.recordings import list_flights, load_recording
from tests.recordings import samples
from tests.recordings.samples import START, flight_frame

DAY = dt.timedelta(days=1)


def flights(bench, until=END_OF_TIME):
    with open_published(bench.workspace) as warehouse:
        return list_flights(warehouse, until)


def names(bench, until=END_OF_TIME):
    return [(entry.aircraft, entry.flight) for entry in flights(bench, until)]


def accounts(bench):
    rows = bench.rows("SELECT path, status, rows_loaded, rows_rejected FROM files")
    return {path.rpartition("/")[2]: tuple(rest) for path, *rest in rows}


def test_what_is_stored_comes_back_in_python_and_in_sql(bench):
    frame = flight_frame()
    bench.write("flights/007/F1.csv", frame)
    bench.write("flights/empty.csv", "aircraft,flight,timestamp,airspeed_kt\n")
    bench.ingest()
    assert accounts(bench) == {"F1.csv": ("loaded", 60, 0), "empty.csv": ("loaded", 0, 0)}
    with open_published(bench.workspace) as warehouse:
        (entry,) = list_flights(warehouse, END_OF_TIME)
        recording = load_recording(warehouse, entry, ["torque", "absent"])
    assert (recording.aircraft, recording.flight, recording.start) == ("007", "F1", START)
    assert list(recording.channels) == ["torque"]
    assert recording.channels["torque"].values.tolist() == frame["torque"].tolist()
    stored = bench.rows(
        "SELECT timestamp, value FROM recording_samples WHERE channel = 'torque' ORDER BY time_s"
    )
    assert stored == list(zip(frame["timestamp"], frame["torque"], strict=True))
    assert bench.rows("SELECT channels, samples, duration_s FROM recordings") == [(2, 120, 59)]
    assert bench.rows("SELECT DISTINCT rate_hz FROM recording_channels") == [(1,)]


def test_every_row_is_accounted_for(bench):
    rows = [samples.g1000_row(second) for second in range(20)]
    bench.write("flights/A/garmin.csv", samples.g1000(rows) + rows[0][:30])
    good = "".join(f"{second},{second}\n" for second in range(4, 30))
    bench.write("flights/A/table.csv", f"time_s,airspeed_kt\n0,9999\n1,x\n,3\n4,4\n{good}9e5,1\n31")
    bench.write("flights/A/future.csv", flight_frame(dt.datetime(2200, 1, 1)))
    bench.write("flights/A/cut.ulg", samples.ulog()[:-5])
    bench.write("flights/nobody.csv", flight_frame())
    bench.ingest()
    assert accounts(bench) == {
        "garmin.csv": ("loaded", 20, 1),
        "table.csv": ("loaded", 28, 4),
        "future.csv": ("set_aside", 0, 60),
        "cut.ulg": ("loaded", 213, 1),
        "nobody.csv": ("set_aside", 0, 0),
    }
    assert bench.rows("SELECT line, reason FROM rejected_rows WHERE file LIKE '%garmin%'") == [
        (24, "the last row is cut short")
    ]
    assert bench.rows("SELECT line, reason FROM rejected_cells ORDER BY line") == [
        (2, "airspeed_kt is outside -100 to 1000: 9999"),
        (3, "airspeed_kt 'x' is not a number"),
    ]
    assert "partly copied" in bench.rows("SELECT notes FROM files WHERE path LIKE '%ulg'")[0][0]
    assert bench.rows("SELECT max(value) FROM recording_samples WHERE flight = 'table'") == [(29,)]


def test_the_workspace_can_add_expectations(bench):
    rules = [
        {"type": "expect_column_to_exist", "kwargs": {"column": "torque"}},
        {
            "type": "expect_column_values_to_be_between",
            "kwargs": {"column": "torque", "max_value": 50},
        },
    ]
    bench.workspace.expectations_folder.mkdir(parents=True, exist_ok=True)
    (bench.workspace.expectations_folder / "flights.json").write_text(
        json.dumps({"expectations": rules})
    )
    frame = flight_frame()
    bench.write("flights/A/with.csv", frame)
    bench.write("flights/A/without.csv", frame.drop(columns="torque"))
    bench.ingest()
    assert accounts(bench) == {"with.csv": ("loaded", 60, 0), "without.csv": ("set_aside", 0, 60)}
    assert len(bench.query("FROM rejected_cells")) == (frame["torque"] > 50).sum()


def test_a_flight_exported_twice_counts_once(bench):
    frame = flight_frame()
    bench.write("flights/A/log.csv", frame)
    bench.write("flights/A/log (1).csv", frame)
    bench.write("flights/A/other.parquet", frame.astype({"torque": "float32"}))
    bench.write("flights/A/part.csv", frame[10:40].round({"torque": 1}))
    bench.write("flights/B/log.csv", frame)
    bench.ingest()
    assert names(bench) == [("A", "log"), ("B", "log")]
    assert len(bench.query("FROM recording_copies WHERE kept_file = 'flights/A/log.csv'")) == 3


def test_different_flights_are_never_taken_for_copies(bench):
    undated = flight_frame().drop(columns="timestamp").assign(time_s=range(60), flight="1")
    bench.write("flights/A/march/log.csv", flight_frame())
    bench.write("flights/A/april/log.csv", flight_frame(START + 31 * DAY))
    bench.write("flights/A/same-clock.csv", flight_frame(seed=1))
    bench.write("flights/A/second-recorder.csv", flight_frame()[["timestamp"]].assign(egt=1))
    bench.write("flights/B/monday.csv", undated)
    bench.write("flights/B/tuesday.csv", undated[:40].assign(torque=5))
    bench.ingest()
    assert [flight for _, flight in names(bench)] == [
        "log", "same-clock", "second-recorder", "log@2024-04-01T10:00:00", "1", "1-2",
    ]  # fmt: skip


def test_a_later_export_of_a_named_flight_corrects_it(bench):
    bench.write("flights/a.csv", flight_frame(aircraft="A", flight="F1"))
    bench.ingest()
    (before,) = flights(bench)
    bench.write("flights/b.csv", flight_frame(aircraft="A", flight="F1", torque=5))
    bench.ingest()
    (after,) = flights(bench)
    assert after.digest != before.digest
    assert bench.rows("SELECT maximum FROM recording_channels WHERE channel = 'torque'") == [(5,)]


def test_order_and_replay(bench):
    bench.write("flights/A/dated.csv", flight_frame(START + DAY))
    for number in (10, 9):
        path = bench.write(f"flights/A/hop-{number}.csv", f"time_s,x\n0,{number}\n1,2\n")
        written = START.replace(tzinfo=dt.UTC).timestamp() - number
        os.utime(path, (written, written))
    bench.ingest()
    entries = flights(bench)
    assert [(entry.flight, entry.is_dated) for entry in entries] == [
        ("hop-9", False), ("hop-10", False), ("dated", True),
    ]  # fmt: skip
    assert entries[0].timestamp == dt.datetime(2024, 3, 1)
    assert len(names(bench, START + DAY + dt.timedelta(seconds=30))) == 2
    assert names(bench, dt.datetime(2024, 3, 1)) == []

    path.touch()
    bench.write("fleet.toml", '[types.t.channels]\nX = "height_ft"\n')
    bench.ingest()
    mapped = flights(bench)
    assert mapped[0].channels == ("height_ft",)
    assert mapped[0].timestamp == entries[0].timestamp
    assert [a.digest == b.digest for a, b in zip(entries, mapped, strict=True)] == [0, 0, 1]


def test_each_type_in_a_file_has_its_own_mapping(bench):
    bench.write("aircraft/a.csv", "aircraft,type\nA,x\nB,y\n")
    bench.write(
        "fleet.toml", '[types.x.channels]\nP = "pitch_deg"\n[types.y.channels]\nP = "oil"\n'
    )
    bench.write("flights/all.csv", "aircraft,time_s,P\nA,0,1\nB,0,2\nA,1,1\nB,1,2\n")
    bench.ingest()
    assert [entry.channels for entry in flights(bench)] == [("pitch_deg",), ("oil",)]


def test_an_analysis_may_list_a_channel_as_the_recorder_spells_it(bench):
    bench.write("fleet.toml", '[types.t.rotors]\nchannels = ["roll", "e1_rpm"]\n')
    bench.write("flights/A/f.csv", "time_s,Roll,E1 RPM\n0,1,2\n")
    bench.ingest()
    with open_published(bench.workspace) as warehouse:
        recording = load_recording(warehouse, *list_flights(warehouse, END_OF_TIME))
    assert recording.channels["roll"].values == recording.channels["roll_deg"].values == [1]
    assert recording.channels["e1_rpm"].values == [2]


def state_of(bench, until=END_OF_TIME):
    with open_published(bench.workspace) as warehouse:
        (history,) = Histories(warehouse, until)
    return pd.DataFrame(history.acquisitions.state, columns=history.acquisitions.parameters)


def test_recordings_supply_the_flight_state(bench):
    frame = flight_frame(yaw_deg=10).rename(columns={"torque": "Torque (%)"})
    times = [START + dt.timedelta(seconds=seconds) for seconds in (-4, 30, 500)]
    readings = {"aircraft": "A", "component": "c", "indicator": "i", "value": 1.0}
    bench.write("indicators/i.csv", pd.DataFrame({"operation": "1", "timestamp": times} | readings))
    bench.write("flights/A/f.csv", frame)
    bench.write("flights/B/f.csv", flight_frame(seed=1))
    bench.ingest()
    speed = frame["airspeed_kt"]
    state = state_of(bench)
    assert list(state) == ["airspeed_kt", "torque"]
    np.testing.assert_allclose(
        state["airspeed_kt"], [speed[:7].mean(), speed[20:41].mean(), np.nan]
    )
    replayed = state_of(bench, START + dt.timedelta(seconds=35))
    assert replayed["airspeed_kt"][1] == pytest.approx(speed[20:35].mean())

    bench.write("flight_state/s.csv", f"aircraft,timestamp,airspeed_kt\nA,{times[1]},7\n")
    bench.ingest()
    state = state_of(bench)
    assert list(state) == ["airspeed_kt"]
    np.testing.assert_allclose(state["airspeed_kt"], [speed[:7].mean(), 7, np.nan])


@pytest.mark.parametrize(
    ("folder", "recordings", "rejected"),
    [("garmin", 10, 10), ("helicopters", 3, 0), ("hydraulic-rig", 489, 0), ("quadcopter", 71, 0)],
)
def test_the_public_inboxes_load(bench, shared_data, folder, recordings, rejected):
    bench.ingest(shared_data / folder / "inbox")
    assert bench.rows("SELECT status, sum(rows_rejected) FROM files GROUP BY ALL") == [
        ("loaded", rejected)
    ]
    assert len(flights(bench)) == recordings


def test_the_public_recorder_files_load_whatever_they_are_called(bench, shared_data):
    (bench.inbox / "flights/A").mkdir(parents=True)
    for path in (shared_data / "recorders").iterdir():
        if path.suffix != ".md":
            shutil.copyfile(path, bench.inbox / f"flights/A/{path.stem}.csv")
    bench.ingest()
    entries = flights(bench)
    assert len(entries) == 5
    for entry in entries:
        assert {"roll_deg", "pitch_deg", "yaw_deg", "height_ft", "on_ground"} <= set(entry.channels)
    assert bench.rows(
        "SELECT min(time_s), min(time_s) + count(*) FROM recording_samples "
        "WHERE flight = '666200402020631' AND channel = 'on_ground' AND value = 0"
    ) == [pytest.approx((722, 6110), abs=2)]


def test_two_displays_log_one_flight_but_another_flight_at_that_time_is_kept(bench):
    def display(seed, lag_s, period_s):
        seconds = np.arange(300) + lag_s
        return flight_frame(seconds=300, seed=seed).assign(
            airspeed_kt=80 + 20 * np.sin(seconds / period_s),
            altitude_ft=900 + 500 * np.cos(seconds / period_s),
        )

    bench.write("flights/A/left.csv", display(0, 0, 15))
    bench.write("flights/A/right.csv", display(1, 0.6, 15))
    bench.write("flights/A/wrong-clock.csv", display(2, 0, 17))
    bench.ingest()
    assert names(bench) == [("A", "left"), ("A", "wrong-clock")]


def test_newer_readers_read_the_inbox_again_and_the_airframe_comes_back(bench, monkeypatch):
    log = samples.g1000(map(samples.g1000_row, range(5))).replace("Test", "Cessna 172S")
    bench.write("flights/A/log.csv", log)
    with monkeypatch.context() as earlier:
        earlier.setattr("rotorwatch.ingest.kinds.flights._READERS_VERSION", None)
        earlier.setattr(
            "rotorwatch.ingest.kinds.flight_storage.airframe_columns", lambda airframe: {}
        )
        bench.ingest()
    assert flights(bench)[0].airframe == Airframe()
    bench.ingest()
    with open_published(bench.workspace) as warehouse:
        recording = load_recording(warehouse, *list_flights(warehouse, END_OF_TIME), ["E1 CHT1"])
    assert recording.airframe == Airframe("aeroplane", "Cessna 172S")
    assert recording.units == {"E1 CHT1": "deg F"}
