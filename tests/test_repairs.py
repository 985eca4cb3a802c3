"""How often the test of a repair errs, on simulated readings whose truth is known."""

import numpy as np
import pytest

from rotorwatch.signals.repairs import readings_still_faulty


def answers(rise, faulty_after, healthy_after):
    rng = np.random.default_rng(0)
    after = np.repeat([rise, 0], [faulty_after, healthy_after])
    return np.array(
        [
            readings_still_faulty(
                rng.normal(size=100), rng.normal(rise, size=20), rng.normal(after)
            )
            for _ in range(500)
        ]
    )


@pytest.mark.parametrize("rise", [2, 4, -4, 50])
def test_a_repair_that_worked_is_rarely_doubted(rise):
    assert (answers(rise, 0, 30) > 0).mean() <= 0.02


@pytest.mark.parametrize("rise", [4, -4, 50])
def test_a_fault_that_goes_on_is_seen_and_so_is_its_end(rise):
    assert (answers(rise, 30, 0) == 30).mean() >= 0.98
    assert (abs(answers(rise, 10, 30) - 10) <= 1).mean() >= 0.98


def test_one_spike_or_dropout_decides_nothing():
    healthy, faulty = np.full(10, 1.0), np.full(5, 3.0)
    assert readings_still_faulty(healthy, faulty, np.array([900, 1, 1, 1])) == 0
    assert readings_still_faulty(healthy, faulty, np.array([3, 3, -900, 3])) == 4
