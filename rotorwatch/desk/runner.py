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

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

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
                    process = self._process = self._start()
                process.wait()
                has_failed = process.returncode not in _DONE
                lines = self._log.read_text(encoding="utf-8", errors="replace").splitlines()
            except OSError as error:
                has_failed, lines = True, [explain(error)]
            self.last = Ending(clock.now(), has_failed, lines[-_LINES_KEPT:])

    def _start(self) -> "subprocess.Popen[bytes]":
        self._log.parent.mkdir(exist_ok=True)
        command = [sys.executable, "-P", "-m", "rotorwatch", "run"]
        with self._log.open("wb") as output:
            return subprocess.Popen(
                [*command, "--workspace", str(self._workspace.root)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
