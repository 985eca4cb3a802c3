import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from benchmarks import reference_gearbox as reference
from rotorwatch.prognosis.emissions import Normal
from rotorwatch.prognosis.estimation import fit_hsmm, log_likelihood
from rotorwatch.prognosis.hsmm import Hsmm, Series
from rotorwatch.prognosis.sojourns import Sojourns

PAPER = reference.MODEL.in_hours()


def histories(model, number, seed=0, step=0.25):
    """Unevenly sampled, and watched for a random time, so that some are suspended."""
    rng, reach = np.random.default_rng(seed), model.sojourns.mean_life / step
    sizes = rng.integers(reach / 2, reach * 3, number)
    return [model.simulate(rng, np.cumsum(rng.uniform(0.2, 1.8, n)) * step) for n in sizes]


def never_falls(fit):
    return np.diff(fit.log_likelihoods).min() > -1e-6


def test_the_likelihood_is_the_forward_algorithms():
    model = PAPER.with_sojourns(Sojourns((3, 2), (0.3, 0.5), 0.7))
    series, generator, total = histories(model, 8), model.sojourns.generator, 0
    assert {one.has_failed for one in series} == {True, False}
    normals = [
        stats.multivariate_normal(n.mean, n.covariance) for n in (model.healthy, model.warning)
    ]
    for one in series:
        forward = model.sojourns.new
        for gap, row in zip(np.diff(one.times, prepend=0), one.readings, strict=True):
            forward = forward @ linalg.expm(generator * gap)
            forward *= np.repeat([normal.pdf(row) for normal in normals], (3, 2))
            total, forward = total + np.log(forward.sum()), forward / forward.sum()
        forward = forward @ linalg.expm(generator * (one.end - one.times[-1]))
        total += np.log(-(forward @ generator).sum() if one.has_failed else forward.sum())
    assert log_likelihood(model, series) == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "is_rate_shared"),
    [
        (PAPER.sojourns, True),
        (Sojourns((4, 2), (0.3, 0.4), 0.8), False),
        (Sojourns((1, 5), (0.1, 0.6), 1.0), False),
    ],
)
def test_known_parameters_are_recovered(truth, is_rate_shared):
    series = histories(PAPER.with_sojourns(truth), 800)
    assert 0.1 < np.mean([not one.has_failed for one in series]) < 0.5
    fit = fit_hsmm(series, is_rate_shared=is_rate_shared)
    found = fit.model
    assert fit.has_converged
    assert never_falls(fit)
    assert found.sojourns.shapes == truth.shapes
    assert found.sojourns.rates == pytest.approx(truth.rates, rel=0.08)
    assert found.sojourns.warning_share == pytest.approx(truth.warning_share, abs=0.04)
    for ours, true in ((found.healthy, PAPER.healthy), (found.warning, PAPER.warning)):
        assert ours.mean == pytest.approx(true.mean, rel=0.02)
        assert ours.covariance == pytest.approx(true.covariance, rel=0.06)


def test_weak_and_patchy_readings_still_give_the_shapes():
    unit = np.array([[1, 0.5], [0.5, 1]])
    truth = Hsmm(Sojourns((4, 2), (0.3, 0.3)), Normal(np.zeros(2), unit), Normal(unit[0], unit))
    series, rng = histories(truth, 500), np.random.default_rng(0)
    for one in series:
        one.readings[rng.random(one.readings.shape) < 0.3] = np.nan
    fit = fit_hsmm(series)
    assert never_falls(fit)
    assert fit.model.sojourns.shapes == (4, 2)
    assert fit.model.warning.covariance == pytest.approx(unit, abs=0.06)
    assert fit.log_likelihoods[-1] > log_likelihood(truth, series)


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(2, 12), st.integers(1, 6), st.booleans(), st.floats(0, 3))
def test_the_likelihood_never_falls(seed, lives, max_shape, is_rate_shared, shift):
    rng = np.random.default_rng(seed)
    series = []
    for number in range(lives):
        times = np.cumsum(rng.exponential(1, rng.integers(1, 40)))
        readings = rng.standard_t(3, (len(times), 3)) + shift * (times / times[-1])[:, None]
        readings[rng.random(readings.shape) < 0.1] = np.nan
        series.append(Series(times, readings, times[-1] + rng.random(), number % 3 == 0))
    fit = fit_hsmm(series, max_shape=max_shape, is_rate_shared=is_rate_shared, max_steps=15)
    assert never_falls(fit)


def test_many_collinear_indicators_and_a_constant_one():
    series, mixing = histories(PAPER, 60), np.random.default_rng(0).normal(size=(2, 60))
    mixing[:, 0] = 0
    wide = [Series(one.times, one.readings @ mixing, one.end, one.has_failed) for one in series]
    fit, plain = fit_hsmm(wide), fit_hsmm(series)
    assert never_falls(fit)
    assert fit.model.sojourns.means == pytest.approx(plain.model.sojourns.means, rel=0.01)
    assert np.isfinite(np.vstack(fit.model.posteriors(wide[:3]))).all()


def test_the_exponential_model_fits_erlang_lives_worse():
    series = histories(PAPER.with_sojourns(Sojourns((5, 4), (0.5, 0.5))), 80)
    hsmm, hmm = fit_hsmm(series), fit_hsmm(series, max_shape=1)
    assert hmm.model.sojourns.shapes == (1, 1)
    assert hsmm.log_likelihoods[-1] > hmm.log_likelihoods[-1] + 20


def test_a_failure_is_needed():
    with pytest.raises(ValueError, match="must end in failure"):
        fit_hsmm([Series(np.ones(1), np.ones((1, 1)), 1, False)])
