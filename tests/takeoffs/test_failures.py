"""One takeoff whose arithmetic fails is not assessed, and the rest are."""

import datetime as dt
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from rotorwatch.pipeline.analyses.takeoffs import _analyse_type, _coverage, _failures
from rotorwatch.pipeline.analyses.takeoffs.search import SearchedFlight
from rotorwatch.pipeline.analyses.takeoffs.training import Flown
from rotorwatch.simulate.takeoffs import simulate_takeoffs
from rotorwatch.takeoffs.kind_model import Judge
from rotorwatch.takeoffs.kinds import Kind
from rotorwatch.takeoffs.settings import Settings
from rotorwatch.warehouse.recordings import FlightEntry
from tests.takeoffs.flights import takeoffs_in


@pytest.fixture
def flown():
    """Eight healthy takeoffs, an outlier, and the one that a test spoils."""
    faults = [None] * 8 + ["descent_80", None]
    found = []
    for number, each in enumerate(
        simulate_takeoffs([(Kind.CATEGORY_B, f) for f in faults], seed=1)
    ):
        entry = FlightEntry("A", f"F{number}", dt.datetime(2026, 3, 1), True, 99, (), str(number))
        found.append(
            Flown(SearchedFlight(entry, "t", "searched"), takeoffs_in(each.frame)[0], None, False)
        )
    return found


def analysed(flown):
    context = Mock(map=lambda work, items, progress: map(work, items))
    context.models.current.return_value = None
    return _analyse_type(context, "t", flown, Settings())


def check_that_only_the_last_failed(result):
    assert [assessed.status for _, assessed in result.takeoffs] == ["scored"] * 9 + ["failed"]
    assert result.takeoffs[8][1].is_outlier
    assert "could not be assessed in A F9" in _failures([], [result])[0]
    assert _coverage("A", None, result.takeoffs, Settings()).status == "not_assessed"


def test_an_error_in_judging(flown, monkeypatch):
    verdict, spoilt = Judge.verdict, flown[-1].takeoff
    later = {name: getattr(spoilt, name) + 9000 for name in ("liftoff_s", "end_s", "trace_start_s")}
    flown[-1] = replace(flown[-1], takeoff=replace(spoilt, **later))

    def judge_or_fail(self, climb):
        return 1 / 0 if climb.times_s[0] > 9000 else verdict(self, climb)

    monkeypatch.setattr(Judge, "verdict", judge_or_fail)
    check_that_only_the_last_failed(analysed(flown))


@pytest.mark.parametrize("label", [None, Kind.CATEGORY_B])
def test_an_error_in_learning(flown, label):
    empty = dict.fromkeys(("height_ft", "airspeed_kt", "ground_speed_kt"), np.empty(0))
    flown[-1] = replace(flown[-1], takeoff=replace(flown[-1].takeoff, **empty), label=label)
    check_that_only_the_last_failed(analysed(flown))
    assert [assessed.status for _, assessed in analysed(flown[-1:]).takeoffs] == ["failed"]
