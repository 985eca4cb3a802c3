from dataclasses import dataclass

import numpy as np
import pytest

from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import Failure
from rotorwatch.pipeline.cache import Work, cached_map, drop_unused_results, each
from rotorwatch.pipeline.context import Context

COMPUTED, BROKEN = [], set()


@dataclass(frozen=True)
class Powers:
    values: Floats
    mean: float


def powers(number):
    COMPUTED.append(number)
    if number in BROKEN:
        raise OSError(5, "the share is away")
    return Powers(np.float32([[number, np.nan], [number**2, np.inf]]), np.float64("nan"))


def whole_batch(numbers):
    return [powers(number) for number in numbers]


@pytest.fixture
def night(bench):
    BROKEN.clear()

    def run_night(numbers, work=None, **conditions):
        COMPUTED.clear()
        with (
            bench.running("test", is_tracked=False, **conditions) as run,
            run.open_warehouse() as store,
        ):
            context = Context("test", run, store)
            items = {f"key {number}": number for number in numbers}
            results = cached_map(context, Powers, items, work or Work("", list, each(powers)))
            drop_unused_results(context)
        assert list(results) == list(items)
        return list(results.values())

    return run_night


def test_only_what_is_new_is_worked_out_and_it_comes_back_exact(night):
    night([1, 2])
    results = night([3, 2, 1])
    assert COMPUTED == [3]
    np.testing.assert_array_equal(results[1].values, powers(2).values, strict=True)
    assert np.isnan(results[1].mean)


def test_a_failure_spares_the_others_and_is_tried_again(night):
    BROKEN.add(2)
    first, second, third = night([1, 2, 3])
    assert (type(first), second, type(third)) == (Powers, Failure("the share is away"), Powers)
    BROKEN.clear()
    assert type(night([1, 2, 3])[1]) is Powers
    assert COMPUTED == [2]


def test_a_batch_that_breaks_fails_only_its_own_items(night):
    BROKEN.add(3)
    results = night([1, 2, 3, 4, 5], Work("", list, whole_batch, lambda _: [2, 2, 1]))
    assert [isinstance(each, Failure) for each in results] == [False, False, True, True, False]


def test_retraining_works_everything_out_again_and_unused_results_go(night, bench):
    night([1, 2, 3])
    night([1, 2], retrain=True)
    assert COMPUTED == [1, 2]
    assert bench.rows("SELECT key FROM store.cached_results ORDER BY 1") == [("key 1",), ("key 2",)]


def test_a_trial_uses_the_live_results_and_takes_none_away(night):
    night([1, 2])
    night([1], as_of="2020-01-01")
    assert COMPUTED == []
    night([1, 2])
    assert COMPUTED == []
