"""A server as a child process: started with a log, watched, and stopped with all it began."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import httpx

from rotorwatch.core.errors import RotorwatchError

_START_TIMEOUT_S = 300
_STOP_TIMEOUT_S = 20
_MAX_LOG_BYTES = 20 * 2**20


class Server:
    def __init__(
        self, name: str, arguments: Sequence[str], environment: Mapping[str, str], logs: Path
    ) -> None:
        """``arguments`` follow ``python -m``."""
        self.name, self.log = name, logs / f"{name}.log"
        self.log.unlink(missing_ok=True)
        with self.log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=logs,
                env={**os.environ, **environment},
                start_new_session=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._signal(signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_TIMEOUT_S)
        self._signal(getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.wait()

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            if sys.platform == "win32":
                self._process.terminate()
            else:
                os.killpg(self._process.pid, number)

    def check(self) -> None:
        """Raise if it has stopped. Also keeps its log from growing for ever."""
        if self._process.poll() is not None:
            last = self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-1:]
            raise RotorwatchError(f"{self.name} stopped: {''.join(last)} (see {self.log})")
        if self.log.stat().st_size > _MAX_LOG_BYTES:
            os.truncate(self.log, 0)

    def wait_until_answering(self, url: str) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        with httpx.Client(trust_env=False, timeout=5) as client:
            while time.monotonic() < deadline:
                self.check()
                with suppress(httpx.TransportError):
                    if not client.get(url).is_server_error:
                        return
                time.sleep(0.25)
        raise RotorwatchError(f"{self.name} did not start in time (see {self.log})")
