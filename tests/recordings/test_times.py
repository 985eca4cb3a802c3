"""Stated rates, clocks that step, and times that cannot be right."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.errors import InputError
from tests.recordings.samples import START, flight_frame


def saved(frame, kind):
    file = io.BytesIO()
    getattr(frame, f"to_{kind}")(file, index=False)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["csv", "parquet", "excel"])
def test_a_stated_rate_times_each_flight(read, kind):
    frame = pd.DataFrame({"flight": list("aabab"), "x": [1, 1, 2, 3, 4]})
    recordings = read(saved(frame, kind), sample_rate_hz=4)
    assert [r.channels["x"].times_s.tolist() for r in recordings] == [[0, 0.25, 0.5], [0, 0.25]]


def test_a_stated_rate_passes_over_a_title_and_units_but_not_a_broken_row(read):
    (recording,) = read("Rig 4\n\nHeight,x\n(m),g\n3.048,1\n9\n6.096,3\n", sample_rate_hz=10)
    height = recording.channels["height_ft"]
    assert (height.times_s.tolist(), height.values.tolist()) == ([0, 0.2], pytest.approx([10, 20]))


def test_a_stated_rate_yields_to_a_time_column_but_not_to_a_date(read):
    assert read("time_s,x\n0,1\n5,2\n", sample_rate_hz=10)[0].duration_s == 5
    (dated,) = read("date,x\n2024-03-01 10:00,1\n2024-03-01 10:00,1\n", sample_rate_hz=10)
    assert (dated.start, dated.duration_s) == (START, 0.1)


def test_a_table_with_no_time_or_no_names_says_what_it_needs(read):
    with pytest.raises(InputError, match="sample_rate_hz"):
        read("x,y\n1,2\n")
    with pytest.raises(InputError, match="no row of names"):
        read("1,2\n3,4\n", sample_rate_hz=1)


def test_microseconds_since_boot_are_not_a_date(read):
    rows = "".join(f"{400_000_000 + 1000 * at},{at}\n" for at in range(101))
    with pytest.raises(InputError, match="a row every 1,000 s in 1982"):
        read(f"time,x\n{rows}")
    for head, columns in [("time (us)", {}), ("TimeUS", {}), ("time", {"time": "time_us"})]:
        (recording,) = read(f"{head},x\n{rows}", columns=columns)
        assert (recording.start, recording.duration_s) == (None, 0.1)


def test_a_clock_set_back_anywhere_keeps_the_order(read):
    generator = np.random.default_rng(0)
    for _ in range(20):
        frame = flight_frame(seconds=200).assign(x=range(200))
        row, back_s = generator.integers(5, 120), generator.integers(3, 60)
        frame.loc[row:, "timestamp"] -= pd.Timedelta(seconds=back_s)
        (recording,) = read(frame)
        assert recording.channels["x"].values.tolist() == list(range(200))
        assert recording.duration_s == 199
        assert recording.start == START - dt.timedelta(seconds=int(back_s))


@pytest.mark.parametrize(
    "rows",
    [
        [*range(40), *range(25, 60)],
        [*range(30, 60), *range(30)],
        [*range(10), 50, *range(10, 50), *range(51, 60)],
        [*range(20), 21, 20, *range(22, 60)],
    ],
    ids=["overlapping exports", "parts in another order", "one early row", "two rows swapped"],
)
def test_disorder_is_no_step_of_the_clock(read, rows):
    (recording,) = read(flight_frame().assign(x=range(60)).iloc[rows])
    assert recording.channels["x"].times_s.tolist() == list(range(60))
    assert recording.channels["x"].values.tolist() == list(range(60))


def test_every_doubt_about_time_is_said(bench):
    stepped = flight_frame()
    stepped.loc[30:, "timestamp"] -= pd.Timedelta(seconds=10)
    files = {
        "steps back 9 s at line 32": stepped,
        "dated 1985": flight_frame(dt.datetime(1985, 1, 1)),
        "lasts 27 hours": pd.DataFrame({"time_s": np.arange(50) * 2000, "x": 1}),
        "have one time": flight_frame(timestamp=START),
        "out of order": flight_frame().iloc[[*range(30, 60), *range(30)]],
    }
    for number, frame in enumerate(files.values()):
        bench.write(f"flights/A{number}/log.csv", frame)
    bench.ingest()
    for said, (notes,) in zip(
        files, bench.rows("SELECT notes FROM files ORDER BY path"), strict=True
    ):
        assert said in notes
