"""What makes an alert, and its level. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rotorwatch.core.limits import Limit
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


def found_in(fleet, **changed):
    verdicts = ConditionedThresholds(Settings(**changed)).fit(fleet).judge(fleet)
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
@pytest.mark.parametrize(
    "change",
    [between(200, SIZE, 1.2), 1 + 0.2 * np.clip((AGE - 130) / 70, 0, 1)],
    ids=["step", "drift"],
)
def test_a_fifth_more_on_two_indicators_is_amber_within_fifteen_flights(change, seed):
    (finding,) = told(change, change, seed=seed)
    assert (finding.level, finding.ended) == ("amber", None)
    assert 130 < day_of(finding.raised_at) <= 215


@SEEDS
def test_the_same_is_no_alert_in_a_fleet_whose_healthy_parts_move_as_far(seed):
    fleet = fleet_with(*[between(200, SIZE, 1.2)] * 2, seed=seed)
    settled = np.array([1, 1.15, 0.87, 1.1, 1.14, 0.9])[:, None] ** np.clip((AGE - 40) / 30, 0, 1)
    fleet.values[:] *= settled.reshape(-1, 1)
    assert found_in(fleet) == []
    fleet.values[250:SIZE, 0] *= 1.45
    assert brief(found_in(fleet)) == [("component", "amber", None)]


@SEEDS
@pytest.mark.parametrize(("parts", "faulty"), [(3, 2), (8, 3), (8, 8), (20, 12)])
@pytest.mark.parametrize("change", [ramp(60, 90, 1.35), ramp(60, SIZE, 1.45), ramp(90, 95, 0.55)])
def test_a_fault_of_a_whole_batch_never_becomes_how_far_healthy_parts_move(
    change, parts, faulty, seed
):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (parts, SIZE, 4)))
    for part in range(faulty):  # each a few flights after the last, or they are a common step
        values[part, :, :2] *= change[np.maximum(AGE - 5 * part, 0), None]
    found = found_in(history(values))
    assert [each.aircraft for each in found] == [f"A{part:03d}" for part in range(faulty)]
    assert not any(each.ended for each in found)


@SEEDS
def test_a_quarter_more_on_a_third_of_the_fleet_stays_an_alert(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (9, SIZE, 4)))
    for part in range(3):
        values[part, 60 + 7 * part :, :2] *= 1.25
    assert [each.ended for each in found_in(history(values))] == [None] * 3


@SEEDS
def test_parts_that_all_failed_in_the_end_still_show_how_far_healthy_ones_move(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (6, SIZE, 4)))
    for part, settled in enumerate([0.75, 0.8, 0.85, 0.78, 0.9, 0.82]):
        values[part] *= (ramp(45, 70, settled) * between(200 + 9 * part, SIZE, 5))[:, None]
    assert [day_of(each.first_seen) // 100 for each in found_in(history(values))] == [2] * 6


@SEEDS
@pytest.mark.parametrize(("parts", "faulty"), [(1, 1), (3, 1), (8, 3)])
@pytest.mark.parametrize(("lasts", "every", "ratio"), [(5, 15, 2), (3, 20, 3)])
@pytest.mark.parametrize("flown", [160, 173, SIZE])
def test_bursts_that_keep_coming_are_one_open_alert(
    flown, lasts, every, ratio, parts, faulty, seed
):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (parts, SIZE, 4)))
    for part in range(faulty):
        values[part, (AGE >= 100) & ((AGE - 6 * part) % every < lasts), :2] *= ratio
    assert [each.ended for each in found_in(history(values[:, :flown]))] == [None] * faulty


@SEEDS
def test_bursts_that_every_part_has_had_since_new_are_normal(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (6, SIZE, 4)))
    for part in range(6):
        values[part, (AGE + 3 * part) % 20 >= 16, :2] *= 2
    assert found_in(history(values)) == []


@SEEDS
@pytest.mark.parametrize("faulty", [1, 3])
def test_a_spike_on_every_fifth_flight_alerts_and_two_stray_ones_do_not(faulty, seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4)))
    values[-1, [-12, -5], :2] *= 30
    values[:faulty, 100::5, :2] *= 3
    assert [each.ended for each in found_in(history(values))] == [None] * faulty


@SEEDS
@pytest.mark.parametrize("faulty", [3, 7])
@pytest.mark.parametrize("kind", ["spikes", "scatter", "step"])
def test_a_lull_in_a_batchs_fault_is_no_recovery(kind, faulty, seed):
    rng = np.random.default_rng(seed)
    logs = rng.normal(0, 0.04 if kind == "spikes" else 0.08, (8, 400, 4))
    for part in range(faulty):
        own = logs[part, 100 + 7 * part :, :2]
        spikes = rng.random((len(own), 1)) < 0.25
        own += {"spikes": 0.9 * spikes, "scatter": 4 * own, "step": 0.22}[kind]
    found = [each.aircraft for each in found_in(history(np.exp(logs))) if not each.ended]
    assert found == [f"A{part:03d}" for part in range(faulty)]


@SEEDS
def test_an_indicator_that_spikes_from_new_may_spike_more_for_a_while(seed):
    rng = np.random.default_rng(seed)
    logs, rate = rng.normal(0, 0.04, (8, SIZE, 2)), np.full((8, SIZE), 0.06)
    rate[0, -60:] = 0.25
    logs[..., 0] += 0.9 * (rng.random((8, SIZE)) < rate)
    assert found_in(history(np.exp(logs))) == []


@SEEDS
def test_indicators_that_turn_erratic_together_support_each_other(seed):
    logs = np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 6))
    logs[0, -50:, 0] *= 2.6
    assert found_in(history(np.exp(logs))) == []
    logs[0, -50:, 1:] *= 2.6
    (finding,) = found_in(history(np.exp(logs)))
    assert ("erratic" in finding.reason, finding.ended) == (True, None)


@SEEDS
def test_one_spike_makes_no_part_erratic_however_large_and_quiet_the_fleet(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.01, (60, SIZE, 2)))
    values[0, -10] *= 2
    assert found_in(history(values)) == []


@SEEDS
def test_scatter_that_grows_during_the_baseline_is_not_learned(seed):
    logs = np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4))
    logs[0, 15:, 0] *= 6
    (finding,) = found_in(history(np.exp(logs)))
    assert ("erratic" in finding.reason, finding.ended) == (True, None)


@SEEDS
def test_half_of_the_parts_may_run_in_further_than_the_rest(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4)))
    for part in range(4):
        values[part] *= ramp(42 + 4 * part, 50 + 4 * part, 0.6)[:, None]
    assert found_in(history(values)) == []


@SEEDS
@pytest.mark.parametrize("ratio", [1.55, 0.4])
def test_an_old_step_of_a_lone_part_does_not_become_its_wander(ratio, seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.02, (1, SIZE, 4)))
    values[0, 90:, 0] *= ratio
    assert brief(found_in(history(values))) == [("component", "amber", None)]


@SEEDS
def test_a_slight_rise_on_many_indicators_alerts_though_none_is_past_its_limit(seed):
    rise = between(200, SIZE, 1.12)
    assert told(rise, noise=0.02, width=8, seed=seed) == []
    assert brief(told(*[rise] * 8, noise=0.02, width=8, seed=seed)) == [
        ("component", "amber", None)
    ]


@SEEDS
@pytest.mark.parametrize(("flights", "is_amber"), [(5, False), (6, False), (7, True)])
def test_medians_support_each_other_once_they_have_held_for_three_readings(flights, is_amber, seed):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(0, 0.04, (12, SIZE, 12)))
    method = ConditionedThresholds().fit(history(values))
    values[0, -20:] = np.exp(rng.normal(0, 0.002, (20, 12)))
    values[0, -flights:] *= 1.08
    assert (method.judge(history(values)).health.index[SIZE - 1] >= 1.4) == is_amber


@SEEDS
def test_a_fast_bearing_is_red_by_its_fifth_flight(seed):
    climb = np.append(np.ones(SIZE - 5), [1.25, 1.6, 2.1, 2.9, 4.2])
    (finding,) = told(climb, np.sqrt(climb), seed=seed)
    assert (finding.level, finding.advice) == ("red", "Inspect before the next flight")


@SEEDS
def test_a_part_that_was_fitted_ten_flights_ago_alerts_when_it_climbs(seed):
    climb = 1 + 0.7 * np.clip((AGE - SIZE + 9) / 8, 0, 1)
    fleet = fleet_with(climb, climb, seed=seed)
    fitted = fleet.acquisitions.operations.iloc[[SIZE - 11]].assign(event="replacement")
    assert [each.ended for each in found_in(replace(fleet, events=fitted))] == [None]


@SEEDS
def test_a_new_parts_climb_does_not_become_its_normal_though_it_has_no_peers(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (1, 200, 4)))
    values[0, 120:, :2] *= 1 + 0.08 * np.arange(1, 81).clip(max=10)[:, None]
    assert [each.ended for each in found_in(history(values, replacements=[(0, 120)]))] == [None]


@SEEDS
def test_one_indicator_that_falls_is_the_parts_fault_and_not_its_sensors(seed):
    for ratio in (0.55, 0.3):
        (finding,) = told(between(260, SIZE, ratio), seed=seed)
        assert brief([finding]) == [("component", "amber", None)]
        assert finding.reason.startswith("ci0 fell to")


@pytest.mark.parametrize(("readings", "alerts"), [(1, 0), (2, 0), (3, 1)])
def test_a_type_with_no_baseline_yet_needs_three_readings(readings, alerts):
    values = np.exp(np.random.default_rng(0).normal(0, 0.04, (6, 20, 2)))
    values[0, -readings:] *= 6
    assert len(found_in(history(values))) == alerts


@SEEDS
def test_one_reading_that_would_be_red_is_amber_until_the_next(seed):
    leap = between(SIZE - 1, SIZE, 5)
    (finding,) = told(leap, seed=seed)
    assert (finding.level, finding.ended) == ("amber", None)
    assert "may yet pass" in finding.reason
    assert len(told(*[between(SIZE - 1, SIZE, 2.7)] * 2, seed=seed)) == 1
    assert told(between(SIZE - 1, SIZE, 2.7), seed=seed) == []
    assert told(between(SIZE - 2, SIZE - 1, 5), seed=seed) == []


@SEEDS
def test_one_large_reading_on_three_indicators_is_amber_in_a_fleet_that_never_spikes(seed):
    assert brief(told(*[between(SIZE - 1, SIZE, 1.78)] * 3, noise=0.03, seed=seed)) == [
        ("component", "amber", None)
    ]
    assert told(*[between(SIZE - 1, SIZE, 1.4)] * 4, noise=0.03, seed=seed) == []


@pytest.mark.parametrize(
    ("readings", "expected"), [(1, {("sensor", "amber")}), (3, {("component", "red")})]
)
def test_one_value_on_every_indicator_is_the_sensors_unless_it_lasts(readings, expected):
    fleet = fleet_with()
    fleet.values[SIZE - readings : SIZE] = 999
    assert {(each.cause, each.level) for each in found_in(fleet)} == expected


@SEEDS
def test_one_reading_is_no_alert_where_another_part_has_spiked_nearly_as_high(seed):
    fleet = fleet_with(between(SIZE - 1, SIZE, 5), seed=seed)
    fleet.values[SIZE + 100, 0] *= 4
    assert found_in(fleet) == []


def test_a_new_fleet_waits_to_see_whether_a_doubling_lasts():
    def after(readings):
        values = np.exp(np.random.default_rng(0).normal(0, 0.04, (6, 38, 2)))
        values[0, -readings:, 0] *= 2
        return len(found_in(history(values)))

    assert (after(5), after(15)) == (0, 1)


@SEEDS
@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("ratios", [(1.35, 1.35), (1.5, 1), (0.55, 1)])
def test_a_few_parts_that_have_held_steady_alert_short_of_a_large_change(ratios, parts, seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (parts, 150, 2)))
    values[0, 130:] *= ratios
    assert brief(found_in(history(values))) == [("component", "amber", None)]


@SEEDS
@pytest.mark.parametrize("parts", [1, 2, 4])
def test_a_part_that_has_long_been_erratic_is_not_its_own_excuse(parts, seed):
    logs = np.random.default_rng(seed).normal(0, 0.04, (parts, SIZE, 2))
    logs[0, 100:] *= 6
    values = np.exp(logs)
    assert [each.ended for each in found_in(history(values))] == [None]


@SEEDS
def test_an_indicator_that_is_read_on_every_other_flight_turns_red(seed):
    fleet = fleet_with(between(SIZE - 12, SIZE, 8), seed=seed)
    fleet.values[::2, 0] = np.nan
    assert brief(found_in(fleet)) == [("component", "red", None)]


@SEEDS
@pytest.mark.parametrize("since", [0, 1, 4, 12, 40])
@pytest.mark.parametrize("ratio", [1.4, 3, 0.5])
def test_a_fault_is_last_seen_when_its_readings_come_back(ratio, since, seed):
    (finding,) = told(*[between(200, SIZE - since, ratio)] * 2, seed=seed)
    assert day_of(finding.last_seen) == SIZE - since - 1


@SEEDS
def test_running_in_is_no_fault(seed):
    assert told(*[1 + 0.5 * np.exp(-AGE / 8)] * 4, seed=seed) == []


@SEEDS
@pytest.mark.parametrize(("louder", "lasting"), [(0.5, 20), (0.4, 30), (1, 15)])
def test_nor_is_running_in_that_outlasts_the_baseline(louder, lasting, seed):
    new = np.where(AGE >= 150, 1 + louder * np.exp(-(AGE - 150).clip(0) / lasting), 1)
    fleet = fleet_with(new, new, seed=seed)
    fitted = fleet.acquisitions.operations.iloc[[149]].assign(event="replacement")
    assert found_in(replace(fleet, events=fitted)) == []


@SEEDS
@pytest.mark.parametrize(
    ("louder", "lasting"), [(0.2, 10), (0.5, 20), (0.4, 45), (-0.1, 20), (-0.1, 60)]
)
@pytest.mark.parametrize("ratios", [(1.2, 1.2), (1.4,), (0.55,)], ids=str)
def test_a_fleet_that_ran_in_or_settled_still_shows_slight_faults(ratios, louder, lasting, seed):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(0, 0.04, (8, SIZE, 4)))
    values *= 1 + louder * rng.uniform(0.7, 1.3, (8, 1, 1)) * np.exp(-AGE / lasting)[:, None]
    assert found_in(history(values)) == []
    values[0, -30:, : len(ratios)] *= ratios
    assert [(each.aircraft, each.ended) for each in found_in(history(values))] == [("A000", None)]


@SEEDS
def test_a_young_part_is_judged_in_a_fleet_whose_parts_run_in(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4)))
    values *= 1 + 0.5 * np.exp(-AGE / 20)[:, None]
    values[0, -20:] *= 1.3
    values[0, -10:, :2] *= 1.7
    fleet = history(values, replacements=[(0, SIZE - 20)])
    assert np.isfinite(ConditionedThresholds().fit(fleet).judge(fleet).health.index).all()
    assert [(each.aircraft, each.ended) for each in found_in(fleet)] == [("A000", None)]


@SEEDS
def test_a_part_whose_running_in_is_over_may_fall_no_further_than_any_other(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4)))
    values *= 1 + np.exp(-AGE / 10)[:, None]
    values[0, 200:, 0] *= 0.55
    assert [(each.aircraft, each.ended) for each in found_in(history(values))] == [("A000", None)]


@SEEDS
def test_a_young_fleet_in_which_half_of_the_parts_settle_is_quiet(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4)))
    values[1::2] *= ramp(45, 70, 1.1)[:, None]
    assert [found_in(history(values[:, :flown])) for flown in (90, 105, 120, 150)] == [[]] * 4


@SEEDS
def test_a_large_fall_alerts_though_half_of_the_parts_have_settled_far(seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, SIZE, 4)))
    values[1::2] *= ramp(45, 70, 1.13)[:, None]
    values[0, 200:, 0] *= 0.55
    assert brief(found_in(history(values))) == [("component", "amber", None)]


@SEEDS
def test_a_new_part_that_falls_far_below_its_peers_is_not_running_in(seed):
    assert brief(told(between(25, SIZE, 0.55), seed=seed)) == [("component", "amber", None)]


@SEEDS
@pytest.mark.parametrize("kind", ["fall", "scatter"])
def test_falls_and_scatter_are_watched_once_the_baseline_is_complete(kind, seed):
    values = np.exp(np.random.default_rng(seed).normal(0, 0.04, (8, 70, 4)))
    values[0, 44:, :2] = values[0, 44:, :2] * 0.55 if kind == "fall" else values[0, 44:, :2] ** 6
    assert [(each.aircraft, each.ended) for each in found_in(history(values))] == [("A000", None)]


@SEEDS
@pytest.mark.parametrize("noise", [0.005, 0.02, 0.04])
def test_scatter_that_grows_fivefold_is_amber(noise, seed):
    shaking = np.exp(np.random.default_rng(9).normal(0, 4.9 * noise, SIZE) * (AGE >= 260))
    (finding,) = told(shaking, noise=noise, seed=seed)
    assert (finding.level, finding.ended) == ("amber", None)
    assert "erratic" in finding.reason


def test_an_erratic_indicators_range_is_never_quoted_from_one_reading():
    """A new part's scatter is first judged at its 41st reading, so its alert begins there."""
    values = np.exp(np.random.default_rng(0).normal(0, 0.01, (6, 140, 4)))
    values[0, 100:, 0] *= 1.12 ** (-1.0) ** np.arange(40)
    reasons = [
        each.reason
        for flown in range(105, 141)
        for each in found_in(history(values[:, :flown], replacements=[(0, 80)]))
    ]
    assert reasons[0].startswith("ci0 has become erratic.")
    assert reasons[-1].startswith("ci0 has become erratic: it has ranged from 0.")


