"""What the analyst is told on the public data, counted as the scoreboard counts it."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from benchmarks import alarms
from benchmarks.scoreboard import indicators
from benchmarks.scoreboard.healthy_fleet import healthy_fleet
from benchmarks.scoreboard.indicators import replayed
from rotorwatch.backtest.nights import Cutter, only
from rotorwatch.core.fleet import Fleet
from rotorwatch.thresholds.metrics import Windows, with_rates


def sources(alert):
    return list(dict.fromkeys(part.partition(".")[2] for part, _ in json.loads(alert.parts)))


def first_night(case):
    return case.row("", "design", "", case.first_night)


def replay_of(case):
    alerts = replayed(case.histories, case.fleet, indicators.REFITS)
    return case.row("", "design", "", alerts, run="replay")


@pytest.mark.parametrize("name", ["bearings", "bearing-settling"])
def test_each_bearing_alone_and_each_pair_alarms_only_from_its_onset(shared_data, name):
    case = indicators.load(shared_data / name, indicators.recorded)
    (whole,) = case.histories
    row, names = first_night(case), list(whole.acquisitions.spans)
    assert (row.faults_alerted, row.true_alerts, row.false_alerts) == (len(names), len(names), 0)
    for chosen in (each for size in (1, 2) for each in itertools.combinations(names, size)):
        history = only(whole, whole.acquisitions.operations["aircraft"].isin(chosen).to_numpy())
        counts = Windows.of(history, case.truth, alarms.SETTINGS).count(
            *alarms.DETECTORS["conditioned"](history)
        )
        iac, bar = with_rates(counts)[["iac", "bar"]].mean()
        assert iac >= 0.95, chosen
        assert bar <= 0.003, chosen
        assert case.row("", "design", "", replayed([history], case.fleet, 1)).false_alerts == 0


def test_ten_bearing_lives_end_red_with_few_alerts(shared_data):
    case = indicators.load(shared_data / "bearing-lives", indicators.lives)
    red = {
        alert.aircraft for alert in case.first_night if (alert.level, alert.ended) == ("red", None)
    }
    assert len(red) == 10
    assert len(case.first_night) <= 20
    assert first_night(case).false_alerts <= 2
    assert replay_of(case).false_alerts <= 2


def test_one_bad_bearing_among_four_is_one_alert(shared_data):
    case = indicators.load(shared_data / "bearings-on-one-shaft", indicators.one_shaft)
    (alert,) = case.first_night
    assert (alert.level, sources(alert)[0]) == ("red", "bearing1")
    assert "outer race" in alert.reason.split(". ")[0]


def test_seven_faulty_gearboxes_are_found_with_a_seeded_part_near_the_top(shared_data):
    folder = shared_data / "gearbox-faults"
    case, truth = indicators.load(folder, indicators.seeded), pd.read_csv(folder / "truth.csv")
    assert first_night(case).faults_alerted == 7
    assert len(case.first_night) <= 10
    assert {alert.subject for alert in case.first_night} == {"box"}
    seeded = {
        r.aircraft: {f.partition(":")[0] for f in r.faults.split()} for r in truth.itertuples()
    }
    assert (
        len({a.aircraft for a in case.first_night if seeded[a.aircraft] & set(sources(a)[:2])}) >= 6
    )
    for alert in case.first_night:
        candidates = json.loads(alert.evidence)["Candidates"]
        assert any(f"box.{part}" in candidates for part in seeded[alert.aircraft])


def test_turbines_in_service_raise_few_false_alerts(shared_data):
    case = indicators.load(shared_data / "turbines", indicators.recorded)
    row = replay_of(case)
    assert row.false_alerts <= 1
    assert row.faults_alerted >= 4
    # The first hot days lie at the edge of the flight states, where a curve can lead anywhere.
    (generator,) = (each for each in case.histories if each.component == "GENERATOR")
    for night in ("2016-07-24", "2016-08-05"):
        known = Cutter().before(generator, np.datetime64(night, "us")).history
        assert {alert.aircraft for alert in replayed([known], case.fleet, 1)} <= {"T06"}


def test_a_healthy_simulated_fleet_of_300_series_is_quiet():
    alerts = replayed(list(healthy_fleet(seed=1)), Fleet(), refits=1)
    assert len(alerts) <= 4  # in 4,000 flights
    assert all(alert.level == "amber" for alert in alerts)


def test_a_restart_raises_nothing_and_each_failing_bearing_is_found_after_its_onset(shared_data):
    folder = shared_data / "bearings-restarted"
    onsets = pd.read_csv(folder / "truth.csv").dropna().set_index("component")["onset"]
    alerts = indicators.load(folder, indicators.restarted).first_night
    assert sorted(alert.subject for alert in alerts) == sorted(onsets.index)
    for alert in alerts:
        assert pd.Timestamp(alert.first_seen, tz="UTC") >= pd.Timestamp(onsets[alert.subject])


def test_nineteen_engines_in_twenty_are_red_before_they_fail(shared_data):
    case = indicators.load(shared_data / "engines-regimes", indicators.recorded)
    assert first_night(case).false_alerts == 0
    assert sum(alert.level == "red" for alert in case.first_night) >= 0.95 * 260
