from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.airframe import Airframe
from rotorwatch.core.recording import Recording
from rotorwatch.readers.recordings import read_recordings
from rotorwatch.takeoffs.classify import Classifier
from rotorwatch.takeoffs.search import find_takeoffs
from rotorwatch.takeoffs.settings import Settings
from tests.takeoffs.flights import drawn, liftoffs_in, takeoffs_in

DRIFT = {0: 0, 60: 0, 63: 4, 200: 7, 320: 7, 380: 700}
ROLL = {300: 0, 320: 55, 335: 75}


def kinds_of(takeoffs):
    classifier = Classifier.fit(takeoffs, [None] * len(takeoffs), Settings())
    return [classifier.classify(takeoff, Settings()).kind.value for takeoff in takeoffs]


def trainer(**channels):
    usual = {"height_ft": DRIFT, "airspeed_kt": ROLL, "pitch_deg": {318: 2, 322: 8}}
    return drawn(420, noise=0.3, **usual | channels)


@pytest.mark.parametrize("dropped", [(), ("pitch_deg",)])
def test_a_height_that_drifts_while_parked_is_no_liftoff(dropped):
    takeoffs = takeoffs_in(trainer(), *dropped)
    assert [takeoff.liftoff_s for takeoff in takeoffs] == pytest.approx([320], abs=2)
    assert kinds_of(takeoffs) == ["rolling"]


def test_the_same_path_flown_nose_down_is_a_helicopters():
    takeoffs = takeoffs_in(trainer(pitch_deg={300: 3, 305: -7, 335: 0}))
    assert [takeoff.liftoff_s for takeoff in takeoffs] == pytest.approx([60], abs=2)
    assert kinds_of(takeoffs) == ["category_b"]


def test_a_tailwheel_that_rises_on_the_roll_is_an_aeroplanes():
    (takeoff,) = takeoffs_in(trainer(pitch_deg={305: 11, 312: 1, 320: 6}))
    assert takeoff.flown_by == "aeroplane"


@pytest.mark.parametrize(
    ("airframe", "kind"),
    [
        (Airframe("aeroplane"), "rolling"),
        (Airframe("helicopter"), "category_b"),
        (Airframe(is_drone=True), "unknown"),
    ],
)
def test_the_logs_own_word_decides_the_class(airframe, kind):
    recording = replace(Recording.from_frame(trainer()), airframe=airframe)
    assert kinds_of(find_takeoffs(recording).takeoffs) == [kind]


def test_a_takeoff_into_a_gale_is_still_rolling():
    frame = trainer(airspeed_kt={300: 35, 320: 55, 335: 75}, ground_speed_kt={300: 0, 335: 25})
    recording = replace(Recording.from_frame(frame), airframe=Airframe("aeroplane"))
    assert kinds_of(find_takeoffs(recording).takeoffs) == ["rolling"]


def test_altitude_finds_the_takeoff_that_a_stuck_height_misses():
    frame = trainer(height_ft={0: 3}, altitude_ft={320: 900, 380: 1600})
    (takeoff,) = takeoffs_in(frame)
    assert (takeoff.liftoff_rule, takeoff.liftoff_s) == ("altitude", pytest.approx(320, abs=2))


def test_a_runway_that_the_map_puts_too_low_is_still_the_ground():
    frame = trainer(height_ft={320: 60, 380: 760})
    assert liftoffs_in(frame) == pytest.approx([320], abs=2)


def test_an_abandoned_takeoff_is_none():
    frame = trainer(height_ft={0: 0, 200: 7}, airspeed_kt={300: 0, 315: 50, 350: 50, 365: 0})
    recording = replace(Recording.from_frame(frame), airframe=Airframe("aeroplane"))
    assert find_takeoffs(recording).takeoffs == []


@pytest.mark.parametrize(
    "channels",
    [
        {"height_ft": {0: 0, 280: 6, 283: 11, 305: 12, 360: 600}},
        {
            "height_ft": {60: 0, 63: 4, 280: 4, 283: 9, 305: 10, 360: 600},
            "collective_pct": {277: 10, 281: 55, 310: 75},
        },
    ],
)
def test_a_helicopters_height_may_drift_too(channels):
    frame = trainer(pitch_deg={300: 3, 305: -7, 335: 0}, **channels)
    assert liftoffs_in(frame) == pytest.approx([280], abs=3)


def test_the_light_aircrafts_standing_starts_are_found(shared_data):
    folder = shared_data / "light-aircraft"
    errors, speeds, takeoffs = [], [], []
    for (aircraft, flight), rows in pd.read_csv(folder / "truth.csv").groupby(
        ["aircraft", "flight"]
    ):
        (recording,) = read_recordings(folder / "inbox/flights" / aircraft / f"{flight}.parquet")
        found = find_takeoffs(recording).takeoffs
        times = np.array([takeoff.liftoff_s for takeoff in found])
        errors += [np.abs(times - listed).min() for listed in rows["passes_55_kt_s"]]
        speeds += list(recording.resample("airspeed_kt", times))
        takeoffs += found
    assert np.mean(np.array(errors) <= 20) >= 0.97
    assert min(speeds) > 40
    assert set(kinds_of(takeoffs)) == {"rolling"}


@pytest.mark.parametrize(
    ("path", "liftoff_s", "kind"),
    [
        ("g3x-coarse-agl/log_g3x.csv", 42.5, "rolling"),
        ("airdata-hover-takeoffs/airdata.csv", 6, "unknown"),
    ],
)
def test_other_recorders(shared_data, path, liftoff_s, kind):
    (recording,) = read_recordings(shared_data.parent / "cases/recorders" / path)
    takeoffs = find_takeoffs(recording).takeoffs
    assert [takeoff.liftoff_s for takeoff in takeoffs] == pytest.approx([liftoff_s], abs=1)
    assert kinds_of(takeoffs) == [kind]


def test_a_drone_beside_an_aeroplane_gets_no_takeoff_and_is_not_awaited(bench):
    bench.write("flights/G-ABCD/one.csv", trainer())
    motors = {f"motor_{number}": {0: 1000, 60: 1500} for number in range(1, 5)}
    bench.write("flights/QUAD/one.csv", trainer(height_ft={60: 0, 90: 200}, **motors))
    bench.ingest()
    bench.analyse("takeoffs")
    assert bench.rows("SELECT aircraft, kind FROM takeoffs") == [("G-ABCD", "rolling")]
    assert [found.aircraft for found in bench.outcome("takeoffs").coverage] == ["G-ABCD"]

    bench.write("fleet.toml", '[types.fleet.takeoffs]\naircraft_class = "helicopter"\n')
    bench.ingest()
    bench.analyse("takeoffs")
    assert bench.rows("SELECT kind FROM takeoffs WHERE aircraft = 'G-ABCD'") == [("category_b",)]
