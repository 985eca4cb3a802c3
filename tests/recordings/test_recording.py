import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import interp1d

from rotorwatch.core.recording import Channel, Recording


@pytest.mark.parametrize("how", ["linear", "nearest"])
@given(seed=st.integers(0, 1000), size=st.integers(2, 30))
def test_resampling_matches_scipy(how, seed, size):
    generator = np.random.default_rng(seed)
    times, values = generator.uniform(0.1, 2, size).cumsum(), generator.normal(size=size)
    wanted = generator.uniform(-2, times[-1] + 2, 50)
    reference = interp1d(times, values, how, bounds_error=False, fill_value=(values[0], values[-1]))
    np.testing.assert_allclose(Channel(times, values).resample(wanted, how), reference(wanted))


@pytest.mark.parametrize(
    ("times", "values"), [([], []), ([0, 0], [1, 2]), ([0, 1], [1, np.nan]), ([0, 1], [1])]
)
def test_a_channel_refuses_samples_that_break_its_promise(times, values):
    with pytest.raises(ValueError, match="a channel"):
        Channel(times, values)


def test_a_frame_gives_each_channel_its_own_times():
    frame = pd.DataFrame(
        {
            "aircraft": "007",
            "timestamp": [f"2024-03-01T12:00:0{second}+02:00" for second in (2, 0, 1)],
            "fast": [3, 1, 2],
            "slow": [30, 10, None],
        }
    )
    recording = Recording.from_frame(frame, flight="F1")
    assert (recording.aircraft, recording.start) == ("007", dt.datetime(2024, 3, 1, 10))
    assert recording.channels["fast"].values.tolist() == [1, 2, 3]
    assert recording.channels["slow"].times_s.tolist() == [0, 2]
    assert recording.duration_s == 2


def test_a_frame_of_two_flights_is_refused():
    with pytest.raises(ValueError, match="more than one flight"):
        Recording.from_frame(pd.DataFrame({"flight": ["a", "b"], "time_s": [0, 1], "x": 1}))
