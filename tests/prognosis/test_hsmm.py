import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

from benchmarks import reference_gearbox as reference
from rotorwatch.prognosis.assumptions import check
from rotorwatch.prognosis.emissions import Normal
from rotorwatch.prognosis.hsmm import Hsmm, Series
from rotorwatch.prognosis.sojourns import Sojourns

PAPER = reference.MODEL.in_hours()
any_sojourns = st.builds(
    Sojourns,
    st.tuples(st.integers(1, 8), st.integers(1, 8)),
    st.tuples(st.floats(0.02, 3), st.floats(0.02, 3)),
    st.floats(0.1, 1),
)


def test_the_papers_closed_forms():
    rate, share, t = 0.2069, 0.8, 7.0
    sojourns, x = Sojourns((2, 2), (rate, rate), share), rate * t
    posterior = np.array([0.4, 0.3, 0.2, 0.1])
    by_phase = [1 + x + share * (x**2 / 2 + x**3 / 6), 1 + share * (x + x**2 / 2), 1 + x, 1]
    assert sojourns.reliability(posterior, [t]) == pytest.approx(np.exp(-x) * posterior @ by_phase)
    means = np.array([2 + 2 * share, 1 + 2 * share, 2, 1]) / rate
    assert sojourns.mean_remaining(posterior) == pytest.approx(posterior @ means)
    assert PAPER.sojourns.mean_remaining(PAPER.sojourns.new) == pytest.approx(19.333, abs=1e-3)


def test_a_new_parts_life_is_erlang_when_the_rate_is_shared():
    sojourns, life = Sojourns((5, 3), (0.4, 0.4)), stats.gamma(8, scale=2.5)
    times = np.array([1.0, 20, 60])
    assert sojourns.density(sojourns.new, times) == pytest.approx(life.pdf(times))
    for share in (0.05, 0.95):
        assert sojourns.quantile(sojourns.new[None], share) == pytest.approx(life.ppf(share), 2e-3)


@given(any_sojourns, st.floats(0, 300))
def test_transitions_match_the_matrix_exponential(sojourns, time):
    expected = linalg.expm(sojourns.generator * time)
    assert sojourns.transitions(time) == pytest.approx(expected, abs=1e-9)


@given(any_sojourns)
def test_the_mean_is_the_area_under_the_reliability(sojourns):
    times = 20 * sum(sojourns.means) * np.linspace(0, 1, 201) ** 3
    area = integrate.simpson(sojourns.reliability(sojourns.new, times), x=times)
    assert area == pytest.approx(sojourns.mean_life, rel=2e-3)


def test_the_filter_is_bayes_rule_with_uneven_steps_and_gaps():
    model = PAPER.with_sojourns(Sojourns((3, 2), (0.3, 0.5), 0.9))
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.uniform(0.01, 1, 30))
    readings = model.draw_readings(rng, np.arange(30) > 20)
    readings[4], readings[7, 0], readings[22, 1] = np.nan, np.nan, np.nan
    belief, expected = model.sojourns.new, []
    for gap, row in zip(np.diff(times, prepend=0), readings, strict=True):
        belief, has = belief @ linalg.expm(model.sojourns.generator * gap), np.isfinite(row)
        if has.any():
            densities = [
                stats.multivariate_normal(n.mean[has], n.covariance[np.ix_(has, has)]).pdf(row[has])
                for n in (model.healthy, model.warning)
            ]
            belief = belief * np.repeat(densities, (3, 2))
        expected.append(belief := belief / belief.sum())
    short = Series(times[:9] * 2, readings[:9], 99, False)
    _, found = model.posteriors([short, Series(times, readings, 99, False)])
    assert found == pytest.approx(np.array(expected), abs=1e-9)


def test_a_very_long_history_with_a_long_gap_stays_a_probability():
    times = np.arange(1, 20_001) * 0.1333
    times[10_000:] += 1e4
    readings = PAPER.draw_readings(np.random.default_rng(0), np.arange(20_000) >= 19_990)
    (found,) = PAPER.posteriors([Series(times, readings, times[-1], False)])
    assert found.sum(axis=1) == pytest.approx(1)
    warning = found @ PAPER.sojourns.is_warning
    assert warning[19_000:19_990].mean() < 0.02
    assert warning[-1] > 0.99


def test_one_wild_reading_is_outweighed():
    readings = PAPER.draw_readings(np.random.default_rng(0), np.zeros(60, dtype=bool))
    readings[10] = 1e9
    series = Series(np.arange(1, 61) * 0.1333, readings, 9, False)
    warning = PAPER.posteriors([series], max_evidence=40)[0] @ PAPER.sojourns.is_warning
    assert warning[10] > 0.99
    assert warning[-1] < 0.05


def test_an_early_fault_is_believed_however_unlikely():
    unit = np.eye(1)
    model = Hsmm(
        Sojourns((30, 5), (0.1, 0.1)), Normal(np.zeros(1), unit), Normal(unit[0] * 8, unit)
    )
    (found,) = model.posteriors([Series(np.arange(1.0, 9), np.full((8, 1), 8.0), 8, False)])
    assert found[-1] @ model.sojourns.is_warning > 0.99


def test_the_checks_reduce_to_the_textbook_tests():
    from statsmodels.stats.diagnostic import acorr_ljungbox

    values = np.random.default_rng(3).standard_t(20, 300)
    found = check(values[:, None], np.zeros(300))
    assert found.normality_p == pytest.approx(stats.jarque_bera(values).pvalue)
    assert found.independence_p == pytest.approx(acorr_ljungbox(values, [5])["lb_pvalue"].item())


def test_the_checks_pass_normal_readings_and_fail_others():
    rng, owners = np.random.default_rng(0), np.arange(600) // 60
    healthy = [check(PAPER.draw_readings(rng, np.zeros(600, bool)), owners) for _ in range(200)]
    assert 0.01 < np.mean([one.normality_p < 0.05 for one in healthy]) < 0.1
    assert 0.01 < np.mean([one.independence_p < 0.05 for one in healthy]) < 0.1
    assert check(rng.exponential(size=(600, 2)), owners).normality_p < 1e-6
    assert check(rng.normal(size=(600, 2)).cumsum(axis=0), owners).independence_p < 1e-6
    assert check(rng.normal(size=(5, 2)), owners[:5]).normality_p is None