URGENCY = [
    "Inspect at the next opportunity",
    *(f"Inspect at the next opportunity, and within {n} operations" for n in (50, 25, 10, 3)),
    "Inspect before the next flight",
]


@settings(max_examples=25, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    rises=st.lists(st.sampled_from([0.03, 0.06, 0.15, 0.3, 0.7]), min_size=14, max_size=14),
    width=st.integers(1, 3),
)
def test_while_readings_worsen_the_level_and_the_advice_never_relax(seed, rises, width):
    """Each night is fitted afresh, as a small fleet's is."""
    values = np.random.default_rng(seed).normal(0, 0.03, (6, 104, 4))
    values[0, 90:, :width] = np.cumsum(rises)[:, None]
    urgency = []
    for flown in range(91, 105):
        findings = found_in(history(np.exp(values[:, :flown])))
        showing = [each for each in findings if each.aircraft == "A000" and not each.ended]
        urgency.append(max((URGENCY.index(each.advice) for each in showing), default=-1))
    assert urgency == sorted(urgency)
    assert urgency[-1] >= 0


@SEEDS
def test_an_old_slight_alert_does_not_swallow_a_later_fault(seed):
    change = between(90, SIZE, 1.3) * between(270, SIZE, 2)
    old, new = told(change, change, seed=seed)
    assert (old.ended, new.ended) == ("cleared", None)
    assert 265 < day_of(new.first_seen) < 273
    assert float(old.reason.split()[2]) / float(old.reason.split()[4]) < 1.5


