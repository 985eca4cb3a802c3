import numpy as np
import pytest
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.vector_ar.var_model import VAR, var_acf

from rotorwatch.signals import autoregression
from rotorwatch.signals.autoregression import Autoregression

COEFFICIENTS = np.array([[[0.5, 0.2], [-0.1, 0.3]], [[-0.4, 0.0], [0.2, 0.25]]])


def simulate(length, seed=0):
    signal = np.random.default_rng(seed).normal(size=(length, 2)) @ [[1, 0.4], [0, 2]]
    for t in range(2, length):
        signal[t] += COEFFICIENTS[0] @ signal[t - 1] + COEFFICIENTS[1] @ signal[t - 2]
    return signal + np.array([3.0, -1.0])


@pytest.mark.parametrize("trend", ["c", "n"])
def test_vector_fit_equals_statsmodels(trend):
    signal = simulate(600)
    ours = autoregression.fit(signal, 3, intercept=trend == "c")
    theirs = VAR(signal).fit(3, trend=trend)
    np.testing.assert_allclose(ours.coefficients, theirs.coefs, atol=1e-10)
    np.testing.assert_allclose(ours.covariance, theirs.sigma_u)
    np.testing.assert_allclose(ours.residuals(signal), theirs.resid, atol=1e-9)
    assert ours.rss_over_sss == pytest.approx((theirs.resid**2).sum() / (signal[3:] ** 2).sum())


def test_scalar_fit_equals_statsmodels_on_a_record_longer_than_one_block():
    signal = np.random.default_rng(1).normal(size=45_000).cumsum()
    ours, theirs = autoregression.fit(signal, 4), AutoReg(signal, 4).fit()
    np.testing.assert_allclose(ours.coefficients.ravel(), theirs.params[1:], atol=1e-9)
    np.testing.assert_allclose(ours.residuals(signal)[:, 0], theirs.resid, atol=1e-8)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_order_selection_equals_statsmodels(criterion):
    signal = simulate(1500)
    ours = autoregression.select_order(signal, 8, criterion=criterion)
    np.testing.assert_allclose(ours.scores, VAR(signal).select_order(8).ics[criterion][1:])
    assert ours.order == 2
    assert (np.diff(ours.rss_over_sss) <= 0).all()


def test_nothing_is_predicted_across_the_join_of_two_segments():
    signal = simulate(400)
    whole = autoregression.fit(signal, 2)
    parts = autoregression.fit([signal[198:], signal[:2], signal[:200]], 2)
    np.testing.assert_allclose(parts.coefficients, whole.coefficients)
    assert parts.samples == whole.samples == 398


@pytest.mark.parametrize("scale", [1.0, 1e-8])
def test_first_residuals_are_those_of_the_stationary_normal_distribution(scale):
    signal = simulate(800) * scale
    model = autoregression.fit(signal, 4)
    lags = var_acf(model.coefficients, model.covariance, 4)
    joint = np.block(
        [[lags[i - j] if i >= j else lags[j - i].T for j in range(4)] for i in range(4)]
    )
    mean = np.linalg.solve(np.eye(2) - model.coefficients.sum(0), model.intercept)
    centred = (signal[:4] - mean).ravel()
    expected = [centred[:2]] + [
        centred[n : n + 2] - joint[n : n + 2, :n] @ np.linalg.solve(joint[:n, :n], centred[:n])
        for n in (2, 4, 6)
    ]
    residuals = model.filtered_residuals(signal)
    np.testing.assert_allclose(residuals[:4], expected, rtol=1e-6)
    np.testing.assert_allclose(residuals[4:], model.residuals(signal))


def test_windows_are_scored_together_as_they_are_alone():
    windows = simulate(600).reshape(6, 100, 2)
    model = Autoregression.from_arrays(autoregression.fit(windows, 2).to_arrays("a/"), "a/")
    together = model.filtered_residuals(windows)
    np.testing.assert_allclose(together[4], model.filtered_residuals(windows[4]))
    assert model.residuals(windows[0, :1]).shape == (0, 2)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (np.ones(100), "constant"),
        (np.arange(4.0), "too few"),
        (np.r_[np.nan, np.arange(50.0)], "missing"),
        (simulate(100)[:, [0, 0]], "repeats another"),
    ],
)
def test_data_that_cannot_support_a_model_is_refused(signal, message):
    with pytest.raises(ValueError, match=message):
        autoregression.fit(signal, 2)
