"""The response to the flight state is learned, explained, and doubted where it must be."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.simulate.thresholds import PARAMETERS, simulate_states
from rotorwatch.thresholds.conditioned.basis import state_terms_of
from tests.conditioned.fleets import Judged, healthy, history

SHAPE = (12, 300)
RESPONSES = {
    "line": lambda a, b: 30 * a,
    "bowl": lambda a, b: 80 * (a - 0.4) ** 2,
    "wave": lambda a, b: 8 * np.sin(9 * a),
    "product": lambda a, b: 40 * a * b,
    "knee": lambda a, b: 60 * np.maximum(a - 0.7, 0),
    "resonance": lambda a, b: 12 * np.exp(-(((a - 0.55) / 0.1) ** 2)),
}


@pytest.mark.parametrize("parameters", [2, 10, 45])
@pytest.mark.parametrize("shape", RESPONSES)
def test_the_expected_value_follows_the_true_response(shape, parameters):
    rng = np.random.default_rng(0)
    state = {f"p{number}": rng.random(SHAPE) for number in range(parameters)}
    truth = 50 + RESPONSES[shape](state["p0"], state["p1"])
    values = truth + rng.standard_normal(SHAPE)
    values[0, 200:] += 7
    judged = Judged(values, state)
    assert np.std(judged.expected - truth) < 0.45
    assert judged.alarms[0, 215:].mean() > 0.95
    assert judged.alarms[1:].mean() < 0.003
    drivers = {name for name, _ in judged.verdicts.drivers[0]}
    assert drivers == ({"p0", "p1"} if shape == "product" else {"p0"})


def test_regimes_far_apart_each_get_their_level():
    rng = np.random.default_rng(0)
    regime = rng.integers(0, 8, SHAPE)
    state = {name: rng.random(8)[regime] + rng.normal(0, 1e-4, SHAPE) for name in "abc"}
    truth = rng.uniform(500, 900, 8)[regime]
    judged = Judged(truth + rng.standard_normal(SHAPE), state)
    assert np.abs(judged.expected - truth)[:, 50:].max() < 0.7
    assert not judged.is_unfamiliar.any()


def test_manoeuvres_among_45_correlated_parameters_are_explained():
    rng = np.random.default_rng(0)
    states = simulate_states(rng, np.tile(np.arange(300), 12))
    state = dict(zip(PARAMETERS, states.readings(rng).T, strict=True))
    logs = states.causes @ [0.1, 0.2, 0, 0, 0, 0.8] + rng.normal(0, 0.05, 3600)
    judged = Judged(np.exp(logs).reshape(SHAPE), state)
    is_manoeuvre = states.causes[:, 5].reshape(SHAPE) > 0
    assert np.abs(np.log(judged.values / judged.expected))[is_manoeuvre].mean() < 0.07
    assert judged.alarms.mean() < 0.002
    assert judged.is_unfamiliar.mean() < 0.01


def test_a_drivers_share_is_the_variance_that_it_explains():
    values, state = healthy()
    [(name, share)] = Judged(values, state).verdicts.drivers[0]
    explained = 0.3**2 * 60**2 / 12
    assert (name, share) == ("torque", pytest.approx(explained / (explained + 1), abs=0.01))


def test_a_state_outside_what_was_learned_is_marked():
    values, state = healthy()
    state["torque"][0, -8:], state["air"][1, -1] = 160, 1e200
    values[0, -8:] = 20 + 0.3 * 160 + 5
    judged = Judged(values, state)
    assert judged.is_unfamiliar[0, -8:].all()
    assert judged.is_unfamiliar[1, -1]
    assert judged.is_unfamiliar.sum() == 9
    assert judged.is_judged.all()
    assert not judged.alarms[0, -8:].any()


def test_a_new_combination_of_familiar_values_is_marked():
    values, state = healthy()
    state["air"] = state["torque"] + state["air"] / 8
    model = Judged(values, state).model
    state["torque"][0, -1], state["air"][0, -1] = 35, 85
    assert Judged(values, state, model=model).is_unfamiliar[0, -1]


def test_with_no_flight_state_it_still_judges_and_says_so():
    values, _ = healthy()
    values[0, 200:] += 20
    judged = Judged(values)
    assert judged.alarms[0, 210:].mean() > 0.95
    assert judged.alarms[1:].mean() < 0.003
    assert judged.is_stateless.all()
    assert judged.verdicts.drivers == [[]]


@pytest.mark.parametrize("gap", ["scattered", "aircraft", "baseline", "lately", "parameter"])
def test_gaps_in_the_flight_state_neither_alarm_nor_hide_a_fault(gap):
    values, state = healthy()
    is_gap = np.zeros(SHAPE, dtype=bool)
    if gap in {"scattered", "parameter"}:
        is_gap = np.random.default_rng(1).random(SHAPE) < 0.3
    else:
        is_gap[:4, {"aircraft": np.s_[:], "baseline": np.s_[:40], "lately": np.s_[150:]}[gap]] = 1
    for name in ["torque"] if gap == "parameter" else state:
        state[name][is_gap] = np.nan
    values[0, 200:] += 20
    judged = Judged(values, state)
    assert judged.is_judged.all()
    assert (judged.is_stateless == (is_gap & (gap != "parameter"))).all()
    assert judged.alarms[0, 210:].mean() > 0.95
    assert judged.alarms[1:].mean() < 0.004


def test_a_missing_parameter_is_inferred_from_its_twin():
    values, state = healthy()
    state["twin"] = state["torque"] + state["air"] / 100
    whole = Judged(values, state)
    state["torque"][0], state["twin"][1] = np.nan, np.nan
    assert Judged(values, state, model=whole.model).expected == pytest.approx(
        whole.expected, abs=0.2
    )


def test_a_season_that_the_baselines_never_saw_is_learned_from_the_fleet():
    values, state = healthy()
    state["air"] = state["air"] / 5 - 12 * np.cos(np.arange(300) / 58)
    values += 0.4 * state["air"] + 0.02 * state["air"] ** 2
    values[0, 200:] += 4
    judged = Judged(values, state)
    assert judged.alarms[0, 215:].mean() > 0.95
    assert judged.alarms[1:].mean() < 0.004
    assert judged.is_unfamiliar.mean() < 0.01


def test_an_hours_counter_does_not_explain_wear_away():
    values, state = healthy()
    state["hours"] = np.tile(np.arange(300.0), (12, 1))
    judged = Judged(values + state["hours"] / 10, state)
    assert judged.alarms[:, -30:].mean() > 0.95
    assert [name for name, _ in judged.verdicts.drivers[0]] == ["torque"]


def test_a_fault_is_seen_while_a_parameter_that_does_not_matter_is_out_of_range():
    values, state = healthy()
    state["air"][0, -20:] += 80
    values[0, -20:] += 6
    judged = Judged(values, state)
    assert judged.is_unfamiliar[0, -20:].all()
    assert judged.alarms[0, -15:].mean() > 0.7


def test_a_rare_regime_that_several_aircraft_fly_is_learned():
    values, state = healthy(operations=600)
    state["roll"] = state["air"] / 10
    state["roll"][:, 20:24] += 40
    state["air"] = state["air"][::-1]
    values[:, 20:24] += 15
    judged = Judged(values, state)
    assert np.abs(judged.values - judged.expected)[:, 20:24].mean() < 2
    assert not judged.alarms[:, :40].any()


def test_a_workers_copy_of_some_acquisitions_shares_their_terms_and_a_changed_one_does_not():
    acquisitions = history(*healthy()).acquisitions
    terms = state_terms_of(acquisitions)
    assert state_terms_of(pickle.loads(pickle.dumps(acquisitions))) is terms
    doubled = state_terms_of(replace(acquisitions, state=2 * acquisitions.state))
    assert doubled.basis.scale == pytest.approx(2 * terms.basis.scale)
