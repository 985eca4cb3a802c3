import datetime as dt

import pandas as pd
import pytest

from rotorwatch.pipeline.steps.backtest import Request, run_backtests
from rotorwatch.settings.changes import parse_grid
from tests.support.small_fleet import write_small_fleet

DEAF = "thresholds.alert_method=legacy"
"""With no limits, it alerts on nothing."""


def back_test(bench, *grid, **options):
    """The step alone, with no Prefect server. Gives its summary."""
    request = Request(parse_grid(grid) if grid else (), **{"plantings": 0} | options)
    with bench.running("backtest") as run:
        run.summary.steps.append(run_backtests(run, request))
    assert run.tracker.problem is None
    return "\n".join(run.summary.steps[0].summary)


@pytest.fixture(scope="package")
def tested(make_bench):
    """Simulated. A0 steps at its 120th flight, and is repaired after its 140th.

    Back-test 1 is of the settings in use, and 2 of a method that alerts on nothing.
    """
    bench = make_bench()
    bench.times = times = write_small_fleet(bench)
    readings = pd.read_csv(bench.inbox / "indicators/fleet.csv")
    readings.loc[120:140, ["SO1", "M6"]] *= 8
    bench.write("indicators/fleet.csv", readings)
    found = times[140] + dt.timedelta(hours=1)
    bench.write("maintenance/m.csv", f"aircraft,timestamp,component,event\nA0,{found},gear,fault")
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    bench.live = live_results(bench)
    bench.first_day = times[110].date()
    bench.summary = back_test(bench, DEAF, first_day=bench.first_day, plantings=1)
    return bench


def live_results(bench):
    views = ("alerts", "alarms", "models", "alert_metrics", "thresholds")
    rows = [bench.rows(f"FROM {view} ORDER BY ALL") for view in views]
    return rows, (bench.workspace.reports_folder / "report.html").read_bytes()
