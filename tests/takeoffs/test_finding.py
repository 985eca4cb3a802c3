import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.core.recording import Channel, Recording
from rotorwatch.signals.phases.liftoff.signals import READ_CHANNELS
from rotorwatch.takeoffs.classify import Classifier
from rotorwatch.takeoffs.model import TakeoffModel
from rotorwatch.takeoffs.search import find_takeoffs
from rotorwatch.takeoffs.settings import Settings
from tests.takeoffs.flights import drawn, liftoffs_in, takeoffs_in

SPEED = {64: 0, 94: 65}
HEIGHT = {60: 0, 62: 5, 66: 6, 78: 25, 130: 600}


def departure(**options):
    return drawn(
        200,
        **options,
        on_ground={0: 1, 60: 0},
        height_ft=HEIGHT,
        collective_pct={57: 10, 61: 55, 66: 55, 76: 75, 84: 65},
        altitude_ft={time: 800 + height for time, height in HEIGHT.items()},
        vertical_speed_fpm={60: 0, 61: 150, 66: 100, 78: 660, 130: 660, 131: 0},
        airspeed_kt=SPEED,
        ground_speed_kt=SPEED,
    )


@pytest.mark.parametrize(
    ("missing", "rule", "within_s"),
    [
        (0, "weight_on_wheels", 0.5),
        (1, "height", 1),
        (2, "collective", 2),
        (3, "altitude", 10),
        (4, "vertical_speed", 10),
        (5, "speed", 10),
    ],
)
def test_each_rule_takes_over_from_the_one_before(missing, rule, within_s):
    frame = departure(noise=0.3)
    (takeoff,) = takeoffs_in(frame, *frame.columns[1 : 1 + missing])
    assert takeoff.liftoff_rule == rule
    assert takeoff.liftoff_s == pytest.approx(60, abs=within_s)


@pytest.mark.parametrize("rate_hz", [0.5, 1, 8, 50])
def test_the_sample_rate_does_not_matter(rate_hz):
    frame = departure(rate_hz=rate_hz, noise=0.5)
    assert liftoffs_in(frame, "on_ground") == pytest.approx([60], abs=2.5)


def test_the_end_is_the_collective_peak_or_else_a_height():
    (peaked,), (high,) = takeoffs_in(departure()), takeoffs_in(departure(), "collective_pct")
    assert (peaked.end_rule, high.end_rule) == ("collective_peak", "height")
    assert (peaked.end_s, high.end_s) == pytest.approx((76, 89.3), abs=1)


def test_a_rolling_takeoff_ends_at_a_speed():
    frame = drawn(
        120,
        height_ft={50: 0, 100: 500},
        ground_speed_kt={30: 0, 65: 70},
        collective_pct={30: 10, 52: 70, 56: 60},
    )
    (takeoff,) = takeoffs_in(frame)
    assert (takeoff.end_rule, takeoff.end_s) == ("speed", pytest.approx(60, abs=0.5))


NOT_TAKEOFFS = {
    "hover taxi": {
        "on_ground": {0: 1, 30: 0, 250: 1},
        "height_ft": {30: 0, 34: 12, 246: 12, 250: 0},
        "ground_speed_kt": {40: 0, 50: 15, 230: 15, 240: 0},
    },
    "bounce": {
        "on_ground": {0: 0, 60: 1, 62: 0, 66: 1},
        "height_ft": {0: 500, 60: 0, 62: 0, 64: 6, 66: 0},
        "airspeed_kt": {0: 70, 66: 50, 90: 0},
    },
    "ground run": {
        "on_ground": {0: 1},
        "height_ft": {0: 0},
        "airspeed_kt": {50: 0, 70: 55, 90: 0},
        "collective_pct": {40: 10, 45: 40, 200: 40, 205: 10},
    },
    "radio altimeter starting up": {
        "on_ground": {0: 0, 10: 1, 12: 0, 30: 1},
        "height_ft": {12: 0, 12.5: 2500, 29.5: 2500, 30: 0},
    },
    "altimeter being set": {"altitude_ft": {50: 500, 56: 850}, "airspeed_kt": {0: 0, 300: 10}},
    "switch and altimeter glitch in cruise": {
        "on_ground": {0: 0, 100: 1, 102: 0},
        "altitude_ft": {0: 2000, 100: 2010, 200: 3000},
        "airspeed_kt": {0: 100, 300: 110},
    },
    "lost echo": {
        "height_ft": {99.5: 900, 100: 0, 120: 0, 120.5: 900},
        "airspeed_kt": {0: 100, 300: 110},
    },
    "go-around": {
        "height_ft": {0: 600, 60: 15, 70: 15, 130: 600},
        "airspeed_kt": {0: 70, 65: 62, 90: 75},
    },
}


