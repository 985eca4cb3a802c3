import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from rotorwatch.alerts.desk import decide
from rotorwatch.cli import main
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.warehouse import backup
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.draft import drafting, open_draft
from tests.support.small_fleet import write_small_fleet

STATE = "SELECT id, state, finding, (SELECT count(*) FROM indicators) FROM alerts"


def command(bench, *words):
    return main([*map(str, words), "--workspace", str(bench.workspace.root)])


@pytest.fixture(scope="module")
def saved(make_bench, tmp_path_factory):
    """A backup made in the middle of a run, of a workspace that is then lost; and its state."""
    bench, folder = make_bench(), tmp_path_factory.mktemp("backups")
    write_small_fleet(bench, step=(135, 12))
    bench.configure("[ingest]\nmax_columns = 99\n")
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    decide(bench.workspace, [1], "watching", by="me", finding="booked")
    state = bench.rows(STATE)
    bench.workspace.uploads_folder.mkdir()
    (bench.workspace.uploads_folder / "README").write_text("dropped")
    with drafting(bench.workspace), open_draft(bench.workspace) as draft:
        draft.clear("indicator_values")
        assert bench.command("backup", folder).returncode == 0
    shutil.rmtree(bench.workspace.root)
    return folder, state


def test_ids_given_since_the_backup_are_not_given_again(saved, bench):
    assert command(bench, "restore", saved[0]) == 0
    Decisions(bench.workspace).write("reserve_alert_ids", last_id=41)
    assert command(bench, "restore", saved[0], "--force") == 0
    assert Decisions(bench.workspace).last_alert_id() == 41


def test_a_backup_restores_into_another_folder_with_its_models(saved, bench):
    folder, state = saved
    assert command(bench, "restore", folder) == 0
    assert bench.rows(STATE) == state
    assert state[0][1:3] == ("watching", "booked")
    assert "max_columns = 99" in bench.workspace.settings_file.read_text()
    assert (bench.workspace.uploads_folder / "README").read_text() == "dropped"
    assert (bench.workspace.reports_folder / "report.html").exists()
    for name, version in bench.rows("SELECT name, version FROM models")[:1]:
        assert bench.load_model(name, version)
    experiment = bench.mlflow.get_experiment_by_name("rotorwatch")
    places = [experiment.artifact_location, *(r.info.artifact_uri for r in bench.mlflow_runs())]
    assert all(place.startswith(bench.workspace.mlruns_folder.as_uri()) for place in places)


def test_a_workspace_in_use_is_replaced_only_on_request_and_is_kept(saved, bench, capsys):
    folder, state = saved
    assert command(bench, "restore", folder) == 0
    decide(bench.workspace, [1], "closed", by="me", finding="mended")
    assert command(bench, "restore", folder) == 2
    assert "--force" in capsys.readouterr().err
    assert command(bench, "restore", folder, "--force") == 0
    assert bench.rows(STATE) == state
    assert (
        command(bench, "restore", bench.workspace.backups_folder / "before-restore", "--force") == 0
    )
    assert bench.rows(STATE)[0][1:3] == ("closed", "mended")

    bench.workspace.decisions_file.write_bytes(b"damaged" * 1000)
    assert command(bench, "restore", folder, "--force") == 0
    assert bench.rows(STATE) == state


