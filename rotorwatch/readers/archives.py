"""Opens plain, gzipped and zipped files, within the size limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from rotorwatch.core.errors import InputError
from rotorwatch.settings.ingest import IngestSettings

MIB = 2**20
_MAX_MEMBERS = 10_000
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError)


def check_file_size(size: int, settings: IngestSettings) -> None:
    if size > settings.max_file_mib * MIB:
        raise InputError(
            f"it is {size / MIB:,.0f} MiB, over the limit of {settings.max_file_mib:,} "
            "(ingest.max_file_mib); split it"
        )


def check_unpacked_size(size: int, settings: IngestSettings) -> None:
    if size > settings.max_unpacked_mib * MIB:
        raise InputError(
            f"it unpacks to more than the limit of {settings.max_unpacked_mib:,} MiB "
            "(ingest.max_unpacked_mib); split it"
        )


def is_housekeeping(path: PurePosixPath) -> bool:
    """Whether an operating system, an editor or an unfinished copy left this file."""
    return (
        any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.parts)
        or path.name.lower() in {"thumbs.db", "desktop.ini"}
        or path.name.lower().startswith(("readme", "license", "licence"))
        or path.name.lower().endswith(("~", ".tmp", ".part", ".partial", ".crdownload"))
    )


def unpack(path: Path, settings: IngestSettings) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file inside ``path``. A file that stands alone has no name.

    Formats are known by content. A workbook is a zip file too, and is returned whole.
    """
    check_file_size(path.stat().st_size, settings)
    content = path.read_bytes()
    try:
        if content.startswith(b"\x1f\x8b"):
            yield "", _gunzip(content, settings)
        elif content.startswith(b"PK\x03\x04") and not is_workbook(content, settings):
            yield from _unzip(content)
        else:
            yield "", content
    except _DAMAGE as error:
        raise InputError(f"the archive is damaged or only partly copied ({error})") from error


def is_workbook(content: bytes, settings: IngestSettings) -> bool:
    """Whether the content is an xlsx file. Any zip file past the limits is refused here."""
    if not content.startswith(b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    if len(members) > _MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {_MAX_MEMBERS:,} files")
    # zipfile stops at a member's declared size, so the declaration cannot understate it.
    check_unpacked_size(sum(member.file_size for member in members), settings)
    return any(member.filename == "xl/workbook.xml" for member in members)


def _gunzip(content: bytes, settings: IngestSettings) -> bytes:
    # gzip declares no reliable size: measure first, so that a refusal needs no memory.
    size = 0
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        while chunk := stream.read(8 * MIB):
            size += len(chunk)
            check_unpacked_size(size, settings)
    return gzip.decompress(content)


def _unzip(content: bytes) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in sorted(archive.infolist(), key=lambda info: info.filename):
            if member.is_dir() or is_housekeeping(PurePosixPath(member.filename)):
                continue
            if member.flag_bits & 1:
                raise InputError(f"{member.filename} in the archive needs a password")
            yield member.filename, archive.read(member)
