"""The benchmark's parts. Each takes its own folder and that of the public data."""

import datetime as dt
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from benchmarks.scale import fleets, floors, methods
from benchmarks.scale.runs import Command, apart, command, python
from rotorwatch.simulate.thresholds import FleetPlan, write_fleet

_AIRCRAFT, _LOGS, _ACQUISITIONS = 100, 600, 1000
_ACQUISITION_S = 20_480 / 20_000
_IDLE_S = 30
"""Under serve, a log comes when the servers have long since started."""


@dataclass(frozen=True)
class Row:
    work: str
    measured: float
    floor: float | None = None
    unit: str = "s"

    def cells(self) -> list[str]:
        measured = f"{self.measured:.1f} {self.unit}"
        if self.floor is None:
            return [self.work, measured, "", ""]
        ratio = f"{self.measured / self.floor:.2f}"
        return [self.work, measured, f"{self.floor:.1f} {self.unit}", ratio]


def indicators(folder: Path, data: Path) -> Iterator[Row]:
    """A shared machine's speed drifts, so each night is set against the floors on either side."""
    workspace = _empty(folder / "whole")
    _indicator_inbox(folder, "csv")
    apart("Bringing the files into memory", floors.tables, folder)
    taken, peaks = [apart("DuckDB", floors.tables, folder)], []
    for work, inbox, flags in _nights(folder):
        peaks.append(command("run", inbox, "--workspace", workspace, *flags))
        taken.append(apart("DuckDB", floors.tables, folder))
        yield Row(work, peaks[-1].seconds, statistics.mean(taken[-2:]))
    yield _memory(*peaks)
    speed = apart("The paper's methods, and sweeps", methods.methods_and_sweep, workspace)
    yield Row("a plain loop / the paper's methods", speed["loop"], speed["ours"])
    yield Row("a sweep of 45 / of 1", speed["sweep of 45"], speed["sweep of 1"])


def backtest(folder: Path, data: Path) -> Iterator[Row]:
    """The last year's nights on three years of history, against the refits on either side."""
    last_day = apart("Simulating", fleets.write_three_years, folder)
    place = "--workspace", _empty(folder / "whole")
    command("run", folder / "inbox", *place)
    refits = [command("run", folder / "inbox", *place, "--retrain").seconds]
    done = command("backtest", "--from", last_day - dt.timedelta(days=364), *place)
    refits.append(command("run", folder / "inbox", *place, "--retrain").seconds)
    yield Row("a year of nights / a refit", done.seconds, statistics.mean(refits))
    yield _memory(done)


def parquet(folder: Path, data: Path) -> Iterator[Row]:
    inbox = _indicator_inbox(folder, "parquet")
    yield from _ingest(inbox, _floor("DuckDB", floors.tables, folder))


def logs(folder: Path, data: Path) -> Iterator[Row]:
    if not (inbox := folder / "inbox").exists():
        fleets.write_logs(inbox, data, _LOGS)
    yield from _ingest(inbox, _floor("DuckDB", floors.logs, folder))
    files = folder / "whole" / "warehouse" / "fleet.duckdb", floors.database_of(folder)
    ours, theirs = (file.stat().st_size / 2**20 for file in files)
    yield Row("their warehouse", ours, theirs, "MiB")


def vibration(folder: Path, data: Path) -> Iterator[Row]:
    if not (inbox := folder / "inbox").exists():
        fleets.write_acquisitions(inbox, data, _ACQUISITIONS)
    floor = _floor("NumPy", floors.spectra, folder)
    done = command("run", inbox, "--workspace", _empty(folder / "whole"))
    yield Row("to alerts", done.seconds, floor)
    yield Row("signal / whole command", _ACQUISITIONS * _ACQUISITION_S, done.seconds)
    yield _memory(done)


def small(folder: Path, data: Path) -> Iterator[Row]:
    write_fleet(_empty(folder) / "inbox", FleetPlan(aircraft=4, operations=150))
    for work in ("first run", "nothing new"):
        floor = _empty_flow(folder)
        done = command("run", folder / "inbox", "--workspace", folder / "workspace")
        yield Row(work, done.seconds, floor)
    for words in (["--help"], ["query", "FROM alerts", "--workspace", str(folder / "workspace")]):
        yield Row(words[0], command(*words).seconds)