def test_what_is_no_whole_backup_changes_nothing(saved, bench, tmp_path, capsys):
    (whole,) = saved[0].iterdir()
    content = bytearray(whole.read_bytes())
    content[len(content) // 4] ^= 0xFF
    (tmp_path / "flipped.zip").write_bytes(content)
    (tmp_path / "cut.zip").write_bytes(content[:-100])
    zipfile.ZipFile(tmp_path / "other.zip", "w").close()
    for name, status in (("flipped", 1), ("cut", 1), ("other", 2), ("absent", 2)):
        assert command(bench, "restore", tmp_path / f"{name}.zip") == status
        assert f"{name}.zip is no" in capsys.readouterr().err
    assert [path.name for path in bench.workspace.root.iterdir()] == ["warehouse"]
    assert not bench.workspace.warehouse_file.exists()
    assert command(bench, "backup") == 2


@pytest.mark.parametrize("is_damaged", [False, True])
def test_what_outlived_the_warehouse_is_kept_with_no_force(saved, bench, capsys, is_damaged):
    folder, state = saved
    workspace = bench.workspace
    assert command(bench, "restore", folder) == 0
    decide(workspace, [1], "closed", by="me", finding="mended")
    if is_damaged:
        workspace.decisions_file.write_bytes(b"mended" * 1000)
    own = ("rotorwatch.toml", "uploads/new.csv", "expectations/indicators.json")
    for name in own:
        (workspace.root / name).parent.mkdir(exist_ok=True)
        (workspace.root / name).write_text("# since the backup")
    workspace.warehouse_file.unlink()
    with (workspace.mlruns_folder / "mlflow.db").open("rb") as served:
        assert command(bench, "restore", folder) == 0
        assert os.path.samestat(os.fstat(served.fileno()), Path(served.name).stat())
    assert bench.rows(STATE) == state
    (kept,) = (workspace.backups_folder / "before-restore").iterdir()
    assert str(kept) in capsys.readouterr().out
    assert {(kept / name).read_text() for name in own} == {"# since the backup"}
    assert b"mended" in (kept / "warehouse" / "decisions.sqlite").read_bytes()


def test_a_workspace_fresh_from_init_has_nothing_to_keep(saved, bench):
    assert command(bench, "init") == command(bench, "restore", saved[0]) == 0
    assert not bench.workspace.backups_folder.exists()


def everything_in(*folders):
    """Each file's content. A database's is its rows, since its bytes count its changes."""

    def content(path):
        if path.suffix not in (".sqlite", ".db"):
            return path.read_bytes()
        with closing(sqlite3.connect(path)) as connection:
            return list(connection.iterdump())

    places = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    return {path: content(path) for path in places if "backups" not in path.parts}


@pytest.fixture
def used(saved, bench, tmp_path):
    """Restored and changed since, with its reports and uploads on another disk."""
    root, disk = bench.workspace.root, tmp_path / "disk"
    assert command(bench, "restore", saved[0]) == 0
    disk.mkdir()
    for name in ("reports", "uploads"):
        (root / name).symlink_to(shutil.move(root / name, disk / name))
    decide(bench.workspace, [1], "closed", by="me", finding="mended")
    (disk / "uploads/later.csv").write_text("later")
    bench.configure("# later")
    return bench


def test_linked_folders_are_saved_and_restored_where_they_lie(saved, used, tmp_path):
    uploads, disk = used.workspace.uploads_folder, tmp_path / "disk"
    (disk / "cards").mkdir()
    (disk / "cards/log.csv").write_text("flown")
    (uploads / "flights").symlink_to(disk / "cards")
    (uploads / "loop").symlink_to(uploads)
    assert command(used, "backup", disk / "reports") == 2
    assert command(used, "restore", saved[0], "--force") == 0
    assert used.rows(STATE) == saved[1]
    assert uploads.is_symlink()
    assert not (disk / "uploads/later.csv").exists()
    assert (
        command(used, "restore", used.workspace.backups_folder / "before-restore", "--force") == 0
    )
    assert (disk / "cards/log.csv").read_text() == "flown"
    assert not list(tmp_path.rglob(".restoring-*"))


@pytest.mark.parametrize("victim", ["report.html", "rotorwatch.toml", "fleet.duckdb"])
def test_a_restore_that_fails_at_any_step_changes_nothing(
    saved, used, tmp_path, monkeypatch, capsys, victim
):
    before, rename, failed = everything_in(tmp_path), Path.rename, []

    def failing(self, target):
        if Path(target).name == victim and not failed:
            failed.append(target)
            raise OSError(errno.EIO, "Input/output error")
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", failing)
    assert command(used, "restore", saved[0], "--force") == 1
    assert "Input/output error; nothing was changed" in capsys.readouterr().err
    assert everything_in(tmp_path) == before


def test_a_link_to_a_disk_that_is_gone_stops_a_backup_and_a_restore(saved, used, tmp_path):
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    before = everything_in(tmp_path)
    assert command(used, "backup") == command(used, "restore", saved[0], "--force") == 1
    assert everything_in(tmp_path) == before


def test_after_a_restore_is_killed_nothing_runs_until_it_is_finished(saved, used, tmp_path):
    dying = (
        "import os, sys\nfrom rotorwatch.cli import main\n"
        "from rotorwatch.warehouse import replacing\n"
        "replacing._Steps.exchange = lambda *_: os._exit(9)\nmain(sys.argv[1:])"
    )
    words = used.command_line("restore", saved[0], "--force")[3:]
    assert subprocess.run([sys.executable, "-c", dying, *words], check=False).returncode == 9
    with pytest.raises(RotorwatchError, match="did not finish"):
        used.ingest()
    assert command(used, "backup") == 1
    assert command(used, "restore", saved[0], "--force") == 0
    assert used.rows(STATE) == saved[1]
    assert not list(tmp_path.rglob(".restoring-*"))
    assert used.ingest().status == "done"


def test_the_newest_is_taken_whatever_its_name_and_never_an_older_in_its_place(
    saved, used, tmp_path, capsys
):
    folder = tmp_path / "safe"
    assert command(used, "backup", folder / "after-the-repair.zip") == 0
    shutil.copy(next(saved[0].iterdir()), folder / "rotorwatch-weekly.zip")
    zipfile.ZipFile(folder / "photos.zip", "w").close()
    assert command(used, "restore", folder, "--force") == 0
    assert used.rows(STATE)[0][1:3] == ("closed", "mended")
    (folder / "cut.zip").write_bytes((folder / "after-the-repair.zip").read_bytes()[:9000])
    assert command(used, "restore", folder, "--force") == 1
    assert "cut.zip is no backup, or is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("victim", ["fleet.duckdb", "decisions.sqlite", "the zip file"])
def test_a_backup_that_would_not_restore_is_not_left(saved, used, monkeypatch, capsys, victim):
    def spoil(path, start):
        content = bytearray(path.read_bytes())
        content[start::5000] = bytes(byte ^ 0xFF for byte in content[start::5000])
        path.write_bytes(content)

    if victim == "the zip file":
        write = backup._write
        monkeypatch.setattr(backup, "_write", lambda *a: (write(*a), spoil(a[1], 9000)))
    else:
        spoil(used.workspace.warehouse_folder / victim, 20_000 if "duck" in victim else 4096)
    assert command(used, "backup") == 1
    assert "no backup was made" in capsys.readouterr().err
    assert not list(used.workspace.backups_folder.iterdir())
    monkeypatch.undo()
    assert command(used, "restore", saved[0], "--force") == 0
    assert used.rows(STATE) == saved[1]


@pytest.mark.parametrize("is_own_inbox", [True, False])
def test_the_fleet_file_comes_back_and_no_outside_inbox_is_written(bench, tmp_path, is_own_inbox):
    root, described = bench.workspace.root, "[types.t.assemblies]\ndrive = ['gear']\n"
    inbox = root / "inbox" if is_own_inbox else bench.inbox
    inbox.mkdir(exist_ok=True)
    (inbox / "fleet.toml").write_text(described)
    bench.ingest(inbox)
    assert command(bench, "backup", tmp_path / "safe") == 0
    (inbox / "fleet.toml").write_text("[types.later]")
    assert command(bench, "restore", tmp_path / "safe", "--force") == 0
    assert ((inbox if is_own_inbox else root) / "fleet.toml").read_text() == described
    assert ((inbox / "fleet.toml").read_text() == described) == is_own_inbox
    (kept,) = (root / "backups/before-restore").iterdir()
    with zipfile.ZipFile(kept) as archive:
        assert archive.read("fleet.toml") == b"[types.later]"
