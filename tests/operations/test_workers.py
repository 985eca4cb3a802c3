"""Work on several cores."""

import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest

from rotorwatch.cli.warming import chores_for, warm_up
from rotorwatch.core.errors import InputError
from rotorwatch.core.settings.load import WorkspaceSettings
from rotorwatch.pipeline.run import Run
from rotorwatch.simulate.thresholds import FleetPlan, write_fleet
from rotorwatch.tasks import spreading, workers
from tests.support import jobs
from tests.support.servers import wait_for

TWO = "[cluster]\ncores = 2"


@pytest.fixture(scope="module", autouse=True)
def _stop_workers():
    yield
    workers.stop_idle()


@pytest.fixture
def spread(bench):
    bench.configure(TWO)
    workers.start(2, [])
    run = Run("test", bench.workspace, WorkspaceSettings.load(bench.workspace.settings_file))
    return lambda function, items, **options: list(
        spreading.spread(run, function, items, len(items), **options)
    )


def test_results_come_in_order_from_both_workers_with_arrays_laid_out_as_they_were(spread):
    matrix = np.asfortranarray(np.random.default_rng(0).normal(size=(50_001, 3)))[:-1]
    results = spread(jobs.doubled, [(number, matrix) for number in range(12)])
    assert [number for _, number, _ in results] == list(range(12))
    assert len({pid for pid, _, _ in results} - {os.getpid()}) == 2
    assert all(own.flags.f_contiguous and (own == 2 * matrix).all() for _, _, own in results)


def test_an_item_too_large_to_send_is_done_here(spread):
    results = spread(jobs.doubled, [(0, 1), (2**40, 1), (0, 1)], footprint=lambda item: item[0])
    assert [pid == os.getpid() for pid, _, _ in results] == [False, True, False]


def test_an_error_keeps_its_kind_and_its_words(spread):
    with pytest.raises(InputError, match="line 3"):
        spread(jobs.refuse, ["line 3"] * 3)


def test_a_killed_worker_loses_nothing_and_an_item_that_kills_each_is_named(spread, tmp_path):
    assert spread(partial(jobs.die_once, tmp_path / "died"), [1, 2, 3]) == [1, 2, 3]
    assert (tmp_path / "died").exists()
    first, second, third = spread(jobs.die_at_two, [1, 2, 3], if_lost=str)
    assert (first, "a helper process died" in second, third) == (1, True, 3)


def test_a_slow_first_file_starts_no_workers_for_the_quick_ones_after_it(bench, monkeypatch):
    workers.stop_idle()
    bench.configure(TWO)
    run = Run("test", bench.workspace, WorkspaceSettings.load(bench.workspace.settings_file))
    monkeypatch.setattr(spreading, "_timed_here", lambda work, seconds: (work(seconds), seconds))
    for seconds, is_started in (([0.5, *[0.05] * 12], False), ([0.5] * 13, True)):
        assert list(spreading.spread(run, abs, seconds, 13, is_first_here=True)) == seconds
        assert workers.are_started() == is_started


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_script_is_not_run_again_and_its_workers_end_when_it_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from rotorwatch.tasks.workers import Worker\n"
        "worker = Worker()\nprint(worker.call(abs, -3), flush=True)\ninput()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], text=True, **pipes) as parent:
        assert parent.stdout.readline() == "3\n"
        (child,) = psutil.Process(parent.pid).children(recursive=True)
        parent.send_signal(signal.SIGKILL)
    wait_for(lambda: has_ended(child), 60)


@pytest.mark.slow
def test_two_cores_store_and_find_exactly_what_one_does(make_bench, monkeypatch):
    monkeypatch.setattr(spreading, "WORTH_SENDING_S", -1)
    sent, call = [], workers.Worker.call
    monkeypatch.setattr(workers.Worker, "call", lambda *given: sent.append(1) or call(*given))
    found, head = [], "aircraft,operation,timestamp,component,RMS\n"
    for settings in ("[cluster]\ncores = 1", TWO):
        bench = make_bench()
        write_fleet(bench.inbox, FleetPlan(aircraft=5, operations=130))
        for day, spelling in enumerate(["G-ABCD", "gabcd", "G-ABCD"], start=1):
            bench.write(f"indicators/z{day}.csv", f"{head}{spelling},{day},2024-01-0{day},Pump,1\n")
        bench.write("indicators/z4.csv", head + "G-ABCD,9,yesterday,Pump,1\n")
        bench.configure(settings)
        workers.start(2, [])
        summary = bench.ingest().summary
        assert bool(sent) == (settings == TWO)
        bench.analyse("thresholds")
        views = ["indicators", "flight_state", "(SELECT line, reason FROM rejected_rows)"]
        views += [f"(SELECT * EXCLUDE (run_id) FROM {name})" for name in ("alarms", "thresholds")]
        frames = [bench.query(f"FROM {view} ORDER BY ALL") for view in views]
        found.append((summary, bench.outcome("thresholds").findings, frames))
    assert found[0][:2] == found[1][:2]
    for one, two in zip(found[0][2], found[1][2], strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize(("size", "is_started"), [(2**20, False), (2**27, True)])
def test_workers_start_with_the_command_only_if_much_is_new(bench, size, is_started):
    workers.stop_idle()
    bench.configure(TWO)
    os.truncate(bench.write("indicators/new.csv", ""), size)
    warm_up([next(chores_for("nightly", bench.workspace, bench.inbox))])
    assert workers.are_started() == is_started
