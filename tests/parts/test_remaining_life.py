import numpy as np
import pytest

from benchmarks.life_trials import assessed
from rotorwatch.prognosis import Settings
from rotorwatch.prognosis.findings import findings
from tests.prognosis.fleets import lives_from, wearing_fleet


def test_a_worn_part_has_as_little_life_left_on_its_next_aircraft():
    readings, events = wearing_fleet(4, left=[2])
    readings["serial"] = readings["aircraft"]
    stayed = assessed(lives_from(readings, events))
    is_moved = (readings["aircraft"] == "S00") & (readings["operation"] > 95)
    readings.loc[is_moved, "aircraft"] = "NEXT"
    readings.loc[is_moved, "operation"] += 500
    moved = assessed(lives_from(readings, events))

    (before,), (after,) = stayed.in_service, moved.in_service
    newest = after.best.iloc[-1]
    assert (newest["aircraft"], newest["age_operations"]) == ("NEXT", 98)
    assert newest["mean_operations"] == pytest.approx(
        before.best["mean_operations"].iloc[-1], abs=5
    )
    assert np.count_nonzero(after.best["aircraft"] == "S00") == 95
    found = [(f.aircraft, f.ended) for f in findings(moved, Settings()) if f.aircraft[0] != "F"]
    assert found[-2:] == [("S00", "maintained"), ("NEXT", None)]
