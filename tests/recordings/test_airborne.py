"""One answer to whether an aircraft is flying, and scales that are checked against physics."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from benchmarks.scoreboard.events import read_set
from rotorwatch.core.airframe import Airframe
from rotorwatch.core.recording import Recording
from rotorwatch.events import scan_flight
from rotorwatch.rotors import Settings
from rotorwatch.rotors.signals import InFlight
from rotorwatch.signals.consistency import scale_doubts
from rotorwatch.signals.phases import detect_phases, find_airborne
from rotorwatch.takeoffs import find_takeoffs
from tests.events.flights import Hover

IDLE = {f"motor_{number}": 1200 for number in range(1, 5)}


@pytest.mark.parametrize(
    ("hover", "spans"),
    [
        (Hover(), [[5, 55]]),
        (Hover().set(0, 60, height_ft=0.2).set(9, 10, height_ft=0), []),
        (Hover().set(0, 5, on_ground=0, **IDLE).set(55, 60, on_ground=0, **IDLE), [[5, 55]]),
        (Hover().set(25, 35, height_ft=0, **IDLE), [[5, 25], [35, 55]]),
        (Hover().set(25, 28, **IDLE), [[5, 55]]),
        (Hover().set(40, 60, height_ft=0, roll_deg=180, on_ground=0), [[5, 40]]),
        (Hover().set(0, 60, on_ground=1), [[5, 55]]),
    ],
    ids=["a hover", "held down", "idling", "a stop", "a dive", "on its back", "a dead flag"],
)
def test_a_drone_flies_when_its_thrust_and_height_agree_with_its_flag(hover, spans):
    flight = hover.log()
    airborne = find_airborne(flight)
    np.testing.assert_allclose(airborne.spans.ravel(), np.ravel(spans), atol=0.2)
    usage = scan_flight(flight).usage
    assert usage.takeoffs == len(airborne.landings_s) == len(spans)
    assert usage.airborne_hours * 3600 == pytest.approx(np.diff(airborne.spans).sum())
    assert not (InFlight(flight, Settings()).at(hover.time) & ~airborne.at(hover.time)).any()
    assert len(find_takeoffs(flight).takeoffs) == len(spans)


@given(st.integers(1, 4), st.sampled_from(["height_ft", "altitude_ft"]))
def test_each_touch_and_go_is_a_landing_and_a_takeoff(circuits, vertical):
    time = np.arange(200 + 300.0 * circuits)
    within = np.where((time < 100) | (time >= 100 + 300 * circuits), 0, (time - 100) % 300)
    speed = np.interp(within, [0, 20, 270, 285, 300], [60, 75, 70, 45, 60])
    speed *= np.interp(time, [75, 100, time[-1] - 125, time[-1] - 100], [0, 1, 1, 0])
    height = np.interp(within, [0, 90, 180, 270], [0, 900, 900, 0])
    frame = pd.DataFrame({"time_s": time, vertical: height, "airspeed_kt": speed})
    flight = replace(Recording.from_frame(frame), airframe=Airframe("aeroplane"))
    airborne, starts = find_airborne(flight), 100 + 300 * np.arange(circuits)
    np.testing.assert_allclose(airborne.spans, starts[:, None] + [0, 270], atol=5)
    assert [t.liftoff_s for t in find_takeoffs(flight).takeoffs] == airborne.spans[:, 0].tolist()
    assert scan_flight(flight).usage.takeoffs == len(airborne.landings_s) == circuits
    assert len(detect_phases(flight).of("ground")) == circuits + 1


def test_real_logs_have_as_many_takeoffs_in_every_analysis(shared_data):
    flights = read_set(shared_data / "garmin")
    counts = [scan_flight(flight).usage.takeoffs for flight in flights]
    assert counts == [len(find_takeoffs(flight).takeoffs) for flight in flights]
    assert counts == [len(find_airborne(flight).landings_s) for flight in flights]
    assert sum(counts) == 28


def manoeuvring():
    """The gyros come from SciPy's rotations, and not from the formula that checks them."""
    time = np.arange(0, 80, 0.02)
    roll, pitch, yaw = 35 * np.sin(time), 25 * np.sin(0.7 * time), 40 * time
    turned = Rotation.from_euler("ZYX", np.column_stack([yaw, pitch, roll]), degrees=True)
    rates = np.degrees((turned[:-1].inv() * turned[1:]).as_rotvec()) / 0.02
    frame = pd.DataFrame({"time_s": time, "roll_deg": roll, "pitch_deg": pitch})[:-1]
    frame[["roll_rate_dps", "pitch_rate_dps", "yaw_rate_dps"]] = rates
    time = time[:-1]
    return frame.assign(
        yaw_deg=yaw[:-1] % 360,
        desired_roll_rate_dps=1.3 * rates[:, 0],
        altitude_ft=100 * np.sin(time / 9),
        vertical_speed_fpm=6000 / 9 * np.cos(time / 9),
        accel_x_ms2=0.0,
        accel_y_ms2=0.0,
        accel_z_ms2=-9.8,
    )


@pytest.mark.parametrize(
    ("name", "factor", "words"),
    [
        ("roll_rate_dps", np.pi / 180, "is 0.017 times"),
        ("pitch_rate_dps", -1, "is -1 times"),
        ("yaw_rate_dps", 100, "is 100 times"),
        ("desired_roll_rate_dps", 100, "is 130 times"),
        ("vertical_speed_fpm", 0.01, "is 0.01 times"),
        ("accel_z_ms2", 1 / 9.8, "0.1 times gravity"),
    ],
)
def test_a_wrong_scale_is_found_and_a_right_one_is_not(name, factor, words):
    frame = manoeuvring()
    assert scale_doubts(Recording.from_frame(frame)) == {}
    frame[name] *= factor
    assert words in scale_doubts(Recording.from_frame(frame))[name]
