"""Samples come back exact to the bit: from their codes, and from the archive."""

import shutil

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.recording import Channel
from rotorwatch.core.workspace import Workspace
from rotorwatch.ingest.versions.withdrawal import restore_removed, withdraw
from rotorwatch.pipeline.steps.retention import archive_old_samples, has_archive
from rotorwatch.warehouse.backup import back_up, restore_backup
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.reading import open_published, run_user_query
from rotorwatch.warehouse.recordings import (
    coded_samples,
    list_flights,
    load_channels,
    load_recording,
    load_recordings,
)
from rotorwatch.warehouse.schema import migrate
from tests.support.bench import Bench

ANY = st.floats(allow_nan=False, allow_infinity=False)
DECIMAL = st.floats(-1e5, 1e5).map(lambda number: round(number, 2))
VALUES = st.lists(DECIMAL, min_size=1) | st.lists(DECIMAL | ANY | st.just(-0.0), min_size=1)
SAMPLES = "SELECT aircraft, flight, channel, time_s, value FROM recording_samples ORDER BY ALL"


@pytest.fixture(scope="module")
def empty():
    with Warehouse(None) as warehouse:
        migrate(warehouse)
        yield warehouse


@given(st.lists(st.tuples(VALUES, st.sampled_from([1, 0.5, 1 / 3, 0.004])), min_size=1, max_size=4))
def test_any_numbers_come_back_to_the_bit_in_python_and_in_sql(empty, drawn):
    channels = [Channel(np.arange(len(values)) * step, values) for values, step in drawn]
    coding, rows = coded_samples(channels)
    ids = list(range(len(channels)))
    unused = dict.fromkeys(
        ["file_id", "recording_id", "channel", "source", "samples", "minimum", "maximum"], 1
    )
    empty.replace("recording_channels", pd.DataFrame(coding).assign(channel_id=ids, **unused))
    empty.replace("recording_samples", rows.append_column("file_id", pa.repeat(1, len(rows))))
    viewed = empty.connection.sql("FROM store.samples ORDER BY channel_id, time_s").fetchnumpy()
    loaded = load_channels(empty, ids).values()
    for name, column in (("times_s", "time_s"), ("values", "value")):
        written = b"".join(getattr(channel, name).tobytes() for channel in channels)
        assert b"".join(getattr(channel, name).tobytes() for channel in loaded) == written
        assert viewed[column].tobytes() == written


def test_a_recorder_s_decimals_are_all_coded():
    values = np.random.default_rng(0).normal(0, 50, 5000).round(2)
    _, rows = coded_samples([Channel(np.arange(5000) / 2, values)])
    assert rows.column_names == ["channel_id", "time_code", "value_code"]


def log(start, seed, rows=200):
    noise = np.random.default_rng(seed).normal(size=(2, rows))
    times = pd.Timestamp(start) + pd.to_timedelta(np.arange(rows), unit="s")
    return pd.DataFrame({"timestamp": times, "torque": noise[0].round(2), "raw": noise[1]})


def archive(bench):
    with bench.running("nightly", is_tracked=False) as run:
        assert has_archive(run)
        return archive_old_samples(run)


@pytest.fixture
def archived(tmp_path):
    """Two old flights in the archive, and a recent one. ``before`` has their samples."""
    bench = Bench(tmp_path / "a fleet's [own] x=1 folder*")
    recent = pd.Timestamp.now().floor("s") - pd.Timedelta(days=3)
    for seed, start in enumerate(["2024-01-01", "2024-02-01", recent]):
        bench.write(f"flights/A/{seed}.parquet", log(start, seed))
    bench.ingest()
    bench.before = bench.rows(SAMPLES)
    with bench.running("nightly", is_tracked=False) as run:
        assert not has_archive(run)
    bench.configure("[warehouse]\narchive_after_days = 30")
    assert "2 files" in archive(bench).summary[0]
    return bench


