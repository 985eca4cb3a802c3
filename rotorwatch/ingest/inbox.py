"""Lists the inbox. It is only ever read."""

import hashlib
import os
import stat
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from rotorwatch.core.errors import ConfigurationError, InputError, explain
from rotorwatch.core.fleet import FLEET_FILE
from rotorwatch.core.workspace import Workspace
from rotorwatch.readers.archives import is_housekeeping
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse

TEMPLATE = "template.csv"
_HEADER_BYTES = 1000


@dataclass(frozen=True)
class InboxFile:
    location: Path
    path: str
    """Relative to the inbox, with forward slashes: the name that the warehouse knows it by."""
    kind: str
    """The folder that it is in."""

    def signature(self) -> str:
        """Changes whenever the content may have, so that unchanged files need no hashing."""
        status = self.location.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("the folder cannot be listed")
        if not stat.S_ISREG(status.st_mode):
            raise InputError("it is not a regular file")
        return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"

    def sha256(self) -> str:
        with self.location.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def size_in(signature: str) -> int:
    """The bytes that a file had when ``InboxFile.signature`` was taken."""
    return int(signature.partition(":")[0])


def inbox_of(workspace: Workspace, settings: IngestSettings, warehouse: Warehouse) -> Path:
    """For a run that names none: the one in the settings; or, if that is absent, the last used."""
    inbox = workspace.root / Path(settings.inbox).expanduser()
    if inbox.exists() or "inbox" in settings.model_fields_set:
        return inbox
    return Path(warehouse.value("runs.last_inbox") or inbox)


def scan_inbox(
    inbox: Path, kinds: Collection[str], uploads: Path | None = None
) -> tuple[list[InboxFile], list[str]]:
    """The files, in the order of ``kinds`` and then by path; and whatever else is there.

    Files in ``uploads`` count as the inbox's, unless it has one at the same path.
    """
    try:
        entries = sorted(inbox.iterdir())
    except OSError as error:
        raise ConfigurationError(f"the inbox cannot be read: {explain(error)}") from error
    found: dict[str, list[InboxFile]] = {kind: [] for kind in kinds}
    strays = []
    for entry in entries:
        kind = entry.name.lower().replace("-", "_").replace(" ", "_")
        if kind in found and not entry.is_file():
            paths = ((place, _relative(place, inbox)) for place in _walk(entry))
            found[kind] += [
                InboxFile(place, path, kind)
                for place, path in paths
                if not (is_housekeeping(PurePosixPath(path)) or _is_empty_template(place))
            ]
        elif entry.name != FLEET_FILE and not is_housekeeping(PurePosixPath(entry.name)):
            strays.append(_relative(entry, inbox))
    if uploads and uploads.is_dir():
        taken = {file.path for files in found.values() for file in files}
        for file in scan_inbox(uploads, kinds)[0]:
            if file.path not in taken:
                found[file.kind].append(file)
    return [file for files in found.values() for file in sorted(files, key=_by_path)], strays


def _is_empty_template(place: Path) -> bool:
    """It has only the header that ``rotorwatch init`` wrote."""
    with suppress(OSError):  # reading it tells why
        if place.name == TEMPLATE and place.is_file() and place.stat().st_size < _HEADER_BYTES:
            return len(place.read_bytes().strip().splitlines()) == 1
    return False


def _by_path(file: InboxFile) -> tuple[str, ...]:
    # By stem first, so that "march-corrected.csv" comes after "march.csv" and wins.
    stem, _, suffix = file.path.rpartition(".")
    return stem, suffix


def _relative(place: Path, inbox: Path) -> str:
    return os.fsencode(place.relative_to(inbox).as_posix()).decode(errors="backslashreplace")


def _walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file below ``folder``, and any folder that cannot be listed, so that it is reported."""
    try:
        real, entries = folder.resolve(), list(folder.iterdir())
    except (OSError, RuntimeError):
        yield folder
        return
    if real in above:
        return
    for entry in entries:
        if os.path.isdir(entry):  # noqa: PTH112  (Path.is_dir raises where access is denied)
            yield from _walk(entry, above | {real})
        else:
            yield entry
