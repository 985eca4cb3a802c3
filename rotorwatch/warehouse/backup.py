"""A workspace in one zip file, and back again.

A run works on a draft and renames it into place, so the published warehouse is always whole and a
backup need not wait. SQLite copies its own databases, whoever is writing to them.
"""

import datetime as dt
import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from rotorwatch import __version__
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.file import settings_template
from rotorwatch.warehouse import draft
from rotorwatch.warehouse.connection import Warehouse, named_sql
from rotorwatch.warehouse.draft import turn_to_write
from rotorwatch.warehouse.schema import pending_migrations

_MANIFEST = "rotorwatch-backup.json"
_PATTERN = "rotorwatch-*.zip"
_WAIT_S = 60
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


@dataclass(frozen=True)
class Restored:
    made_at: dt.datetime
    replaced: Path | None
    """What was there: a backup, or a folder of its files if none could be made."""


def back_up(workspace: Workspace, target: Path | None = None) -> Path:
    """``target`` is a new zip file, or a folder for one; by default the workspace's ``backups``."""
    if not workspace.warehouse_file.exists():
        raise ConfigurationError(
            f"{workspace.root} has no warehouse to back up; first: rotorwatch run"
        )
    now, path = clock.now(), (target or workspace.backups_folder).expanduser().resolve()
    if path.suffix.lower() != ".zip" or path.is_dir():
        path /= f"rotorwatch-{now:%Y%m%dT%H%M%S-%f}.zip"
    if path.exists():
        raise ConfigurationError(f"{path} exists, and a backup never overwrites a file")
    if any(path.is_relative_to(folder) for folder in _folders(workspace)):
        raise ConfigurationError(f"{path.parent} is itself backed up; choose another folder")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as scratch:
            partial = Path(scratch, "backup.zip")
            partial.touch(mode=0o600)  # the settings may hold a webhook's secret
            _write(workspace, partial, now)
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            partial.replace(path)
    except (OSError, sqlite3.Error) as error:
        raise RotorwatchError(f"no backup was made: {explain(error)}") from error
    return path


def restore_backup(source: Path, workspace: Workspace, *, may_replace: bool = False) -> Restored:
    """``source`` is a backup, or a folder whose newest is taken. It waits for any run to end."""
    source = source.expanduser()
    path = max(source.glob(_PATTERN), default=source) if source.is_dir() else source
    with (
        turn_to_write(workspace),
        tempfile.TemporaryDirectory(prefix=".restoring-", dir=workspace.root) as scratch,
    ):
        is_used = workspace.warehouse_file.exists()
        if is_used and not may_replace:
            raise ConfigurationError(
                f"{workspace.root} already holds a warehouse; restore to another --workspace, or "
                "add --force, which first backs up what is there"
            )
        staged = Workspace(Path(scratch))
        origin, made_at = _unpack(path, staged)
        # Opening it takes in any log, so that the warehouse is one file to put in place.
        with Warehouse(staged.warehouse_file) as warehouse:
            pending_migrations(warehouse)
        _move_mlflow_paths(staged, origin, workspace)
        replaced = _keep_what_is_there(workspace) if is_used else _keep_remains(workspace)
        if is_used and not staged.settings_file.exists():
            workspace.settings_file.unlink(missing_ok=True)
        _put_in_place(staged, workspace)
    return Restored(made_at, replaced)


def _databases(workspace: Workspace) -> tuple[Path, Path]:
    return workspace.decisions_file, workspace.mlruns_folder / "mlflow.db"


def _folders(workspace: Workspace) -> tuple[Path, ...]:
    artifacts = workspace.mlruns_folder / "artifacts"
    return (
        workspace.archive_folder,
        workspace.expectations_folder,
        workspace.uploads_folder,
        artifacts,
        workspace.reports_folder,
    )


def _plain_files(workspace: Workspace) -> Iterator[Path]:
    yield workspace.settings_file
    for folder in _folders(workspace):
        for parent, _, names in os.walk(folder):
            yield from (Path(parent, name) for name in sorted(names))


