"""Watching and closing an alert that comes from recorded flights."""

import pandas as pd
import pytest

from rotorwatch.alerts import desk
from rotorwatch.alerts.programme import programme_figures
from rotorwatch.alerts.watching import watched
from rotorwatch.simulate.events import simulate_circuit

SETTINGS = "[alerts]\nstale_after_days = 1e5\nwatch_overdue_hours = 0.01\n"


def fly(bench, day, **faults):
    flight = simulate_circuit(day, step_s=4, **faults)
    times = pd.Timestamp(2026, 3, day, 9) + pd.to_timedelta(flight.pop("time_s"), unit="s")
    bench.write(f"flights/A/{day}.csv", flight.assign(timestamp=times))
    bench.ingest()
    return times.iloc[-1]


def test_a_watch_counts_flying_hours_and_a_fault_ends_with_its_flight(bench):
    bench.configure(SETTINGS)
    fly(bench, 1, oil_pressure_share=0.25)
    bench.analyse("events", is_reported=True)
    desk.decide(bench.workspace, [1], "watching", by="ana", finding=None)

    landed = fly(bench, 2, oil_pressure_share=0.25)
    (watch,) = watched(bench.workspace)
    ((recorded_s,),) = bench.rows("SELECT duration_s FROM recordings WHERE flight = '2'")
    assert (watch.readings, watch.flights_without_data) == ([], 1)
    assert watch.hours_without_data == pytest.approx(recorded_s / 3600)
    assert watch.is_overdue
    assert "flying hours" in watch.status

    bench.analyse("events", is_reported=True)
    (watch,) = watched(bench.workspace)
    read = [(reading.operation, reading.indicator) for reading in watch.readings]
    assert {("2", "events"), ("2", "steady_oil_pressure_psi")} <= set(read)
    assert (len(set(read)), watch.is_overdue) == (len(read), False)

    desk.decide(bench.workspace, [1], "closed", by="ana", finding=None, outcome="confirmed")
    ((found,),) = bench.rows("SELECT timestamp FROM maintenance")
    assert landed < found <= landed + pd.Timedelta(seconds=10)
    figures = programme_figures(bench.workspace)
    ((hours,),) = bench.rows("SELECT sum(airborne_hours) FROM usage")
    assert (figures.flights, figures.faults, figures.faults_alerted) == (2, 1, 1)
    assert figures.alerts_per_1000_hours == pytest.approx(1000 / hours)

    fly(bench, 3, oil_pressure_share=0.25)
    bench.analyse("events", is_reported=True)
    assert bench.rows("SELECT id, state FROM alerts ORDER BY id") == [(1, "closed"), (2, "open")]
