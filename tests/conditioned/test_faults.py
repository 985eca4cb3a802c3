"""Planted faults are seen, and what is not a fault is not."""

from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from tests.conditioned.fleets import Judged, healthy, history


@pytest.mark.parametrize("size", [6, 50, 1e6, 1e200])
def test_a_lone_spike_is_no_alarm(size):
    values, state = healthy(aircraft=60)
    values[:, 10::40] += size
    alarms = Judged(values, state).alarms
    # Of 480 spikes, one or two may fall beside a reading that is high by chance.
    assert alarms[:, 10::40].sum() <= 2
    assert alarms.mean() < 0.002


@pytest.mark.parametrize(("size", "first"), [(40, 151), (1e3, 150), (1e9, 150)])
def test_a_large_step_alarms_on_its_second_reading_and_a_huge_one_on_its_first(size, first):
    values, state = healthy()
    values[3, 150:] += size
    judged = Judged(values, state)
    assert judged.alarms[3, first:].all()
    assert not judged.alarms[3, 140:first].any()
    assert np.delete(judged.alarms, 3, axis=0).mean() < 0.002


def test_slow_drift_alarms_and_severity_keeps_growing():
    values, state = healthy(operations=600)
    values[0, 100:] += np.arange(500) * 0.03
    judged = Judged(values, state)
    assert judged.alarms[0, 100:200].any()
    assert judged.alarms[0, 230:].mean() > 0.98
    assert (np.diff(judged.severity[0, 200:].reshape(-1, 50).mean(axis=1)) > 0.3).all()


@pytest.mark.parametrize("every", [2, 3])
def test_a_fault_that_comes_and_goes_alarms(every):
    values, state = healthy()
    values[0, 120::every] += 8
    assert Judged(values, state).alarms[0, 156::every].mean() > 0.95


@pytest.mark.parametrize(
    ("aircraft", "faulty", "size"), [(1, 1, 25), (4, 1, 9), (10, 3, 5), (10, 10, 25), (4, 1, 1e3)]
)
def test_a_long_fault_never_teaches_the_baseline(aircraft, faulty, size):
    values, state = healthy(1, aircraft, 500)
    sound = Judged(values, state)
    values[:faulty, 70:] += size
    judged = Judged(values, state)
    assert judged.alarms[:faulty, 90:].mean() > 0.95
    assert np.abs(judged.expected - sound.expected)[:, 50:].mean() < 0.4


def test_a_fleet_in_which_every_part_wears_out():
    values, state = healthy(2, 30, 250)
    onsets = np.random.default_rng(0).integers(90, 170, (30, 1))
    values += 6 * (np.clip(np.arange(250) - onsets, 0, None) / (250 - onsets)) ** 2
    alarms = Judged(values, state).alarms
    assert alarms[:, -20:].mean() > 0.95
    assert alarms[np.arange(250) < onsets].mean() < 0.003


def test_a_wild_first_reading_does_not_become_the_baseline():
    values, state = healthy()
    values[:3, 0] -= 20
    assert not Judged(values, state).alarms[:3].any()


def test_a_step_during_the_baseline_ends_it():
    values, state = healthy()
    values[0, 15:] += 9
    judged = Judged(values, state)
    assert judged.alarms[0, 40:].all()
    assert (judged.values - judged.expected)[0, 40:].mean() == pytest.approx(9, abs=0.7)


@pytest.mark.parametrize("told_by", ["event", "serial"])
def test_a_replacement_starts_a_new_baseline(told_by):
    values, state = healthy()
    values[0] -= (values[0] - 0.3 * state["torque"][0]).mean() - 19
    values[0, 150:] += 4
    serials = np.full(values.shape, "old", dtype=object)
    serials[0, 150:] = "new"
    told = {"replacements": [(0, 150)]} if told_by == "event" else {"serials": serials}
    judged = Judged(values, state, **told)
    assert judged.alarms[0].mean() < 0.02
    assert np.flatnonzero(judged.is_learning[0]).tolist() == [*range(40), *range(150, 190)]
    assert Judged(values, state).alarms[0, 170:].mean() > 0.95


def test_alarms_stop_after_a_repair_that_nobody_recorded():
    values, state = healthy()
    values[0, 80:200] += 12
    alarms = Judged(values, state).alarms
    assert alarms[0, 82:200].all()
    assert alarms[0, 215:].mean() < 0.02


@pytest.mark.parametrize("first", [0, 150])
def test_a_part_that_is_bad_from_new_is_held_to_the_fleets_range_and_stops_learning(first):
    values, state = healthy()
    values[0, first:] += 16
    judged = Judged(values, state, replacements=[(0, first)] if first else [])
    assert judged.alarms[0, first + 5 :].mean() > 0.98
    assert judged.is_learning[0, first:].sum() == 40
    assert judged.alarms[1:].mean() < 0.002


@pytest.mark.parametrize("aircraft", [4, 12])
@pytest.mark.parametrize(
    ("settings", "seen"),
    [
        ({}, [1, 1]),
        ({"direction": "up"}, [1, 0]),
        ({"directions": {"CI0": "down"}}, [0, 1]),
        ({"directions": {"gear/ci0": "down", "ci0": "both"}}, [0, 1]),
        ({"directions": {"rotor/ci0": "down"}}, [1, 1]),
    ],
)
def test_only_the_watched_side_alarms(settings, seen, aircraft):
    values, state = healthy(aircraft=aircraft)
    values[:2, 120:] += [[12], [-12]]
    judged = Judged(values, state, settings=settings)
    assert judged.alarms[:2, 140:].mean(axis=1) == pytest.approx(seen, abs=0.02)
    beyond = (judged.values - judged.thresholds)[:2] * [[1], [-1]]
    assert (beyond[:, 140:][judged.alarms[:2, 140:]] > 0).all()


def test_a_noisy_part_gets_its_own_spread():
    values, state = healthy(aircraft=40)
    values[0] += np.random.default_rng(5).normal(0, 3, 300)
    judged = Judged(values, state)
    margin = np.median((judged.thresholds - judged.expected)[:, 40:], axis=1)
    assert margin[0] > 1.7 * np.median(margin[1:])
    assert judged.alarms[0].mean() < 0.05


@pytest.mark.parametrize("flown", [3, 20, 45, 120])
def test_later_readings_change_no_earlier_verdict_of_a_fitted_model(flown):
    values, state = healthy()
    values[0, 15:] += 9
    whole = Judged(values, state)
    values[:, flown:] += 50
    changed = Judged(values, state, model=whole.model)
    assert (changed.thresholds[:, :flown] == whole.thresholds[:, :flown]).all()
    assert (changed.severity[:, :flown] == whole.severity[:, :flown]).all()


@pytest.mark.parametrize("ratio", [3, 12])
def test_a_steady_level_that_was_accepted_is_quiet_and_a_further_rise_is_not(ratio):
    values = 1 + 0.04 * np.random.default_rng(0).standard_normal((8, 260))
    values[0, 100:] *= ratio
    values[0, 230:] *= 1.8
    fleet = history(values, replacements=[(0, 130)])
    accepted = fleet.events.assign(event="adjustment")
    fleet = replace(fleet, events=accepted, accepted=accepted)
    index = ConditionedThresholds().fit(fleet).judge(fleet).health.index
    assert index[130:230].max() < 1 < 1.4 < index[233:260].min()