def _write(workspace: Workspace, path: Path, now: dt.datetime) -> None:
    def name_of(place: Path) -> str:
        return place.relative_to(workspace.root).as_posix()

    manifest = {"release": __version__, "root": str(workspace.root), "made_at": now.isoformat()}
    with zipfile.ZipFile(
        path, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
        # The warehouse goes first, so that whatever it refers to is in the later copies.
        with draft.kept_from_writers(workspace) as published:
            for log in draft.write_logs(workspace):
                with suppress(FileNotFoundError):
                    archive.write(log, name_of(log))
            with archive.open(name_of(workspace.warehouse_file), "w", force_zip64=True) as member:
                shutil.copyfileobj(published, member, 2**20)
        for database in filter(Path.exists, _databases(workspace)):
            _copy_database(database, copy := path.with_name(database.name))
            archive.write(copy, name_of(database))
        for file in _plain_files(workspace):
            with suppress(FileNotFoundError):  # a run may be clearing out old files
                is_packed = file.parent == workspace.archive_folder
                archive.write(file, name_of(file), zipfile.ZIP_STORED if is_packed else None)


def _copy_database(source: Path, target: Path) -> None:
    with (
        closing(sqlite3.connect(source, _WAIT_S)) as reading,
        closing(sqlite3.connect(target, _WAIT_S)) as writing,
    ):
        reading.backup(writing)


def _unpack(path: Path, staged: Workspace) -> tuple[Workspace, dt.datetime]:
    """Every member's checksum is checked before anything is replaced."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            origin, made_at = Path(manifest["root"]), dt.datetime.fromisoformat(manifest["made_at"])
            if (
                sum(each.file_size for each in archive.infolist())
                > shutil.disk_usage(staged.root).free
            ):
                raise RotorwatchError(f"there is no room to unpack {path}; nothing was changed")
            archive.getinfo(staged.warehouse_file.relative_to(staged.root).as_posix())
            archive.extractall(staged.root)
    except (FileNotFoundError, IsADirectoryError, KeyError, ValueError, TypeError) as error:
        raise ConfigurationError(f"{path} is not a backup made by rotorwatch backup") from error
    except (OSError, *_DAMAGE) as error:
        raise RotorwatchError(
            f"{path} is no backup, or is damaged ({explain(error)}); nothing was changed"
        ) from error
    return Workspace(origin), made_at


def _move_mlflow_paths(staged: Workspace, origin: Workspace, workspace: Workspace) -> None:
    """MLflow stores where each artifact is in full, and we mark runs with their workspace's key."""
    database = _databases(staged)[1]
    if origin == workspace or not database.exists():
        return
    with closing(sqlite3.connect(database)) as connection, connection:
        values = {"new": f"{workspace.mlruns_folder.as_uri()}/artifacts"}
        keys = {"old_key": origin.key, "new_key": workspace.key}
        for statement in named_sql("backup.move_mlflow_paths").split(";\n"):
            try:
                connection.execute(statement, values | keys)
            except sqlite3.OperationalError as error:
                if "no such" not in str(error):  # releases of MLflow differ in their tables
                    raise


def _keep_what_is_there(workspace: Workspace) -> Path:
    """A damaged workspace, which is the usual reason to restore, is kept as it lies."""
    try:
        return back_up(workspace, workspace.backups_folder / "before-restore")
    except RotorwatchError as error:
        if not isinstance(error.__cause__, sqlite3.DatabaseError):
            raise
    return _keep_as_it_lies(workspace, "damaged")


def _keep_remains(workspace: Workspace) -> Path | None:
    """Decisions, settings and uploads outlive a lost warehouse. What ``init`` wrote is no loss."""
    files = set(filter(Path.exists, (*_databases(workspace), *_plain_files(workspace))))
    settings = workspace.settings_file
    if settings in files and settings.read_text("utf-8", "replace") == settings_template():
        files.remove(settings)
    return _keep_as_it_lies(workspace, "no-warehouse") if files else None


def _keep_as_it_lies(workspace: Workspace, why: str) -> Path:
    kept = workspace.backups_folder / "before-restore" / f"{why}-{clock.now():%Y%m%dT%H%M%S-%f}"
    kept.mkdir(mode=0o700, parents=True)  # the settings may hold a webhook's secret

    def target_of(place: Path) -> Path:
        target = kept / place.relative_to(workspace.root)
        target.parent.mkdir(parents=True, exist_ok=True)
        return target

    if workspace.settings_file.exists():
        shutil.copy2(workspace.settings_file, target_of(workspace.settings_file))
    for database in filter(Path.exists, _databases(workspace)):
        try:
            _copy_database(database, target_of(database))  # a server may have it open
        except sqlite3.DatabaseError:
            shutil.move(database, target_of(database))
    for place in filter(Path.exists, (workspace.warehouse_file, *_folders(workspace))):
        shutil.move(place, target_of(place))
    return kept


def _put_in_place(staged: Workspace, workspace: Workspace) -> None:
    for copy, database in zip(_databases(staged), _databases(workspace), strict=True):
        if copy.exists():
            database.parent.mkdir(exist_ok=True)
            _copy_database(copy, database)  # a server that has it open sees the new content
        else:
            database.unlink(missing_ok=True)
    for copy, folder in zip(_folders(staged), _folders(workspace), strict=True):
        if folder.exists():
            shutil.rmtree(folder)
        if copy.exists():
            folder.parent.mkdir(exist_ok=True)
            shutil.move(copy, folder)
    if staged.settings_file.exists():
        staged.settings_file.chmod(0o600)
        shutil.move(staged.settings_file, workspace.settings_file)
    draft.keep_logs(workspace, "not-applied")
    shutil.move(staged.warehouse_file, workspace.draft_file)
    workspace.draft_file.replace(workspace.warehouse_file)
