import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rotorwatch.pipeline.analyses.takeoffs import search as takeoffs_search
from rotorwatch.pipeline.analyses.takeoffs import training as takeoffs_training
from rotorwatch.simulate.demo import DemoRequest
from rotorwatch.simulate.takeoffs import TYPE, as_flights, simulate_takeoffs, write_demo
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Kind
from rotorwatch.tracking.pictures import to_png
from rotorwatch.warehouse.decisions import Decisions
from tests.takeoffs.flights import drawn

pytestmark = pytest.mark.integration
B = Kind.CATEGORY_B
MODEL = "rotorwatch-takeoffs-fleet"
RESULTS = "SELECT * EXCLUDE (model, run_id) FROM takeoffs ORDER BY aircraft, flight"


def flights(day, faults):
    """Category B takeoffs, three a day from that day of March."""
    simulated = simulate_takeoffs([(B, fault) for fault in faults], seed=day)
    return as_flights(simulated, dt.datetime(2026, 3, day), ["SIM-T01", "SIM-T02"])


def night(bench, **options):
    bench.ingest()
    return bench.analyse("takeoffs", **options)


def coverage(bench):
    return {cover.aircraft: cover.status for cover in bench.outcome("takeoffs").coverage}


def models_used(bench):
    return bench.rows("SELECT DISTINCT model FROM takeoffs")


@pytest.fixture
def searched(monkeypatch):
    """The flights that are read and searched."""
    seen, find = [], takeoffs_search.find_takeoffs

    def spy(recording, settings):
        seen.append(recording.flight)
        return find(recording, settings)

    monkeypatch.setattr(takeoffs_search, "find_takeoffs", spy)
    return seen


@pytest.fixture(scope="module")
def demo(make_bench):
    bench = make_bench()
    write_demo(bench.inbox, DemoRequest(dt.date(2026, 6, 1)))
    night(bench)
    return bench


def test_the_demo_fills_the_view(demo):
    rows = demo.query("FROM takeoffs")
    assert list(rows)[:6] == ["aircraft", "flight", "liftoff_s", "end_s", "kind", "outlier"]
    assert (len(rows), rows["outlier"].sum(), set(rows["kind"])) == (123, 3, set(KNOWN_KINDS))
    assert set(rows["model"]) == {f"rotorwatch-takeoffs-{TYPE}/1"}
    assert (rows["kind_source"] == "label").sum() == 10
    assert demo.rows("SELECT count(DISTINCT (kind, profile)) FROM takeoff_profiles") == [(10,)]


def test_only_the_demos_recent_outliers_are_live(demo):
    findings = demo.outcome("takeoffs").findings
    assert [finding.ended for finding in findings] == ["cleared", None, None]
    assert all(f.is_single_event and f.subject == "takeoff" and f.severity > 1 for f in findings)
    assert "levelled off" in findings[1].reason
    assert findings[2].charts[0].bands
    assert all(to_png(chart).startswith(b"\x89PNG") for chart in findings[2].charts)
    assert set(coverage(demo).values()) == {"monitored"}


def test_mlflow_has_the_training_and_a_model_that_loads(demo):
    runs = {run.info.run_name: run.data for run in demo.mlflow_runs()}
    assert runs[f"takeoffs {TYPE}"].metrics["outliers_mad"] == 3
    trained = runs[f"takeoffs {TYPE} category_b"].metrics
    assert trained["lstm_test_rmse_height_ft"] < 1.5 * trained["median_test_rmse_height_ft"]
    frame = simulate_takeoffs([(B, "descent_80")], seed=9)[0].frame
    predicted = demo.load_model(f"rotorwatch-takeoffs-{TYPE}", 1).predict(frame)
    assert predicted[["kind", "outlier"]].to_numpy().tolist() == [["category_b", True]]


