"""Faults first met in real files, each kept as a small file with its right values."""

import datetime as dt
import shutil

import pytest

from rotorwatch.readers.recordings import read_recordings
from rotorwatch.signals.phases import detect_phases
from rotorwatch.takeoffs import find_takeoffs

NINE = dt.datetime(2025, 5, 14, 9)
CASES = {
    # The start, the duration, and some channels' samples, lowest and highest.
    "airdata-hover-takeoffs": (NINE, 148, {"height_ft": (75, 0, 250), "yaw_deg": (75, 90, 90)}),
    "ardupilot-3-0-refused": (None, 49, {"height_ft": (50, 0, 98), "roll_deg": (50, 1.5, 1.5)}),
    "ardupilot-untimed-messages": (
        dt.datetime(2024, 2, 6, 7, 33, 2), 49, {"height_ft": (50, 0, 98), "on_ground": (50, 0, 1)},
    ),
    "avidyne-date": (NINE.replace(hour=10), 234, {"altitude_ft": (40, 500, 500)}),
    "betaflight-microseconds": (None, 0.1, {"motor[0]": (101, 1200, 1200)}),
    "clock-steps-back": (dt.datetime(2025, 5, 14, 9, 58, 36), 234, {"C1": (40, 100, 256)}),
    "dynon-skyview": (
        NINE, 69, {"altitude_ft": (70, 500, 851), "OIL PRESSURE 2 (PSI)": (70, 50.3, 56.3)},
    ),
    "g3x-coarse-agl": (NINE, 89, {"height_ft": (90, 0, 611)}),
    "garmin-g5": (NINE, 79, {"airspeed_kt": (80, 0, 100), "altitude_ft": (80, 500, 981)}),
    "ntsb-names": (None, 79, {"ground_speed_kt": (80, 0, 100), "Eng1 Fire": (80, 0, 1)}),
    "ulog-zero-timestamps": (None, 10, {"roll_deg": (41, 0, 0)}),
}  # fmt: skip


@pytest.fixture
def files_of(shared_data):
    folder = shared_data.parent / "cases/recorders"
    return lambda case: sorted(p for p in (folder / case).iterdir() if p.suffix != ".md")


@pytest.mark.parametrize("case", CASES)
def test_a_case_reads_with_no_settings(files_of, case):
    (recording,) = read_recordings(*files_of(case))
    start, duration_s, channels = CASES[case]
    assert (recording.start, recording.duration_s) == (start, duration_s)
    for name, expected in channels.items():
        values = recording.channels[name].values
        assert (len(values), values.min(), values.max()) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("case", "lift_off_s"),
    [
        ("airdata-hover-takeoffs", 6),
        ("dynon-skyview", 42),
        ("g3x-coarse-agl", 42.5),
        ("garmin-g5", 42),
        ("ntsb-names", 42),
    ],
)
def test_a_case_has_one_takeoff(files_of, case, lift_off_s):
    (recording,) = read_recordings(*files_of(case))
    (takeoff,) = find_takeoffs(recording).takeoffs
    assert takeoff.liftoff_s == pytest.approx(lift_off_s, abs=3)


@pytest.mark.parametrize(
    ("case", "flying_s"), [("airdata-hover-takeoffs", 75), ("ardupilot-untimed-messages", 30)]
)
def test_a_case_does_not_fly_on_the_ground(files_of, case, flying_s):
    phases = detect_phases(*read_recordings(*files_of(case)))
    assert phases.at([1]).tolist() == ["ground"]
    assert phases.at([flying_s])[0] in ("climb", "cruise", "descent")


def test_every_case_loads_and_two_displays_give_one_recording(bench, files_of):
    for case in (*CASES, "g3x-two-displays"):
        (bench.inbox / "flights" / case).mkdir(parents=True)
        for path in files_of(case):
            shutil.copyfile(path, bench.inbox / "flights" / case / path.name)
    bench.ingest()
    assert bench.rows("SELECT count(*), count(DISTINCT aircraft) FROM recordings") == [(12, 12)]
    assert bench.rows("SELECT aircraft FROM recording_copies") == [("g3x-two-displays",)]
