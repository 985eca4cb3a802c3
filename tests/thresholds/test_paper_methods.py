import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import reference_thresholds as reference
from rotorwatch.core.model_state import pack, unpack
from rotorwatch.thresholds.model import METHODS, ThresholdModel
from rotorwatch.thresholds.paper.flight_state import NominalSpace, Screening
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status
from tests.support.histories import history_of, readings

PAPER_METHODS = ("zscore", "density", "flight_state")


def manoeuvring_fleet(seed, rows=600):
    """Two indicators, one of them negative, that peak in manoeuvres and spike without cause."""
    rng = np.random.default_rng(seed)
    state = rng.normal(size=(rows, 2)) @ rng.normal(size=(2, 6)) + rng.normal(0, 0.1, (rows, 6))
    is_manoeuvre = rng.random(rows) < 0.04
    state[is_manoeuvre, 0] += 4
    values = rng.normal([10, -20], 1, (rows, 2)) + 5 * is_manoeuvre[:, None]
    return values + 8 * (rng.random((rows, 2)) < 0.01), state


def judge(method, history, **settings):
    return METHODS[method](Settings(**settings)).fit(history).judge(history)


@pytest.mark.parametrize("acquisitions", [1, 2])
@pytest.mark.parametrize("settings", [{}, {"pca_cutoff": 90, "trimming": 95, "alpha": 0.7}])
def test_the_methods_agree_with_pandas_and_scikit_learn(acquisitions, settings):
    values, state = manoeuvring_fleet(0)
    history = history_of(values, state, aircraft=3, acquisitions=acquisitions)
    frame = readings(values, aircraft=3, acquisitions=acquisitions)
    nominal = Screening(history, Settings(**settings)).nominal_rows
    assert len(nominal) == 100 * acquisitions
    for column, (_, series) in enumerate(frame.groupby("indicator")):
        candidate_floor = reference.baseline(series["value"], settings.get("trimming", 97.5))
        assert (values[nominal, column] <= candidate_floor).all()
        expected = reference.judge_series(series, pd.DataFrame(state), nominal, **settings)
        for method in PAPER_METHODS:
            verdicts = judge(method, history, **settings)
            np.testing.assert_allclose(verdicts.thresholds[:, column], expected[method], rtol=1e-9)
            assert verdicts.alarms[:, column].tolist() == expected[f"{method}_alarm"].tolist()


def test_thresholds_on_normal_noise_match_the_truncated_normal():
    from scipy import stats

    history = history_of(np.random.default_rng(0).normal(size=100_000))
    for method, cut in (("zscore", 3), ("density", stats.norm.ppf(0.975))):
        kept = stats.truncnorm(-np.inf, cut)
        threshold = judge(method, history).base_thresholds[0]
        assert threshold == pytest.approx(kept.mean() + 3 * kept.std(), abs=0.025)


@given(
    st.integers(0, 1000), st.floats(0, 1), st.floats(0, 1), st.floats(50, 100), st.floats(50, 100)
)
def test_alarms_never_rise_as_alpha_grows_or_the_cutoff_falls(seed, a, b, c, d):
    history = history_of(*manoeuvring_fleet(seed, 200), aircraft=2)
    strict = judge("flight_state", history, alpha=min(a, b), pca_cutoff=max(c, d))
    slack = judge("flight_state", history, alpha=max(a, b), pca_cutoff=min(c, d))
    assert not (slack.alarms & ~strict.alarms).any()
    assert (slack.thresholds >= slack.base_thresholds).all()


def test_a_manoeuvre_raises_only_its_own_aircrafts_nearby_thresholds():
    values, state = manoeuvring_fleet(1, 200)
    fitted = METHODS["flight_state"]().fit(history_of(values, state, aircraft=2))
    calm = np.tile(fitted.space_.mean, (200, 1))
    calm[99, 0] += 1e4
    weights = fitted.judge(history_of(values, calm, aircraft=2)).weights
    kernel = np.exp(-0.5 * np.arange(3) ** 2)
    assert np.flatnonzero(weights).tolist() == [97, 98, 99]
    assert weights[99] == pytest.approx(0.5 / kernel.sum())
    assert weights[97] == pytest.approx(0.5 * kernel[2] / (2 * kernel.sum() - 1))


def test_the_space_drops_constants_keeps_a_dimension_and_fills_gaps():
    rng = np.random.default_rng(0)
    independent = np.column_stack([rng.normal(size=(100, 3)), np.ones(100)])
    space = NominalSpace.fit(independent, "abcd", 0.95)
    assert (space.parameters, len(space.components)) == (("a", "b", "c"), 2)

    correlated = rng.normal(size=(100, 1)) + rng.normal(0, 0.05, (100, 6))
    space = NominalSpace.fit(correlated, "abcdef", 0.95)
    far_along = np.array([[np.nan, 3, 3, 3, 3, 3], [np.nan] * 4 + [3, 3]])
    with_gap, mostly_gaps = space.reconstruction_error(far_along, "abcdef")
    assert with_gap < 0.01
    assert np.isnan(mostly_gaps)


def test_what_cannot_be_judged_has_a_status_and_no_verdict():
    rng = np.random.default_rng(0)
    short = np.r_[rng.normal(size=10), np.full(90, np.nan)]
    counter = np.r_[np.zeros(99), 50]
    history = history_of(np.column_stack([short, np.full(100, 0.1), counter]))
    unjudged = [Status.TOO_LITTLE_HISTORY, Status.CONSTANT]
    verdicts = judge("zscore", history)
    assert verdicts.status == [*unjudged, Status.OK]
    assert verdicts.is_judged.any(axis=0).tolist() == [False, False, True]
    assert np.argwhere(verdicts.alarms).tolist() == [[99, 2]]
    assert judge("flight_state", history).status == [*unjudged, Status.NO_FLIGHT_STATE]
    assert judge("legacy", history).status == [Status.NO_LIMIT] * 3
    assert not judge("flight_state", history).is_judged.any()


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_wild_reading_alarms_and_a_saved_model_gives_the_same_alarms(method):
    values, state = manoeuvring_fleet(2)
    values[300, 0] = 1e200
    frame = readings(values, state, aircraft=3)
    model = ThresholdModel.fit(method, frame)
    alarms = model.predict(frame)
    assert alarms.loc[alarms["value"] > 1e100, "alarm"].tolist() == [True]
    packed = pack(model)
    shuffled = frame.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        unpack(packed.description, packed.arrays).predict(shuffled), alarms
    )
    assert pack(ThresholdModel.fit(method, shuffled)).digest == packed.digest


def test_the_seed_decides_the_nominal_draw():
    history = history_of(*manoeuvring_fleet(3))
    first, again, other = (Screening(history, Settings(seed=s)).nominal_rows for s in (0, 0, 1))
    assert first.tolist() == again.tolist() != other.tolist()
