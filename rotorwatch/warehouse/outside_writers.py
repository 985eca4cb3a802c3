"""What other programs do to the warehouse file, which Rotorwatch itself only reads and replaces.

DuckDB keeps a writer's changes in ``fleet.duckdb.wal`` until it closes. That log fits only the
very file that it was written for, and beside any other it stops DuckDB from opening at all.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rotorwatch.core import clock
from rotorwatch.core.errors import RotorwatchError, explain
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.connection import Warehouse

log = logging.getLogger(__name__)


def write_logs(workspace: Workspace) -> list[Path]:
    """There is a second one if the writer died during a checkpoint."""
    return sorted(workspace.warehouse_folder.glob(f"{workspace.warehouse_file.name}.wal*"))


def open_to_read(workspace: Workspace, notes: list[str] | None = None) -> Warehouse:
    """The published warehouse. A log that does not fit it is set aside, and that is said."""
    try:
        return Warehouse(workspace.warehouse_file, read_only=True)
    except RotorwatchError as error:
        cause = str(error).replace(str(workspace.root), "")
        if "Could not set lock" in cause:
            raise _in_use(workspace, cause.partition("Conflicting lock is held")[2]) from error
        if "WAL" not in cause:
            raise
    set_logs_aside(workspace, [] if notes is None else notes)
    return Warehouse(workspace.warehouse_file, read_only=True)


def set_logs_aside(workspace: Workspace, notes: list[str]) -> None:
    for path, kept in keep_logs(workspace, "not-applied").items():
        notes.append(
            f"{path.name} was left by a program that wrote to an earlier warehouse. Its changes "
            f"are NOT in this one, which DuckDB cannot apply them to; it is kept as {kept}"
        )
        log.warning("%s", notes[-1])


def keep_logs(workspace: Workspace, verdict: str) -> dict[Path, Path]:
    """Move the logs to the backups, and give where each went. An empty one holds nothing."""
    moved = {}
    for path in write_logs(workspace):
        name = f"{verdict}-{clock.now():%Y%m%dT%H%M%S%f}-{path.name}"
        kept = workspace.warehouse_folder / "backups" / name
        try:
            if path.stat().st_size:
                kept.parent.mkdir(exist_ok=True)
                moved[path] = path.rename(kept)
            else:
                path.unlink()
        except FileNotFoundError:  # another command was quicker
            continue
        except OSError as error:
            raise RotorwatchError(
                f"{path} was left by another program, and must be moved away: {explain(error)}"
            ) from error
    return moved


@contextmanager
def kept_from_writers(workspace: Workspace) -> Iterator[BinaryIO]:
    """The published file, under the lock that DuckDB's readers take.

    Whatever was written to it during a run would vanish when the draft took its place. The lock
    ends when this process closes the file by any handle, so read it through this one.
    """
    with workspace.warehouse_file.open("rb") as file:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # a file system with no locks
                try:
                    fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except (BlockingIOError, PermissionError) as error:
                    raise _in_use(workspace) from error
        yield file


def _in_use(workspace: Workspace, holder: str = "") -> RotorwatchError:
    return RotorwatchError(
        f"{workspace.warehouse_file} is open to write{holder.partition('. See')[0] or ' elsewhere'}"
        "; close it there, and open it read-only (duckdb -readonly) or use rotorwatch query"
    )
