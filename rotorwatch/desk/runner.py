"""Starts runs for the desk: one at a time, and one more for all that was asked meanwhile."""

import datetime as dt
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

from rotorwatch.core import clock
from rotorwatch.core.errors import explain
from rotorwatch.core.workspace import Workspace

_DONE = (0, 3)
_STOP_TIMEOUT_S = 30
_LINES_KEPT = 60


@dataclass(frozen=True)
class Ending:
    at: dt.datetime
    has_failed: bool
    lines: list[str]


class Runner:
    """Each is ``rotorwatch run`` in its own process, which waits for any other run to finish."""

    def __init__(self, workspace: Workspace) -> None:
        self.last: Ending | None = None
        self._workspace, self._lock = workspace, threading.Lock()
        self._is_wanted = self._is_stopped = False
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._log = workspace.prefect_folder / "desk-run.log"
        self._keeps_one_ready = False

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def keep_one_ready(self) -> None:
        """From now on, the next run's process does its imports before it is asked for."""
        with self._lock, suppress(OSError):
            self._keeps_one_ready = True
            if self._thread is None:
                self._ready_process()

    def ask(self) -> None:
        with self._lock:
            self._is_wanted = True
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()

    def stop(self) -> None:
        """A run that is cut short leaves the warehouse as it was."""
        with self._lock:
            self._is_stopped, process = True, self._process
        if process:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_TIMEOUT_S)
            process.kill()

    def _work(self) -> None:
        while True:
            try:
                with self._lock:
                    if self._is_stopped or not self._is_wanted:
                        self._thread = None
                        break
                    self._is_wanted = False
                    process = self._ready_process()
                process.communicate(b"start\n")
                has_failed = process.returncode not in _DONE
                lines = self._log.read_text(encoding="utf-8", errors="replace").splitlines()
            except OSError as error:
                has_failed, lines = True, [explain(error)]
            self.last = Ending(clock.now(), has_failed, lines[-_LINES_KEPT:])
        if self._keeps_one_ready:
            self.keep_one_ready()

    def _ready_process(self) -> "subprocess.Popen[bytes]":
        if self._process is None or (self._process.poll() is not None and not self._is_stopped):
            self._log.parent.mkdir(exist_ok=True)
            command = [sys.executable, "-P", "-m", "rotorwatch.cli.standby"]
            with self._log.open("wb") as output:
                self._process = subprocess.Popen(
                    [*command, str(self._workspace.root)],
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
        return self._process
