import os
import shutil
import zipfile
from pathlib import Path

import pytest

from rotorwatch.alerts.desk import decide
from rotorwatch.cli import main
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
    (backup,) = saved[0].iterdir()
    content = bytearray(backup.read_bytes())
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
