import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.errors import ConfigurationError, InputError
from tests.recordings.samples import START, flight_frame, ulog


def values(recording):
    return {name: channel.values.tolist() for name, channel in recording.channels.items()}


def test_a_sparse_table_keeps_each_rate_and_counts_from_its_first_row(read):
    (recording,) = read("time_s,a,b\n10,,\n10.5,1,\n11,2,7\n11.5,3,\n12,4,8\n", "hop.csv")
    assert (recording.flight, recording.start) == ("hop", None)
    assert recording.channels["a"].times_s.tolist() == [0.5, 1, 1.5, 2]
    assert recording.channels["b"].times_s.tolist() == [1, 2]


@pytest.mark.parametrize(
    "head",
    [
        "Time,Airspeed,Radio Altitude,Roll\ns,m/s,m,rad\n",
        "Time (s), AIRSPEED [m/s] ,radio_altitude (m),Roll (rad)\n",
        "time_s,airspeed_mps,height_m,roll_rad\n",
        "time_s, Airspeed_KT ,HEIGHT_FT,roll_deg\n(s),(m/s),(m),(rad)\n",
    ],
)
def test_known_names_and_units_need_no_configuration(read, head):
    (recording,) = read(f"{head}0,10,3.048,1\n")
    assert values(recording) == {
        "airspeed_kt": pytest.approx([19.43844]),
        "height_ft": pytest.approx([10]),
        "roll_deg": pytest.approx([57.29578]),
    }


def test_a_name_with_the_wrong_kind_of_unit_is_not_mapped(read):
    (recording,) = read("time_s,Collective (deg),Roll (deg/s)\n0,1,2\n")
    assert list(recording.channels) == ["Collective (deg)", "Roll (deg/s)"]


def test_fleet_toml_outranks_common_names_and_loses_no_column(read):
    channels = {
        "pitot 2": "airspeed_kt",
        "WOW": {"name": "on_ground", "scale": -1, "offset": 1},
        "H": {"name": "height_ft", "unit": "m"},
    }
    (recording,) = read("time_s,airspeed_kt, PITOT  2,WOW,H\n0,1,2,0,3.048\n", channels=channels)
    assert values(recording) == {
        "airspeed_kt (recorded)": [1],
        "airspeed_kt": [2],
        "on_ground": [1],
        "height_ft": pytest.approx([10]),
    }


@pytest.mark.parametrize(
    "rule", [3, "time_s", {"name": "height_ft", "unit": "kt"}, {"name": "x", "scal": 2}], ids=str
)
def test_a_wrong_mapping_names_its_place(read, rule):
    with pytest.raises(ConfigurationError, match=r"types\.type\.channels\.H"):
        read("time_s,H\n0,1\n", channels={"H": rule})


def test_two_states_in_words_are_a_channel(read):
    (recording,) = read("time_s,Gear On Ground,Remark\n0,Ground,a\n1,Air,b\n")
    assert values(recording) == {"on_ground": [1, 0]}


@pytest.mark.parametrize(
    ("header", "cells", "start"),
    [
        ("Time (ms)", ["500", "2500"], None),
        ("time", ["36000", "36002"], None),
        ("time", ["23:59:59", "00:00:01"], None),
        ("timestamp", ["1970-01-01 00:00:05", "1970-01-01 00:00:07"], None),
        ("time_s", ["1709287200", "1709287202"], START),
        ("timestamp", ["1709287200000", "1709287202000"], START),
        ("timestamp", ["45352.4166667", "45352.4166898"], START),
        ("timestamp,time_s", ["2024-03-01 10:00,4", "2024-03-01 10:00,6"], START),
    ],
)
def test_spellings_of_time(read, header, cells, start):
    (recording,) = read(f"{header},x\n{cells[0]},1\n{cells[1]},2\n")
    assert (recording.start, recording.duration_s) == (start, 2)


