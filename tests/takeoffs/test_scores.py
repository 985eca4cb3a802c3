import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import mahalanobis

from rotorwatch.takeoffs.kind_model import (
    Gaussian,
    clever_sd_threshold,
    held_out_distances,
    mad_threshold,
    modified_z_scores,
    sd_threshold,
)

# The paper's Table 2. It prints takeoff 2's score as 4.62693, which is takeoff 3's error.
ERRORS = np.array([2.70093, 3.65313, 4.62693, 3.80186, 2.76740, 10.6523, 2.91704, 17.8332])
SCORES = np.array([2.25266, 3.04681, 3.8590, 3.17087, 2.30810, 8.88441, 2.43290, 14.87345])


def flagged(threshold):
    return (np.flatnonzero(threshold < SCORES) + 1).tolist()


def test_table_2_scores():
    assert modified_z_scores(ERRORS, 1.19900) == pytest.approx(SCORES, rel=2e-5)


def test_table_2_thresholds():
    by_sd, by_mad = sd_threshold(SCORES, 0.5), mad_threshold(SCORES, 0.5, "mean")
    assert (by_sd, by_mad) == pytest.approx((7.358, 5.678), abs=5e-4)
    assert flagged(by_sd) == flagged(by_mad) == [6, 8]


def test_clever_sd_on_table_2():
    assert flagged(clever_sd_threshold(SCORES, 2.5)) == []
    assert flagged(sd_threshold(SCORES, 1.75)) == [8]
    assert flagged(clever_sd_threshold(SCORES, 1.75)) == [6, 8]


@given(st.lists(st.floats(0, 1e3), min_size=4, max_size=40), st.floats(1, 5))
def test_rules_against_scipy(values, multiple):
    scores = np.array(values)
    spread = stats.median_abs_deviation(scores, scale="normal")
    expected = np.median(scores) + multiple * spread
    assert mad_threshold(scores, multiple) == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert clever_sd_threshold(scores, multiple) <= sd_threshold(scores, multiple) + 1e-9


def test_the_gaussian_is_the_maximum_likelihood_fit():
    vectors = np.random.default_rng(0).normal(size=(60, 3)) @ [[2, 1, 0], [0, 1, 1], [0, 0, 3]]
    fitted = Gaussian.fit(vectors, np.zeros(3))
    mean, covariance = stats.multivariate_normal.fit(vectors)
    assert fitted.covariance == pytest.approx(covariance)
    expected = [mahalanobis(vector, mean, np.linalg.inv(covariance)) for vector in vectors]
    assert fitted.distances(vectors) == pytest.approx(expected)


def test_held_out_distances_follow_the_closed_form():
    vectors = np.random.default_rng(1).normal(size=(25, 4))
    inside, n = Gaussian.fit(vectors, np.zeros(4)).distances(vectors) ** 2, len(vectors)
    expected = n * inside / (n - 1 - inside)
    assert held_out_distances(vectors, np.zeros(4)) ** 2 == pytest.approx(expected)
