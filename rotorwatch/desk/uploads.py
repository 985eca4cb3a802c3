"""Files that arrive, in the inbox or dropped on the desk. The latter never go in the inbox.

It looks, and does not ask to be notified, because an inbox is often a network share.
"""

import itertools
import re
import secrets
import shutil
import threading
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.fleet import FLEET_FILE
from rotorwatch.core.names import name_key
from rotorwatch.core.text.wording import printable
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk.sorting import (
    FLIGHTS,
    VIBRATION,
    Drop,
    Question,
    destination,
    extract,
    folders_in_zip,
    path_of,
)
from rotorwatch.ingest.inbox import InboxFile, inbox_of, scan_inbox
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.ingest.ledger import LOADED
from rotorwatch.readers.archives import MIB, check_file_size, is_housekeeping
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse

PATIENCE = 15
"""A whole file waits this many quiet times for others that are still arriving."""


def signatures_in(inbox: Path, uploads: Path) -> dict[str, str]:
    found = {}
    for file in scan_inbox(inbox, input_kinds(), uploads)[0]:
        with suppress(OSError, InputError):
            found[file.path] = file.signature()
    return found


class Arrivals:
    def __init__(self) -> None:
        self._since: dict[tuple[str, str], float] = {}
        self._answered: set[tuple[str, str]] = set()

    def is_run_due(
        self,
        present: Mapping[str, str],
        read: Collection[tuple[str, str]],
        *,
        now_s: float,
        quiet_s: float,
    ) -> bool:
        """True once for each file. ``present`` and ``read`` pair a path with its signature."""
        self._answered &= set(present.items())
        fresh = [each for each in present.items() if each not in read]
        self._since = {e: self._since.get(e, now_s) for e in fresh if e not in self._answered}
        ages = {each: now_s - since for each, since in self._since.items()}
        if not ages or (min(ages.values()) < quiet_s and max(ages.values()) < PATIENCE * quiet_s):
            return False
        self._answered |= {each for each, age in ages.items() if age >= quiet_s}
        return True


WAITING, WITHDRAWN = "waiting", "withdrawn"
_MAX_NAME_BYTES = 200
_SPARE_BYTES = 256 * MIB
_PLACING = threading.Lock()


def upload_path(kind: str, name: str, folders: Sequence[str] = ()) -> PurePosixPath:
    """Where the file would be in an inbox.

    >>> str(upload_path("flights", "log 7.ulg", ["Quad-1"]))
    'flights/Quad-1/log 7.ulg'
    """
    if kind not in input_kinds():
        raise InputError(f"say what it holds: one of {', '.join(input_kinds())}")
    if name.lower() == FLEET_FILE:
        raise InputError(f"{FLEET_FILE} describes the whole fleet, and is edited in the inbox")
    for part in (*folders, name):
        is_plain = part.strip() and part.isprintable() and not re.search(r"[/\\:]|^\.", part)
        if not is_plain or len(part.encode()) > _MAX_NAME_BYTES:
            raise InputError(
                f"{part[:80]!r} cannot be a name: it must not be empty, start with a dot, hold "
                f"/ \\ or :, or be over {_MAX_NAME_BYTES} bytes"
            )
    if is_housekeeping(path := PurePosixPath(kind, *folders, name)):
        raise InputError("a run passes over files with such a name; if it holds data, rename it")
    return path