def test_archived_samples_are_seen_by_the_views_the_analyses_and_any_client(archived):
    assert archived.rows("SELECT count(*) FROM store.recording_samples") == [(400,)]
    with open_published(archived.workspace) as warehouse:
        oldest = load_recording(warehouse, list_flights(warehouse, END_OF_TIME)[0], ["raw"])
        assert oldest.channels["raw"].values.tolist() == log("2024", 0)["raw"].tolist()
        assert run_user_query(warehouse, SAMPLES).fetchall() == archived.before
        with pytest.raises(RotorwatchError, match="Permission"):
            run_user_query(warehouse, f"FROM read_text('{__file__}')")
    with duckdb.connect(archived.workspace.warehouse_file, read_only=True) as plain:
        assert plain.execute(SAMPLES).fetchall() == archived.before
    assert archive(archived).summary == []


def test_a_backup_and_a_moved_workspace_keep_the_archive(archived, tmp_path):
    restore_backup(back_up(archived.workspace), Workspace.at(tmp_path / "restored"))
    shutil.move(archived.workspace.root, tmp_path / "moved")
    for name in ("restored", "moved"):
        archived.workspace = Workspace.at(tmp_path / name)
        assert archived.rows(SAMPLES) == archived.before


def test_an_archived_file_can_be_withdrawn_corrected_and_restored(archived):
    (removal,) = withdraw(archived.workspace, ["flights/A/0.parquet"])
    assert archived.rows(SAMPLES) == [row for row in archived.before if row[1] != "0"]
    archived.write("flights/A/1.parquet", log("2024-02-01", 1).assign(torque=7.0))
    archived.ingest()
    torques = {row[4] for row in archived.rows(SAMPLES) if row[1:3] == ("1", "torque")}
    assert torques == {7}
    first = set(archived.workspace.archive_folder.iterdir())
    for _ in range(2):
        archive(archived)
    assert not first & set(archived.workspace.archive_folder.iterdir())
    restore_removed(archived.workspace, [removal.id])
    assert [row for row in archived.rows(SAMPLES) if row[1] != "1"] == [
        row for row in archived.before if row[1] != "1"
    ]


def test_a_lost_archive_file_is_named(archived):
    (file,) = archived.workspace.archive_folder.iterdir()
    file.unlink()
    with (
        open_published(archived.workspace) as warehouse,
        pytest.raises(RotorwatchError, match=file.name),
    ):
        load_recording(warehouse, list_flights(warehouse, END_OF_TIME)[0])


def test_the_file_gives_back_the_room_and_goes_on_numbering(bench):
    bench.write("flights/A/long.parquet", log("2024-01-01", 0, rows=400_000))
    bench.ingest()
    size = bench.workspace.warehouse_file.stat().st_size
    bench.configure("[warehouse]\narchive_after_days = 0")
    archive(bench)
    assert bench.workspace.warehouse_file.stat().st_size < size / 2
    bench.write("flights/A/next.parquet", log("2024-06-01", 1))
    bench.ingest()
    assert bench.rows("SELECT count(DISTINCT file_id) FROM store.files") == [(2,)]
    assert bench.rows("SELECT count(*) FROM recording_samples") == [(800_400,)]


def test_short_recordings_read_together_are_each_its_own(bench):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"flight": np.repeat(np.arange(40), 5), "time_s": np.tile(range(5), 40)})
    table[["a", "b"]] = rng.random((200, 2)).round(3)
    bench.write("flights/A/all.csv", table)
    bench.ingest()
    with open_published(bench.workspace) as warehouse:
        entries = list_flights(warehouse, END_OF_TIME)
        requests = [(entries[at], [None, ["b"], []][at % 3]) for at in rng.permutation(40)]
        loaded = list(load_recordings(warehouse, requests))
    for (entry, names), recording in zip(requests, loaded, strict=True):
        own = table[table["flight"] == int(entry.flight)]
        assert {name: list(each.values) for name, each in recording.channels.items()} == {
            name: list(own[name]) for name in ("ab" if names is None else names)
        }
