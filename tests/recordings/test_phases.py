from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.recordings import phase_agreement
from rotorwatch.core.airframe import Airframe
from rotorwatch.core.recording import Recording
from rotorwatch.readers.recordings import read_recordings
from rotorwatch.signals.phases import PHASE_CHANNELS, UNKNOWN, detect_phases

TIMES = np.arange(3000.0)
ORDER = ["ground", "climb", "cruise", "descent", "ground"]
TRUTH = np.array(ORDER)[np.searchsorted([300, 800, 2000, 2700], TIMES, side="right")]


def flight():
    generator = np.random.default_rng(0)
    height = np.interp(TIMES, [300, 800, 2000, 2700], [0, 6000, 6000, 0])
    speed = np.interp(TIMES, [270, 300, 2700, 2730], [0, 90, 90, 0])
    return pd.DataFrame(
        {
            "time_s": TIMES,
            "on_ground": height == 0,
            "height_ft": height + generator.normal(3, 1, len(TIMES)),
            "altitude_ft": height + generator.normal(900, 5, len(TIMES)),
            "vertical_speed_fpm": np.gradient(height) * 60 + generator.normal(0, 60, len(TIMES)),
            "airspeed_kt": speed,
            "ground_speed_kt": speed,
        }
    )


def phases_of(frame):
    return detect_phases(Recording.from_frame(frame))


@given(
    vertical=st.sampled_from(["height_ft", "altitude_ft", "vertical_speed_fpm"]),
    others=st.sets(st.sampled_from(list(flight().columns[1:]))),
)
def test_any_channels_with_a_vertical_one_give_the_phases(vertical, others):
    phases = phases_of(flight()[["time_s", *sorted({vertical} | others)]])
    assert [segment.phase for segment in phases] == ORDER
    assert all(a.end_s == b.start_s for a, b in pairwise(phases))
    assert (phases.at(TIMES) == TRUTH).mean() > 0.98
    assert phases.reason is None


def test_no_useful_channel_gives_a_reason_and_no_guess():
    phases = phases_of(pd.DataFrame({"time_s": TIMES, "pressure": 1.0}))
    assert not phases.segments
    assert "no channel of height" in phases.reason


def test_ground_contact_alone_tells_only_the_ground():
    phases = phases_of(flight()[["time_s", "on_ground"]])
    assert phases.at([100, 1000, 2900]).tolist() == ["ground", UNKNOWN, "ground"]
    assert "no altitude" in phases.reason


def test_a_steady_altitude_could_be_ground_or_cruise():
    phases = phases_of(flight()[["time_s", "altitude_ft"]][:250])
    assert not phases.segments
    assert "ground from level flight" in phases.reason


def test_a_gap_has_no_phase():
    frame = flight()
    phases = phases_of(frame[(frame.time_s < 1000) | (frame.time_s > 1400)])
    assert phases.at([900, 1200, 1600]).tolist() == ["cruise", UNKNOWN, "cruise"]
    assert "no readings" in phases.reason


@pytest.mark.parametrize(
    "fault",
    [{"on_ground": 1}, {"vertical_speed_fpm": 0}, {"on_ground": np.nan, "height_ft": 0}],
    ids=str,
)
def test_a_dead_sensor_is_passed_over(fault):
    assert (phases_of(flight().assign(**fault)).at(TIMES) == TRUTH).mean() > 0.98


def phases_in(frame, aircraft_class="aeroplane", **airframe):
    recording = Recording.from_frame(frame.assign(on_ground=0))
    return detect_phases(replace(recording, airframe=Airframe(aircraft_class, **airframe)))


def test_a_switch_stuck_on_air_is_passed_over_if_an_aeroplane_stands_still():
    phases = phases_in(flight())
    assert (phases.at(TIMES) == TRUTH).mean() > 0.98
    assert "on_ground" not in phases.channels


SLOW = np.where(TIMES[:1500] < 1200, 90, 5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"airspeed_kt": SLOW},
        {"ground_speed_kt": SLOW},
        {"airspeed_kt": 0, "ground_speed_kt": 0},
        {"airspeed_kt": SLOW, "ground_speed_kt": SLOW, "vertical_speed_fpm": (SLOW - 90) * 60},
    ],
    ids=["sound", "iced pitot", "headwind", "speeds not fitted", "spin"],
)
def test_an_excerpt_in_the_air_stays_there_for_a_switch_on_air(changes):
    excerpt = flight()[900:2400].assign(time_s=TIMES[:1500], **changes)
    phases = phases_in(excerpt)
    assert not phases.of("ground")
    assert "on_ground" in phases.channels


@pytest.mark.parametrize(
    "airframe", [{"aircraft_class": "helicopter"}, {"aircraft_class": None}, {"is_drone": True}]
)
def test_what_may_hover_is_believed_when_its_switch_says_air(airframe):
    assert not phases_in(flight()[1000:], **airframe).of("ground")


def test_a_switch_that_no_lift_off_moves_is_stuck():
    phases = phases_in(flight(), "helicopter")
    assert (phases.at(TIMES) == TRUTH).mean() > 0.98


def test_a_rejected_takeoff_and_a_new_altimeter_setting_stay_on_the_ground():
    frame = pd.DataFrame(
        {
            "time_s": TIMES,
            "airspeed_kt": np.interp(TIMES, [1000, 1020, 1040], [0, 70, 0]),
            "altitude_ft": np.where(TIMES < 200, 500, 900),
        }
    )
    assert [segment.phase for segment in phases_of(frame)] == ["ground"]


def test_a_drones_hop_has_every_phase():
    times = np.arange(0, 60, 0.1)
    height = np.interp(times, [5, 15, 40, 50], [0, 12, 12, 0])
    biased_fpm = np.gradient(height, times) * 60 - 12
    phases = phases_of(
        pd.DataFrame({"time_s": times, "height_ft": height, "vertical_speed_fpm": biased_fpm})
    )
    assert [segment.phase for segment in phases] == ORDER


def test_one_sample_is_no_trouble():
    assert phases_of(flight()[:1]).at([0]).tolist() == ["ground"]


def test_the_dashlink_flight_agrees_with_its_own_phase_channel(shared_data):
    (recording,) = read_recordings(next(shared_data.glob("recorders/*.mat")))
    for channels in (PHASE_CHANNELS, ["altitude_ft"]):
        share, seconds = phase_agreement(recording, channels)
        assert share >= 0.9
        assert seconds > 6000


def test_the_garmin_log_that_never_flies_is_all_ground(shared_data):
    (recording,) = read_recordings(next(shared_data.glob("garmin/inbox/flights/*/log_02.csv")))
    assert [segment.phase for segment in detect_phases(recording)] == ["ground"]