def wearing_out(failures):
    """Five absolute temperatures that rise by 0.5%, or 5 σ, over the last 40 flights of a life."""
    rng, lives = np.random.default_rng(0), [150, 170, 190, 210, 230, 250]
    values = 600 + rng.normal(0, 0.6, (26, 250, 5))
    for own, life in zip(values, lives, strict=False):
        own += 3 * np.clip((np.arange(250) - life + 40) / 40, 0, 1)[:, None]
        own[life:] = np.nan
    fleet = history(values, replacements=list(enumerate(lives))[:failures])
    found = found_in(replace(fleet, events=fleet.events.assign(event="failure")))
    return [each for each in found if each.cause == "component"]


def test_recorded_failures_teach_when_to_turn_red_and_none_teaches_its_own():
    assert [each.level for each in wearing_out(failures=0)] == ["amber"] * 6
    assert [each.level for each in wearing_out(failures=6)] == ["amber"] + ["red"] * 5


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
@pytest.mark.parametrize("start", [150, SIZE - 2])
def test_two_wild_readings_are_never_red(start, seed):
    found = told(between(start, start + 2, 20), seed=seed)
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


@SEEDS
def test_a_step_with_another_on_top_is_not_said_to_have_held_level(seed):
    *_, finding = told(between(150, SIZE, 2) * between(SIZE - 2, SIZE, 5), seed=seed)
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
    assert "erratic" in finding.reason