def test_later_nights_do_only_the_new_work(bench, searched):
    bench.write("flights/first.parquet", flights(1, [None] * 12))
    night(bench)
    before = bench.query(RESULTS)
    searched.clear()
    bench.write("flights/second.parquet", flights(6, ["descent_210", None]))
    night(bench)
    assert (len(searched), models_used(bench)) == (2, [(f"{MODEL}/1",)])
    assert bench.rows("SELECT flight FROM takeoffs WHERE outlier") == [("20260306-0000",)]
    after = bench.query(RESULTS).query("flight < '20260306'").reset_index(drop=True)
    pd.testing.assert_frame_equal(after.drop(columns="reason"), before.drop(columns="reason"))

    bench.write("flights/third.parquet", flights(8, [None]))
    assert "trained" in night(bench).summary[-1]
    assert models_used(bench) == [(f"{MODEL}/2",)]

    bench.configure("[takeoffs]\nthreshold_rule = 'sd'")
    assert "trained" not in bench.analyse("takeoffs").summary[-1]
    assert "trained" in bench.analyse("takeoffs", retrain=True).summary[-1]

    Decisions(bench.workspace).write(
        "pin", name=MODEL, version=1, pinned_by="test", pinned_at="2026-03-09"
    )
    assert "trained" not in bench.analyse("takeoffs", retrain=True).summary[-1]
    assert models_used(bench) == [(f"{MODEL}/1",)]


def test_a_replay_equals_a_cut_inbox_and_spoils_nothing(bench, searched):
    bench.write("flights/first.parquet", flights(1, [None] * 7 + ["level_off"]))
    night(bench)
    cut = bench.query(RESULTS)
    bench.write("flights/second.parquet", flights(10, [None] * 6))
    night(bench)
    live = bench.query(RESULTS)
    searched.clear()
    bench.analyse("takeoffs", as_of="2026-03-05")
    pd.testing.assert_frame_equal(bench.query(RESULTS), cut)
    bench.analyse("takeoffs")
    pd.testing.assert_frame_equal(bench.query(RESULTS), live)
    assert (searched, models_used(bench)) == ([], [(f"{MODEL}/2",)])


def test_labels_set_kinds_and_silence_a_reviewed_takeoff(bench):
    bench.write("flights/all.parquet", flights(1, ["descent_80"] + [None] * 9))
    bench.write(
        "labels/known.csv",
        "aircraft,flight,subject,label\n"
        "SIM-T01,20260301-0000,takeoff,Healthy\n"
        "SIM-T02,20260301-0800,Takeoff,Cat A\n"
        "SIM-T01,20260301-1600,takeoff,sideways\n",
    )
    assert "'sideways'" in night(bench).summary[-1]
    assert bench.rows("SELECT kind, outlier, status FROM takeoffs ORDER BY flight LIMIT 2") == [
        ("category_b", True, "scored"),
        ("category_a", None, "learning"),
    ]
    assert bench.outcome("takeoffs").findings == []


def test_other_recordings_get_a_status_and_make_no_noise(bench, searched):
    rig = drawn(60, pressure={0: 1, 60: 2})
    bench.write("flights/RIG/cycle.csv", rig)
    step = night(bench)
    assert (step.status, searched) == ("skipped", [])
    assert "no weight on wheels" in step.summary[0]

    jet = drawn(200, airspeed_kt={30: 0, 60: 150}, height_ft={60: 0, 200: 5000})
    for name, frame in {"JET/1": jet, "QUAD/hop": jet / 2, "OFF/x": jet * 1.1}.items():
        bench.write(f"flights/{name}.csv", frame)
    bench.write("flights/few.parquet", flights(1, [None] * 2))
    bench.write("flights/DEAF/1.csv", rig * 2)
    types = {"RIG": "rig", "JET": "jet", "QUAD": "quad", "OFF": "off"}
    types |= dict.fromkeys(["SIM-T01", "SIM-T02", "DEAF", "IDLE"], "twin")
    bench.write("aircraft/all.csv", pd.DataFrame(types.items(), columns=["aircraft", "type"]))
    bench.write(
        "fleet.toml",
        '[types.quad.rotors]\nchannels = ["roll_deg"]\n[types.off.takeoffs]\nenabled = false',
    )
    night(bench)
    statuses = dict(bench.rows("SELECT aircraft, status FROM takeoff_flights"))
    assert [statuses[name] for name in ("RIG", "QUAD", "OFF")] == ["not_assessed", *["skipped"] * 2]
    assert bench.rows("SELECT kind, outlier FROM takeoffs WHERE type <> 'twin'") == [
        ("unknown", None)
    ]
    assert coverage(bench) == {
        "SIM-T01": "learning",
        "SIM-T02": "learning",
        "DEAF": "not_assessed",
        "IDLE": "no_data",
    }
    outcome = bench.outcome("takeoffs")
    assert (outcome.findings, outcome.notices) == ([], [])


