"""Helper processes on this machine, one for each core.

The standard library's pools run the user's script again in each child, outlive a killed parent,
and pass large results through a pipe at the pace of the interpreter's lock. These do none of that.
What is pickled goes between a run and its own children, over a private socket.
"""

import copyreg
import io
import os
import pickle
import socket
import struct
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from rotorwatch.core.errors import RotorwatchError, explain
from rotorwatch.core.history import Acquisitions
from rotorwatch.core.memory import collect_garbage_rarely, reuse_memory

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}
_idle: list["Worker"] = []
_idle_lock = threading.Lock()
_held: Acquisitions | None = None


class WorkerLostError(RotorwatchError):
    """The process died with its work, as when the machine runs out of memory."""


class Worker:
    def __init__(self, modules: Iterable[str] = ()) -> None:
        """It imports ``modules`` while it waits for work."""
        reuse_memory()
        self._socket, theirs = socket.socketpair()
        self._holds: Acquisitions | None = None
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as w; w.serve()", *modules],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )

    def call(self, function: Callable[[Any], Any], item: Any) -> Any:
        try:
            _send(self._socket, (function, item), {Acquisitions: self._once})
            has_failed, result = _receive(self._socket)
        except (OSError, EOFError):
            self.stop()
            raise WorkerLostError(
                "a helper process died, perhaps for want of memory; lower cluster.cores"
            ) from None
        if has_failed:
            raise result
        return result

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._socket.close()

    def _once(self, acquisitions: Acquisitions) -> tuple[Any, ...]:
        """Components share these. They are large, and much is worked out from them and cached."""
        if acquisitions is self._holds:
            return _recall, ()
        self._holds = acquisitions
        return _hold, tuple(getattr(acquisitions, name) for name in Acquisitions.__match_args__)


def borrow(number: int) -> list[Worker]:
    with _idle_lock:
        taken = [_idle.pop() for _ in range(min(number, len(_idle)))]
    return taken + [Worker() for _ in range(number - len(taken))]


def give_back(workers: Iterable[Worker]) -> None:
    with _idle_lock:
        _idle.extend(worker for worker in workers if worker.is_alive)


def start(number: int, modules: Collection[str]) -> None:
    """Ahead of work that is known to be long."""
    give_back([Worker(modules) for _ in range(number - len(_idle))])


def are_started() -> bool:
    return bool(_idle)


def stop_idle() -> None:
    for worker in borrow(len(_idle)):
        worker.stop()


def serve() -> None:
    """What a worker runs. It ends when its parent does, even by ``kill -9``."""
    parent = socket.socket(fileno=os.dup(0))
    reuse_memory()
    collect_garbage_rarely()
    pa.set_cpu_count(1)
    for module in sys.argv[1:]:
        import_module(module)
    with suppress(OSError, EOFError):
        while True:
            _send(parent, _attempt(*_receive(parent)), {})
    os._exit(0)


def _attempt(function: Callable[[Any], Any], item: Any) -> tuple[bool, Any]:
    try:
        return False, function(item)
    except Exception as error:
        try:
            sent = pickle.loads(pickle.dumps(error))
        except Exception:
            sent = RuntimeError(explain(error))
        sent.add_note(f"In a helper process:\n{traceback.format_exc()}")
        return True, sent


def _hold(*fields: Any) -> Acquisitions:
    global _held
    _held = Acquisitions(*fields)
    return _held


def _recall() -> Acquisitions | None:
    return _held


def _in_its_order(array: np.ndarray) -> Any:
    """Sums come out the same to the last digit only if the layout in memory is the same."""
    is_by_column = array.ndim > 1 and array.strides[0] < array.strides[-1]
    return np.asarray(array, order="F" if is_by_column else "C").__reduce_ex__(5)


def _send(to: socket.socket, message: Any, reducers: dict[type, Any]) -> None:
    """Arrays go as they lie in memory, each in one call to the system."""
    stream, buffers = io.BytesIO(), list[pickle.PickleBuffer]()

    def is_in_band(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < 2**16:
            return True
        buffers.append(buffer)
        return False

    pickler = pickle.Pickler(stream, protocol=5, buffer_callback=is_in_band)
    pickler.dispatch_table = {**copyreg.dispatch_table, np.ndarray: _in_its_order, **reducers}
    pickler.dump(message)
    parts = [stream.getbuffer(), *(buffer.raw() for buffer in buffers)]
    to.sendall(struct.pack(f"{len(parts) + 1}q", len(parts), *map(len, parts)))
    for part in parts:
        to.sendall(part)


def _receive(source: socket.socket) -> Any:
    def read(size: int) -> memoryview:
        whole = rest = np.empty(size, np.uint8).data
        while len(rest):
            if not (got := source.recv_into(rest, 0, socket.MSG_WAITALL)):
                raise EOFError
            rest = rest[got:]
        return whole

    (number,) = read(8).cast("q")
    stream, *buffers = [read(size) for size in read(8 * number).cast("q")]
    return pickle.loads(stream, buffers=buffers)