@pytest.mark.parametrize("seed", range(8))
def test_a_lone_parts_fault_under_load_is_not_learned_as_the_loads_effect(seed):
    rng = np.random.default_rng(seed)
    torque = rng.uniform(0, 1, (1, SIZE))
    logs = 0.5 * torque[..., None] + rng.normal(0, 0.04, (1, SIZE, 4))
    logs[(torque > 0.6) & (AGE >= 140), :2] += np.log(2)
    assert [each.ended for each in found_in(history(np.exp(logs), {"torque": torque}))] == [None]


@SEEDS
def test_a_lone_bearing_may_settle_by_a_third_but_not_by_a_large_change(seed):
    values = np.random.default_rng(seed).uniform(3.0, 3.3, (1, 120, 3))
    values[0, 60:, 0] *= 1.3
    assert found_in(history(values)) == []
    values[0, 90:, 0] *= 1.3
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
    assert any(each.cause == "component" for each in found) == (direction == "down")


def test_the_fall_after_an_unrecorded_repair_is_no_sensor_fault():
    assert brief(told(between(100, 200, 6))) == [("component", "red", "cleared")]


def test_a_lasting_exceedance_alerts_and_says_whether_the_flight_state_explains_it():
    for fleet, words in (
        (fleet_with(np.full(SIZE, 1.2), torque=0.5), "state does not explain"),
        (fleet_with(torque=0.97), "state explains"),
    ):
        found = found_in(replace(fleet, limits={"ci0": (Limit(14.5),)}))
        (finding,) = [each for each in found if "its limit of 14.5" in each.reason]
        assert (finding.aircraft, finding.level, finding.ended) == ("A000", "amber", None)
        assert words in finding.reason
        assert "check the limit" not in finding.reason