class Uploads:
    def __init__(self, workspace: Workspace, settings: IngestSettings) -> None:
        self._workspace, self._folder = workspace, workspace.uploads_folder
        self._settings = settings

    def check_size(self, size: int) -> None:
        check_file_size(size, self._settings)
        self._check_room(size)

    def _check_room(self, size: int) -> None:
        if size + _SPARE_BYTES > shutil.disk_usage(self._workspace.root).free:
            raise InputError("the workspace's disk has no room for it")

    @contextmanager
    def arriving(self) -> Iterator[Path]:
        """Somewhere to write that no run reads."""
        self._folder.mkdir(exist_ok=True)
        partial = self._folder / f".{secrets.token_hex(8)}.partial"
        try:
            yield partial
        finally:
            partial.unlink(missing_ok=True)

    def take(self, partial: Path, drop: Drop, warehouse: Warehouse) -> tuple[list[str], list[str]]:
        """Store a file, or each in a zip of folders. Gives their paths, and why any was refused."""
        aircraft = [row["aircraft"] for row in warehouse.records("desk_files.aircraft")]
        if not (members := folders_in_zip(partial, drop, self._settings)):
            return [self._sort(partial, drop, aircraft, warehouse)], []
        self._check_room(sum(member.file_size for member in members))
        paths, refusals = [], []
        # Raw vibration may be any table of numbers, and is known by the manifest beside it.
        raw = {path_of(m).parent for m in members if "manifest" in path_of(m).name.lower()}
        with zipfile.ZipFile(partial) as archive:
            for member in members:
                inner = path_of(member)
                kind = drop.kind or (VIBRATION if raw.intersection(inner.parents) else "")
                own = replace(drop, name=inner.name, folders=(*drop.folders, *inner.parent.parts))
                try:
                    check_file_size(member.file_size, self._settings)
                    with self.arriving() as file:
                        extract(archive, member, file)
                        paths.append(self._sort(file, replace(own, kind=kind), aircraft, warehouse))
                except InputError as error:
                    remedy = ". Drop it by itself" * isinstance(error, Question)
                    refusals.append(printable(f"{inner} was refused: {error}{remedy}"))
        if not paths:
            raise InputError(f"none of its files was taken. {refusals[0]}")
        return paths, refusals

    def _sort(self, file: Path, drop: Drop, aircraft: Sequence[str], warehouse: Warehouse) -> str:
        upload_path(drop.kind or FLIGHTS, drop.name, drop.folders)  # before anything is asked
        if not file.stat().st_size:
            raise InputError("it is empty")
        kind, folders = destination(file, drop, self._settings, aircraft)
        wanted = upload_path(kind, drop.name, folders)
        if kind == FLIGHTS and not drop.is_confirmed:
            self._ask_if_anothers(file, wanted, warehouse)
        return self._place(file, wanted, warehouse)

    def _ask_if_anothers(self, file: Path, wanted: PurePosixPath, warehouse: Warehouse) -> None:
        """The same log under two aircraft would count for both."""
        digest, size = InboxFile(file, "", "").sha256(), file.stat().st_size
        known = warehouse.records("desk_files.same_logs", sha256=digest)
        same = {row["path"] for row in known if row["status"] == LOADED}
        unread = scan_inbox(self._folder, [FLIGHTS])[0]
        same |= {
            each.path
            for each in unread
            if each.location.stat().st_size == size and each.sha256() == digest
        } - {row["path"] for row in known}
        for path in sorted(same):
            if _owner(PurePosixPath(path)) not in (_owner(wanted), "") and _owner(wanted):
                raise Question(
                    f"it is the same log as {path}, and would count for both aircraft. "
                    "If that one is wrong, withdraw it on the Files page"
                )

    def _place(self, partial: Path, wanted: PurePosixPath, warehouse: Warehouse) -> str:
        """Gives its path. It overwrites only a half-copied file that it begins with."""
        inbox = inbox_of(self._workspace, self._settings, warehouse)
        if inbox == self._workspace.root / "inbox" and not inbox.exists():
            inbox.mkdir()  # a run needs one, even if every file comes by the desk
        digest = InboxFile(partial, "", "").sha256()
        is_raw = wanted.parts[0] == "vibration" and "manifest" not in wanted.name.lower()
        with _PLACING:
            known = {row["path"]: row for row in warehouse.records("desk_files.all")}

            def is_spoken_for(path: str) -> bool:
                return (inbox / path).exists() or known.get(path, {}).get("holds_data", False)

            def is_free(path: str) -> bool:
                return not (is_spoken_for(path) or (self._folder / path).exists())

            for path in _spellings(wanted):
                own, row = InboxFile(self._folder / path, path, ""), known.get(path)
                is_here = own.location.is_file()
                if (row and row["status"] == LOADED and row["sha256"] == digest) or (
                    is_here and own.sha256() == digest
                ):
                    return path
                is_in_use = is_here and not _verdict(own, row)["may_discard"]
                if is_in_use and _begins_with(own.location, partial):
                    raise InputError(f"it is a shorter copy of {path}, as if only partly copied")
                is_completed = is_here and _begins_with(partial, own.location)
                if is_free(path) or (is_completed and not (inbox / path).exists()):
                    break
                if is_raw:  # manifests know it by its name, so it is the other that must move
                    if is_in_use or is_spoken_for(path):
                        raise InputError(
                            "another raw file has this name, and manifests know it by that; "
                            "give this one a name of its own, or withdraw the other"
                        )
                    own.location.rename(self._folder / next(filter(is_free, _spellings(wanted))))
                    break
            own.location.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(own.location)
        return path

    def every_file(self, warehouse: Warehouse) -> list[dict[str, Any]]:
        """What was made of each, less those that were refused and have since been taken away."""
        rows = warehouse.records("desk_files.all")
        refused = {r["path"] for r in rows if not r["holds_data"] and r["status"] != WITHDRAWN}
        inbox = inbox_of(self._workspace, self._settings, warehouse)
        if not refused or not inbox.is_dir():
            return rows
        gone = refused - {file.path for file in scan_inbox(inbox, input_kinds(), self._folder)[0]}
        return [row for row in rows if row["path"] not in gone]

    def listed(self, warehouse: Warehouse) -> list[dict[str, Any]]:
        """Each with what the last run made of it, the newest first."""
        if not self._folder.is_dir():
            return []
        known = {row["path"]: row for row in warehouse.records("desk_files.all")}
        files = scan_inbox(self._folder, input_kinds())[0]
        files.sort(key=lambda file: -file.location.stat().st_mtime)
        return [_verdict(file, known.get(file.path)) for file in files]

    def discard(self, path: str, warehouse: Warehouse) -> None:
        if not any(row["path"] == path and row["may_discard"] for row in self.listed(warehouse)):
            raise ConfigurationError(
                "only a dropped file that was not read can be discarded; withdraw one that was"
            )
        with _PLACING:
            (self._folder / path).unlink()


