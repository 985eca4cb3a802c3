"""Other programs that open the warehouse to write."""

import subprocess
import sys

import duckdb
import pytest

from rotorwatch.cli import main
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.warehouse.draft import drafting, open_draft

OPEN = "import duckdb, os, sys; connection = duckdb.connect(sys.argv[1]); "


@pytest.fixture
def space(bench):
    publish(bench.workspace)
    return bench.workspace


def publish(workspace):
    with drafting(workspace) as notes, open_draft(workspace) as draft:
        draft.connection.execute("CREATE OR REPLACE TABLE night AS SELECT random()")
    return notes


def write_and_die(workspace):
    code = OPEN + "connection.execute('CREATE TABLE mine AS SELECT 7'); os._exit(0)"
    result = subprocess.run(
        [sys.executable, "-c", code, workspace.warehouse_file], capture_output=True, text=True
    )
    return workspace.warehouse_folder / "fleet.duckdb.wal", result.stderr


def kept(workspace):
    return [path.read_bytes() for path in workspace.warehouse_folder.glob("backups/*.wal")]


def test_what_a_writer_left_in_its_log_is_taken_in(bench, space):
    log, _ = write_and_die(space)
    content = log.read_bytes()
    with pytest.raises(ZeroDivisionError), drafting(space):
        raise ZeroDivisionError
    assert bench.rows("FROM mine") == [(7,)]

    (note,) = publish(space)
    assert "taken in" in note
    assert (log.exists(), kept(space)) == (False, [content])
    assert publish(space) == []
    with duckdb.connect(space.warehouse_file, read_only=True) as connection:
        assert connection.sql("FROM mine").fetchall() == [(7,)]


@pytest.mark.parametrize("first", ["run", "query", "run with no warehouse"])
def test_a_log_that_no_longer_fits_is_kept_and_said(bench, space, first, capsys):
    log, _ = write_and_die(space)
    content = log.read_bytes()
    log.unlink()
    publish(space)
    log.write_bytes(content)  # as a run of 0.1.0 left it
    with pytest.raises(duckdb.IOException):
        duckdb.connect(space.warehouse_file, read_only=True)

    if first == "query":
        assert main(["query", "FROM night", "--workspace", str(space.root)]) == 0
        said = capsys.readouterr().err
    else:
        if first != "run":
            space.warehouse_file.unlink()
        (said,) = publish(space)
    assert "are NOT in this one" in said
    assert kept(space) == [content]
    assert len(bench.rows("FROM night")) == 1


@pytest.mark.parametrize("content", [b"", b"not a log" * 50])
def test_an_empty_or_damaged_log_does_no_harm(bench, space, content):
    before = bench.rows("FROM night")
    (space.warehouse_folder / "fleet.duckdb.wal").write_bytes(content)
    publish(space)
    assert bench.rows("FROM night") != before
    assert kept(space) == [content] * bool(content)


def test_nobody_can_write_to_a_file_that_a_run_is_about_to_replace(space):
    with drafting(space):
        log, error = write_and_die(space)
    assert "Could not set lock" in error
    assert not log.exists()


def test_a_writer_that_is_still_there_is_named_and_keeps_its_work(bench, space):
    code = OPEN + "connection.execute('CREATE TABLE mine AS SELECT 7'); print(flush=True); input()"
    command = [sys.executable, "-c", code, space.warehouse_file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(RotorwatchError, match=rf"open to write in .*PID {writer.pid}.*close"):
            publish(space)
        writer.communicate(b"\n")
    publish(space)
    assert bench.rows("FROM mine") == [(7,)]
