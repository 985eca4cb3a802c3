import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.core.errors import InputError
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.signals import as_modelled, prepare, unbroken

TIMES = np.arange(3000) / 100


def prepared(times, values, name="x", rate_hz=100, **others):
    channels = {key: Channel(times, each) for key, each in ({name: values} | others).items()}
    table = RotorsTable(channels=(name,))
    return prepare(Recording("A", "1", None, channels), table, rate_hz, Settings())


def test_samples_near_the_rate_are_not_smoothed_by_interpolation():
    random = np.random.default_rng(0)
    values = random.normal(size=3000)
    times = np.arange(3000) / 101.2 + random.uniform(-0.002, 0.002, 3000)
    np.testing.assert_array_equal(prepared(times, values).values[:, 0], values)


@pytest.mark.parametrize("rate_hz", [130, 250, 1000])
def test_thinning_keeps_slow_motion_and_lets_nothing_alias(rate_hz):
    times = np.arange(20 * rate_hz) / rate_hz
    found = prepared(times, np.sin(2 * np.pi * 3 * times) + np.sin(2 * np.pi * 62 * times))
    assert np.median(np.diff(found.times_s)) == pytest.approx(0.01)
    assert np.nanmax(np.abs(found.values[:, 0] - np.sin(2 * np.pi * 3 * found.times_s))) < 0.03
    assert np.isfinite(found.values).mean() > 0.98


@pytest.mark.parametrize("rate_hz", [100, 50])
def test_a_dropped_sample_is_bridged_and_a_gap_of_any_length_is_a_break(rate_hz):
    times = np.delete(TIMES, [500, *range(1000, 1050)]) + 0.0
    times[2000:] += 1e7
    found = prepared(times, np.sin(times), rate_hz=rate_hz)
    assert len(unbroken(found.values)) == 3
    assert len(found.values) < 3010


@given(st.floats(0, 360), st.floats(-170, 170))
def test_a_heading_is_the_same_signal_in_any_direction(start, rate_dps):
    heading = rate_dps * TIMES + np.sin(5 * TIMES)
    found = prepared(TIMES, (start + heading) % 360, name="yaw_deg")
    np.testing.assert_allclose(
        as_modelled(found.values, (360,))[1:, 0], np.diff(heading), atol=1e-8
    )


@pytest.mark.parametrize(
    ("channels", "first_s", "last_s"),
    [
        (["height_ft"], 7.5, 22.5),
        (["on_ground"], 9, 21),
        (["on_ground", "height_ft"], 7.5, 22.5),
        ([], 0, 29.99),
    ],
)
def test_only_airborne_time_is_kept(channels, first_s, last_s):
    known = {
        "height_ft": np.where((TIMES >= 7) & (TIMES < 23), 10.0, 0),
        "on_ground": np.where((TIMES >= 5) & (TIMES < 25), 0.0, 1),
    }
    found = prepared(TIMES, np.sin(TIMES), **{name: known[name] for name in channels})
    kept = found.times_s[np.isfinite(found.values[:, 0])]
    assert (kept[0], kept[-1]) == pytest.approx((first_s, last_s), abs=0.02)


def test_flight_below_the_takeoff_point_counts_when_the_autopilot_says_so():
    found = prepared(TIMES, np.sin(TIMES), on_ground=1.0 * (TIMES < 2), height_ft=-TIMES)
    assert np.isfinite(found.values[700:]).all()


def test_a_frozen_channel_is_named_and_left_out():
    found = prepared(TIMES, np.sin(np.minimum(TIMES, 20)))
    assert found.frozen == ("x",)
    assert np.isnan(found.values[2000:]).all()


@pytest.mark.parametrize(("step_s", "message"), [(0.04, "needs 100 Hz"), (1, "4 Hz is the least")])
def test_a_slow_recording_is_refused(step_s, message):
    with pytest.raises(InputError, match=message):
        prepared(np.arange(100) * step_s, np.arange(100.0))


def test_samples_stamped_late_and_in_bursts_are_all_used_but_a_real_gap_is_a_break():
    random = np.random.default_rng(0)
    taken = np.delete(TIMES, range(1000, 1030))
    arrived = np.maximum.accumulate(taken + random.uniform(0, 0.04, len(taken)))
    values = random.normal(size=len(taken))
    found = prepared(arrived + 1e-6 * np.arange(len(taken)), values)
    np.testing.assert_array_equal(np.concatenate(unbroken(found.values))[:, 0], values)
    assert [len(each) for each in unbroken(found.values)] == [1000, 1970]


@pytest.mark.parametrize("rate_hz", [100, 25])
@pytest.mark.parametrize("reset_deg", [-1, 5, 170])
def test_a_heading_reset_leaves_no_trace_in_a_turn(rate_hz, reset_deg):
    heading = 30 * TIMES + np.sin(5 * TIMES)
    plain, reset = (
        as_modelled(prepared(TIMES, each % 360, "yaw_deg", rate_hz).values, (360,))
        for each in (heading, heading + reset_deg * (TIMES > 12))
    )
    np.testing.assert_allclose(reset, plain, atol=0.01)
