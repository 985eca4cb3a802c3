from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import reference_gearbox as reference
from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.core.model_state import pack, unpack
from rotorwatch.core.sections import parse_section
from rotorwatch.prognosis.assessment import LifeAssessment
from rotorwatch.prognosis.conditioning import Conditioner
from rotorwatch.prognosis.findings import coverage, findings
from rotorwatch.prognosis.plans import Plan
from rotorwatch.prognosis.presentation import sections
from rotorwatch.prognosis.settings import Settings
from rotorwatch.prognosis.training import reason_to_retrain, train, training_record
from rotorwatch.prognosis.validation import best_model, validate
from tests.prognosis.fleets import START, lives_from, wearing_fleet, wearing_part

FIGURES = ["mean_operations", "p05_operations", "p95_operations"]


@pytest.fixture(scope="module")
def lives():
    return lives_from(*wearing_fleet(30, left=(2, 14, 70)))


@pytest.fixture(scope="module")
def model(lives):
    return train("pump", lives, Settings())


def assess(model, lives):
    return LifeAssessment("type", "pump", lives, model, model.estimates(lives))


def test_events_and_serials_cut_the_lives():
    readings = wearing_part(np.random.default_rng(0), "A", life=60)
    readings["serial"] = np.where(readings["operation"] > 50, "new", "old")
    days = {10.5: "failure", 15: "inspection", 20: "fault", 30: "replacement", 40: "replacement"}
    events = pd.DataFrame(
        [("A", START + pd.Timedelta(days=d), kind) for d, kind in [*days.items(), (40, "failure")]],
        columns=["aircraft", "timestamp", "event"],
    )
    found = lives_from(readings, events)
    endings = ["failure", "fault", "replacement", "failure", "replacement", "in_service"]
    assert [life.ending for life in found] == endings
    assert all(life.ages.tolist() == list(range(1, 11)) for life in found)


@pytest.mark.parametrize(
    ("numbers", "numbering", "ages"),
    [
        ([7, 8, 9, 14], "auto", [1, 2, 3, 8]),
        ([7, 8, 9, 14], "labels", [1, 2, 3, 4]),
        ([10, 20, 30, 45], "auto", [1, 2, 3, 4]),
        ([10, 20, 30, 45], "counts", [1, 11, 21, 36]),
        ([20260129, 20260130, 20260131, 20260201], "auto", [1, 2, 3, 4]),
        (["a", "b", "c", "d"], "counts", [1, 2, 3, 4]),
    ],
)
def test_skipped_operations_count_toward_age(numbers, numbering, ages):
    readings, events = wearing_fleet(1)
    (life,) = lives_from(readings[:4].assign(operation=numbers), events, numbering)
    assert life.ages.tolist() == ages


def test_the_flight_state_is_taken_out(lives):
    conditioner = Conditioner.fit(lives, 20)
    departures = np.vstack([conditioner.apply(life)[0][:25] for life in lives])
    assert (departures * conditioner.spread).std(axis=0) == pytest.approx(1, abs=0.25)


def test_indicators_that_say_nothing_are_left_out(lives):
    names = ("flow", "heat", "constant", "demand")
    padded = [
        replace(life, indicators=names, values=np.hstack([life.values, life.state * [0, 7] + 0.1]))
        for life in lives
    ]
    assert Conditioner.fit(padded, 20).indicators == ("flow", "heat")


def test_the_learned_model_validates_best_on_smooth_wear(model, lives):
    scores = validate(model.estimates(lives), lives, model.horizon)
    assert best_model(scores) == "learned"
    assert scores.loc["learned", "rmse"] < scores.loc["hsmm", "rmse"] < scores.loc["hmm", "rmse"]


def test_the_interval_is_calibrated_on_fresh_lives(model):
    readings, events = wearing_fleet(80, seed=1)
    fresh = lives_from(*(t.assign(aircraft="N" + t["aircraft"]) for t in (readings, events)))
    estimates = model.estimates(fresh)
    assert 0.85 <= validate(estimates, fresh, model.horizon).loc["learned", "coverage"] <= 0.97
    mean, low, high = estimates[FIGURES].to_numpy().T
    assert ((low >= 0) & (low <= mean) & (mean <= high)).all()


def test_an_estimate_does_not_read_later_operations(model):
    readings, events = wearing_fleet(0, left=(0,), seed=5)
    readings["aircraft"] = "NEW"
    whole, cut = (model.estimates(lives_from(rows, events)) for rows in (readings, readings[:20]))
    assert whole[whole["row"] < 20][FIGURES].to_numpy() == pytest.approx(cut[FIGURES].to_numpy())


