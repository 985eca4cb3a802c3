import datetime as dt
import shutil

import pandas as pd
import pytest

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.pipeline.run import StepStatus
from rotorwatch.simulate.systems import FLEET_TOML, HydraulicsPlan, Leak, write_fleet
from rotorwatch.systems.model import Reconstructor
from rotorwatch.tracking.pictures import to_png
from rotorwatch.warehouse.decisions import Decisions
from tests.systems.support import QUICK_TOML, flight_frame

pytestmark = pytest.mark.integration
LSTM = "rotorwatch-systems-sim-airliner--hydraulics-lstm_ae"
TRAININGS = "FROM system_trainings WHERE model != 'regression'"
HEALTH = (
    "SELECT * EXCLUDE (run_id, registered_model, raises_alerts) FROM system_health ORDER BY ALL"
)


def fill(bench, **plan):
    bench.write("fleet.toml", write_fleet(bench.inbox, HydraulicsPlan(phase_s=150, **plan)))
    bench.configure(QUICK_TOML)
    return bench


def add_flight(bench, name, frame, aircraft="SIM-B01", start="2025-01-01"):
    times = pd.Timestamp(start) + pd.to_timedelta(frame["time_s"], unit="s")
    bench.write(
        f"flights/{aircraft}/{name}.parquet", frame.drop(columns="time_s").assign(timestamp=times)
    )


def night(bench, **options):
    bench.ingest()
    return bench.analyse("systems", **options)


def versions(bench):
    return bench.rows("SELECT count(*) FROM models WHERE name = ?", LSTM)[0][0]


def coverage(bench):
    return {(c.aircraft, c.subject): c.status for c in bench.outcome("systems").coverage}


@pytest.fixture
def small(bench):
    night(fill(bench, aircraft=1, flights=16))
    return bench


def test_no_input_is_skipped_with_its_reason(bench):
    assert night(bench).summary == ["fleet.toml declares no system"]
    bench.write("fleet.toml", FLEET_TOML)
    assert night(bench).status is StepStatus.SKIPPED


def test_too_few_flights_are_learning_and_never_healthy(bench):
    fill(bench, aircraft=1, flights=3)
    bench.write("aircraft/more.csv", "aircraft,type\nSIM-B09,sim-airliner\n")
    night(bench)
    found = bench.rows("SELECT DISTINCT status, health_index, abnormal FROM system_health")
    assert found == [("learning", None, None)]
    assert list(coverage(bench).values()) == ["learning", "no_data"]


def test_an_unrecorded_fault_blunts_the_auto_encoder_and_not_the_regression(bench):
    fill(bench, aircraft=1, flights=10, leaks={1: Leak(1, repaired_after=1, first_loss_l=18)})
    (bench.inbox / "maintenance/systems.csv").unlink()
    bench.configure(QUICK_TOML + "settled_flights = 5\n")
    night(bench)
    flagged = "SELECT model, flight FROM system_health WHERE raises_alerts AND abnormal"
    assert bench.rows(flagged) == [("regression", "F002")]

    bench.configure(QUICK_TOML + 'settled_flights = 5\nalerts_from = "lstm_ae"\n')
    bench.analyse("systems")
    assert "now come from the auto-encoder" in bench.outcome("systems").notices[0]
    (found,) = bench.outcome("systems").coverage
    assert found.status == "learning"
    assert "only a gross fault" in found.detail


def test_labelled_faults_give_metrics_for_each_k(bench):
    fill(bench, aircraft=1, flights=30, leaks={1: Leak(first=20, first_loss_l=2)})
    labels = {"aircraft": "SIM-B01", "flight": [f"F{at:03}" for at in range(1, 31)]}
    labels |= {"subject": "Hydraulics", "label": ["healthy"] * 20 + ["leak"] * 10}
    bench.write("labels/known.csv", pd.DataFrame(labels))
    night(bench)
    found = bench.query(
        "FROM system_metrics WHERE model = 'lstm_ae' AND unit = 'flight'"
    ).set_index("rule")
    assert set(found.index) == {"cosine", "residual", "best_k", "in_use"}
    assert found["k"][["cosine", "residual"]].tolist() == [0, 1]
    assert found.loc["in_use", ["sound", "faulty"]].tolist() == [2, 5]
    assert found.loc["in_use", "recall"] >= 0.8
    assert bench.rows("SELECT DISTINCT label FROM system_health WHERE role IS NOT NULL") == [
        ("healthy",)
    ]
    (run,) = [r for r in bench.mlflow_runs() if r.data.params.get("model") == "lstm_ae"]
    assert {"f_score.best_k", "recall.cosine", "false_alarm_rate"} <= set(run.data.metrics)
    assert len(bench.mlflow.get_metric_history(run.info.run_id, "validation_loss")) == 3
    assert bench.load_model(LSTM, 1).predict(flight_frame(5, 6))["abnormal"].tolist() == [True]
    assert all(to_png(chart) for chart in bench.outcome("systems").findings[0].charts)


