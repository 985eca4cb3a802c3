"""The stated false-alarm rate is kept, and the statistics match their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from rotorwatch.thresholds.conditioned.baselines import Baselines
from rotorwatch.thresholds.conditioned.health import combined
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.conditioned.movement import Movement
from rotorwatch.thresholds.conditioned.openings import FleetNorm, Openings
from rotorwatch.thresholds.conditioned.series import Series
from rotorwatch.thresholds.conditioned.tracks import Track
from rotorwatch.thresholds.settings import Settings
from tests.conditioned.fleets import Judged, healthy, history, noise

RATES = [0.002, 0.01, 0.05]


def track_of(deviations, starts, error=0.0):
    """With unit σ, and baselines that are complete from the first reading."""
    size, yes = len(deviations), np.ones(len(deviations), bool)
    series = Series(
        np.arange(size), np.array(starts), np.zeros(size), deviations, np.ones(size), yes, yes
    )
    baselines = Baselines(
        np.zeros(size), np.full(size, error), np.ones(size), ~yes, yes, np.zeros(size), None
    )
    return Track(series, baselines, 9, FleetNorm(0, 0, 1, 0), whole=20)


@pytest.mark.parametrize("direction", ["up", "down", "both"])
@pytest.mark.parametrize("kind", ["gaussian", "skewed", "heavy", "autocorrelated", "wandering"])
def test_healthy_fleets_alarm_near_the_stated_rate(kind, direction):
    fitted, unseen = (history(*healthy(seed, 400, 200, kind)) for seed in (0, 1))
    model = ConditionedThresholds(Settings(direction=direction)).fit(fitted)
    found = [v.alarms.reshape(400, -1)[:, 40:].mean() for v in model.judge_at(unseen, RATES)]
    assert found == sorted(found)
    # So many parts leave no margin for doubt, and the limits assume normal tails.
    factor = 3 if kind == "gaussian" else 8
    assert (np.array(found) < factor * np.array(RATES)).all()
    # Skewed readings come in bursts, whose record holds the limit up at any rate.
    assert kind == "skewed" or found[2] > RATES[2] / 10


@pytest.mark.parametrize("width", [1, 4, 24])
def test_more_indicators_do_not_mean_more_false_alarms(width):
    values = 20 + noise(np.random.default_rng(0), (30, 300, width))
    index = Judged(values, settings={"false_alarm_rate": 0.01}).verdicts.health.index
    assert (index > 1).mean() < 0.015


def test_one_fit_gives_the_alarms_of_a_fit_at_each_rate():
    values, state = healthy(kind="skewed")
    values[0, 200:] += 3
    fleet = history(values, state)
    shared = ConditionedThresholds().fit(fleet).judge_at(fleet, RATES)
    for rate, found in zip(RATES, shared, strict=True):
        alone = Judged(values, state, settings={"false_alarm_rate": rate})
        assert found.alarms.any()
        assert (found.alarms == alone.verdicts.alarms).all()


def test_the_levels_are_those_of_each_part_alone():
    deviations, starts = np.random.default_rng(0).uniform(0.1, 2, 900), [0, 5, 5, 500]
    track = track_of(deviations, starts)
    for found, window in zip(track.levels, track.windows, strict=True):
        parts = (pd.Series([0] * window + list(p)) for p in np.split(deviations, starts[1:]))
        alone = [
            (p.rolling(window).median() if window > 3 else p.rolling(window).min()) for p in parts
        ]
        assert found == pytest.approx(np.concatenate([own[window:] for own in alone]), abs=1e-6)


def test_the_noise_of_the_levels_and_of_the_scatter_agrees_with_monte_carlo():
    track = track_of(np.random.default_rng(0).standard_normal(200_000), [0])
    assert track.levels[2:].var(axis=1) == pytest.approx(
        np.median(track.noise[2:], axis=1), rel=0.06
    )
    # Only growth is kept, which is one half of the distribution.
    assert np.sqrt(2 * np.mean(track.scatter**2)) == pytest.approx(track.scatter_error[0], rel=0.15)


def test_the_sigma_from_changes_is_that_of_the_noise_whatever_the_level_does():
    noise = np.random.default_rng(0).standard_normal((500, 40))
    change = 6 * np.exp(-np.arange(40) / 10)
    rising, running_in = (
        Openings.of(track_of((noise + each).ravel(), range(0, 20000, 40)).series, 40, 9)
        for each in (-change, change)
    )
    for openings in (rising, running_in):
        assert openings.step_sigmas.mean() == pytest.approx(noise.std(), rel=0.03)
    assert rising.sigmas.mean() > 1.5
    assert running_in.sigmas.mean() == pytest.approx(noise.std(), rel=0.05)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.6])
def test_the_error_of_a_baseline_allows_for_readings_that_persist(correlation):
    shocks = np.random.default_rng(0).normal(0, 0.04, (600, 80))
    logs = lfilter([1], [1, -correlation], shocks)[:, 20:]
    norm = Judged(np.exp(logs)[..., None]).model.models_["ci0"].norm
    stated = np.sqrt(norm.median_variance(40)) * logs.std()
    assert stated == pytest.approx(np.median(logs[:, :40], axis=1).std(), rel=0.12)


@pytest.mark.parametrize("wander", [0, 0.5, 2])
def test_the_fleets_wander_is_recovered_though_a_tenth_of_its_parts_are_faulty(wander):
    rng = np.random.default_rng(0)
    deviations = rng.standard_normal((400, 300)) + wander * rng.standard_normal((400, 1))
    deviations[:40, 200:] += 30
    found = Movement.of(track_of(deviations.ravel(), np.arange(400) * 300), 0)
    assert (found.parts, found.wander) == (400, pytest.approx(wander, rel=0.1, abs=0.1))


@pytest.mark.parametrize("copies", [1, 2, 5])
def test_copies_of_an_indicator_add_nothing_and_strangers_do(copies):
    scores = np.full((1, copies), 0.9)
    assert combined(scores, np.ones((copies, copies))) == pytest.approx(0.9)
    assert combined(scores, np.eye(copies)) == pytest.approx(0.6 + 0.3 * copies)


def test_indicators_that_jump_together_are_one_witness():
    rng = np.random.default_rng(0)
    twins = 20 + rng.normal(size=(30, 300, 1)) + rng.normal(0, 0.1, (30, 300, 4))
    strangers = 20 + rng.normal(size=(30, 300, 4))
    for values in (twins, strangers):
        values[0, 150:] += 1.6
    found = [Judged(values).verdicts.health.index[200:300].mean() for values in (twins, strangers)]
    assert found[0] < 1.4 < 2 < found[1]


@pytest.mark.parametrize("aircraft", [1, 4, 12])
def test_the_smallest_change_that_is_stated_is_where_alerts_begin(aircraft):
    values = np.exp(3 + 0.04 * noise(np.random.default_rng(1), (aircraft, 300, 2)))
    before = Judged(values)
    health = before.verdicts.health
    for share, is_amber in ((0.8, False), (1.25, True)):
        changed = values.copy()
        changed[0, 200:, 0] += share * health.smallest_changes[1, 0, 0]
        index = Judged(changed, model=before.model).verdicts.health.index[227:300]
        assert (np.median(index) >= 1.4) == is_amber
