import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.errors import RotorwatchError
from rotorwatch.simulate.thresholds import FleetPlan, write_fleet
from rotorwatch.tasks import cluster
from rotorwatch.tasks.parcels import Parcel
from tests.support.servers import free_ports

# Loaded into each worker: it notes every item that it takes, and the first to take one dies.
PRELOAD = """
import os, pathlib, signal
from rotorwatch.tasks.parcels import Parcel
def open_and_note(parcel, original=Parcel.open):
    with open("taken", "a") as log:
        print(os.getpid(), file=log)
    try:
        pathlib.Path("died").touch(exist_ok=False)
    except FileExistsError:
        return original(parcel)
    os.kill(os.getpid(), signal.SIGKILL)
def dask_setup(worker):
    Parcel.open = open_and_note
"""


def test_a_parcel_keeps_its_arrays_in_parquet_and_gives_them_back_as_they_were(tmp_path):
    matrix = np.asfortranarray(np.random.default_rng(0).normal(size=(500, 3)))
    matrix[0] = np.nan
    times = np.arange(400).astype("datetime64[us]")
    item = {
        "matrix": matrix[1:],
        "flags": matrix > 0,
        "frame": pd.DataFrame({"t": times, "s": "x"}),
    }
    parcel = Parcel.of(item, tmp_path / "item.parquet")
    opened = parcel.open()
    assert len(parcel.message) < matrix.nbytes
    assert opened["matrix"].flags.f_contiguous
    np.testing.assert_array_equal(opened["matrix"], matrix[1:], strict=True)
    np.testing.assert_array_equal(opened["flags"], matrix > 0, strict=True)
    pd.testing.assert_frame_equal(opened["frame"], item["frame"])


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(bench, tmp_path, prefect_api):
    from distributed import Client

    write_fleet(bench.inbox, FleetPlan(aircraft=4, operations=130), suffix="parquet")
    bench.ingest()
    bench.analyse("thresholds")
    alarms = "SELECT * EXCLUDE (run_id) FROM alarms ORDER BY ALL"
    expected, findings = bench.query(alarms), bench.outcome("thresholds").findings

    (port,) = free_ports(1)
    address, dask = f"tcp://127.0.0.1:{port}", Path(sys.executable).with_name("dask")
    (tmp_path / "preload.py").write_text(PRELOAD)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--preload", "preload.py"]
    with ExitStack() as stack:
        for arguments in (["scheduler", "--port", str(port)], worker, worker):
            process = subprocess.Popen([dask, *arguments, *local], cwd=tmp_path, env=os.environ)
            stack.callback(process.wait)
            stack.callback(process.kill)
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        bench.configure(f'[cluster]\nscheduler = "{address}"')
        bench.night(only=["thresholds"], retrain=True)

    taken = (tmp_path / "taken").read_text().split()
    assert (len(taken), len(set(taken))) == (4 + 1, 2)
    pd.testing.assert_frame_equal(bench.query(alarms), expected)
    assert [(f.aircraft, f.reason) for f in bench.outcome("thresholds").findings] == [
        (f.aircraft, f.reason) for f in findings
    ]
    assert not list(bench.workspace.warehouse_folder.rglob("*.parquet"))


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.5)
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(RotorwatchError, match=f"scheduler at {address} cannot be reached"):
        list(cluster.map_on_cluster(abs, [1], address, tmp_path))
