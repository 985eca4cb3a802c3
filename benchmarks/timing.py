"""The CPU time of a piece of work."""

import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The best of the runs that fit in half a second, and of three at least."""
    seconds: list[float] = []
    while len(seconds) < 3 or sum(seconds) < 0.5:
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def cpu_seconds(work: Callable[[], Any]) -> float:
    return timed(work)[0]