def test_no_estimate_comes_from_a_model_that_saw_that_parts_future():
    lives = lives_from(*wearing_fleet(6, left=(10,)))
    is_late = lambda life: (life.ages > 40)[:, None]  # noqa: E731
    before = train("pump", lives, Settings()).estimates(lives)
    for number in (0, 6):
        other = list(lives)
        other[number] = replace(lives[number], values=lives[number].values + is_late(lives[number]))
        after = train("pump", other, Settings()).estimates(other)
        is_same = np.isclose(before["mean_operations"], after["mean_operations"], rtol=1e-12)
        assert is_same[(before["life"] == number) & (before["row"] < 40)].all()
        assert not is_same[before["life"] != number].all()


def test_a_saved_model_gives_the_same_estimates(model, lives):
    packed = pack(model)
    restored = unpack(packed.description, packed.arrays)
    pd.testing.assert_frame_equal(restored.estimates(lives[-4:]), model.estimates(lives[-4:]))
    assert pack(restored).digest == packed.digest


def test_only_worn_parts_in_service_have_live_findings(model, lives):
    found = list(findings(assess(model, lives), Settings()))
    live = {one.aircraft: one for one in found if one.ended is None}
    assert {name: one.level for name, one in live.items()} == {"S00": "red", "S01": "amber"}
    assert live["S01"].advice.startswith("Plan to replace within")
    assert len({one.aircraft for one in found if one.ended == "maintained"}) == 30


@pytest.mark.parametrize(
    ("column", "value", "status"),
    [("load", np.nan, "no_data"), ("load", 50, "no_data"), ("heat", 3.0, "not_assessed")],
)
def test_a_lost_flight_state_or_stuck_sensor_does_not_pass_as_monitored(
    model, column, value, status
):
    readings, events = wearing_fleet(0, left=(5, 5))
    readings.loc[(readings["aircraft"] == "S00") & (readings["operation"] > 60), column] = value
    watched = coverage(assess(model, lives_from(readings, events)))
    assert {one.aircraft: one.status for one in watched} == {"S00": status, "S01": "monitored"}


def test_one_failure_is_enough_for_the_parts_in_service():
    lives = lives_from(*wearing_fleet(1, left=(3, 60, 70)))
    assessment = assess(train("pump", lives, Settings()), lives)
    assert assessment.best == "hsmm"
    assert max(assessment.model.whole.hsmm.sojourns.shapes) <= 2
    assert [len(part.best) for part in assessment.in_service] == [97, 40, 30]


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 25), st.floats(0, 0.7))
def test_scraps_of_history_give_finite_estimates_or_a_reason(seed, failed, longest, missing):
    rng = np.random.default_rng(seed)
    readings, events = wearing_fleet(failed, left=(5, 50), seed=seed)
    lengths = {name: rng.integers(1, longest + 1) for name in readings["aircraft"].unique()}
    readings = readings[readings["operation"] <= readings["aircraft"].map(lengths)].copy()
    for name in ("heat", "flow", "load"):
        readings.loc[rng.random(len(readings)) < missing, name] = np.nan
    lives = lives_from(readings, events)
    try:
        model = train("pump", lives, Settings())
    except RotorwatchError:
        assert missing > 0
        return
    assessment = assess(model, lives)
    assert np.isfinite(assessment.estimates[FIGURES]).all(axis=None)
    assert len(list(coverage(assessment))) == len(list(sections(assessment))) - 1 == 2


def test_retraining_waits_for_a_material_change(lives):
    def reason(before, now, **changes):
        records = training_record(before, Settings()), training_record(now, Settings(**changes))
        return reason_to_retrain(*records, Settings(**changes))

    assert reason(lives[:25], lives[:27] + lives[30:], plan_within_operations=9) is None
    assert "25 to 28" in reason(lives[:25], lives[:28])
    assert "corrected" in reason(lives, [replace(lives[0], values=lives[0].values + 1), *lives[1:]])
    assert "settings" in reason(lives, lives, max_shape=3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"healthy_mean": [1]}, "healthy_mean needs a number for each of the 2"),
        ({"warning_covariance": [[50, 100], [100, 100]]}, "positive definite"),
        ({"warning_covariance": [[1], [1, 2]]}, "2 rows of 2"),
        ({"shapes": [2, 10**6]}, "shapes.1 = 1000000"),
        ({"rates_per_hour": [1e-9, 1]}, "check rates_per_hour"),
        ({"indicators": ["a", "A"]}, "a name twice"),
    ],
)
def test_a_bad_stated_model_is_explained(change, message):
    table = {"operation_hours": 1, "model": reference.MODEL.model_dump() | change}
    with pytest.raises(ConfigurationError, match=message):
        parse_section(Plan, table, source="fleet.toml", place="types.x.prognosis.gearbox")
