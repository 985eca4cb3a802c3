import datetime as dt

import pandas as pd
import pytest

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.simulate.demo import DemoRequest
from rotorwatch.simulate.events import simulate_circuit, write_demo
from rotorwatch.warehouse import recordings

TODAY = dt.date(2026, 3, 20)
COUNTS = "SELECT (SELECT count(*) FROM indicators), (SELECT count(*) FROM flight_state)"


@pytest.fixture(scope="module")
def school(make_bench):
    bench = make_bench()
    bench.write("fleet.toml", write_demo(bench.inbox, DemoRequest(TODAY)))
    bench.ingest()
    bench.analyse("events", is_reported=True)
    return bench


def test_the_demo_has_one_alert_with_a_plot_and_handling_has_none(school):
    assert school.rows("SELECT aircraft, subject, state FROM alerts") == [
        ("SIM-C2", "engine", "open")
    ]
    assert school.rows("SELECT count(*) FROM events WHERE event = 'steep_bank'")[0][0] >= 4
    assert school.outcome("events").findings[0].charts
    page = (school.workspace.reports_folder / "report.html").read_text("utf-8")
    assert "do not replace the flight manual" in page
    assert "needs bus voltage" in page
    (run,) = [run for run in school.mlflow_runs() if run.data.tags.get("analysis") == "events"]
    assert run.data.metrics["flights"] == 16


def test_the_views_have_their_columns(school):
    expected = {
        "events": "aircraft flight event level start_s end_s worst_value limit",
        "flight_figures": "aircraft flight component figure value unit",
        "usage": "aircraft flight airborne_hours running_hours takeoffs",
        "event_checks": "aircraft flight event status reason",
    }
    for view, columns in expected.items():
        rows = school.query(f"FROM {view}")
        assert (list(rows), len(rows) > 0) == (columns.split(), True)


def test_a_replay_sees_no_later_flight_and_takes_no_indicator_away(school):
    before = school.rows(COUNTS)
    school.analyse("events", as_of=TODAY - dt.timedelta(4))
    assert school.outcome("events").findings == []
    assert school.rows("SELECT count(*) FROM usage") == [(10,)]
    assert school.rows(COUNTS) == before
    school.analyse("events")
    assert school.rows(COUNTS) == before


def test_thresholds_finds_a_slight_fault_from_undated_logs_alone(bench):
    for number, aircraft in enumerate("ABC"):
        frames = [
            simulate_circuit(
                100 * number + at, step_s=5, hot_cylinder_f=30 * (number == 2 and at > 44)
            ).assign(flight=f"F{at}")
            for at in range(55)
        ]
        bench.write(f"flights/{aircraft}/all.parquet", pd.concat(frames))
    bench.ingest()
    bench.analyse("events")
    bench.analyse("thresholds", is_reported=True)
    assert bench.rows("SELECT count(*) FROM events") == [(0,)]
    ((aircraft, subject, reason),) = bench.rows("SELECT aircraft, subject, reason FROM alerts")
    assert (aircraft, subject) == ("C", "engine")
    assert "cht_" in reason
    assert bench.rows("SELECT bool_and(has_flight_state) FROM conditioned_alarms") == [(True,)]
    drivers = bench.query("FROM threshold_drivers WHERE indicator = 'steady_oil_temperature_f'")
    assert drivers.sort_values("share")["parameter"].iloc[-1] == "air_temperature_c"


def test_corrections_mistakes_and_failures_over_several_nights(bench, monkeypatch):
    def night():
        bench.ingest()
        return bench.analyse("events", is_reported=True)

    def oil_pressures():
        return bench.rows(
            "SELECT aircraft, round(value, -1) FROM indicators "
            "WHERE indicator = 'steady_oil_pressure_psi' ORDER BY ALL"
        )

    bench.write("aircraft/all.csv", "aircraft,type\nA,one\nB,two\n")
    bench.write("flights/A/1.csv", simulate_circuit(0, step_s=4, oil_pressure_share=0.25))
    bench.write("flights/B/1.csv", simulate_circuit(1, step_s=4))
    night()
    assert oil_pressures() == [("A", 20), ("B", 70)]

    bench.write("flights/B/1.csv", simulate_circuit(1, step_s=4, oil_pressure_share=0.7))
    bench.write("fleet.toml", "[types.one.events.rules.oil_presure_low]\nred = 5\n")
    step = night()
    assert step.has_failed
    assert "did you mean oil_pressure_low?" in step.summary[0]
    assert oil_pressures() == [("A", 20), ("B", 50)]
    assert bench.rows("SELECT aircraft, level, state FROM alerts") == [("A", "red", "open")]

    bench.write("fleet.toml", "[types.one.events]\nx = 1\n[types.two.events]\nx = 1\n")
    with pytest.raises(ConfigurationError, match=r"events\.x is not a setting"):
        night()

    bench.write("fleet.toml", "[types.one.events]\nclass = 'aeroplane'\n")
    night()
    monkeypatch.setattr(recordings, "load_channels", None)  # nothing is read again
    bench.configure("[events]\nmake_indicators = false\n")
    assert not night().has_failed
    assert bench.rows(COUNTS) == [(0, 0)]


def test_figures_keep_apart_from_a_ground_stations_and_a_repair_ends_the_alert(bench):
    flight = simulate_circuit(0, step_s=4, oil_pressure_share=0.25)
    times = pd.Timestamp("2026-03-01 09:00") + pd.to_timedelta(flight.pop("time_s"), unit="s")
    bench.write("flights/A/1.csv", flight.assign(timestamp=times))
    bench.write(
        "indicators/i.csv", "aircraft,operation,timestamp,component,SO1\nA,7,2026-03-01,Engine,1\n"
    )
    bench.write(
        "maintenance/m.csv", "aircraft,timestamp,component,event\nA,2026-03-02,ENGINE,fault\n"
    )
    bench.ingest()
    bench.analyse("events", is_reported=True)
    components = bench.rows("SELECT DISTINCT operation, component FROM indicators ORDER BY ALL")
    assert components == [("1", "engine (logs)"), ("7", "Engine")]
    assert bench.rows("SELECT level, state FROM alerts") == [("red", "maintained")]
