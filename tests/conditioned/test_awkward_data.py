"""Coarse, broken, sparse and scarce indicators."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rotorwatch.thresholds.verdicts import Status
from tests.conditioned.fleets import Judged, healthy

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RECORDINGS = {
    "negative": lambda x: x - 500,
    "about zero": lambda x: x - 38,
    "tiny": lambda x: x * 1e-30,
    "huge": lambda x: x * 1e180,
    "far from zero": lambda x: x + 1e9,
    "whole numbers": np.round,
    "coarse": lambda x: np.round(x / 3),
    "multiplicative": lambda x: np.exp(x / 5),
    "often zero": lambda x: np.maximum(x - 31, 0),
}


@pytest.mark.parametrize("recording", RECORDINGS)
def test_any_kind_of_indicator_is_judged_in_its_own_units(recording):
    values, state = healthy()
    values[0, 200:] += 8
    judged = Judged(RECORDINGS[recording](values), state, settings={"direction": "up"})
    assert judged.alarms[0, 215:].mean() > 0.95
    assert judged.alarms[1:].mean() < 0.004
    assert (judged.values == RECORDINGS[recording](values)).all()
    assert (judged.alarms == (judged.values > judged.thresholds)).all()


@pytest.mark.parametrize("usual", [0, 0.02, 0.5])
def test_a_count_that_is_mostly_zero(usual):
    rng = np.random.default_rng(0)
    counts = rng.poisson(usual, (12, 200))
    counts[0, 150:] = 2 + rng.poisson(3, 50)
    alarms = Judged(counts).alarms
    assert alarms[0, 155:].mean() > 0.95
    assert alarms[1:].mean() < 0.004


def test_zero_is_a_fall_even_on_a_logarithmic_scale():
    values, state = healthy()
    values = np.exp(values / 5)
    values[0, -5:] = [0, -1, 0, -2, 0]
    assert Judged(values, state, settings={"direction": "down"}).alarms[0, -4:].all()


@pytest.mark.parametrize("reading", [0, 37.5, 999])
def test_a_stuck_or_dead_sensor_teaches_no_baseline(reading):
    values, state = healthy()
    sound = Judged(values, state)
    values[0, :60] = reading
    values[0, 220:] += 4
    judged = Judged(values, state)
    assert np.flatnonzero(judged.is_learning[0]).tolist() == list(range(100))
    assert judged.expected[0, 100:] == pytest.approx(sound.expected[0, 100:], abs=0.8)
    assert judged.alarms[0, 65:220].mean() < 0.03
    assert judged.alarms[0, 230:].mean() > 0.95


def test_missing_values_get_no_verdict_and_do_not_break_a_run_of_alarms():
    values, state = healthy()
    values[0, 200:] += 8
    values[np.random.default_rng(0).random(values.shape) < 0.4] = np.nan
    values[1] = np.nan
    judged = Judged(values, state)
    assert (judged.is_judged == ~np.isnan(values)).all()
    assert judged.alarms[0, 200:][judged.is_judged[0, 200:]][2:].all()
    assert judged.is_learning[2].sum() == 40


def test_several_acquisitions_are_averaged():
    values, state = healthy(operations=900)
    values[0, 600:] += 4
    values[1, 450] += 1e6
    values[2, ::3] = np.nan
    judged = Judged(values, state, acquisitions=3)
    means = np.nanmean(values.reshape(12, 300, 3), axis=2)
    assert judged.values[~judged.is_unfamiliar] == pytest.approx(
        means[~judged.is_unfamiliar], abs=0.01
    )
    assert judged.alarms[0, 215:].mean() > 0.95
    assert judged.alarms[1:].mean() < 0.004


@pytest.mark.parametrize(("aircraft", "operations"), [(1, 30), (3, 12), (40, 1), (20, 2)])
def test_a_short_history_is_judged_and_shown_as_learning(aircraft, operations):
    judged = Judged(*healthy(0, aircraft, operations))
    assert judged.is_judged.all()
    assert judged.is_learning.all()
    assert not judged.alarms.any()


def test_an_indicator_that_cannot_be_judged_says_why():
    values, state = healthy()
    scarce = np.full(values.shape, np.nan)
    scarce[0, :29] = values[0, :29]
    verdicts = Judged(np.dstack([values, scarce, np.ones(values.shape)]), state).verdicts
    assert verdicts.status == [Status.OK, Status.TOO_LITTLE_HISTORY, Status.CONSTANT]
    assert verdicts.is_judged.any(axis=0).tolist() == [True, False, False]


@settings(max_examples=150, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    aircraft=st.integers(1, 5),
    operations=st.integers(1, 130),
    acquisitions=st.integers(1, 3),
    direction=st.sampled_from(["up", "down", "both"]),
    recording=st.sampled_from(list(RECORDINGS)),
    wild=st.sampled_from([np.nan, 0, 1e200, -1e308, 45]),
    share=st.sampled_from([0.01, 0.2, 0.7]),
)
def test_verdicts_are_consistent_whatever_the_data(
    seed, aircraft, operations, acquisitions, direction, recording, wild, share
):
    values, state = healthy(seed, aircraft, operations * acquisitions)
    rng = np.random.default_rng(seed)
    values[0, -20:] += rng.choice([-4, 4])
    values = np.dstack([RECORDINGS[recording](values), values])
    for array in (values, *state.values()):
        array[rng.random(array.shape) < share * rng.integers(2)] = wild
    values[0, 0] = 1  # an indicator exists only once it has a reading
    judged = Judged(
        values, state, acquisitions=acquisitions, settings={"direction": direction},
        replacements=[(0, rng.integers(operations))],
    )  # fmt: skip
    found, rows = judged.verdicts, judged.verdicts.is_judged
    is_ok = np.array([status is Status.OK for status in found.status])
    assert (rows == (~np.isnan(judged.history.peaks) & is_ok)).all()
    assert np.isfinite([found.thresholds[rows], found.expected[rows], found.severity[rows]]).all()
    is_up = found.values >= found.expected if direction == "both" else direction == "up"
    is_past = np.where(is_up, found.values > found.thresholds, found.values < found.thresholds)
    assert (found.alarms == is_past).all()
    assert (found.alarms == (found.severity > 1)).all()
    again = judged.model.from_state(judged.model.state()).judge(judged.history)
    np.testing.assert_array_equal(again.thresholds, found.thresholds)
