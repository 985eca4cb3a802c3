import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rotorwatch.cli import main
from tests.gearbox import support as gearbox
from tests.ingest.exports import EVENTS, START, flights_in, load, readings

DAY = dt.timedelta(days=1)


def command(bench, *words):
    return main([*map(str, words), "--workspace", str(bench.workspace.root)])


def removed(bench):
    return bench.rows("SELECT reason, records FROM removals WHERE restored_at IS NULL ORDER BY id")


def test_a_new_version_removes_only_what_it_covers(bench):
    """Each case is a file of its own, with its own aircraft."""
    whole = range(1, 9)
    cases = {
        "nightly": ([9, 10], [*whole, 9, 10]),
        "rolling": (range(4, 11), [*whole, 9, 10]),
        "quiet": (range(3, 9), whole),
        "stale": (range(1, 4), whole),
        "wrong": ([1, 2, 3, 5, 6, 7, 8], [1, 2, 3, 5, 6, 7, 8]),
        "both": ([3, 4, 6, 7, 8, 9], [1, 2, 3, 4, 6, 7, 8, 9]),
        "resent": ([2, 9, 10], [*whole, 9, 10]),
        "late": ([0, 9], [0, *whole, 9]),
    }
    load(bench, **{f"indicators__{name}": readings(whole, name) for name in cases})
    result = load(bench, **{f"indicators__{n}": readings(new, n) for n, (new, _) in cases.items()})
    for name, (_, expected) in cases.items():
        assert flights_in(bench, name) == list(expected), name
    assert [str(each) for each in result.removals] == [
        "indicators/both.csv: 2 values removed (removal 1)",
        "indicators/wrong.csv: 2 values removed (removal 2)",
    ]
    assert bench.rows("SELECT line, aircraft, record FROM removed_rows WHERE id = 2")[0] == (
        5, "wrong", f"4, gear, SO1: {readings([4], 'wrong')['SO1'][0]}",
    )  # fmt: skip
    assert bench.rows("SELECT count(*) FROM indicators WHERE file IS NULL") == [(0,)]


def test_other_aircraft_components_and_columns_are_not_covered(bench):
    first = [readings(range(5), "A"), readings(range(5), "B"), readings(range(5), "A", "pump")]
    load(bench, indicators__export=pd.concat(first))
    result = load(bench, indicators__export=readings(range(6)).drop(columns="SO2"))
    assert bench.rows("SELECT count(*) FROM indicators") == [(31,)]
    assert result.removals == []


def test_a_reading_of_another_aircraft_component_or_time_is_another_reading(bench):
    """A chip count is 0 night after night, so equal values on one line show nothing."""
    first = readings(range(3), SO1=0, SO2=0)
    cases = {
        "later": (first.assign(timestamp=first["timestamp"] + 3 * DAY), 12),
        "aircraft": (first.assign(aircraft="Z"), 12),
        "component": (first.assign(component="pump"), 12),
        "renumbered": (first.assign(operation=first["operation"] + 100), 6),
    }

    def files(frames):
        return {
            f"indicators__{name}": frame.assign(aircraft=frame["aircraft"] + name)
            for name, frame in frames.items()
        }

    load(bench, **files(dict.fromkeys(cases, first)))
    load(bench, **files({name: frame for name, (frame, _) in cases.items()}))
    held = "SELECT file[12:-5], count(*) FROM indicators GROUP BY ALL"
    assert dict(bench.rows(held)) == {name: values for name, (_, values) in cases.items()}
    assert command(bench, "withdraw", "indicators/aircraft.csv", "--earlier") == 0
    assert bench.rows("SELECT DISTINCT aircraft FROM indicators WHERE file LIKE '%craft%'") == [
        ("Zaircraft",)
    ]


def test_a_rolling_maintenance_export_loses_no_record(bench):
    cases = {
        "window": (
            ["A,20,tail,replacement", "B,02,tail,fault", "C,25,tail,inspection"],
            ["A,20,tail,replacement", "B,30,tail,fault", "C,25,tail,inspection"],
        ),
        "aircraft": (["A,01,tail,replacement"], ["B,01,tail,replacement"]),
        "component": (["A,01,tail,replacement"], ["A,01,main,replacement"]),
        "event": (["A,01,tail,inspection"], ["A,01,tail,replacement"]),
        "fewer": (
            [
                "A,01,tail,fault",
                "B,10,tail,replacement",
                "B,10,main,replacement",
                "C,25,tail,fault",
            ],
            ["A,01,tail,fault", "C,25,tail,fault"],
        ),
    }

    def lines(name, records):
        return [name + record.replace(",", ",2024-03-", 1) for record in records]

    for night in (0, 1):
        texts = {name: "\n".join(lines(name, case[night])) for name, case in cases.items()}
        load(bench, **{f"maintenance__{name}": f"{EVENTS}{text}\n" for name, text in texts.items()})
    held = "SELECT concat_ws(',', aircraft, timestamp::DATE, component, event) FROM maintenance"
    sent = {line for name, case in cases.items() for own in case for line in lines(name, own)}
    assert sorted(line for (line,) in bench.rows(held)) == sorted(sent)
    assert removed(bench) == []


