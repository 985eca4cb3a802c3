import os
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest

from rotorwatch.core.errors import InputError, RotorwatchError
from rotorwatch.pipeline import executor
from rotorwatch.pipeline.executor import Executor
from rotorwatch.settings.sections import ClusterSettings
from rotorwatch.simulate.thresholds import FleetPlan, write_fleet
from tests.support import jobs
from tests.support.servers import free_ports, wait_for

pytestmark = pytest.mark.integration
TWO = "[cluster]\ncores = 2"
SCRIPT = """
from rotorwatch.pipeline.executor import Executor
from rotorwatch.settings.sections import ClusterSettings
pool = Executor(ClusterSettings(cores=2))
print(list(pool.map(abs, [-3, -4], is_heavy=True)), flush=True)
input()
"""


@pytest.fixture(scope="module")
def two_cores():
    with closing(Executor(ClusterSettings(cores=2))) as pool:
        yield pool


@pytest.fixture
def shared(two_cores):
    return lambda *given, **options: list(two_cores.map(*given, is_heavy=True, **options))


@pytest.mark.parametrize("size", [0, 2**27], ids=["by pipe", "by file"])
def test_results_come_in_order_from_workers(shared, size):
    matrix = np.asfortranarray(np.random.default_rng(0).normal(size=(50_000, 3)))
    results = shared(
        jobs.doubled, [(number, matrix) for number in range(12)], footprint=lambda _: size
    )
    assert [number for _, number, _ in results] == list(range(12))
    assert os.getpid() not in {pid for pid, _, _ in results}
    assert all(own.flags.f_contiguous and (own == 2 * matrix).all() for _, _, own in results)


def test_large_work_leaves_no_file_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with closing(Executor(ClusterSettings(cores=2))) as pool:
        large = {"is_heavy": True, "footprint": lambda _: 2**27}
        assert list(pool.map(abs, [-1, -2, -3], **large)) == [1, 2, 3]
        (folder,) = tmp_path.glob("rotorwatch-*")
        assert (list(folder.iterdir()), folder.stat().st_mode & 0o077) == ([], 0)
        told = list(pool.map(jobs.die_at_two, range(1, 5), if_lost=lambda _: "lost", **large))
        assert told == [1, "lost", 3, 4]
    assert not list(tmp_path.glob("rotorwatch-*"))


def test_brief_work_stays_here_and_long_work_moves_to_the_workers(monkeypatch):
    def are_here():
        return [pid == os.getpid() for pid, _, _ in pool.map(jobs.doubled, [(0, 1)] * 5)]

    with closing(Executor(ClusterSettings(cores=2))) as pool:
        monkeypatch.setattr(executor, "ALONE_S", 3600)
        assert are_here() == [True] * 5
        monkeypatch.setattr(executor, "ALONE_S", -1)
        assert are_here() == [True, True, False, False, False]
        # Workers that are running need no time to start.
        monkeypatch.setattr(executor, "ALONE_S", 3600)
        assert are_here() == [True, True, False, False, False]


def test_an_item_too_large_to_send_is_done_here(shared):
    results = shared(jobs.doubled, [(0, 1), (2**40, 1), (0, 1)], footprint=lambda item: item[0])
    assert [pid == os.getpid() for pid, _, _ in results] == [False, True, False]


def test_only_a_bounded_number_of_bytes_is_under_way(two_cores):
    drawn = []
    items = (drawn.append(number) or number for number in range(20))
    for done in two_cores.map(abs, items, is_heavy=True, footprint=lambda _: 2**29):
        assert len(drawn) - done <= 3


def test_an_error_keeps_its_kind_and_its_words(shared):
    with pytest.raises(InputError, match="line 3"):
        shared(jobs.refuse, ["line 3"] * 3)


def test_a_killed_worker_loses_nothing_and_an_item_that_kills_each_is_named(shared, tmp_path):
    assert shared(partial(jobs.die_once, tmp_path / "died"), [1, 2, 3]) == [1, 2, 3]
    assert (tmp_path / "died").exists()
    first, second, *others = shared(jobs.die_at_two, range(1, 14), if_lost=str)
    assert (first, "a worker process died" in second, others) == (1, True, list(range(3, 14)))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_script_is_not_run_again_and_its_workers_end_when_it_is_killed(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    env = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, script], text=True, env=env, **pipes) as parent:
        assert parent.stdout.readline() == "[3, 4]\n"
        assert list(tmp_path.glob("rotorwatch-*"))
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(signal.SIGKILL)
    assert len(children) >= 2
    wait_for(lambda: all(map(has_ended, children)), 60)
    assert not list(tmp_path.glob("rotorwatch-*"))


def test_two_cores_store_and_find_exactly_what_one_does(make_bench, monkeypatch):
    monkeypatch.setattr(executor, "ALONE_S", -1)
    sent, submit = [], Executor._submit
    monkeypatch.setattr(Executor, "_submit", lambda *given: sent.append(1) or submit(*given))
    found, head = [], "aircraft,operation,timestamp,component,RMS\n"
    for settings in ("[cluster]\ncores = 1", TWO):
        bench = make_bench()
        write_fleet(bench.inbox, FleetPlan(aircraft=5, operations=130))
        for day, spelling in enumerate(["G-ABCD", "gabcd", "G-ABCD"], start=1):
            bench.write(f"indicators/z{day}.csv", f"{head}{spelling},{day},2024-01-0{day},Pump,1\n")
        bench.write("indicators/z4.csv", head + "G-ABCD,9,yesterday,Pump,1\n")
        bench.configure(settings)
        summary = bench.ingest().summary
        assert bool(sent) == (settings == TWO)
        sent.clear()
        bench.analyse("thresholds")
        assert bool(sent) == (settings == TWO)
        views = ["indicators", "flight_state", "(SELECT line, reason FROM rejected_rows)"]
        views += [f"(SELECT * EXCLUDE (run_id) FROM {name})" for name in ("alarms", "thresholds")]
        frames = [bench.query(f"FROM {view} ORDER BY ALL") for view in views]
        found.append((summary, bench.outcome("thresholds").findings, frames))
    assert found[0][:2] == found[1][:2]
    for one, two in zip(found[0][2], found[1][2], strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_inbox_is_read_here_when_the_cluster_cannot(bench, monkeypatch):
    monkeypatch.setattr(executor, "_CONNECT_TIMEOUT_S", 0.5)
    bench.configure(f'[cluster]\nscheduler = "tcp://127.0.0.1:{free_ports(1)[0]}"')
    bench.write("aircraft/fleet.csv", "aircraft,type\nA,s76\n")
    assert bench.ingest().summary == ["1 file loaded (1 row)"]

    def unseen(self, function, requests, *_):
        for request in requests:
            away = replace(request.file, location=bench.inbox / "not mounted")
            yield function(replace(request, file=away))

    monkeypatch.setattr(Executor, "_share", unseen)
    bench.write("aircraft/more.csv", "aircraft,type\nB,s76\n")
    assert bench.ingest().summary == ["1 file loaded (1 row), 1 unchanged"]


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(executor, "_CONNECT_TIMEOUT_S", 0.5)
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(RotorwatchError, match=f"scheduler at {address} cannot be reached"):
        list(Executor(ClusterSettings(scheduler=address)).map(abs, [1]))
