"""Spreads work over this machine's cores, or over a Dask cluster. Results come back in order."""

import itertools
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from rotorwatch.core.settings.load import WorkspaceSettings
from rotorwatch.core.settings.shared import ClusterSettings
from rotorwatch.tasks import workers
from rotorwatch.tasks.run import Run
from rotorwatch.tasks.workers import Worker, WorkerLostError
from rotorwatch.warehouse.connection import Warehouse

Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_STARTING_S = 3.0
"""Workers take a second or two to import what they need."""
WORTH_SENDING_S = 0.002
_SURELY_SLOW_S = 0.1
_MANY_VALUES = 5_000_000
_BYTES_UNDER_WAY = 2**30
_FOR_THRESHOLDS = ("rotorwatch.tasks.thresholds.work", "scipy.optimize")
MODULES_FOR = {
    "indicators": _FOR_THRESHOLDS,
    "vibration": ("rotorwatch.tasks.gearbox.raw", *_FOR_THRESHOLDS),
}
"""By folder of the inbox, what workers need for the analyses that its files lead to."""


def cores_for(run: Run) -> int:
    return _cores(run.settings.of(ClusterSettings))


def _cores(cluster: ClusterSettings) -> int:
    if os.name != "posix":
        return 1
    from joblib import cpu_count  # which knows of a container's quota

    return cluster.cores or cpu_count()


def expect_long_work(settings: WorkspaceSettings, *modules: str) -> None:
    """Start the workers now, so that they import ``modules`` while the run gets the work ready."""
    cluster = settings.of(ClusterSettings)
    if not cluster.scheduler and (cores := _cores(cluster)) > 1:
        workers.start(cores, modules)


def expect_long_work_if_large(settings: WorkspaceSettings, warehouse: Warehouse) -> None:
    if warehouse.value("thresholds.extent") >= _MANY_VALUES:
        expect_long_work(settings, *MODULES_FOR["indicators"])


def spread(
    run: Run,
    function: Callable[[Item], Result],
    items: Iterable[Item],
    total: int,
    *,
    footprint: Callable[[Item], int] | None = None,
    if_lost: Callable[[WorkerLostError], Result] | None = None,
    is_first_here: bool = False,
) -> Generator[Result, None, None]:
    """``function`` must be importable (or a ``partial`` of one), and must not touch the warehouse.

    ``footprint`` gives the bytes that an item may need. ``if_lost`` stands in for the result of
    one that kills its worker twice. ``is_first_here`` if later items are made from what the first
    shows, and would otherwise each need a library that is slow to import.
    """
    cluster, remaining = run.settings.of(ClusterSettings), iter(items)
    if cluster.scheduler:
        from rotorwatch.tasks.cluster import map_on_cluster

        workspace = run.workspace
        # A folder of our own, because it is emptied and other workspaces may share its parent.
        folder = workspace.root / cluster.shared_folder / f"rotorwatch-{workspace.key}"
        yield from map_on_cluster(function, remaining, cluster.scheduler, folder)
        return
    spent: list[float] = []
    for done, item in enumerate(remaining):
        left, is_warm = total - done, workers.are_started()
        # The least of the last few, since any one may have been held up.
        seconds = min(spent[-3:], default=0)
        if len(spent) < 3 and seconds < _SURELY_SLOW_S:
            seconds = 0
        # A first that shows the way is slower than the rest, and says little of them.
        is_long = seconds * left > WORTH_STARTING_S and not (is_first_here and done == 1)
        is_worth_sending = seconds > WORTH_SENDING_S or not (spent or is_first_here)
        if left > 1 and (is_warm or is_long) and is_worth_sending and cores_for(run) > 1:
            pool = _Pool(function, min(cores_for(run), left), if_lost)
            yield from pool.map(itertools.chain([item], remaining), footprint)
            return
        result, seconds = _timed_here(function, item)
        spent += [seconds] if seconds else []
        yield result


def _timed_here(function: Callable[[Item], Result], item: Item) -> tuple[Result, float]:
    """The time is 0 if it went on imports, which the next item will not need."""
    modules, started = len(sys.modules), time.perf_counter()
    # As in a worker, since the last digit of a sum depends on how many threads shared it.
    with _libraries(modules).limit(limits=1, user_api="blas"):
        result = function(item)
    return result, (time.perf_counter() - started) * (len(sys.modules) == modules)


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


class _Pool(Generic[Item, Result]):
    """Items are drawn by the caller's thread alone, since they may come from the warehouse."""

    def __init__(
        self,
        function: Callable[[Item], Result],
        size: int,
        if_lost: Callable[[WorkerLostError], Result] | None,
    ) -> None:
        self._function, self._size, self._if_lost = function, size, if_lost
        self._members = workers.borrow(size)
        self._free: SimpleQueue[int] = SimpleQueue()
        self._is_stopped = False
        for position in range(size):
            self._free.put(position)

    def map(
        self, items: Iterable[Item], footprint: Callable[[Item], int] | None
    ) -> Iterator[Result]:
        under_way: deque[tuple[Future[Result], int]] = deque()
        # Items run ahead, to keep the workers busy while the run stores a batch.
        most = self._size * (8 if footprint else 4)
        threads = ThreadPoolExecutor(self._size)
        try:
            for item in items:
                size = footprint(item) if footprint else 0
                while under_way and size + sum(own for _, own in under_way) > _BYTES_UNDER_WAY:
                    yield under_way.popleft()[0].result()
                if size > _BYTES_UNDER_WAY:
                    yield _timed_here(self._function, item)[0]
                    continue
                under_way.append((threads.submit(self._call, item), size))
                if len(under_way) >= most:
                    yield under_way.popleft()[0].result()
            while under_way:
                yield under_way.popleft()[0].result()
        finally:
            self._is_stopped = True
            threads.shutdown(wait=False, cancel_futures=True)
            if self._free.qsize() < self._size or any(not each.done() for each, _ in under_way):
                for member in self._members:
                    member.stop()
            threads.shutdown()
            workers.give_back(self._members)

    def _call(self, item: Item) -> Result:
        position = self._free.get()
        try:
            try:
                return self._call_on(position, item)
            except WorkerLostError:
                return self._call_on(position, item)
        except WorkerLostError as error:
            if self._if_lost is None:
                raise
            return self._if_lost(error)
        finally:
            self._free.put(position)

    def _call_on(self, position: int, item: Item) -> Result:
        if not (self._members[position].is_alive or self._is_stopped):
            self._members[position] = Worker()
        return self._members[position].call(self._function, item)
