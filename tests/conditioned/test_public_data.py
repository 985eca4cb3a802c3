"""The targets on the public data, counted as the benchmark counts them."""

from dataclasses import replace

import pytest

from benchmarks import alarms
from rotorwatch.core import clock
from rotorwatch.warehouse.histories import Histories


@pytest.mark.parametrize(("name", "faults"), [("bearings", 4), ("engines-regimes", 260)])
def test_faults_are_caught_with_few_false_alarms(shared_data, name, faults):
    detect = alarms.DETECTORS["conditioned"]
    with alarms.ingested(shared_data / name / "inbox") as case:
        [recorded] = Histories(case.warehouse, clock.end_of(None))
        withheld = case.score(*detect(case.history))
        assert case.score(*detect(replace(case.history, events=recorded.events))) == withheld
        told, _ = alarms.replay(case, alarms.even_cuts(case.history, 3), {"conditioned": detect})
    for iac, bar, caught, _ in (withheld, case.score(*told["conditioned"])):
        assert float(iac) >= 0.93
        assert float(bar) <= 0.003
        assert caught == f"{faults}/{faults}"
