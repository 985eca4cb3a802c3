"""The draft that a run writes to, and what other programs may do to the warehouse meanwhile.

DuckDB keeps a writer's changes in ``fleet.duckdb.wal`` until it closes. That log fits only the
very file that it was written for, and beside any other it stops DuckDB from opening at all.

DuckDB lets nobody read a file that is open to write. So a run copies the warehouse, works on the
copy and renames it into place: readers are never blocked and never see half a night, and a run
that dies leaves the warehouse as it was.
"""

import logging
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.archive_files import packed_copy
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.schema import applied_migrations, migrate, pending_migrations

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


_PUBLISH_ATTEMPTS = 60


@contextmanager
def turn_to_write(workspace: Workspace, *, may_wait: bool = True) -> Iterator[None]:
    """Hold the workspace's lock, waiting for any other run. A holder may take it again."""
    lock = FileLock(workspace.lock_file, is_singleton=True)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        if not may_wait:
            raise ConfigurationError(
                "a run is under way, so nothing was changed; try again when it has ended"
            ) from None
        log.warning("Another run is using this workspace; waiting for it to finish")
        lock.acquire(poll_interval=0.25)
    try:
        yield
    finally:
        lock.release()


def restoring_mark(workspace: Workspace) -> Path:
    """It exists while a restore exchanges files, and so stays if one is killed then."""
    return workspace.warehouse_folder / "restore.unfinished"


def refuse_if_half_restored(workspace: Workspace, cause: str = "it was interrupted") -> None:
    """The warehouse, decisions and models may then be of different days."""
    if restoring_mark(workspace).exists():
        raise RotorwatchError(
            f"a restore of {workspace.root} did not finish ({cause}); finish it with rotorwatch "
            f"restore --force. What was there before is in {workspace.backups_folder}"
        )


@contextmanager
def drafting(workspace: Workspace, *, keep_as: Path | None = None) -> Iterator[list[str]]:
    """Make the draft. If the block ends without an error, publish it, or keep it as that file.

    Yields what the user should be told about the warehouse as it was found.
    """
    with turn_to_write(workspace), ExitStack() as held:
        refuse_if_half_restored(workspace)
        _discard(workspace.draft_file)
        try:
            notes = _start_draft(workspace, held)
            # While one connection stays open, each step's own opens and closes at no cost.
            with open_draft(workspace) as draft:
                _upgrade(draft)
                yield notes
                # Closing hides a failed checkpoint, and would leave part of the night in the log.
                draft.execute("session.checkpoint")
                packed = packed_copy(draft)
            if packed:
                packed.replace(workspace.draft_file)
            with workspace.draft_file.open("rb+") as file:
                os.fsync(file.fileno())
            if keep_as:
                workspace.draft_file.replace(keep_as)
            else:
                _publish(workspace, held)
        finally:
            _discard(workspace.draft_file)


def open_draft(workspace: Workspace) -> Warehouse:
    draft = Warehouse(workspace.draft_file)
    draft.execute("session.write_lazily")
    return draft


def _upgrade(draft: Warehouse) -> None:
    is_outdated = bool(applied_migrations(draft) and pending_migrations(draft))
    migrate(draft)
    if is_outdated:
        from rotorwatch.warehouse.fleet import resolve_subjects

        resolve_subjects(draft)


def _start_draft(workspace: Workspace, held: ExitStack) -> list[str]:
    notes: list[str] = []
    try:
        if workspace.warehouse_file.exists():
            _copy_published(workspace, held, notes)
        else:
            set_logs_aside(workspace, notes)
    except OSError as error:
        raise RotorwatchError(
            f"this run's copy could not be made: {explain(error)}; "
            "the warehouse is as the last run left it"
        ) from error
    return notes


def _copy_published(workspace: Workspace, held: ExitStack, notes: list[str]) -> None:
    with open_to_read(workspace, notes) as published:
        is_outdated = bool(pending_migrations(published))
        version = max(applied_migrations(published), default="0000").partition("_")[0]
    if is_outdated:
        backup = workspace.warehouse_folder / "backups" / f"fleet-at-{version}.duckdb"
        backup.parent.mkdir(exist_ok=True)
        shutil.copy(workspace.warehouse_file, backup)
        _copy_logs(workspace, backup)
        log.warning("Upgrading the warehouse; the old one is kept as %s", backup)
    source = held.enter_context(kept_from_writers(workspace))
    with workspace.draft_file.open("wb") as draft:
        shutil.copyfileobj(source, draft, 2**20)
    shutil.copymode(workspace.warehouse_file, workspace.draft_file)
    if _copy_logs(workspace, workspace.draft_file):
        notes.append(
            f"a program wrote to {workspace.warehouse_file.name} and did not close it. What it "
            "committed is taken in, and its log (.wal) moves to warehouse/backups"
        )
        log.warning("%s", notes[-1])


def _copy_logs(workspace: Workspace, copy: Path) -> bool:
    """Readers already see what another program left in a log, so a copy needs it too."""
    logs = [path for path in write_logs(workspace) if path.stat().st_size]
    for path in logs:
        shutil.copy(path, f"{copy}{path.name.removeprefix(workspace.warehouse_file.name)}")
    return bool(logs)


def _publish(workspace: Workspace, held: ExitStack) -> None:
    logs = keep_logs(workspace, "taken-in")
    if os.name == "nt":
        held.close()
    try:
        _replace(workspace.warehouse_file, workspace.draft_file)
    except OSError:
        for path, kept in logs.items():
            kept.rename(path)
        raise


def _replace(published: Path, draft: Path) -> None:
    for _ in range(_PUBLISH_ATTEMPTS - 1):
        try:
            draft.replace(published)
            return
        except PermissionError:  # Windows refuses while a reader has the file open
            time.sleep(1)
    draft.replace(published)


def _discard(draft: Path) -> None:
    for leftover in draft.parent.glob(f"{draft.name}*"):
        if leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()
