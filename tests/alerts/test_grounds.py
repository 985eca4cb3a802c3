"""What makes an alert, and its level. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.findings import find
from rotorwatch.thresholds.alerting.watch import Watch
from rotorwatch.thresholds.assessment import Job, assess
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.model import METHODS
from rotorwatch.thresholds.settings import Settings
from tests.conditioned.fleets import START, history

SIZE = 300
AGE = np.arange(SIZE)
SEEDS = pytest.mark.parametrize("seed", range(3))


def ramp(start, stop, ratio):
    return ratio ** np.clip((AGE - start) / (stop - start), 0, 1)


def between(start, stop, ratio):
    return np.where((start <= AGE) & (stop > AGE), ratio, 1.0)


def found_in(fleet, **settings):
    verdicts = ConditionedThresholds(Settings(**settings)).fit(fleet).judge(fleet)
    return list(find(Evidence(fleet, verdicts, fleet.events), EpisodeSettings()))


def fleet_with(*changes, seed=0, width=4, noise=0.04, torque=None):
    """Six aircraft. The first one's indicators are multiplied by ``changes``."""
    rng = np.random.default_rng(seed)
    state = {"torque": rng.uniform(0, 1, (6, SIZE))}
    state["torque"][0] = state["torque"][0] if torque is None else torque
    values = 10 * np.exp(0.5 * state["torque"][..., None] + rng.normal(0, noise, (6, SIZE, width)))
    for column, change in enumerate(changes):
        values[0, :, column] *= change
    return history(values, state)


def told(*changes, **layout):
    return found_in(fleet_with(*changes, **layout))


def brief(findings):
    return [(finding.cause, finding.level, finding.ended) for finding in findings]


def day_of(time):
    return (np.datetime64(time) - START) // np.timedelta64(1, "D")


@SEEDS
@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("change", [between(150, SIZE, 1.12), ramp(100, 160, 1.12)])
def test_a_slight_shift_that_settles_is_a_new_normal(change, width, seed):
    assert told(change, width=width, noise=0.02, seed=seed) == []


@SEEDS
@pytest.mark.parametrize("width", [1, 4])
def test_a_slight_fault_that_keeps_growing_alerts_if_no_indicator_denies_it(width, seed):
    growing = 1 + 0.01 * (np.clip(AGE - 200, 0, None) / 100) ** 2
    (finding,) = told(*[growing] * width, width=width, noise=0.0012, seed=seed)
    assert (finding.ended, day_of(finding.raised_at) > 220) == (None, True)
    assert "still growing" in finding.reason


@SEEDS
def test_a_step_that_holds_level_is_amber_and_asks_whether_work_was_done(seed):
    (finding,) = told(*[between(200, SIZE, 1.3)] * 4, seed=seed)
    assert brief([finding]) == [("component", "amber", None)]
    assert "was work done?" in finding.reason
    assert 200 <= day_of(finding.first_seen) <= 208


@SEEDS
@pytest.mark.parametrize(
    "change", [between(200, SIZE, 8), between(200, SIZE, 1.3) * ramp(260, SIZE, 3)]
)
def test_a_step_that_is_large_or_then_grows_is_red(change, seed):
    assert brief(told(change, change, seed=seed)) == [("component", "red", None)]


@SEEDS
@pytest.mark.parametrize("start", [150, SIZE - 3])
def test_a_brief_burst_on_one_indicator_is_never_red(start, seed):
    found = told(between(start, start + 3, 20), seed=seed)
    assert brief(found) == ([] if start == 150 else [("component", "amber", None)])


@SEEDS
@pytest.mark.parametrize("noise", [0.04, 0.3])
def test_ten_times_normal_and_rising_is_red_and_the_reason_shows_it(noise, seed):
    (finding,) = told(ramp(260, SIZE, 12), noise=noise, seed=seed)
    assert finding.level == "red"
    assert float(finding.reason.split("(")[1].split()[0]) > 8


@SEEDS
def test_a_life_that_ends_within_seven_readings_is_red_and_is_no_step(seed):
    (finding,) = told(between(SIZE - 7, SIZE, 2.2) * ramp(SIZE - 6, SIZE - 1, 6), seed=seed)
    assert (finding.level, "work done" in finding.reason) == ("red", False)
    (finding,) = told(between(SIZE - 6, SIZE, 6), seed=seed)
    assert finding.level == "amber"


@SEEDS
def test_a_step_with_another_on_top_is_not_said_to_have_held_level(seed):
    (finding,) = told(between(150, SIZE, 2) * between(SIZE - 2, SIZE, 5), seed=seed)
    assert "held level" not in finding.reason


@SEEDS
def test_a_short_burst_on_two_indicators_is_not_red_once_it_has_passed(seed):
    burst = between(150, 158, 6)
    assert "red" not in [finding.level for finding in told(burst, burst, seed=seed)]