def test_what_was_removed_or_corrected_can_be_restored_and_then_stays(bench, capsys):
    load(bench, indicators__export=readings(range(6), serial="S1"))
    before = bench.rows("SELECT * EXCLUDE (file) FROM indicators ORDER BY ALL")
    changed = readings([0, 1, 3, 4, 5], serial="S1")
    changed.loc[0, "SO1"] = 99
    bench.write("indicators/export.csv", changed)
    assert "1 value corrected (removal 1)" in "\n".join(bench.ingest().summary)
    assert command(bench, "removed", "show", 2) == 0
    assert "2, gear, SO2" in capsys.readouterr().out
    assert command(bench, "removed", "restore", 1, 2) == 0
    assert bench.rows("SELECT * EXCLUDE (file) FROM indicators ORDER BY ALL")[:6] == before[:6]
    assert command(bench, "removed", "restore", 2) == 2
    load(bench, indicators__export=readings([1, 3, 4, 5, 6]))
    assert flights_in(bench) == list(range(7))


def test_a_withdrawn_file_stays_out_under_any_name_until_it_is_restored(bench, capsys):
    load(bench, indicators__export=readings([1, 2]), indicators__other=readings([1], "B"))
    load(bench, indicators__export=readings([3], serial="S"))
    before = bench.rows("FROM indicators ORDER BY ALL")
    assert command(bench, "withdraw", "indicators/exprot.csv") == 2
    assert "did you mean indicators/export.csv" in capsys.readouterr().err
    assert command(bench, "withdraw", bench.inbox / "indicators/export.csv") == 0
    (bench.inbox / "indicators/copy.csv").write_bytes(
        (bench.inbox / "indicators/export.csv").read_bytes()
    )
    assert load(bench).withdrawn == 2
    assert bench.rows("SELECT DISTINCT aircraft FROM store.acquisitions") == [("B",)]
    assert bench.rows("SELECT status FROM files ORDER BY path") == [("withdrawn",), ("loaded",)]

    assert command(bench, "removed", "restore", 1) == 0
    assert bench.rows("FROM indicators ORDER BY ALL") == before
    assert command(bench, "withdraw", "indicators/ex*", "--earlier") == 0
    assert flights_in(bench) == [3]
    (bench.inbox / "indicators/copy.csv").unlink()
    assert command(bench, "withdraw", "indicators/export.csv", "--latest") == 0
    load(bench, indicators__export=readings([4]))
    assert flights_in(bench) == [4]


def test_the_small_tables_keep_their_history_and_take_corrections(bench):
    def events(*days, aircraft="A"):
        return "".join(f"{aircraft},2024-03-{day:02d},gear,replacement\n" for day in days)

    def labels(*flights):
        return "aircraft,flight,subject,label\n" + "".join(
            f"A,{n},rotors,healthy\n" for n in flights
        )

    limits = ["component,indicator,limit\n", *(f"gear,SO{n},{n}\n" for n in (1, 2, 3))]
    load(
        bench,
        maintenance__rolling=EVENTS + events(1, 2, 3),
        maintenance__edited=EVENTS + events(1, 9, aircraft="B"),
        maintenance__deleted=EVENTS + events(1, 5, 9, aircraft="C"),
        labels__l=labels(1, 2, 3, 4),
        limits__l="".join(limits),
        aircraft__a="aircraft,type\nA,t\n",
    )
    load(
        bench,
        maintenance__rolling=EVENTS + events(3, 4),
        maintenance__edited=EVENTS + events(1, aircraft="B") + "B,2024-03-09,gear,inspection\n",
        maintenance__deleted=EVENTS + events(1, 9, aircraft="C"),
        labels__l=labels(2, 4, 5),
        limits__l="".join(limits[:1] + limits[2:]),
        aircraft__a="aircraft,type\nB,t\n",
    )
    days = bench.rows(
        "SELECT aircraft, list(day(timestamp) ORDER BY timestamp) FROM maintenance GROUP BY ALL"
    )
    assert dict(days) == {"A": [1, 2, 3, 4], "B": [1, 9], "C": [1, 9]}
    assert bench.rows("SELECT aircraft FROM maintenance WHERE event = 'inspection'") == [("B",)]
    assert bench.rows("SELECT string_agg(flight, '' ORDER BY flight) FROM labels") == [("1245",)]
    assert bench.rows('SELECT "limit" FROM limits ORDER BY ALL') == [(2,), (3,)]
    assert bench.rows("SELECT aircraft FROM aircraft ORDER BY ALL") == [("A",), ("B",)]


