"""The joint limit against Monte Carlo, and the component's false-alarm rate."""

import numpy as np
import pytest

from rotorwatch.thresholds.conditioned.criteria import agreement, joint_limit
from tests.conditioned.fleets import Judged, noise


@pytest.mark.parametrize("number", [1, 3, 24])
def test_the_joint_limit_is_passed_at_its_rate(number):
    draws = np.random.default_rng(0).standard_normal((100_000, number))
    lengths = np.linalg.norm(np.maximum(draws, 0), axis=1)
    assert (lengths > joint_limit(number, 0.01)).mean() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("shared", [0, 0.5, 0.9])
@pytest.mark.parametrize("width", [2, 6, 24])
def test_one_shifted_indicator_brings_no_more_agreement_than_the_rate(width, shared):
    correlation = shared + (1 - shared) * np.eye(width)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(width), correlation, 40_000)
    draws[:, 0] += 8
    found = agreement(draws / joint_limit(1, 0.01), correlation, 0.01)
    assert (found > 1).mean() < 0.012


@pytest.mark.parametrize("width", [1, 4, 24])
def test_more_indicators_do_not_mean_more_false_alarms(width):
    values = 20 + noise(np.random.default_rng(0), (30, 300, width))
    index = Judged(values, settings={"false_alarm_rate": 0.01}).verdicts.health.index
    assert (index > 1).mean() < 0.015


def test_indicators_that_jump_together_are_one_indicator_criteria():
    rng = np.random.default_rng(0)
    twins = 100 + rng.normal(size=(8, 300, 1)) + rng.normal(0, 0.2, (8, 300, 3))
    strangers = 100 + rng.normal(size=(8, 300, 3))
    for values in (twins, strangers):
        values[0, 150:] += 3
    assert Judged(twins).alarms[0, 200:].mean() < 0.05
    assert Judged(strangers).alarms[0, 200:].mean() > 0.95
