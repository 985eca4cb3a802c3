import json
from pathlib import Path

import duckdb
import pytest
from prefect.client.orchestration import get_client

from rotorwatch.cli import main
from rotorwatch.core.errors import ConfigurationError
from tests.support.servers import webhook_receiver
from tests.support.small_fleet import write_small_fleet

pytestmark = pytest.mark.usefixtures("prefect_api")
ONLY = ["thresholds"]


def query(bench, capsys, sql, *flags):
    capsys.readouterr()
    status = main(
        ["query", sql, *flags, "--format", "json", "--workspace", str(bench.workspace.root)]
    )
    return status or [list(row.values()) for row in json.loads(capsys.readouterr().out)]


def live_files(bench):
    space = bench.workspace
    pages = [path for path in space.reports_folder.rglob("*.*") if "trials" not in path.parts]
    return {path: path.read_bytes() for path in (space.warehouse_file, *pages)}


@pytest.mark.small_night
def test_a_night_alerts_and_a_trial_after_it_changes_and_sends_nothing(bench, capsys):
    write_small_fleet(bench, operations=134)
    with webhook_receiver() as receiver:
        bench.configure(f'[alerts]\nwebhook_url = "{receiver.url}"')
        bench.night(only=ONLY)
        before, versions = live_files(bench), len(bench.mlflow.search_model_versions())
        write_small_fleet(bench, step=(135, 100))
        summary = bench.night(only=ONLY, false_alarm_rate=0.01, alpha=0.5)

        assert (live_files(bench), receiver.messages) == (before, [])
        assert len(bench.mlflow.search_model_versions()) == versions > 0
        reds = "SELECT aircraft FROM alerts WHERE level = 'red'"
        assert query(bench, capsys, reds) == []
        for name in ("latest", summary.run_id):
            assert query(bench, capsys, reds, "--trial", name) == [["A0"]]
        report = Path(summary.links["Report"]).read_text("utf-8")
        assert "Trial: thresholds.false_alarm_rate 0.01</b>" in report

        (tracked,) = [
            r for r in bench.mlflow_runs() if r.info.run_name.startswith("trial of nightly")
        ]
        assert tracked.data.params["thresholds.false_alarm_rate"] == "0.01"
        assert "thresholds.alpha" not in tracked.data.params
        with get_client(sync_client=True) as client:
            shown = client.read_flow_run(tracked.data.tags["prefect.flow_run_id"])
        assert (shown.name.startswith("trial of nightly"), shown.tags) == (True, ["trial"])

        assert not bench.night(only=ONLY, alpha=0.5).is_trial
        assert query(bench, capsys, reds) == [["A0"]]
        assert [message["event"] for message in receiver.messages] == ["red_alert"]


def test_an_earlier_day_changes_only_as_of_alerts(bench, capsys):
    times = write_small_fleet(bench, step=(135, 100))
    bench.night(only=ONLY)
    views = [
        f"FROM {name} ORDER BY ALL" for name in ("alerts", "alarms", "models", "runs", "steps")
    ]
    before, day = [bench.rows(view) for view in views], times[142].date()
    summary = bench.night(only=ONLY, as_of=day)

    assert [bench.rows(view) for view in views] == before
    assert summary.links["Report"].endswith(f"as-of-{day}.html")
    with duckdb.connect(bench.workspace.warehouse_file, read_only=True) as other_program:
        seen = other_program.sql("SELECT aircraft, last_seen::DATE FROM as_of_alerts").fetchall()
    assert seen == [("A0", day)]
    newest = "SELECT max(timestamp)::DATE FROM alarms"
    assert query(bench, capsys, newest, "--trial", "latest") == [[str(day)]]


def test_only_the_newest_few_are_kept(bench, capsys):
    write_small_fleet(bench, operations=50)
    bench.configure("[retention]\ntrials = 2")
    assert query(bench, capsys, "FROM runs", "--trial", "latest") == 2
    first, *kept = (bench.night(only=["events"], alpha=value).run_id for value in (0.1, 0.2, 0.3))
    assert bench.workspace.trials() == kept
    assert {path.name for path in (bench.workspace.reports_folder / "trials").iterdir()} == set(
        kept
    )
    for gone in (first, "../fleet"):
        assert query(bench, capsys, "FROM runs", "--trial", gone) == 2


def test_a_trial_that_stops_is_no_failed_night(bench):
    write_small_fleet(bench, operations=50)
    with webhook_receiver() as receiver:
        bench.configure(f'[alerts]\nwebhook_url = "{receiver.url}"')
        bench.night(only=["events"])
        before = live_files(bench)
        with pytest.raises(ConfigurationError, match="alpha"):
            bench.night(alpha=-7)
    assert (live_files(bench), receiver.messages, bench.workspace.trials()) == (before, [], [])
