"""The demo as a user gets it: from a wheel, on one machine and on a Dask cluster."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from rotorwatch.core.analyses import ANALYSES
from tests.operations.conftest import CHECKOUT, PACKAGED
from tests.operations.watchdog import LOOPBACK_ONLY
from tests.support.bench import Bench
from tests.support.servers import free_ports
from tests.systems.support import QUICK_TOML

pytestmark = pytest.mark.integration

# Loaded into each Dask worker: it notes every item that it takes, and the first to take one dies.
PRELOAD = """
import os, pathlib, signal
from rotorwatch.pipeline import executor
def note_and_work(function, item, original=executor.work_for_dask):
    with open("taken", "a") as log:
        inner = function
        while hasattr(inner, "func"):
            is_wrapper = inner.func.__name__ in ("result_or_failure", "_each")
            inner = inner.args[0] if is_wrapper else inner.func
        print(os.getpid(), inner.__module__, file=log)
    try:
        pathlib.Path("died").touch(exist_ok=False)
    except FileExistsError:
        return original(function, item)
    os.kill(os.getpid(), signal.SIGKILL)
def dask_setup(worker):
    executor.work_for_dask = note_and_work
"""
# The analyses' own tests train these networks in full, on the same simulated flights.
BRIEF_TRAINING = f"{QUICK_TOML}[takeoffs]\nepochs = 4\n"
VERDICTS = (
    "SELECT path, status, rows_loaded, rows_rejected FROM files",
    "SELECT aircraft, timestamp, component, defect FROM diagnoses",
    "SELECT aircraft, flight, event, level, start_s FROM events",
    "SELECT method, aircraft, component, indicator, timestamp, alarm FROM alarms",
    "SELECT aircraft, subject, level, state, first_seen, last_seen, analyses, advice FROM alerts",
)


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder).as_posix() for path in found}


def test_the_wheel_has_one_top_level_name_and_every_file(installed):
    assert {p.name for p in installed.iterdir() if p.suffix != ".dist-info"} == {
        "bin",
        "rotorwatch",
    }
    expected = files_in(CHECKOUT / "rotorwatch")
    expected |= {f"{top}/{name}" for top in PACKAGED[1:] for name in files_in(CHECKOUT / top)}
    assert files_in(installed / "rotorwatch") == expected


@pytest.fixture(scope="module")
def demo(installed, outside, tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("demo")
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY)
    environment = outside | {
        "PYTHONPATH": f"{installed}:{tmp_path}",
        "CONNECTION_LOG": str(tmp_path / "connections"),
    }
    for name in [name for name in environment if "TELEMETRY" in name or "ANALYTICS" in name]:
        del environment[name]
    del environment["LOKY_MAX_CPU_COUNT"], environment["OMP_NUM_THREADS"]
    # Some libraries hold their telemetry back when they see that they are under test.
    for name in ("DO_NOT_TRACK", "CI", "PYTEST_CURRENT_TEST"):
        environment.pop(name, None)
    bench = Bench(tmp_path / "a folder's name")
    bench.configure(BRIEF_TRAINING)
    result = subprocess.run(
        [installed / "bin" / "rotorwatch", "demo"],
        cwd=bench.workspace.root,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    return SimpleNamespace(bench=bench, result=result, connections=tmp_path / "connections")


def test_the_installed_demo_runs_every_analysis_and_connects_only_to_loopback(demo):
    bench, result = demo.bench, demo.result
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    assert "Warning" not in result.stderr
    assert str(bench.workspace.reports_folder / "report.html") in result.stdout
    assert "simulated data" in (bench.workspace.reports_folder / "report.html").read_text()
    assert set(demo.connections.read_text().split()) - {"localhost"} == {"127.0.0.1"}

    names = {analysis.name for analysis in ANALYSES}
    done = {step for (step,) in bench.rows("SELECT step FROM steps WHERE status = 'done'")}
    assert names <= done
    assert {run.data.tags.get("analysis") for run in bench.mlflow_runs()} == {None, *names}
    live = bench.rows("SELECT analyses FROM alerts WHERE state = 'open'")
    # The gearbox's indicators raise their alerts through the thresholds.
    assert names - {"gearbox"} <= {name for (some,) in live for name in some.split(", ")}
    offshore = bench.rows(
        "SELECT aircraft FROM alerts WHERE state = 'open' AND aircraft ^@ 'SIM-O'"
    )
    assert sorted(offshore) == [(f"SIM-O{number}",) for number in range(2, 8)]
    assert len(live) - len(offshore) < 20
    # Its types spell one component in three ways, and the costs must still find it.
    assert bench.rows("FROM maintenance_policies")


@pytest.fixture
def scheduler(tmp_path):
    from distributed import Client

    (port,) = free_ports(1)
    address, dask = f"tcp://127.0.0.1:{port}", Path(sys.executable).with_name("dask")
    (tmp_path / "preload.py").write_text(PRELOAD)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--preload", "preload.py"]
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    with ExitStack() as stack:
        for arguments in (["scheduler", "--port", str(port)], worker, worker):
            process = subprocess.Popen([dask, *arguments, *local], cwd=tmp_path, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def test_a_cluster_reads_the_inbox_and_gives_every_verdict_though_a_worker_is_killed(
    demo, bench, scheduler, tmp_path, prefect_api
):
    bench.configure(f'{BRIEF_TRAINING}[cluster]\nscheduler = "{scheduler}"')
    assert bench.night(demo.bench.workspace.root / "demo-inbox").exit_status == 0

    taken = [line.split() for line in (tmp_path / "taken").read_text().splitlines()]
    assert len({pid for pid, _ in taken}) == 2
    homes = {module.replace(".pipeline.analyses", "").split(".")[1] for _, module in taken}
    assert homes == {"ingest", *(analysis.name for analysis in ANALYSES)}
    files = bench.rows("SELECT count(*) FROM files")[0][0]
    assert sum("ingest" in module for _, module in taken) == files + 1
    for sql in VERDICTS:
        assert bench.rows(f"{sql} ORDER BY ALL") == demo.bench.rows(f"{sql} ORDER BY ALL") != []
    for analysis in ANALYSES:
        ours, theirs = (each.outcome(analysis.name) for each in (bench, demo.bench))
        assert ours.coverage == theirs.coverage != []
        assert [(f.aircraft, f.subject, f.level, f.reason) for f in ours.findings] == [
            (f.aircraft, f.subject, f.level, f.reason) for f in theirs.findings
        ]
