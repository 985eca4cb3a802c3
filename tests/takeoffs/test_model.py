import re

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.model_state import pack, unpack
from rotorwatch.simulate.takeoffs import simulate_takeoffs
from rotorwatch.takeoffs import lstm as typical
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Kind
from rotorwatch.takeoffs.lstm import as_arrays, hidden_states
from rotorwatch.takeoffs.model import TakeoffModel
from rotorwatch.takeoffs.presentation import what_was_unusual
from rotorwatch.takeoffs.search import POINTS, SPEED, align
from rotorwatch.takeoffs.settings import Settings
from tests.takeoffs.flights import recordings_of, takeoffs_in

pytestmark = pytest.mark.integration
B = Kind.CATEGORY_B


@pytest.fixture(scope="module")
def fleet():
    return simulate_takeoffs([(B, None)] * 40 + [(B, "level_off")], seed=3)


@pytest.fixture(scope="module")
def model(fleet):
    return TakeoffModel.fit(recordings_of(fleet))


def assessed(model, frame):
    return model.assess(takeoffs_in(frame)[0])


def reason(model, frame):
    return what_was_unusual(assessed(model, frame), model.kinds[B])


@pytest.mark.parametrize("kind", KNOWN_KINDS)
def test_two_outliers_among_eight_are_found_with_the_median_profile(kind):
    simulated = simulate_takeoffs([(kind, None)] * 6 + [(kind, "descent_210")] * 2, seed=5)
    model = TakeoffModel.fit(recordings_of(simulated))
    assert model.kinds[kind].lstm is None
    assert [assessed(model, one.frame).is_outlier for one in simulated] == [False] * 6 + [True] * 2


def test_too_few_takeoffs_are_learning_and_not_healthy(fleet):
    row = assessed(TakeoffModel.fit(recordings_of(fleet[:5])), fleet[-1].frame).as_row()
    assert (row["status"], row["outlier"]) == ("learning", None)


def test_the_lstm_learns_the_typical_profile(model, fleet):
    fitted = model.kinds[B]
    assert fitted.profile_source == "lstm"
    assert fitted.lstm.network.recurrent_weights.shape == (4 * 30, 30)
    assert np.all(np.abs(fitted.lstm.profile() - fitted.median.profile).mean(axis=0) < [1.5, 3])
    assert [assessed(model, one.frame).is_outlier for one in fleet] == [False] * 40 + [True]


@pytest.mark.parametrize(
    ("fault", "words", "feet"),
    [
        ("descent_80", r"descended \d+ ft from (\d+) ft, \d+ s after lift-off", (70, 110)),
        ("descent_210", r"descended \d+ ft from (\d+) ft", (200, 240)),
        ("level_off", r"levelled off at (\d+) ft for \d+ s", (150, 230)),
    ],
)
def test_the_reason_says_what_and_where(model, fault, words, feet):
    frame = simulate_takeoffs([(B, fault)], seed=11)[0].frame
    assert feet[0] <= int(re.search(words, reason(model, frame))[1]) <= feet[1]
    assert assessed(model, frame).verdict.exceeded()[1]


def test_airspeed_alone_makes_an_outlier(model, fleet):
    frame = fleet[0].frame.copy()
    frame["airspeed_kt"] -= np.interp(frame["height_ft"], [40, 100], [0, 30])
    assert assessed(model, frame).verdict.exceeded()[:3].tolist() == [True, False, False]
    assert "kt slower than usual" in reason(model, frame)


def test_a_steady_but_feeble_climb_is_caught_by_the_gaussian(model, fleet):
    frame = fleet[0].frame.copy()
    frame["time_s"] = np.cumsum(np.where(frame["height_ft"] > 20, 1.5, 0.5))
    assert assessed(model, frame).verdict.exceeded().tolist() == [False, False, False, True]
    assert "s to climb to 300 ft" in reason(model, frame)


def test_a_recording_that_stops_early_is_no_outlier(model, fleet):
    frame = fleet[0].frame
    early, late = (assessed(model, frame[frame["height_ft"] < feet]) for feet in (120, 250))
    assert (early.status, late.status, late.is_outlier) == ("too_short", "scored", False)


def test_a_takeoff_with_no_airspeed_is_judged_on_height(model, fleet):
    takeoff = takeoffs_in(fleet[-1].frame, "airspeed_kt")[0]
    verdict = model.assess(takeoff, B).verdict
    assert np.isnan(verdict.z_scores[SPEED])
    assert verdict.is_outlier


def test_the_turbulent_start_is_trimmed():
    takeoff = takeoffs_in(simulate_takeoffs([(Kind.CATEGORY_A, None)], 0)[0].frame)[0]
    climb = align(takeoff, Kind.CATEGORY_A, top_ft=300, turbulent_kt=35)
    assert climb.profile.shape == (POINTS, 2)
    assert climb.profile[0, SPEED] == pytest.approx(36, abs=1)
    assert climb.profile[-1, 1] == pytest.approx(305, abs=5)


def test_a_saved_model_gives_the_same_rows(model, fleet):
    frame = pd.concat(one.frame.assign(flight=number) for number, one in enumerate(fleet[-3:]))
    packed = pack(model)
    restored = unpack(packed.description, packed.arrays)
    pd.testing.assert_frame_equal(restored.predict(frame), model.predict(frame))
    assert restored.predict(frame)["outlier"].tolist() == [False, False, True]
    assert restored.kinds[B].lstm.profile() == pytest.approx(model.kinds[B].reference.profile)


def test_a_flight_with_no_aircraft_is_not_left_out(model, fleet):
    frame = fleet[-1].frame.assign(aircraft=None, flight="1")
    assert model.predict(frame)["outlier"].tolist() == [True]


@pytest.mark.parametrize("activation", ["tanh", "relu"])
def test_training_is_repeatable(fleet, activation):
    settings = Settings(activation=activation, epochs=2, synthetic_copies=3)
    first, second = (TakeoffModel.fit(recordings_of(fleet[:22]), None, settings) for _ in range(2))
    assert first.kinds[B].lstm is not None
    assert pack(first).digest == pack(second).digest


@pytest.mark.parametrize("activation", ["tanh", "relu"])
def test_numpy_runs_the_network_as_torch_does(activation):
    import torch

    torch.manual_seed(0)
    lstm, head = torch.nn.LSTM(3, 7, batch_first=True), torch.nn.Linear(7, 2)
    inputs = torch.randn(4, 9, 3)
    expected = head(hidden_states(lstm, inputs, activation)).detach().numpy()
    assert as_arrays(lstm, head).run(inputs.numpy(), activation) == pytest.approx(
        expected, abs=1e-5
    )


def test_the_split_is_disjoint_and_70_20_10():
    parts = typical.split(200, np.random.default_rng(0))
    assert [len(part) for part in parts] == [140, 40, 20]
    assert sorted(np.concatenate(parts)) == list(range(200))


def test_augmenting_adds_independent_noise_to_each_channel():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(10, POINTS, 2)) * [1, 50]
    added = (typical.augment(series, 50, rng)[10:] - np.tile(series, (50, 1, 1))).reshape(-1, 2)
    assert added.std(axis=0) == pytest.approx([0.3, 15], rel=0.15)
    assert abs(np.corrcoef(added.T)[0, 1]) < 0.05


def test_extra_trees_rank_the_channel_that_matters_first():
    series = np.random.default_rng(0).normal(size=(20, POINTS, 4))
    series[..., 0] = series[..., 2] ** 2
    assert next(iter(typical.rank_channels(series, "abcd", target=0, seed=0))) == "c"