def test_failures_are_stated_and_stop_nothing_else(bench, monkeypatch):
    find = takeoffs_search.find_takeoffs

    def find_or_fail(recording, settings):
        return 1 / 0 if recording.flight == "20260301-0000" else find(recording, settings)

    monkeypatch.setattr(takeoffs_search, "find_takeoffs", find_or_fail)
    monkeypatch.setattr(takeoffs_training, "fit_kind", lambda sample, settings: 1 / 0)
    bench.write("flights/all.parquet", flights(1, [None] * 8))
    night(bench)
    assert bench.rows("SELECT status, outlier, count(*) FROM takeoffs GROUP BY ALL") == [
        ("failed", None, 7)
    ]
    assert len(bench.outcome("takeoffs").notices) == 2
    assert set(coverage(bench).values()) == {"not_assessed"}
    monkeypatch.undo()
    bench.analyse("takeoffs", retrain=True)
    assert bench.rows("SELECT status, count(*) FROM takeoffs GROUP BY ALL") == [("scored", 8)]


def test_the_flow_runs_on_prefect(bench, prefect_api):
    from rotorwatch.flows.takeoffs import takeoffs

    bench.write("flights/all.parquet", flights(1, [None] * 6 + ["descent_80", "descent_210"]))
    assert bench.night(only=["takeoffs"]).exit_status == 0
    assert bench.rows("SELECT count(*) FROM alerts WHERE subject = 'takeoff'") == [(2,)]
    bench.try_out(takeoffs, threshold_rule="sd")
    counted = "SELECT count(*) FILTER (outlier), count(*) FILTER (outlier_mad) FROM takeoffs"
    assert bench.rows(counted) == [(0, 2)]


def liftoffs(bench, column, name):
    query = f"SELECT liftoff_s FROM takeoffs WHERE {column} = ? ORDER BY 1"
    return np.array([row[0] for row in bench.rows(query, name)])


def test_real_helicopters(bench, shared_data):
    bench.ingest(shared_data / "helicopters" / "inbox")
    bench.analyse("takeoffs")
    for aircraft, listed, within_s in (
        ("OFFSHORE-1", [543, 3313], 5),
        ("S76-1", [1141.5, 2847.5, 3292.5, 3855.5], 5),
        ("C234-1", [290, 1472, 1805, 2202], 25),
    ):
        assert liftoffs(bench, "aircraft", aircraft) == pytest.approx(listed, abs=within_s)
    unknown = "SELECT DISTINCT aircraft FROM takeoffs WHERE kind = 'unknown' ORDER BY 1"
    assert bench.rows(unknown) == [("C234-1",), ("S76-1",)]


def test_real_garmin_logs(bench, shared_data):
    bench.ingest(shared_data / "garmin" / "inbox")
    bench.analyse("takeoffs")
    truth = pd.read_csv(shared_data / "garmin" / "truth.csv")
    for flight, listed_s in zip(truth["flight"], truth["passes_55_kt_s"], strict=True):
        assert np.sum(np.abs(liftoffs(bench, "flight", flight) - listed_s) <= 15) == 1
    # The unlisted ones are touch-and-goes, model-labelled from plots. Three go-arounds are not.
    found = bench.query("SELECT flight FROM takeoffs WHERE kind = 'rolling'")["flight"]
    unlisted = found.value_counts() - truth["flight"].value_counts()
    assert unlisted[unlisted != 0].to_dict() == {"log_04": 12, "log_05": 1}
    assert len(liftoffs(bench, "flight", "log_02")) == 0
