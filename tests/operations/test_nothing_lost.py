"""Crashes, clashes and outages, with real processes."""

import errno
import os
import signal

import duckdb
import pytest

from rotorwatch.cli import main
from rotorwatch.warehouse import schema
from rotorwatch.warehouse.connection import sql_files
from rotorwatch.warehouse.draft import drafting
from tests.support.forked import ForkedCommand
from tests.support.servers import free_ports, wait_for
from tests.support.small_fleet import write_small_fleet

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("prefect_api")]
ONLY = ["thresholds"]
STAGES = (
    "rotorwatch.ingest.kinds.flight_state:FlightState.store",
    "rotorwatch.tracking.tracker:Tracker._log_artifacts",
    "rotorwatch.warehouse.draft._publish",
    "rotorwatch.tracking.tracker:Tracker.finish",
)


def results(bench):
    return [
        bench.rows(f"SELECT {columns} ORDER BY ALL")
        for columns in (
            "path, status, rows_loaded FROM files",
            "* FROM indicators",
            "* EXCLUDE (run_id) FROM alarms",
            "id, aircraft, level, state, first_seen, last_seen, severity FROM alerts",
        )
    ]


def start_night(bench, **options):
    return ForkedCommand(bench, "run", bench.inbox, "--only", "thresholds", **options)


@pytest.fixture
def second_night(bench):
    """One night done, and the next night's data in the inbox."""
    write_small_fleet(bench, operations=140, step=(135, 100))
    bench.night(only=ONLY)
    write_small_fleet(bench, step=(135, 100))
    return bench


def test_a_kill_at_any_stage_and_a_rerun_give_an_undisturbed_night(second_night, make_bench):
    bench, before = second_night, results(second_night)
    for stage in STAGES:
        assert results(bench) == before
        assert start_night(bench, stop_at=stage).wait().returncode == -signal.SIGKILL
    bench.night(only=ONLY)

    undisturbed = make_bench()
    write_small_fleet(undisturbed, step=(135, 100))
    undisturbed.night(only=ONLY)
    assert results(bench) == results(undisturbed) != before
    assert {run.info.status for run in bench.mlflow_runs()} == {"FINISHED", "KILLED"}
    assert not list(bench.workspace.warehouse_folder.glob("draft*"))


def test_readers_and_decisions_work_during_a_run_and_a_rerun_waits(second_night, tmp_path):
    bench, before, pause = second_night, results(second_night), tmp_path / "paused"
    night = start_night(bench, stop_at=STAGES[2], pause=pause)
    try:
        wait_for(pause.exists)
        rerun = start_night(bench)
        assert "waiting for it to finish" in wait_for(lambda: rerun.stderr)
        assert results(bench) == before
        for command in (["alerts", "watch", "1"], ["report"], ["query", "FROM files"]):
            assert main([*command, "--workspace", str(bench.workspace.root)]) == 0
        assert (night.returncode, rerun.returncode) == (None, None)
    finally:
        pause.unlink(missing_ok=True)
    assert (night.wait().returncode, rerun.wait().returncode) == (0, 0)
    assert bench.rows("SELECT state FROM alerts") == [("watching",)]
    assert len(results(bench)[1]) > len(before[1])


def test_a_full_disk_is_explained_and_loses_nothing(second_night):
    bench, before = second_night, results(second_night)
    size = bench.workspace.warehouse_file.stat().st_size
    # Too little room to copy the warehouse; then enough for that, but not for the new rows.
    for room in (size // 2, size):
        result = start_night(bench, room=room).wait()
        assert result.returncode == 1
        assert "File too large" in result.stderr
        assert "the warehouse is as the last run left it" in result.stderr
        assert "Traceback" not in result.stdout + result.stderr
        assert results(bench) == before
    assert "The last run failed" in (bench.workspace.reports_folder / "report.html").read_text()
    assert bench.night(only=ONLY).exit_status == 0


def test_a_copy_that_the_disk_failed_to_take_is_not_published(bench, monkeypatch):
    bench.ingest()
    before = bench.workspace.warehouse_file.stat()

    def fail(file):
        raise OSError(errno.EIO, "bad sector")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="bad sector"), drafting(bench.workspace):
        pass
    assert os.path.samestat(bench.workspace.warehouse_file.stat(), before)


def test_without_mlflow_the_night_fails_but_keeps_its_results_and_logs_them_later(bench):
    write_small_fleet(bench, step=(135, 100))
    closed = f"http://127.0.0.1:{free_ports(1)[0]}"
    result = start_night(bench, MLFLOW_TRACKING_URI=closed).wait()
    assert result.returncode == 1
    assert f"MLflow at {closed} could not be used" in result.stdout
    assert "Traceback" not in result.stdout + result.stderr
    assert bench.rows("SELECT aircraft, level FROM alerts") == [("A0", "red")]
    bench.night(only=ONLY)
    assert bench.rows("SELECT DISTINCT version FROM models") == [(1,)]


def test_an_absent_prefect_server_is_named(bench):
    closed = f"http://127.0.0.1:{free_ports(1)[0]}/api"
    result = bench.command("ingest", bench.inbox, PREFECT_API_URL=closed)
    assert result.returncode == 1
    assert result.stderr.startswith(f"rotorwatch: the Prefect server at {closed} does not answer")


def test_a_newer_workspace_is_refused_untouched(bench, capsys):
    bench.ingest()
    with duckdb.connect(bench.workspace.warehouse_file) as connection:
        connection.execute("INSERT INTO store.migrations VALUES ('9999_future', '9.0', now())")
    content = bench.workspace.warehouse_file.read_bytes()
    for command in (["query", "FROM files"], ["ingest", str(bench.inbox)]):
        assert main([*command, "--workspace", str(bench.workspace.root)]) == 2
        assert "written by a newer Rotorwatch" in capsys.readouterr().err
    assert bench.workspace.warehouse_file.read_bytes() == content


def test_an_older_workspace_is_backed_up_and_then_migrated(bench, monkeypatch):
    write_small_fleet(bench)
    bench.ingest()
    before, content = results(bench), bench.workspace.warehouse_file.read_bytes()
    later = {"9000_later": "ALTER TABLE store.files ADD COLUMN added INTEGER DEFAULT 7"}
    monkeypatch.setattr(
        schema, "sql_files", lambda kind: sql_files(kind) | (later if kind == "migrations" else {})
    )
    assert bench.rows("SELECT DISTINCT added FROM store.files") == [(7,)]
    assert results(bench) == before
    (backup,) = (bench.workspace.warehouse_folder / "backups").iterdir()
    assert backup.read_bytes() == content
