import numpy as np
import pytest

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.thresholds.metrics import Windows, measure, overall
from rotorwatch.thresholds.model import METHODS
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import Sweep, plan_trials
from tests.support.histories import events, history_of
from tests.thresholds.test_paper_methods import manoeuvring_fleet


def scores(alarming, *happened, **settings):
    history = history_of(np.arange(200), aircraft=2)
    alarms = np.isin(np.arange(200), alarming)[:, None]
    windows = Windows.of(history, events(*happened), Settings(**settings))
    measured = measure(history, windows, alarms, np.ones_like(alarms))
    return overall(measured.series, measured.faults)


def test_rates_by_hand():
    # The window is operations 50 to 79; 40 to 49 follow the onset and count for neither rate.
    found = scores([3, 45, 48, 49, 50, 79, 80, 150], ("A0", 79, "fault", 40))
    assert found == {
        "iac": 2 / 30,
        "bar": 3 / 160,
        "faults": 1,
        "faults_caught": 1,
        "lead_operations": 35,
        "window_share": 2 / 8,
    }


def test_windows_stop_at_an_aircrafts_first_operation_and_are_pooled():
    found = scores([95, 104], ("A1", 9, "failure", None), ("A0", 50, "fault", None))
    assert (found["iac"], found["bar"]) == (1 / 40, 1 / 160)
    assert (found["faults"], found["faults_caught"], found["lead_operations"]) == (2, 1, 6)


def test_with_no_fault_iac_is_undefined_and_a_warm_up_is_left_out():
    found = scores([5, 60], ("A0", 70, "replacement", None), warm_up_operations=40)
    assert np.isnan(found["iac"])
    assert found["bar"] == 1 / 120


def test_the_default_sweep_is_the_papers_table():
    trials = [t for t in plan_trials(Settings()) if t.method == "flight_state"]
    assert [(t.settings.pca_cutoff, t.settings.trimming, t.settings.alpha) for t in trials] == [
        (97.5, 97.5, 0.5), (95, 97.5, 0.5), (99, 97.5, 0.5), (97.5, 95, 0.5), (97.5, 97.5, 0.7),
    ]  # fmt: skip
    with pytest.raises(ConfigurationError, match="trimming = 120"):
        plan_trials(Settings(), trimming=[120])


@pytest.mark.parametrize(
    "grid", [{}, {"pca_cutoff": [90, 99], "trimming": [90, 99], "alpha": [0, 0.3, 1]}]
)
def test_each_row_of_a_sweep_equals_a_run_with_its_settings(grid):
    history = history_of(*manoeuvring_fleet(0), aircraft=3, acquisitions=2)
    happened = events(("A0", 60, "fault", 20), ("A2", 99, "failure", None))
    windows = Windows.of(history, happened, Settings())
    sweep = Sweep(plan_trials(Settings(), **grid))
    sweep.add(history, windows)
    table = sweep.table()
    assert table["bar"].nunique() >= 3
    for trial, row in zip(sweep.trials, table.to_dict("records"), strict=True):
        verdicts = METHODS[trial.method](trial.settings).fit(history).judge(history)
        measured = measure(history, windows, verdicts.alarms, verdicts.is_judged)
        expected = overall(measured.series, measured.faults)
        del expected["lead_operations"]
        assert {name: row[name] for name in expected} == pytest.approx(expected, nan_ok=True)
