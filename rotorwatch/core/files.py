"""Writing files so that a reader never sees half of one, under names that are safe anywhere."""

import ctypes
import errno
import hashlib
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_PIECE = 2**23
_WRITE_AND_WAIT = 7


def write_atomically(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def clone(source: BinaryIO, target: BinaryIO) -> None:
    """Copy a whole file that the copy will replace. Btrfs, XFS and the like share its blocks."""
    copied = 0
    if hasattr(os, "copy_file_range"):
        with suppress(OSError):  # if the cause is not the call itself, it comes up again below
            while more := os.copy_file_range(
                source.fileno(), target.fileno(), _PIECE, copied, copied
            ):
                # The copy takes over its room in the system's cache, and pushes nothing else out.
                os.posix_fadvise(source.fileno(), copied, more, os.POSIX_FADV_DONTNEED)
                copied += more
    source.seek(copied)
    target.seek(copied)
    shutil.copyfileobj(source, target, 2**20)


def write_back_gently(file: BinaryIO) -> None:
    """Get ahead of a large file's sync, on Linux. All at once, it holds up other files."""
    send = ctypes.CDLL(None, use_errno=True).sync_file_range
    for start in range(0, os.fstat(file.fileno()).st_size, _PIECE):
        if send(file.fileno(), ctypes.c_int64(start), ctypes.c_int64(_PIECE), _WRITE_AND_WAIT):
            if (cause := ctypes.get_errno()) in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
                raise OSError(cause, os.strerror(cause))
            return


def safe_name(text: str) -> str:
    """A name fit for a path, a URL or MLflow. Different texts keep different names.

    >>> safe_name("s76"), safe_name("../G-ABCD")
    ('s76', 'G-ABCD-36452b52')
    """
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-_")[:48] or "x"
    return f"{readable}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"
