import numpy as np
import pytest

from benchmarks import reference_gearbox as reference
from rotorwatch.prognosis.decision_process import DecisionProcess, Terms
from rotorwatch.prognosis.emissions import Normal
from rotorwatch.prognosis.hsmm import Hsmm
from rotorwatch.prognosis.monte_carlo import simulated_cost
from rotorwatch.prognosis.policy import (
    LIMITS,
    age_replacement_cost,
    best_age_replacement,
    compare_policies,
)
from rotorwatch.prognosis.sojourns import Sojourns

PAPER = reference.MODEL.in_hours()
EXPONENTIAL = PAPER.with_sojourns(PAPER.sojourns.exponential())
PAPERS_TERMS = Terms(reference.COSTS, reference.INTERVAL_HOURS, "elapsed_hour", True)


def test_the_reference_costs_without_monitoring():
    best = best_age_replacement(PAPER.sojourns, PAPERS_TERMS)
    assert best.cost_per_hour == pytest.approx(481.3, abs=0.05)
    assert best.age_hours == pytest.approx(5.55, abs=0.05)
    assert not best.is_at_bound
    for age, cost in ((5.55, 481.3), (17.24, 681.5), (np.inf, 849.3)):
        found = age_replacement_cost(PAPER.sojourns, PAPERS_TERMS, age)
        assert found == pytest.approx(cost, abs=0.05)


def test_the_reference_costs_of_the_chart():
    expected = {0.71: 421, 0.28: 419, 0.01: 379}
    found = DecisionProcess(PAPER, PAPERS_TERMS).costs(list(expected))
    assert found == pytest.approx(expected, rel=0.005)
    assert simulated_cost(PAPER, PAPERS_TERMS, 0.71)[0] == pytest.approx(421, rel=0.005)


def test_counting_downtime_as_cycle_length_drives_the_limit_to_its_bound():
    chart = compare_policies(PAPER, EXPONENTIAL, PAPERS_TERMS).chart
    assert (chart.control_limit, chart.is_at_bound) == (LIMITS[0], True)


def test_the_default_objective_ranks_the_policies():
    comparison = compare_policies(PAPER, EXPONENTIAL, Terms(reference.COSTS, 0.1333))
    hsmm, hmm, by_age, to_failure = (policy.cost_per_hour for policy in comparison.policies)
    assert hsmm < 1.01 * hmm < by_age < to_failure
    assert hsmm == min(cost for _, cost in comparison.chart.curve)
    assert comparison.disagreement < 0.02


@pytest.mark.parametrize(
    ("shapes", "shift", "limit", "renews"),
    [
        ((12, 8), 0.4, 0.9, True),
        ((2, 2), 1, 0.2, False),
        ((1, 3), 0.5, 0.6, False),
        ((6, 1), 4, 0.01, False),
    ],
)
def test_monte_carlo_agrees_within_two_percent(shapes, shift, limit, renews):
    unit, sojourns = np.eye(1), Sojourns(shapes, (shapes[0] / 12, shapes[1] / 5), 0.9)
    model = Hsmm(sojourns, Normal(np.zeros(1), unit), Normal(unit[0] * shift, unit))
    terms = Terms(reference.COSTS, 0.25, inspection_renews=renews)
    simulated, error = simulated_cost(model, terms, limit, cycles=25_000)
    assert error < 0.007 * simulated
    assert DecisionProcess(model, terms).costs([limit])[limit] == pytest.approx(simulated, 0.02)


def test_a_chart_that_never_alarms_is_running_to_failure():
    blind = Hsmm(Sojourns((1, 1), (0.1, 2.0)), PAPER.healthy, PAPER.healthy)
    terms = Terms(reference.COSTS.model_copy(update={"sample": 0}), 0.1333)
    expected = age_replacement_cost(blind.sojourns, terms, np.inf)
    assert DecisionProcess(blind, terms).costs([0.99])[0.99] == pytest.approx(expected, rel=1e-4)


def test_replacing_by_age_cannot_help_a_part_that_does_not_age():
    sojourns = Sojourns((1, 1), (0.1, 1.0), warning_share=1e-9)
    assert best_age_replacement(sojourns, Terms(reference.COSTS, 1)).is_at_bound
