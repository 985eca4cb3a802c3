"""Speed and memory on a simulated fleet of 30 million values, as ratios from one run.

It needs Linux, about 4 GB of disk and ten minutes.
"""

import argparse
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from benchmarks import scale_stages as stages
from benchmarks.scale_fleet import write_benchmark_fleet
from rotorwatch.core.text_table import text_table
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.reading import open_published

Result = TypeVar("Result")
Row = tuple[str, str, str]


def apart(title: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """In a fresh process, so that no stage inherits another's memory or caches."""
    print(f"{title} ...", file=sys.stderr)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def model_versions(folder: Path) -> int:
    with open_published(Workspace.at(folder)) as warehouse:
        return len(warehouse.records("models.list"))


def measure_fleet(scratch: Path, aircraft: int, suffix: str) -> list[Row]:
    whole, tenth = scratch / "whole", scratch / "tenth"
    inbox, workspace = whole / "inbox", whole / "workspace"
    apart("Simulating", write_benchmark_fleet, whole, aircraft, suffix)
    apart("Simulating a tenth", write_benchmark_fleet, tenth, max(aircraft // 10, 1), suffix)
    bare_s, scan_s = apart("Bare DuckDB", stages.bare_load, inbox, scratch / "bare.duckdb", suffix)
    small = apart("A tenth of the fleet", stages.night, tenth / "inbox", tenth / "workspace")
    full = apart("The whole fleet", stages.night, inbox, workspace)
    versions = model_versions(workspace)
    idle = apart("Nothing new", stages.night, inbox, workspace)
    retrained = model_versions(workspace) - versions
    speed = apart("The paper's methods, and sweeps", stages.methods_and_sweep, workspace)
    shutil.copytree(whole / "new", inbox, dirs_exist_ok=True)
    quick = apart("1% new", stages.night, inbox, workspace)
    refit = apart("A refit of what is loaded", stages.night, inbox, workspace, True)

    nights = {"from empty": full, "refit": refit, "1% new": quick, "nothing new": idle}
    table = [
        [name, *(f"{night.steps[name]:.1f}" for night in nights.values())] for name in full.steps
    ]
    table.append(["whole night", *(f"{night.seconds:.1f}" for night in nights.values())])
    table.append(["/ one scan", *(f"{night.seconds / scan_s:.0f}" for night in nights.values())])
    print("\n".join(text_table(["seconds", *nights], table)), end="\n\n")
    print(f"Bare load {bare_s:.1f} s; one scan {scan_s:.2f} s; methods {speed['ours']:.1f} s\n")
    loading_s = full.steps["ingest"] + full.steps["sensors"]
    return [
        ("plain loop / the paper's methods", f"{speed['loop'] / speed['ours']:.1f}", ">= 10"),
        ("sweep of 45 / of 1", f"{speed['sweep of 45'] / speed['sweep of 1']:.2f}", "<= 5"),
        ("ingest and sensor checks / bare load", f"{loading_s / bare_s:.2f}", "<= 3"),
        ("1% new / from empty", f"{quick.seconds / full.seconds:.2f}", "<= 0.20"),
        ("1% new / refit", f"{quick.seconds / refit.seconds:.2f}", ""),
        ("models trained with nothing new", str(retrained), "0"),
        ("peak memory, MiB", f"{full.peak_mib:.0f}", "< 4096"),
        ("time, whole / tenth", f"{full.seconds / small.seconds:.1f}", "<= 12"),
        ("memory, whole / tenth", f"{full.peak_mib / small.peak_mib:.2f}", "<= 2"),
    ]


def measure_commands(scratch: Path) -> list[Row]:
    def seconds(*arguments: str) -> float:
        command = [sys.executable, "-m", "rotorwatch", *arguments]
        return stages.timed(lambda: subprocess.run(command, capture_output=True, check=True))

    print("The demo ...", file=sys.stderr)
    demo = ("--workspace", str(scratch / "demo"))
    return [
        ("demo, seconds", f"{seconds('demo', *demo):.0f}", "< 180"),
        ("--help, seconds", f"{seconds('--help'):.2f}", "< 1"),
        ("a small query, seconds", f"{seconds('query', 'FROM alerts', *demo):.2f}", "< 1"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aircraft", type=int, default=100)
    parser.add_argument("--format", choices=("csv", "parquet"), default="csv")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = measure_fleet(Path(scratch), given.aircraft, given.format)
        rows += measure_commands(Path(scratch))
    print("\n".join(text_table(["simulated fleet", "measured", "target"], rows)))


if __name__ == "__main__":
    main()
