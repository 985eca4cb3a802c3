import numpy as np
import pytest

from rotorwatch.backtest.nights import Nights
from rotorwatch.backtest.planting import KINDS, Planter, numbers_for
from rotorwatch.backtest.replay import Plan
from rotorwatch.thresholds.settings import Settings
from tests.conditioned.fleets import history


def plant(values, numbers, is_healthy=None, in_use=None, **settings):
    whole = history(values)
    is_healthy = np.ones(values.size, bool) if is_healthy is None else is_healthy.ravel()
    planter = Planter(whole, np.array([], "M8[us]"), is_healthy, in_use or Settings())
    plan = Plan(Nights.evenly([whole], 1), Settings(**settings))
    return list(planter.seek(numbers, plan))


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(20, 2, (8, 150))


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_each_fault_has_its_stated_shape_and_size(values, monkeypatch, direction, sign):
    added, original = [], values.copy()

    def keep(self, planted, looks, plan):
        added.extend(row[row != 0] for row in planted.values.reshape(8, -1) - values if row.any())
        return []

    monkeypatch.setattr(Planter, "_raised", keep)
    for number in (3, 4, 5):
        plant(values, [number], in_use=Settings(direction=direction))
    step, drift, fast = (each * sign for each in added)
    assert step == pytest.approx(np.full(30, step[0]))
    assert drift == pytest.approx(np.linspace(1 / 30, 1, 30) * drift[-1])
    assert fast == pytest.approx(fast[-1] / np.array([16, 8, 4, 2, 1]))
    assert [step[-1], drift[-1], fast[-1]] == pytest.approx([10 * 2] * 3, rel=0.4)
    assert (values == original).all()


def test_every_setting_meets_the_same_faults_and_a_blind_one_finds_none(values):
    seen, blind = (plant(values, range(9), alert_method=name) for name in ("conditioned", "legacy"))
    assert [each.model_copy(update={"is_found": False}) for each in seen] == blind
    assert [(each.shape, each.sigmas) for each in seen] == KINDS
    assert all(each.is_found for each in seen if each.sigmas == 30)


def test_nothing_is_planted_near_a_recorded_fault_or_in_too_short_a_history(values):
    is_healthy = np.ones(values.shape, bool)
    is_healthy[1:, 50::50] = False
    assert {
        each.aircraft for each in plant(values, range(4), is_healthy, alert_method="zscore")
    } == {"A000"}
    assert plant(values[:, :69], range(4)) == []


@pytest.mark.parametrize("components", [1, 7, 300])
def test_the_faults_are_shared_among_the_components(components):
    numbers = [n for at in range(components) for n in numbers_for(at, components, 10)]
    assert numbers == list(range(90))