def serve(folder: Path, data: Path) -> Iterator[Row]:
    """From a log arriving for a fleet of 20, until the desk shows what its run found."""
    fleets.write_logs(_empty(folder) / "inbox", data, 20)
    fleets.write_logs(folder / "new", data, 1, first=20)
    command("run", "--workspace", folder)
    floor = [_empty_flow(folder) for _ in range(2)][-1]
    (folder / "rotorwatch.toml").write_text("[desk]\nrun_on_arrival = true\nquiet_seconds = 0.1")
    (log,) = (folder / "new").rglob("*.csv")
    with _serving(folder) as desk:
        time.sleep(_IDLE_S)
        started = time.perf_counter()
        shutil.move(log, folder / "inbox" / log.relative_to(folder / "new"))
        while log.stem not in httpx.get(f"{desk}/files", trust_env=False, timeout=60).text:
            time.sleep(0.25)
        httpx.get(desk, trust_env=False, timeout=60).raise_for_status()
        yield Row("one new log, to the desk", time.perf_counter() - started, floor)


def archive(folder: Path, data: Path) -> Iterator[Row]:
    """The two fleets take turns, so that a busy spell of the machine slows both."""
    workspaces = {number: folder / str(number) for number in (_LOGS, 10 * _LOGS)}
    for number, workspace in workspaces.items():
        if not workspace.exists():
            fleets.write_logs(workspace / "inbox", data, number)
            (workspace / "rotorwatch.toml").write_text("[warehouse]\narchive_after_days = 30")
            yield _memory(command("run", "--workspace", workspace))

    def one_more_log(workspace: Path) -> float:
        held = len(list(workspace.glob("inbox/flights/*/*.csv")))
        fleets.write_logs(workspace / "inbox", data, 1, first=held)
        return command("run", "--workspace", workspace).seconds

    turns = [list(map(one_more_log, workspaces.values())) for _ in range(5)]
    few, many = map(statistics.median, zip(*turns, strict=True))
    yield Row(f"one more log, with {10 * _LOGS:,} / with {_LOGS}", many, few)
    for work, pattern in (("fleet.duckdb", "fleet.duckdb"), ("its archive", "archive/*")):
        sizes = (file.stat().st_size for file in workspace.glob(f"warehouse/{pattern}"))
        yield Row(work, sum(sizes) / 2**20, unit="MiB")


def _floor(title: str, work: Callable[[Path], float], folder: Path) -> float:
    """The middle of three, since one that is held up would flatter every ratio."""
    return statistics.median(apart(title, work, folder) for _ in range(3))


def _nights(folder: Path) -> Iterator[tuple[str, Path, list[str]]]:
    """Each one's name, inbox and flags."""
    inbox = _indicator_inbox(folder, "csv")
    yield "from empty", inbox, []
    yield "a refit", inbox, ["--retrain"]
    shutil.copytree(folder / "new", inbox, dirs_exist_ok=True)
    yield "1% new", inbox, []


def _indicator_inbox(folder: Path, suffix: str) -> Path:
    if not (folder / "inbox").exists():
        apart("Simulating", fleets.write_benchmark_fleet, folder, _AIRCRAFT, suffix)
    for newest in (folder / "inbox").glob("*/newest.*"):
        newest.unlink()
    return folder / "inbox"


def _ingest(inbox: Path, floor: float) -> Iterator[Row]:
    done = command("ingest", inbox, "--workspace", _empty(inbox.with_name("whole")))
    yield Row("ingest and sensor checks", done.seconds, floor)
    yield _memory(done)


def _memory(*commands: Command) -> Row:
    peak = max(each.peak_mib for each in commands)
    return Row("peak memory, all processes", peak, unit="MiB")


def _empty_flow(folder: Path) -> float:
    return python("-m", floors.__name__, "flow", folder / "prefect").seconds


def _empty(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


@contextmanager
def _serving(folder: Path) -> Iterator[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        ports = [str(probe.getsockname()[1]) for probe in probes]
    words = [sys.executable, "-m", "rotorwatch", "serve", "--workspace", str(folder)]
    for name, port in zip(("prefect", "mlflow", "report"), ports, strict=True):
        words += [f"--{name}-port", port]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            if not any(line.startswith("Serving") for line in server.stdout or ()):
                raise RuntimeError("serve did not start")
            yield f"http://127.0.0.1:{ports[-1]}"
        finally:
            server.send_signal(signal.SIGINT)
