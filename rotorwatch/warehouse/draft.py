"""The draft that a run writes to.

DuckDB lets nobody read a file that is open to write. So a run copies the warehouse, works on the
copy and renames it into place: readers are never blocked and never see half a night, and a run
that dies leaves the warehouse as it was.
"""

import logging
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rotorwatch.core.errors import RotorwatchError, explain
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.schema import applied_migrations, migrate, pending_migrations

log = logging.getLogger(__name__)

_PUBLISH_ATTEMPTS = 60


@contextmanager
def turn_to_write(workspace: Workspace) -> Iterator[None]:
    """Hold the workspace's lock, waiting for any other run. A holder may take it again."""
    lock = FileLock(workspace.lock_file, is_singleton=True)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.warning("Another run is using this workspace; waiting for it to finish")
        lock.acquire(poll_interval=0.25)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def drafting(workspace: Workspace) -> Iterator[None]:
    """Make the draft, and publish it if the block ends without an error."""
    with turn_to_write(workspace):
        _discard(workspace.draft_file)
        try:
            _start_draft(workspace)
            yield
            _publish(workspace)
        finally:
            _discard(workspace.draft_file)


def open_draft(workspace: Workspace) -> Warehouse:
    return Warehouse(workspace.draft_file)


def _start_draft(workspace: Workspace) -> None:
    try:
        if workspace.warehouse_file.exists():
            _back_up_before_migrating(workspace)
            shutil.copy(workspace.warehouse_file, workspace.draft_file)
    except OSError as error:
        raise RotorwatchError(
            f"this run's copy could not be made: {explain(error)}; "
            "the warehouse is as the last run left it"
        ) from error
    with open_draft(workspace) as draft:
        migrate(draft)


def _back_up_before_migrating(workspace: Workspace) -> None:
    with Warehouse(workspace.warehouse_file, read_only=True) as published:
        if not pending_migrations(published):
            return
        version = max(applied_migrations(published), default="0000").partition("_")[0]
    backup = workspace.warehouse_folder / "backups" / f"fleet-at-{version}.duckdb"
    backup.parent.mkdir(exist_ok=True)
    shutil.copy(workspace.warehouse_file, backup)
    log.warning("Upgrading the warehouse; the old one is kept as %s", backup)


def _publish(workspace: Workspace) -> None:
    # Closing hides a failed checkpoint, and would leave part of the night in the log file.
    with open_draft(workspace) as draft:
        draft.execute("session.checkpoint")
    with workspace.draft_file.open("rb+") as file:
        os.fsync(file.fileno())
    for _ in range(_PUBLISH_ATTEMPTS - 1):
        try:
            workspace.draft_file.replace(workspace.warehouse_file)
            return
        except PermissionError:  # Windows refuses while a reader has the file open
            time.sleep(1)
    workspace.draft_file.replace(workspace.warehouse_file)


def _discard(draft: Path) -> None:
    for leftover in draft.parent.glob(f"{draft.name}*"):
        if leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()