@pytest.mark.parametrize("name", NOT_TAKEOFFS)
def test_what_is_no_takeoff(name):
    frame = drawn(300, noise=0.2, **NOT_TAKEOFFS[name])
    assert liftoffs_in(frame) == []
    if "on_ground" in frame:
        assert liftoffs_in(frame, "on_ground") == []


def circuits(slowest_kt, lowest_ft):
    height = {40: 0, 100: 700, 200: 700, 270: lowest_ft, 290: lowest_ft, 350: 700}
    return drawn(
        400,
        noise=0.3,
        on_ground={0: 1, 40: 0} | ({} if lowest_ft else {270: 1, 290: 0}),
        height_ft=height,
        altitude_ft={time: 900 + feet for time, feet in height.items()},
        airspeed_kt={22: 0, 40: 55, 50: 75, 265: 65, 280: slowest_kt, 295: 70},
    )


@pytest.mark.parametrize("dropped", [(), ("on_ground",), ("on_ground", "height_ft")])
def test_a_touch_and_go_is_a_takeoff_and_a_low_pass_is_not(dropped):
    assert liftoffs_in(circuits(40, 0), *dropped) == pytest.approx([40, 290], abs=2)
    assert liftoffs_in(circuits(66, 20), *dropped) == pytest.approx([40], abs=2)


@pytest.mark.parametrize("spoil", [lambda switch: 1 - switch, np.ones_like, np.zeros_like])
def test_a_reversed_or_stuck_switch_gives_way_to_height(spoil):
    frame = departure()
    (takeoff,) = takeoffs_in(frame.assign(on_ground=spoil(frame["on_ground"])))
    assert (takeoff.liftoff_rule, takeoff.liftoff_s) == ("height", pytest.approx(60, abs=1))


def test_a_channel_that_fails_in_flight_does_not_hide_later_takeoffs():
    frame = circuits(40, 0)
    frame.loc[frame["time_s"] > 150, ["on_ground", "height_ft"]] = np.nan
    assert [t.liftoff_rule for t in takeoffs_in(frame)] == ["weight_on_wheels", "altitude"]


def test_a_year_between_two_flights_in_one_recording_costs_nothing():
    later = departure().assign(time_s=lambda frame: frame["time_s"] + 3e7)
    assert liftoffs_in(pd.concat([departure(), later])) == pytest.approx([60, 3e7 + 60], abs=0.5)


def test_channels_that_cannot_show_a_takeoff_are_told_from_no_takeoff():
    def is_possible(**options):
        return find_takeoffs(Recording.from_frame(drawn(900, **options))).is_possible

    assert is_possible(ground_speed_kt={0: 0, 50: 9})
    assert not is_possible(pressure={0: 0, 50: 9}, pitch_deg={0: 0, 50: 9}, height_ft={0: 0})
    assert not is_possible(rate_hz=1 / 30, height_ft=HEIGHT)


@given(st.sets(st.sampled_from(READ_CHANNELS), min_size=1), st.integers(0, 10**6))
def test_any_recording_gives_ordered_takeoffs_that_can_be_assessed(names, seed):
    rng = np.random.default_rng(seed)
    channels = {}
    for name in sorted(names):
        times = np.cumsum(rng.choice([0.5, 1, 30, 200], 600, p=[0.6, 0.394, 0.004, 0.002]))
        walk = np.maximum(np.cumsum(rng.normal(0, rng.choice([2, 8, 30]), 600)), 0)
        channels[name] = Channel(times, walk < 5 if name == "on_ground" else walk)
    takeoffs = find_takeoffs(Recording("A", "1", None, channels)).takeoffs
    liftoffs = [takeoff.liftoff_s for takeoff in takeoffs]
    assert liftoffs == sorted(set(liftoffs))
    assert all(takeoff.end_s > takeoff.liftoff_s for takeoff in takeoffs)
    model = TakeoffModel(Settings(), Classifier(None))
    assert all(model.assess(takeoff).as_row()["outlier"] is None for takeoff in takeoffs)