def test_a_night_scores_only_new_flights_with_the_registered_model(small, monkeypatch):
    before, scored, score = small.rows(HEALTH), [], Reconstructor.score
    monkeypatch.setattr(
        Reconstructor, "score", lambda self, flight: scored.append(flight) or score(self, flight)
    )
    add_flight(small, "leak", flight_frame(50, 5))
    add_flight(small, "short", flight_frame(51)[:200], start="2025-01-02")
    night(small)
    assert len(scored) == 2
    assert versions(small) == 1
    assert {row for row in before if row[0] != "regression"} < set(small.rows(HEALTH))
    new = "SELECT DISTINCT flight, status, abnormal FROM system_health WHERE flight > 'G'"
    assert sorted(small.rows(new)) == [("leak", "ok", True), ("short", "missing_phase", None)]
    assert list(coverage(small).values()) == ["not_assessed"]

    add_flight(small, "leak", flight_frame(50, 5).rename(columns={"n1_left": "spare"}))
    night(small)
    assert min(small.rows(new)) == ("leak", "missing_channel", None)


def test_a_retrained_model_is_adopted_only_if_it_validates_as_well(small, monkeypatch):
    trainings = "SELECT reason, is_adopted FROM system_trainings WHERE model = 'lstm_ae'"
    small.analyse("systems", retrain=True)
    assert small.rows(trainings) == [("no model", True), ("request", True)]

    # Flights with a gross leak, wrongly labelled healthy, make a model that is blind to leaks.
    names = [f"F{at:03}" for at in range(1, 9)] + ["leak-1", "leak-2", "leak-3"]
    for at, name in enumerate(names[8:]):
        add_flight(small, name, flight_frame(60 + at, 8), start=f"2025-01-0{at + 1}")
    labels = {"aircraft": "SIM-B01", "flight": names, "subject": "hydraulics", "label": "healthy"}
    small.write("labels/wrong.csv", pd.DataFrame(labels))
    now = clock.now
    monkeypatch.setattr(clock, "now", lambda: now() + dt.timedelta(days=31))
    night(small)
    assert small.rows(trainings)[2:] == [("schedule", False)]
    assert versions(small) == 1
    assert "the earlier one stays" in small.outcome("systems").notices[0]
    assert small.rows("SELECT bool_and(abnormal) FROM system_health WHERE flight > 'G'") == [
        (True,)
    ]

    add_flight(small, "next", flight_frame(70), start="2025-01-09")
    night(small)
    assert len(small.rows(trainings)) == 3


def test_thresholds_follow_the_settings_unless_the_model_is_pinned(small):
    first = small.rows(HEALTH)
    small.configure(QUICK_TOML + "margin = 3\n")
    small.analyse("systems")
    assert small.rows(HEALTH) != first
    assert (versions(small), len(small.rows(TRAININGS))) == (2, 2)

    for name in (LSTM, LSTM.replace("lstm_ae", "pca")):
        Decisions(small.workspace).write(
            "pin", name=name, version=1, pinned_by="test", pinned_at="2025"
        )
    small.analyse("systems", retrain=True)
    assert small.rows(HEALTH) == first
    assert small.rows("SELECT model FROM system_validation WHERE raises_alerts") == [("lstm_ae",)]
    assert len(small.rows(TRAININGS)) == 2

    small.configure(QUICK_TOML + "window = 40\n")
    with pytest.raises(ConfigurationError, match="is pinned"):
        small.analyse("systems")


def test_an_earlier_day_equals_a_cut_inbox(small, make_bench):
    live = small.rows(HEALTH)
    small.analyse("systems", as_of="2024-12-29")
    cut = make_bench()
    shutil.copytree(small.inbox, cut.inbox, dirs_exist_ok=True)
    flights = pd.read_parquet(cut.inbox / "flights/systems-SIM-B01.parquet")
    cut.write("flights/systems-SIM-B01.parquet", flights[flights["timestamp"] < "2024-12-30"])
    cut.configure(QUICK_TOML)
    night(cut)
    assert len(cut.rows(HEALTH)) == 3 * 12
    assert small.rows(HEALTH) == cut.rows(HEALTH)

    small.analyse("systems")
    assert small.rows(HEALTH) == live
    assert versions(small) == 1


def test_one_bad_system_does_not_stop_another(bench):
    fill(bench, aircraft=1, flights=6)
    bench.write("fleet.toml", FLEET_TOML + '[types.sim-airliner.systems.fuel]\nchanels = ["x"]\n')
    night(bench)
    found = bench.rows("SELECT DISTINCT system, status FROM system_health ORDER BY ALL")
    assert found == [("fuel", "failed"), ("hydraulics", "ok")]
    assert coverage(bench) == {
        ("SIM-B01", "hydraulics"): "learning",
        ("SIM-B01", "fuel"): "not_assessed",
    }
    assert "did you mean channels" in bench.outcome("systems").notices[0]


def test_the_flow_runs(bench, prefect_api):
    from rotorwatch.flows.systems import systems

    fill(bench, aircraft=1, flights=6)
    assert bench.night(only=["systems"]).exit_status == 0
    bench.try_out(systems, k=1)
    assert bench.rows("SELECT DISTINCT k FROM system_metrics WHERE rule = 'in_use'") == [(1,)]
