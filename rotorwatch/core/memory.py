"""Settings of a whole process, for those that are ours and work on large data."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


def collect_garbage_rarely() -> None:
    """Imports and stored outcomes make millions of objects, and next to no garbage."""
    gc.set_threshold(100_000, 20, 100)


@contextmanager
def collecting_garbage_rarely() -> Iterator[None]:
    """For a process that may be another's, such as a Prefect worker's or a user's script."""
    theirs = gc.get_threshold()
    collect_garbage_rarely()
    try:
        yield
    finally:
        gc.set_threshold(*theirs)


@cache
def reuse_memory() -> None:
    """glibc would hand each large array back to the system, and fault it in again for the next."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**28)
        ctypes.CDLL(None).mallopt(_M_TOP_PAD, 2**26)  # or a thread's heaps go back whole