def _owner(path: PurePosixPath) -> str:
    return name_key(path.parts[1]) if len(path.parts) > 2 else ""


def _spellings(path: PurePosixPath) -> Iterator[str]:
    """
    >>> list(itertools.islice(_spellings(PurePosixPath("flights/log.bin.gz")), 2))
    ['flights/log.bin.gz', 'flights/log-2.bin.gz']
    """
    yield str(path)
    stem, dot, suffixes = path.name.partition(".")
    for number in itertools.count(2):
        yield str(path.with_name(f"{stem}-{number}{dot}{suffixes}"))


def _begins_with(whole: Path, start: Path) -> bool:
    with whole.open("rb") as ours, start.open("rb") as theirs:
        return all(ours.read(len(piece)) == piece for piece in iter(lambda: theirs.read(MIB), b""))


def _verdict(file: InboxFile, row: dict[str, Any] | None) -> dict[str, Any]:
    is_read = row is not None and (
        row["signature"] in (None, file.signature()) or row["sha256"] == file.sha256()
    )
    if row is None or not is_read:
        row = dict.fromkeys(("rows_read", "rows_rejected", "remarks", "removal_id"))
        row |= {"path": file.path, "status": WAITING, "aircraft": []}
    return row | {"may_discard": row["status"] not in (LOADED, WAITING)}
