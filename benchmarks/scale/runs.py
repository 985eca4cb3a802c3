"""Times whole commands."""

import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import psutil

Result = TypeVar("Result")
_LOOK_EVERY_S = 0.25


@dataclass(frozen=True)
class Command:
    seconds: float
    peak_mib: float
    """Resident, of all its processes together. Pages that they share count for each."""


def apart(title: str, function: Callable[..., Result], *arguments: Any) -> Result:
    """In a fresh process, so that no stage inherits another's memory or caches."""
    _begin(title)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def command(*arguments: object) -> Command:
    return python("-m", "rotorwatch", *arguments)


def python(*arguments: object) -> Command:
    words, peak = [str(argument) for argument in arguments], 0
    _begin(" ".join(words))
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL) as process:
        root = psutil.Process(process.pid)
        while process.returncode is None:
            with suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_LOOK_EVERY_S)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return Command(time.perf_counter() - started, peak / 2**20)


def _begin(title: str) -> None:
    print(title, "...", file=sys.stderr)
    os.sync()  # or this stage would pay for what the last one wrote
