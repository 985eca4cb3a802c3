from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.errors import RotorwatchError
from rotorwatch.tasks import cluster
from rotorwatch.tasks.parcels import Parcel
from tests.support.servers import free_ports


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


def test_the_inbox_is_read_here_when_the_cluster_cannot(bench, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.5)
    bench.configure(f'[cluster]\nscheduler = "tcp://127.0.0.1:{free_ports(1)[0]}"')
    bench.write("aircraft/fleet.csv", "aircraft,type\nA,s76\n")
    assert bench.ingest().summary == ["1 file loaded (1 row)"]

    def unseen(function, requests, *_):
        for request in requests:
            away = replace(request.loading.file, location=bench.inbox / "not mounted")
            yield function(replace(request, loading=replace(request.loading, file=away)))

    monkeypatch.setattr(cluster, "map_on_cluster", unseen)
    bench.write("aircraft/more.csv", "aircraft,type\nB,s76\n")
    assert bench.ingest().summary == ["1 file loaded (1 row), 1 unchanged"]


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.5)
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(RotorwatchError, match=f"scheduler at {address} cannot be reached"):
        list(cluster.map_on_cluster(abs, [1], address, tmp_path))
