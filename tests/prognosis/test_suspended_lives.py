"""Simulated fleets in which most parts come off healthy, against their true lives."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.life_trials import assessed
from benchmarks.suspended_lives import FLEETS, SCALE, from_failures_alone, true_scores
from rotorwatch.prognosis import Sojourns
from rotorwatch.prognosis.learned import Calibration, Trial
from rotorwatch.prognosis.lives import CURVE_POINTS, Futures
from rotorwatch.prognosis.validation import best_model, validate


def guesses(lives, mean, low=0.0, high=1e9, horizon=60):
    ages = np.concatenate([life.ages for life in lives])
    owners = np.repeat(np.arange(len(lives)), [len(life.ages) for life in lives])
    figures = {"mean_operations": mean, "p05_operations": low, "p95_operations": high}
    rows = pd.DataFrame({"life": owners, "age_operations": ages} | figures)
    return rows.assign(model="hsmm", horizon_operations=horizon)


def test_suspended_lives_take_the_gloom_out_of_the_learned_model():
    fleet = FLEETS["half fail unwarned"]
    lives, fresh = fleet.lives(80, seed=2), fleet.fresh_lives(150, seed=2)
    known = assessed(lives)
    assert known.failures < len(lives) / 3
    found = true_scores(known.model, fresh).loc[["age", "learned"]]
    alone = true_scores(from_failures_alone(lives, known.model.horizon), fresh).loc[found.index]
    assert (found["bias"].abs() < 3).all()
    assert (alone["bias"] < -6).all()
    assert (found["rmse"] < 0.8 * alone["rmse"]).all()
    assert (found["coverage"] > 0.85).all()


def test_parts_that_come_off_worn_neither_lengthen_lives_nor_hide_the_readings_worth():
    known = assessed(FLEETS["off when worn"].lives(25, seed=2))
    assert 5 <= known.failures < 10
    assert known.model.whole.age.scale == pytest.approx(SCALE, rel=0.15)
    assert known.scores.loc["hsmm", "rmse"] < 0.7 * known.scores.loc["age", "rmse"]


def test_validation_on_suspended_lives_finds_what_whole_lives_would():
    lives, whole = (
        make(2500, 3)
        for make in (FLEETS["off at random"].lives, FLEETS["off at random"].fresh_lives)
    )
    failed = [life for life in lives if life.has_failed]

    def scores(some):
        rows = guesses(some, mean=55.0, low=30.0, high=100.0)
        found = validate(rows[rows["age_operations"] <= 35], some, 60)
        return found.loc["hsmm", ["rmse", "coverage"]].tolist()

    assert scores(lives) == pytest.approx(scores(whole), rel=0.1)
    assert scores(failed)[0] > 1.5 * scores(whole)[0]


def test_a_mean_that_is_shown_whole_is_validated_whole():
    lives = FLEETS["off at random"].fresh_lives(20, 0)
    left = np.concatenate([life.remaining for life in lives])
    scores = validate(guesses(lives, mean=900.0, high=100.0, horizon=np.nan), lives, 60).loc["hsmm"]
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((900 - left) ** 2)))
    assert scores["coverage"] == pytest.approx(np.mean(left <= 100))


def test_a_late_estimate_is_worse_than_an_early_one():
    lives = FLEETS["off at random"].fresh_lives(5, 0)
    left = np.concatenate([life.remaining for life in lives])
    late, early = (
        validate(guesses(lives, left + error, horizon=np.nan), lives, 60).loc["hsmm"]
        for error in (5.0, -5.0)
    )
    assert (late["rmse"], early["rmse"], late["bias"]) == pytest.approx((5, 5, 5))
    assert late["weighted_rmse"] > 1.4 * early["weighted_rmse"]


@pytest.mark.parametrize(
    ("failures", "rmse", "lead", "coverage", "chosen"),
    [
        (6, 90, 1.8, 0.9, "age"),  # could be luck
        (6, 90, 3.0, 0.9, "hsmm"),
        (6, 50, 1.8, 0.9, "hsmm"),
        (6, 105, 3.0, 0.9, "age"),  # merely gloomier
        (6, 50, 3.0, 0.5, "age"),
        (2, 90, 0.5, 0.5, "hsmm"),
        (2, 110, -0.5, 0.9, "age"),
    ],
)
def test_age_gives_way_only_to_a_clearly_better_model(failures, rmse, lead, coverage, chosen):
    scores = pd.DataFrame(
        {
            "rmse": [100, rmse, 200],
            "lead_over_age": [np.nan, lead, -2],
            "coverage": [0.9, coverage, 1],
        },
        index=["age", "hsmm", "hmm"],
    )
    assert (
        best_model(scores.assign(validation_lives=failures, weighted_rmse=scores["rmse"])) == chosen
    )


def test_a_suspended_life_is_completed_by_its_hazard():
    times = np.linspace(0, 100, CURVE_POINTS)
    futures = Futures(100, np.exp(-times / 500)[None]).with_means(np.array([50 * (1 - np.exp(-2))]))
    expected = [50 * (1 - np.exp(-2)), 40 + 50 * (1 - np.exp(-60 / 50)), 100]
    assert futures.completed(0, np.array([0, 40, 130])) == pytest.approx(expected, rel=1e-3)


def test_the_capped_mean_is_the_area_under_the_reliability():
    sojourns, times = Sojourns((3, 2), (0.03, 0.05), 0.8), np.linspace(0, 90, 200)
    area = np.trapezoid(sojourns.reliability(np.eye(5), times), times)
    assert sojourns.mean_remaining(np.eye(5), 90) == pytest.approx(area, rel=1e-4)


def test_the_interval_allows_for_lives_cut_short():
    rng = np.random.default_rng(0)
    lives, limits = rng.exponential(100, 190), rng.uniform(0, 60, 190)
    trials = [
        Trial(np.zeros(1), np.array([min(life, limit)]), life < limit, np.array([300.0]))
        for life, limit in zip(lives, limits, strict=True)
    ]
    calibration = Calibration.fit(trials)
    assert calibration.low_errors == pytest.approx(np.quantile(lives, 0.05), rel=0.3)
    assert calibration.high_errors == 300
