"""The stated false-alarm rate is the measured one, and the statistics match their definitions."""

import numpy as np
import pandas as pd
import pytest

from rotorwatch.thresholds.conditioned.baselines import Baselines, FleetNorm
from rotorwatch.thresholds.conditioned.calibration import chance_wander
from rotorwatch.thresholds.conditioned.evidence import Evidence
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.conditioned.series import Series
from rotorwatch.thresholds.settings import Settings
from tests.conditioned.fleets import Judged, healthy, history, noise

RATES = [0.002, 0.01, 0.05]


@pytest.mark.parametrize("direction", ["up", "down", "both"])
@pytest.mark.parametrize("kind", ["gaussian", "skewed", "heavy", "autocorrelated", "wandering"])
def test_healthy_fleets_alarm_near_the_stated_rate(kind, direction):
    fitted, unseen = (history(*healthy(seed, 400, 200, kind)) for seed in (0, 1))
    model = ConditionedThresholds(Settings(direction=direction)).fit(fitted)
    for fleet, factor in ((fitted, 2), (unseen, 3)):
        found = [v.alarms.reshape(400, -1)[:, 40:].mean() for v in model.judge_at(fleet, RATES)]
        assert np.abs(np.log(np.divide(found, RATES))).max() < np.log(factor)


def test_one_fit_gives_the_alarms_of_a_fit_at_each_rate():
    values, state = healthy(kind="skewed")
    values[0, 200:] += 2
    fleet = history(values, state)
    shared = ConditionedThresholds(Settings(direction="both")).fit(fleet).judge_at(fleet, RATES)
    for rate, found in zip(RATES, shared, strict=True):
        alone = Judged(values, state, settings={"false_alarm_rate": rate, "direction": "both"})
        assert (found.alarms == alone.verdicts.alarms).all()


def test_chance_wander_agrees_with_monte_carlo():
    readings = noise(np.random.default_rng(0), (6000, 160), "autocorrelated")
    average = pd.DataFrame(readings.T).ewm(alpha=0.1).mean().iloc[-1]
    simulated = np.std(average - readings[:, :40].mean(axis=1))
    assert chance_wander(0.1, 0.8, 40) == pytest.approx(simulated, rel=0.03)


def test_the_moving_average_is_that_of_each_part_alone():
    scores, starts = np.random.default_rng(0).uniform(-1, 2, 900), np.array([0, 5, 5, 500])
    series = Series(np.arange(900), starts, np.zeros(900), scores, np.ones(900), np.ones(900, bool))
    baselines = Baselines(starts, np.zeros(4), np.ones(4), np.zeros(4), np.zeros(4, bool))
    found = Evidence(series, FleetNorm(0, 0, 1, 0, 2, 0, 0), baselines, 0.1).average
    alone = [
        pd.Series([0, *part]).ewm(alpha=0.1, adjust=False).mean()[1:]
        for part in np.split(scores, starts[1:])
    ]
    assert found == pytest.approx(np.concatenate(alone), abs=1e-12)
