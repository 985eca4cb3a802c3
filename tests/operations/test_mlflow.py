"""What people do in MLflow, and where they keep it."""

import datetime as dt
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from rotorwatch.core import clock
from rotorwatch.core.model_state import pack
from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.context import Context
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.tracking.tracker import TrackedRun, Tracker
from rotorwatch.warehouse.decisions import Decisions

NAME = "rotorwatch-m"
ONE, TWO, THREE = (ThresholdModel(name) for name in ("zscore", "density", "flight_state"))


@contextmanager
def registry(bench):
    with bench.running("thresholds") as run, run.open_warehouse() as warehouse:
        yield Context("thresholds", run, warehouse).models
    assert run.tracker.problem is None


def register(bench, *models):
    with registry(bench) as models_of_run:
        log = models_of_run.tracker.log_child
        return [models_of_run.register("m", each, log(TrackedRun("m"))).version for each in models]


def pinned(bench, version, at):
    Decisions(bench.workspace).write(
        "pin", name=NAME, version=version, pinned_by="", pinned_at=at.isoformat(timespec="seconds")
    )
    with registry(bench) as models:
        return models.current("m", ThresholdModel).digest


def said(bench):
    return [line for (line,) in bench.rows("SELECT summary FROM steps WHERE step = 'mlflow'")]


def test_a_model_that_is_trained_again_to_the_same_end_records_that_it_was(bench):
    with registry(bench) as models:
        run_id = models.tracker.log_child(TrackedRun("m"))
        for flights in (10, 20):
            models.register("m", ONE, run_id, {"flights": flights})
        current = models.current("m", ThresholdModel)
    assert (current.version, current.details) == (1, {"flights": 20})


@pytest.mark.parametrize("next_model", [THREE, TWO], ids=["changed", "unchanged"])
def test_version_numbers_go_on_after_a_model_is_deleted(bench, next_model):
    assert register(bench, ONE, TWO) == [1, 2]
    bench.mlflow.delete_registered_model(NAME)
    assert register(bench, next_model, next_model) == [3, 3]
    (version,) = bench.mlflow.search_model_versions(f"name = '{NAME}'")
    assert (int(version.version), version.tags["digest"]) == (3, pack(next_model).digest)
    assert pinned(bench, 1, clock.now()) == pack(ONE).digest
    (line,) = said(bench)
    assert f"had lost {NAME} up to version 2" in line


def test_where_numbers_already_repeat_a_pin_means_the_model_of_its_day(bench):
    register(bench, ONE, TWO)
    with registry(bench) as models:
        models.warehouse.connection.execute(
            "UPDATE store.models SET version = 1, registered_at = make_timestamp(2026, version, 1, "
            "0, 0, 0)"
        )
    assert pinned(bench, 1, dt.datetime(2026, 1, 15)) == pack(ONE).digest
    assert pinned(bench, 1, dt.datetime(2026, 2, 15)) == pack(TWO).digest


def test_a_deleted_experiment_is_restored_and_that_is_said_once(bench):
    register(bench, ONE)
    bench.mlflow.delete_experiment(bench.mlflow.get_experiment_by_name("rotorwatch").experiment_id)
    register(bench, TWO)
    register(bench, THREE)
    (line,) = said(bench)
    assert "the experiment rotorwatch had been deleted in MLflow, and is restored" in line
    assert len(bench.mlflow_runs()) == 6


@pytest.mark.integration
def test_both_stores_stay_inside_a_workspace_whose_path_needs_encoding(tmp_path):
    workspace = Workspace.at(tmp_path / "flotte é 100%41 #1?")
    tracker = Tracker(workspace, "rotorwatch")
    tracker.start("night", {}, {})
    tracker.log_model(pack(ONE), tracker.parent_id)
    assert (tracker.register(NAME, pack(ONE), tracker.parent_id), tracker.problem) == (1, None)
    assert list(workspace.mlruns_folder.glob("artifacts/*/artifacts/model/MLmodel"))
    tracker.delete_runs([], clock.now(), kept=[])
    assert tracker.problem is None
    assert [path.name for path in workspace.mlruns_folder.rglob("*.*")] == ["mlflow.db"]

    where_prefect_looks = """
import sys, sqlalchemy
from rotorwatch.cli.prefect_session import Workspace, keep_prefect_in
keep_prefect_in(Workspace.at(sys.argv[1]))
from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL as address
print(sqlalchemy.make_url(address.value()).database)"""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    command = [sys.executable, "-c", where_prefect_looks, workspace.root]
    found = subprocess.check_output(command, env=plain, text=True)
    assert found.strip() == str(workspace.prefect_folder / "prefect.db")
    assert list(tmp_path.iterdir()) == [workspace.root]
