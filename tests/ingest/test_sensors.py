import numpy as np
import pytest

from rotorwatch.signals.sensors import missing_flight_state, sensor_faults
from tests.support.histories import history_of

RNG = np.random.default_rng


def flags(values):
    found = sensor_faults(history_of(values, aircraft=3))
    return [(flag.aircraft, flag.flag, flag.is_current) for flag in found]


@pytest.mark.parametrize(
    ("rows", "reading", "expected"),
    [
        (slice(180, 200), 4.2, ("A1", "stuck", True)),
        (slice(110, 130), 4.2, ("A1", "stuck", False)),
        (slice(100, 200), 4.2, ("A1", "stuck", True)),
        (slice(290, 300), 0.0, ("A2", "dead", True)),
        (slice(280, 300), RNG(1).uniform(0.001, 0.01, 20), ("A2", "dead", True)),
        (slice(90, 100), np.nan, ("A0", "dead", True)),
    ],
)
def test_a_faulty_sensor_is_flagged(rows, reading, expected):
    values = RNG(0).lognormal(1, 0.2, (300, 2))
    values[rows, 0] = reading
    assert flags(values) == [expected]


@pytest.mark.parametrize("seed", range(5))
def test_healthy_sensors_that_repeat_or_skip_are_not(seed):
    rng = RNG(seed)
    coarse = np.round(rng.normal(10, 0.4, 900))
    counter = rng.poisson(0.05, 900)
    occasional = np.where(rng.random(900) < 0.3, rng.normal(size=900), np.nan)
    growing = np.exp(np.tile(np.linspace(0, 8, 300), 3) + rng.normal(0, 0.1, 900))
    assert flags(np.column_stack([coarse, counter, occasional, growing])) == []


def test_missing_flight_state_is_counted_for_each_aircraft():
    state = RNG(0).normal(size=(60, 2))
    state[35:60] = np.nan
    (flag,) = missing_flight_state(history_of(RNG(1).normal(size=60), state, aircraft=2))
    assert (flag.aircraft, flag.is_current) == ("A1", True)
    assert flag.detail == "no flight state for 25 of 30 acquisitions"