def test_a_coarse_clock_loses_no_sample(read):
    (recording,) = read(pd.DataFrame({"time_s": np.arange(8) // 4, "x": np.arange(8)}))
    assert recording.channels["x"].times_s.tolist() == (np.arange(8) / 4).tolist()


def test_flights_are_split_by_aircraft_and_flight(read):
    keys = [("007", "1"), ("007", "2"), ("NA", "1")]
    frame = pd.concat(flight_frame(aircraft=owner, flight=name) for owner, name in keys)
    recordings = read(frame.sort_values("timestamp", kind="stable"))
    assert [(r.aircraft, r.flight, r.duration_s) for r in recordings] == [(*k, 59) for k in keys]


def test_flights_are_split_at_a_long_silence_only(read):
    starts = [START + dt.timedelta(minutes=minutes) for minutes in (0, 5, 120)]
    recordings = read(pd.concat(map(flight_frame, starts)), "day.csv")
    assert [(r.flight, r.start) for r in recordings] == [("day-1", START), ("day-2", starts[2])]


def test_flights_are_split_where_time_starts_again(read):
    frame = pd.DataFrame({"time_s": [*range(30), *range(20)], "x": range(50)})
    assert [recording.duration_s for recording in read(frame)] == [29, 19]


@pytest.mark.parametrize("disorder", ["shuffled", "reversed", "by channel", "one glitch"])
def test_disorder_is_not_a_new_flight(read, disorder):
    frame = pd.DataFrame({"time_s": range(50), "x": range(50), "y": 1})
    frame = {
        "shuffled": frame.sample(frac=1, random_state=0),
        "reversed": frame[::-1],
        "by channel": pd.concat([frame[["time_s", "x"]], frame[["time_s", "y"]]]),
        "one glitch": frame.iloc[[*range(1, 25), 0, *range(25, 50)]],
    }[disorder]
    (recording,) = read(frame)
    assert recording.channels["x"].values.tolist() == list(range(50))


def test_a_time_in_the_wrong_unit_is_refused(read):
    with pytest.raises(InputError, match="check the unit"):
        read(pd.DataFrame({"time_s": np.arange(50) * 100_000, "x": 1}))


def test_archives_give_what_can_be_read(read):
    table = flight_frame().to_csv(index=False).encode()
    assert read(gzip.compress(table), "one.csv.gz")[0].flight == "one"
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in {"a.csv": table, "card/b.ulg": ulog(), "c.txt": b"notes"}.items():
            archive.writestr(name, content)
    assert [recording.flight for recording in read(file.getvalue())] == ["a", "b"]


def test_each_sheet_is_a_recording(read):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as workbook:
        for name in ("out", "back"):
            flight_frame().to_excel(workbook, sheet_name=name, index=False)
    assert [r.flight for r in read(file.getvalue(), "day.xlsx")] == ["day-out", "day-back"]


@pytest.mark.parametrize("word", ["Total", "TOTALS:", "Grand Total", "A1 Total", "Average", "Max"])
def test_a_summary_row_is_no_aircraft(read, word):
    (recording,) = read(f"aircraft,time_s,a\nA1,0,1\nA1,1,2\nA1,2,3\n{word},3,6\n")
    assert (recording.aircraft, values(recording)) == ("A1", {"a": [1, 2, 3]})


def test_subtotals_are_no_flights(read):
    rows = "".join(f"{name},0,1\n{name},1,2\nSubtotal,1,3\n" for name in ("F1", "F2"))
    assert [each.flight for each in read(f"flight,time_s,a\n{rows}")] == ["F1", "F2"]


def test_an_aircraft_may_be_named_like_a_summary(read):
    rows = "Max,0,1\nA1,0,1\nMax,1,2\nA1,1,2\nTotal,0,1\nTotal,1,2\n"
    assert {each.aircraft for each in read(f"aircraft,time_s,a\n{rows}")} == {"Max", "A1", "Total"}
