"""Runs an analysis's heavy work on a Dask cluster. Workers return data; only the run writes."""

import itertools
import logging
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.tasks.parcels import Parcel, work_on

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 15
_NO_WORKER_TIMEOUT_S = 120
_POLL_S = 5


def map_on_cluster(
    function: Callable[[Any], Any], items: Iterable[Any], scheduler: str, shared_folder: Path
) -> Iterator[Any]:
    """Results in order. The scheduler gives a dead worker's items to another."""
    remaining = iter(items)
    first = list(itertools.islice(remaining, 1))
    if not first:
        return
    with _client(scheduler) as client, _scratch(shared_folder) as folder:
        # Enough under way to keep every worker busy, and few enough to keep memory flat.
        window = 2 * max(sum(client.nthreads().values()), 1)
        under_way: deque[tuple[Any, Path]] = deque()
        for number, item in enumerate(itertools.chain(first, remaining)):
            parcel = Parcel.of(item, folder / f"{number}.parquet")
            # A partial keeps Dask from searching the arguments for tasks of its own.
            future = client.submit(partial(work_on, function, parcel), pure=False)
            under_way.append((future, parcel.path))
            if len(under_way) >= window:
                yield _result(client, *under_way.popleft())
        while under_way:
            yield _result(client, *under_way.popleft())


@contextmanager
def _client(scheduler: str) -> Iterator[Any]:
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError as error:
        raise ConfigurationError(
            "cluster.scheduler is set, but prefect-dask is missing; install the cluster extra"
        ) from error
    with ExitStack() as stack:
        try:
            options = {"timeout": _CONNECT_TIMEOUT_S, "set_as_default": False}
            runner = stack.enter_context(DaskTaskRunner(address=scheduler, client_kwargs=options))
            # Plain functions go to its client, so that workers need no way to reach Prefect.
            client = runner.client
        except (OSError, ValueError) as error:
            raise RotorwatchError(
                f"the Dask scheduler at {scheduler} cannot be reached; start it, or clear "
                "cluster.scheduler"
            ) from error
        yield client


@contextmanager
def _scratch(shared_folder: Path) -> Iterator[Path]:
    """A workspace has one run at a time, so its folder can be cleared of a killed run's files."""
    shutil.rmtree(shared_folder, ignore_errors=True)
    shared_folder.mkdir(parents=True)
    try:
        yield shared_folder
    finally:
        shutil.rmtree(shared_folder, ignore_errors=True)


def _result(client: Any, future: Any, path: Path) -> Any:
    last_worker_seen = time.monotonic()
    while not future.done():
        try:
            future.exception(timeout=_POLL_S)
        except TimeoutError:
            if client.nthreads():
                last_worker_seen = time.monotonic()
            elif time.monotonic() - last_worker_seen > _NO_WORKER_TIMEOUT_S:
                raise RotorwatchError("the Dask cluster has no workers") from None
            else:
                log.warning("Waiting for a Dask worker")
    result = future.result()
    path.unlink()
    return result
