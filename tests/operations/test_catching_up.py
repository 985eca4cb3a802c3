"""However many runs there are, one does the work and the morning's news is the same."""

import datetime as dt

import pytest
from prefect.flow_engine import run_flow

from rotorwatch.core import clock
from rotorwatch.flows.nightly import nightly
from rotorwatch.scheduling.deployments import deploy
from tests.operations.test_shared_prefect import SCHEDULE, client, miss_three_nights, states  # noqa: F401
from tests.support.small_fleet import write_small_fleet

pytestmark = pytest.mark.integration


def test_a_worker_that_takes_every_late_run_does_one_night(client, bench, monkeypatch):  # noqa: F811
    write_small_fleet(bench, step=(135, 12))
    bench.ensure_mlflow()
    late = miss_three_nights(client, deploy(bench.workspace, SCHEDULE).ids["nightly"])
    given = {"inbox": bench.inbox, "workspace": bench.workspace.root, "only": ["thresholds"]}
    for run in (late[0], late[2], late[1]):
        run_flow(nightly, run, given, return_type="state")
    assert states(client, late) == ["Skipped", "Skipped", "Completed"]
    assert bench.rows("SELECT prefect_run_id FROM runs") == [(str(late[2].id),)]

    first = clock.now()
    for hours, new in ((0, 1), (9, 1), (24, 0)):
        monkeypatch.setattr(clock, "now", lambda hours=hours: first + dt.timedelta(hours=hours))
        with bench.running("nightly", is_reported=True) as run:
            pass
        assert run.summary.steps[0].summary[0].endswith(f"; {new} new")
        report = (bench.workspace.reports_folder / "report.html").read_text()
        assert f"<b>{new}</b> new or worse" in report
