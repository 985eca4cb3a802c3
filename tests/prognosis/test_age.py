import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import CensoredData, weibull_min

from rotorwatch.prognosis import AgeModel, fit_weibull


def censored(rng, size, shape=2.5, scale=200, longest=180):
    lives, limits = scale * rng.weibull(shape, size), rng.uniform(0.2, 1, size) * longest
    return np.minimum(lives, limits), lives < limits


@pytest.mark.parametrize("shape", [0.8, 2.5, 7])
def test_the_censored_fit_is_scipys(shape):
    ends, failed = censored(np.random.default_rng(0), 200, shape, longest=260)
    expected = weibull_min.fit(CensoredData.right_censored(ends, ~failed), floc=0)
    assert fit_weibull(ends, failed) == pytest.approx(expected[::2], rel=1e-4)


def test_with_many_lives_the_estimates_are_the_true_laws():
    ends, failed = censored(np.random.default_rng(0), 40_000)
    assert failed.mean() < 0.3
    model, law = AgeModel.fit(ends, failed), weibull_min(2.5, scale=200)
    ages = np.array([1.0, 100, 170])
    for age, found in zip(ages, model.estimate(ages, horizon=125), strict=True):
        mean = quad(law.sf, age, age + 125)[0] / law.sf(age)
        low, high = law.isf(np.array([0.95, 0.05]) * law.sf(age)) - age
        assert found == pytest.approx([mean, low, high], rel=0.03)
    reliability, density = model.curves(100, np.array([0.0, 50]))
    assert reliability == pytest.approx(law.sf([100, 150]) / law.sf(100), rel=0.02)
    assert density == pytest.approx(law.pdf([100, 150]) / law.sf(100), rel=0.03)


def test_with_five_failures_the_interval_holds_where_the_best_fit_alone_does_not():
    rng, law, averaged, best_fit = np.random.default_rng(0), weibull_min(2, scale=1000), [], []
    for ends in law.rvs((200, 5), random_state=rng):
        model = AgeModel.fit(ends, np.ones(5, bool))
        averaged.append(np.diff(law.cdf(1 + model.estimate(np.ones(1), 500)[0, 1:])))
        best_fit.append(
            np.diff(law.cdf(weibull_min.ppf([0.05, 0.95], model.shape, 0, model.scale)))
        )
    assert np.mean(averaged) == pytest.approx(0.9, abs=0.025)
    assert np.mean(best_fit) < 0.8


def test_a_parts_own_survival_counts_once():
    ends, failed, age = np.array([50.0, 80, 90, 150]), np.array([1, 1, 1, 0]) > 0, np.array([150.0])
    without = AgeModel.fit(ends[:3], failed[:3]).estimate(age, 100)
    assert AgeModel.fit(ends, failed).estimate(age, 100, since=150) == pytest.approx(without, 0.01)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 10**6), st.booleans()), max_size=6),
    st.integers(1, 10**6),
    st.integers(1, 10**7),
)
def test_any_lives_give_finite_figures_in_order(others, failure, age):
    ends, failed = map(np.array, zip((failure + 0.5, True), *others, strict=True))
    ((mean, low, high),) = AgeModel.fit(ends, failed).estimate(np.array([float(age)]), 500)
    assert 0 <= mean <= 500.001
    assert 0 <= low <= high < np.inf
