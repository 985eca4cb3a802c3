from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.watch import Watch
from rotorwatch.thresholds.model import METHODS
from tests.support.histories import START, events, history_of

SIZE = 200


def watched(change, *happened, method="conditioned", seed=0):
    """Six healthy aircraft with two indicators, after ``change`` has had the first one's values."""
    rng = np.random.default_rng(seed)
    state = rng.normal(size=(6 * SIZE, 3))
    values = 50 + 3 * state[:, :1] + rng.normal(size=(6 * SIZE, 2))
    change(values[:SIZE])
    history = replace(history_of(values, state, aircraft=6), events=events(*happened))
    watch = Watch(EpisodeSettings())
    watch.add(Evidence(history, METHODS[method]().fit(history).judge(history), history.events))
    return watch


def adding(rows, size, columns=slice(None)):
    def change(values):
        values[rows, columns] += size

    return change


def brief(watch):
    return [(f.aircraft, f.cause, f.level, f.ended) for f in watch.findings()]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [0, 8, 1e6])
def test_a_healthy_fleet_with_a_lone_spike_has_no_alert(size, seed):
    assert brief(watched(adding(120, size), seed=seed)) == []


def test_a_large_step_is_an_alert_at_once_and_red_at_its_third_reading():
    for readings, level in ((1, "amber"), (2, "amber"), (3, "red")):
        found = brief(watched(adding(slice(-readings, None), 100)))
        assert found == [("A0", "component", level, None)]


def test_a_newest_reading_like_earlier_spikes_is_no_alert():
    assert brief(watched(adding([60, 120, -1], 40))) == []


@pytest.mark.parametrize("method", ["conditioned", "density"])
def test_a_fault_on_two_indicators_is_one_finding_with_its_evidence(method):
    (finding,) = watched(adding(slice(180, None), 80), method=method).findings()
    assert (finding.first_seen - START).days in {180, 181}
    assert (finding.level, finding.advice) == ("red", "Inspect before the next flight")
    assert {"i0", "i1"} <= set(finding.evidence)
    trend = finding.charts[0]
    assert {"threshold", "reading", "alarm"} <= {line.label for line in trend.lines}
    assert trend.bands[0].low[0] < 50 < trend.bands[0].high[0]
    assert "Flight state: p0" in [chart.title for chart in finding.charts]


def test_maintenance_ends_an_episode_and_the_new_part_is_still_learning():
    watch = watched(adding(slice(150, 190), 100), ("A0", 189.5, "fault", None))
    assert brief(watch) == [("A0", "component", "red", "maintained")]
    assert [entry.status for entry in watch.coverage] == ["learning"] + ["monitored"] * 5


def test_a_stuck_sensor_is_told_from_a_fault_and_does_not_clear_one():
    def stick(values):
        values[170:, 0] = 99

    watch = watched(stick)
    assert brief(watch) == [("A0", "sensor", "amber", None)]
    assert watch.coverage[0].status == "not_assessed"

    def fail_then_stick(values):
        values[150:, 0] += 200
        stick(values)

    assert brief(watched(fail_then_stick)) == [
        ("A0", "component", "red", None),
        ("A0", "sensor", "amber", None),
    ]


def test_a_threshold_that_moves_materially_is_named():
    watch = watched(adding(0, 0))
    key = ("fleet", "gear", "i0")
    threshold, margin = watch.thresholds[key]
    assert watch.moved_since({key: threshold + 0.1 * margin}) == []
    assert "i0 on gear (fleet) moved from" in watch.moved_since({key: threshold + margin})[0]
