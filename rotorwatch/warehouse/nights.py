"""The record of a night that is under way, and of one that stored nothing.

They are small files beside the warehouse, because such a night publishes none, and may have failed
because it cannot be opened. A night holds a lock for as long as it is under way, so a record of
one with the lock free means that its process was killed.
"""

import datetime as dt
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rotorwatch.core.files import write_atomically
from rotorwatch.core.workspace import Workspace

# Another reader holds the lock only for a moment.
_PROBE_S = 0.05


@dataclass(frozen=True)
class Night:
    """A live run that ends in a report."""

    run_id: str
    flow: str
    started_at: str
    steps: list[str]
    """Those of ``ingest`` and the analyses that it was to run."""
    inbox: str | None = None
    prefect_run_id: str | None = None
    cause: str | None = None
    """Why it stored nothing, once that is known."""
    is_told: bool = False
    is_retry_due: bool = False
    retry_id: str | None = None
    """The Prefect run that tries it again."""

    def killed(self) -> "Night":
        started = f"{dt.datetime.fromisoformat(self.started_at):%Y-%m-%d %H:%M}"
        cause = f"The run that began at {started} UTC was killed, or its machine stopped."
        return replace(self, cause=cause, is_retry_due=self.flow == "nightly")


class Nights:
    """Only ``failure`` may be called without the workspace's turn to write."""

    def __init__(self, workspace: Workspace) -> None:
        self._running = workspace.warehouse_folder / "night-under-way.json"
        self._failed = workspace.warehouse_folder / "night-failed.json"
        self._lock = workspace.warehouse_folder / "night.lock"

    def failure(self) -> Night | None:
        """The newest night that stored nothing, until all that it was to do has been done."""
        return self._killed() or _read(self._failed)

    @contextmanager
    def under_way(self, night: Night) -> Iterator[None]:
        """The block must call ``fail`` or ``succeed``. If it does neither, it counts as killed."""
        self.settle()
        with FileLock(self._lock):
            _write(self._running, night)
            yield

    def settle(self) -> Night | None:
        """Record a kill, if there has been one. Gives the failure."""
        if killed := self._killed():
            self.fail(killed)
        return _read(self._failed)

    def fail(self, night: Night) -> None:
        if earlier := _read(self._failed):
            is_retry = earlier.retry_id is not None and earlier.retry_id == night.prefect_run_id
            night = replace(
                night,
                steps=list(dict.fromkeys(earlier.steps + night.steps)),
                is_retry_due=night.is_retry_due and not is_retry,
            )
        _write(self._failed, night)
        self._running.unlink(missing_ok=True)

    def amend(self, **changes: Any) -> None:
        """Note what has been done about the failure, if there is one."""
        if failure := _read(self._failed):
            _write(self._failed, replace(failure, **changes))

    def succeed(self, steps: Iterable[str]) -> None:
        if self.is_made_good_by(steps):
            self._failed.unlink(missing_ok=True)
        self._running.unlink(missing_ok=True)

    def is_made_good_by(self, steps: Iterable[str]) -> bool:
        """A rerun of one analysis does not make up for a whole night."""
        failure = _read(self._failed)
        return failure is None or set(failure.steps) <= set(steps)

    def _killed(self) -> Night | None:
        if not self._running.exists():
            return None
        try:
            with FileLock(self._lock, timeout=_PROBE_S, poll_interval=_PROBE_S / 5):
                night = _read(self._running)
        except (Timeout, PermissionError):
            return None
        return night and night.killed()


def _read(path: Path) -> Night | None:
    try:
        return Night(**json.loads(path.read_text(encoding="utf-8")))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):  # a power cut can leave it empty
        written = dt.datetime.fromtimestamp(path.stat().st_mtime, dt.UTC).replace(tzinfo=None)
        return Night(
            f"{written:%Y%m%dT%H%M%S}", "nightly", written.isoformat(), ["ingest"]
        ).killed()


def _write(path: Path, night: Night) -> None:
    write_atomically(path, json.dumps(asdict(night)))
