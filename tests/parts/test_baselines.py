"""A moved part's baseline and life, on simulated fleets whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rotorwatch.backtest.nights import Nights
from rotorwatch.backtest.replay import replay
from rotorwatch.core.history import EVENT_COLUMNS
from rotorwatch.prognosis.lives import lives_of
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.findings import find
from rotorwatch.thresholds.detectors import InstalledDetector
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.warehouse.repairs import with_repairs_as_read
from tests.conditioned.fleets import DAY, START, history

SIZE, SWAP = 160, 100
FAULT = 1 + 0.8 * np.clip((np.arange(SIZE) - 60) / 30, 0, 1)


def swapped(seed=0, damage=1.0, installations=0.15):
    """Part P1 goes from A001 to A000. Installations differ by that share, and parts do not."""
    rng = np.random.default_rng(seed)
    values = 10 * np.exp(
        rng.normal(0, 0.05, (12, SIZE, 2)) + rng.normal(0, installations, (12, 1, 2))
    )
    serials = np.array([[f"P{number}"] * SIZE for number in range(12)], dtype=object)
    serials[[0, 1], SWAP:] = serials[[1, 0], SWAP:]
    values *= np.where(serials == "P1", damage, 1)[..., None]
    return history(values, serials=serials)


def with_events(fleet, *rows):
    rows = [
        (name, START + (at - 0.5) * 24 * np.timedelta64(1, "h"), event) for name, at, event in rows
    ]
    return replace(
        fleet, events=pd.DataFrame(rows, columns=list(EVENT_COLUMNS)).astype(EVENT_COLUMNS)
    )


def judged(fleet):
    model = ThresholdModel("conditioned")
    model.learn(fleet)
    return model, model.judge(fleet)


def showing(fleet):
    found = find(Evidence(fleet, judged(fleet)[1], fleet.events), EpisodeSettings())
    return [each.aircraft for each in found if not each.ended]


@pytest.mark.parametrize("seed", range(4))
def test_a_fault_shows_where_its_part_went_and_a_healthy_swap_shows_nothing(seed):
    assert showing(swapped(seed, FAULT)) == ["A000"]
    assert showing(swapped(seed)) == []


def test_what_is_expected_of_a_moved_part_is_its_healthy_level_in_the_new_installation():
    healthy, verdicts = swapped(), judged(swapped(damage=FAULT))[1]
    truth = np.median(healthy.values[SWAP:SIZE], axis=0)
    np.testing.assert_allclose(verdicts.expected[SIZE - 1], truth, rtol=0.1)
    np.testing.assert_allclose(verdicts.values, swapped(damage=FAULT).values)
    assert not verdicts.is_learning[SWAP:SIZE].any()


def test_a_verdict_after_a_move_rests_on_no_later_reading():
    fleet = swapped(damage=FAULT)
    model, verdicts = judged(fleet)
    changed = fleet.values.copy()
    changed[SWAP + 30 : SIZE] *= 3
    later = model.judge(replace(fleet, values=changed))
    early = slice(SWAP, SWAP + 30)
    np.testing.assert_allclose(later.expected[early], verdicts.expected[early], rtol=0.01)


def test_an_overhaul_renews_a_part_unless_its_readings_are_still_the_faults():
    overhauled = [("A000", SWAP, "overhaul")]
    cured = with_events(swapped(damage=np.where(np.arange(SIZE) < SWAP, FAULT, 1)), *overhauled)
    assert SWAP not in with_repairs_as_read(cured).moves
    assert showing(with_repairs_as_read(cured)) == []
    uncured = with_events(swapped(damage=FAULT, installations=0.03), *overhauled)
    assert SWAP in with_repairs_as_read(uncured).moves


@pytest.mark.parametrize(("event", "is_doubted"), [("fault", True), ("replacement", False)])
def test_a_repair_that_changed_nothing_is_seen_with_no_earlier_alert(event, is_doubted):
    values = 10 * np.exp(np.random.default_rng(0).normal(0, 0.05, (8, SIZE)))
    values[0] *= FAULT
    fleet = with_events(history(values), ("A000", SWAP, event))
    assert with_repairs_as_read(fleet).events.empty == is_doubted
    values[0, SWAP + 20 :] /= FAULT[-1]
    late = with_repairs_as_read(with_events(history(values), ("A000", SWAP, event)))
    assert late.installation_starts[1] == SWAP + 20 * is_doubted


def test_a_life_goes_on_across_a_swap_and_ends_at_an_overhaul():
    fleet = with_events(swapped(), ("A000", SWAP, "replacement"), ("A001", SWAP, "replacement"))
    lives = {life.aircraft: life for life in lives_of(fleet)}
    moved = lives["A000"]
    assert (len(lives_of(fleet)), moved.ending) == (12, "in_service")
    assert moved.ages.tolist() == list(range(1, SIZE + 1))
    assert moved.stays == [("A001", range(SWAP)), ("A000", range(SWAP, SIZE))]
    assert moved.times[-1] == START + (SIZE - 1) * DAY
    levels = np.median(moved.values[SWAP + 27 :], axis=0) / np.median(moved.values[:SWAP], axis=0)
    np.testing.assert_allclose(levels, 1, atol=0.06)
    renewed = lives_of(with_events(swapped(), ("A000", SWAP, "overhaul")))
    assert sorted(int(life.ages[-1]) for life in renewed)[:2] == [SIZE - SWAP, SWAP]


def test_a_back_test_raises_it_on_the_new_aircraft_on_the_first_night_there():
    fleet = swapped(damage=FAULT)
    ends = START + np.arange(SWAP - 2, SWAP + 4) * DAY + np.timedelta64(1, "h")
    told = replay([fleet], Nights(START, ends, np.arange(len(ends)) == 0))
    raised = [(each.alert.aircraft, np.datetime64(each.raised_at, "D")) for each in told]
    assert raised == [("A001", START + (SWAP - 2) * DAY), ("A000", START + SWAP * DAY)]


class OwnBaseline:
    """Holds each baseline to its first readings."""

    def fit(self, readings):
        pass

    def predict(self, readings):
        normal = readings.values.groupby(readings.baseline).transform(lambda x: x[:30].median())
        return normal, 1.3 * normal


def test_the_baseline_of_an_installed_detector_follows_the_part_too(monkeypatch):
    monkeypatch.setattr(InstalledDetector, "_made", lambda _: OwnBaseline())
    fleet, model = swapped(damage=FAULT), ThresholdModel("own")
    model.learn(fleet)
    newest = model.judge(fleet).alarms[fleet.acquisitions.newest_operations]
    assert newest.any(axis=1).tolist() == [True, *[False] * 11]