@SEEDS
def test_aircraft_that_impact_hide_no_lasting_rise_on_another(seed):
    fleet = fleet_with(between(200, SIZE, 2), seed=seed)
    knocks = np.add.outer(SIZE * np.arange(1, 4), np.arange(50, SIZE - 20, 16)).ravel()
    fleet.values[np.add.outer(knocks, [0, 1]), 0] *= np.geomspace(2, 40, len(knocks))[:, None]
    assert [each.aircraft for each in found_in(fleet) if not each.ended] == ["A000"]


@SEEDS
def test_a_fault_that_pauses_is_one_alert_but_another_indicators_is_its_own(seed):
    first, second = between(100, 150, 3), between(220, SIZE, 3)
    (finding,) = told(first * second, seed=seed)
    assert (day_of(finding.first_seen) // 10, day_of(finding.raised_at) // 10) == (10, 22)
    assert [each.ended for each in told(first, second, seed=seed)] == ["cleared", None]


@SEEDS
def test_a_fault_that_shows_on_every_third_flight_alerts(seed):
    (finding,) = told(np.where((AGE > 200) & (AGE % 3 == 0), 2.5, 1), seed=seed)
    assert "comes and goes" in finding.reason


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("width", [1, 3])
def test_a_lone_young_bearing_whose_kurtosis_climbs_alerts_by_day_36(seed, width):
    values = np.random.default_rng(seed).uniform(3.0, 3.3, (1, 36, width))
    assert found_in(history(values)) == []
    values[0, 25:, 0] += np.linspace(0, 0.85, 12)[1:]
    assert [finding.ended for finding in found_in(history(values))] == [None]


@SEEDS
def test_a_fault_that_grows_from_a_parts_twentieth_operation_is_not_learned(seed):
    (finding,) = told(ramp(20, 45, 2), seed=seed)
    assert finding.ended is None
    assert day_of(finding.first_seen) < 40


@pytest.mark.parametrize("direction", ["up", "down", "both"])
def test_a_lasting_collapse_is_a_sensor_alert_whatever_is_watched(direction):
    found = found_in(fleet_with(*[between(250, SIZE, 0.3)] * 4), direction=direction)
    assert {each for each in brief(found) if each[0] == "sensor"} == {("sensor", "amber", None)}
    assert any(each.cause == "component" for each in found) == (direction != "up")


def test_the_fall_after_an_unrecorded_repair_is_no_sensor_fault():
    assert brief(told(between(100, 200, 6))) == [("component", "red", "cleared")]


def test_a_lasting_exceedance_alerts_and_says_whether_the_flight_state_explains_it():
    for fleet, words in (
        (fleet_with(np.full(SIZE, 1.2), torque=0.5), "state does not explain"),
        (fleet_with(torque=0.97), "state explains"),
    ):
        found = found_in(replace(fleet, limits={"ci0": 14.5}))
        (finding,) = [each for each in found if "its limit of 14.5" in each.reason]
        assert (finding.aircraft, finding.level, finding.ended) == ("A000", "amber", None)
        assert words in finding.reason
        assert "check the limit" not in finding.reason


def test_a_limit_that_the_whole_fleet_passes_is_itself_doubted():
    found = found_in(replace(fleet_with(), limits={"ci0": 9}))
    assert ["6 of 6 aircraft are past it" in each.reason for each in found] == [True] * 6


@pytest.mark.parametrize(("direction", "ratio", "limit"), [("up", 1.6, 19.5), ("down", 0.6, 8.4)])
@pytest.mark.parametrize("level", [None, "amber", "red"])
def test_only_a_limit_with_a_level_alerts_at_its_first_reading(level, direction, ratio, limit):
    fleet = fleet_with(between(SIZE - 1, SIZE, ratio), torque=0.5 + (AGE % 2) / 100)
    fleet = replace(fleet, limits={"ci0": limit}, limit_levels={"ci0": level} if level else {})
    found = found_in(fleet, direction=direction)
    assert brief(found) == ([("component", level, None)] if level else [])


def is_exceedance(finding):
    return "limit of" in finding.reason


@pytest.mark.parametrize("method", METHODS)
def test_a_floor_is_a_floor_whichever_method_alerts(method):
    fleet = replace(fleet_with(between(SIZE - 20, SIZE, 0.3)), limits={"ci0": 7})
    settings = Settings(alert_method=method, directions={"ci0": "down"})
    watch = Watch(EpisodeSettings())
    results = assess(Job(fleet, fleet.events, {}), settings, watch)
    (passed,) = filter(is_exceedance, watch.findings())
    assert "under its limit of 7 in 20 of 20 operations" in passed.reason
    assert not results["legacy"].verdicts.alarms.any()


def test_a_limit_is_passed_only_within_one_part():
    """Five readings before a replacement and five after are not eight of ten."""
    fleet = replace(fleet_with(between(195, 205, 5)), limits={"ci0": 30})
    assert len(list(filter(is_exceedance, found_in(fleet)))) == 1
    replaced = fleet.acquisitions.operations.iloc[[199]].assign(event="replacement")
    assert not any(map(is_exceedance, found_in(replace(fleet, events=replaced))))