def test_a_limit_that_the_whole_fleet_passes_is_itself_doubted():
    found = found_in(replace(fleet_with(), limits={"ci0": (Limit(9, side="max"),)}))
    assert ["6 of 6 aircraft are past it" in each.reason for each in found] == [True] * 6


@pytest.mark.parametrize(("direction", "ratio", "limit"), [("up", 1.6, 19.5), ("down", 0.6, 8.4)])
@pytest.mark.parametrize("level", [None, "amber", "red"])
def test_only_a_limit_with_a_level_alerts_at_its_first_reading(level, direction, ratio, limit):
    fleet = fleet_with(between(SIZE - 1, SIZE, ratio), torque=0.5 + (AGE % 2) / 100)
    fleet = replace(fleet, limits={"ci0": (Limit(limit, level),)})
    found = found_in(fleet, direction=direction)
    assert brief(found) == ([("component", level, None)] if level else [])
    assert all(", which was its last." in each.reason for each in found)


def is_exceedance(finding):
    return "limit of" in finding.reason


@pytest.mark.parametrize("method", METHODS)
def test_a_floor_is_a_floor_whichever_method_alerts(method):
    fleet = replace(fleet_with(between(SIZE - 20, SIZE, 0.3)), limits={"ci0": (Limit(7),)})
    chosen = Settings(alert_method=method, directions={"ci0": "down"})
    watch = Watch(EpisodeSettings())
    results = assess(Job(fleet, fleet.events, {}), chosen, watch)
    (passed,) = filter(is_exceedance, watch.findings())
    assert "under its limit of 7 in 20 of 20 operations" in passed.reason
    assert not results["legacy"].verdicts.alarms.any()


def test_a_limit_is_passed_only_within_one_part():
    """Five readings before a replacement and five after are not eight of ten."""
    fleet = replace(fleet_with(between(195, 205, 5)), limits={"ci0": (Limit(30),)})
    assert len(list(filter(is_exceedance, found_in(fleet)))) == 1
    replaced = fleet.acquisitions.operations.iloc[[199]].assign(event="replacement")
    assert not any(map(is_exceedance, found_in(replace(fleet, events=replaced))))