def test_flight_state_keeps_a_parameter_that_is_no_longer_exported(bench):
    state = readings(range(4))[["aircraft", "timestamp", "SO1", "SO2"]]
    load(bench, flight_state__s=state)
    load(bench, flight_state__s=state.assign(more=1))
    load(bench, flight_state__s=state.drop(columns="SO1"))
    counts = bench.rows("SELECT parameter, count(*) FROM flight_state GROUP BY ALL")
    assert (dict(counts), removed(bench)) == ({"so1": 4, "so2": 4, "more": 4}, [])


def recording(day, seconds=range(40), **columns):
    seconds = np.array(seconds)
    torque = np.random.default_rng(day).normal(50, 5, 100).round(3)[seconds]
    times = pd.Timestamp(START + day * DAY) + pd.to_timedelta(seconds, unit="s")
    return pd.DataFrame({"timestamp": times, "torque": torque, "oil": torque / 2} | columns)


def undated(*arguments, **columns):
    frame = recording(*arguments, **columns).drop(columns="timestamp")
    return frame.assign(time_s=range(len(frame)))


def test_a_recorder_that_reuses_its_file_name_loses_no_flight(bench):
    def samples():
        query = "SELECT aircraft, list(samples // 2 ORDER BY timestamp, samples) FROM recordings"
        return dict(bench.rows(f"{query} GROUP BY ALL"))

    cases = {
        "next": (recording(0), recording(1), [40, 40]),
        "corrected": (recording(0), recording(0, torque=1.0), [40]),
        "despiked": (recording(0), recording(0).drop(index=7), [39]),
        "grown": (recording(0), recording(0, range(60)), [60]),
        "moving": (recording(0), recording(0, range(30, 70)), [30, 40]),
        "clockless": (undated(0), undated(1), [40, 40]),
        "mended": (undated(0), undated(0, torque=1.0), [40]),
        "wrong": (
            pd.concat(map(recording, [0, 1, 2])),
            pd.concat(map(recording, [0, 2])),
            [40, 40],
        ),
    }
    for version in (0, 1):
        load(bench, **{f"flights__{name}__log": case[version] for name, case in cases.items()})
    assert samples() == {name: case[2] for name, case in cases.items()}
    assert removed(bench) == [("corrected", 1), ("corrected", 1), ("removed", 1)]

    assert command(bench, "withdraw", "flights/wrong") == 0
    load(bench, flights__new__log=recording(5))
    assert command(bench, "removed", "restore", 1, 3, 4) == 0
    assert (samples()["wrong"], samples()["new"], samples()["corrected"]) == ([40] * 3, [40], [40])
    torque = "SELECT value FROM recording_samples WHERE aircraft = ? AND channel = 'torque'"
    assert bench.query(torque, "corrected")["value"].sum() == pytest.approx(
        recording(0)["torque"].sum()
    )


def test_vibration_outlives_a_manifest_and_a_raw_file_that_are_overwritten(bench):
    gearbox.prepare(bench)
    for day in range(3):
        bench.write("vibration/latest.npz", gearbox.npz(x=gearbox.simulated(day)))
        load(
            bench, vibration__manifest=f"aircraft,timestamp,file\nA,2025-03-0{day + 1},latest.npz\n"
        )
        step = bench.analyse("gearbox")
        assert step.status == "done"
    assert step.summary[0] == "3 acquisitions, 1 newly measured"
    spread = (
        "SELECT count(DISTINCT timestamp), count(DISTINCT value) FROM indicators "
        "WHERE indicator = 'STD.axial' AND component = ?"
    )
    assert bench.rows(spread, gearbox.WHEEL) == [(3, 3)]
    assert command(bench, "withdraw", "vibration/latest.npz") == 0
    bench.analyse("gearbox")
    assert bench.rows(spread, gearbox.WHEEL) == [(2, 2)]
