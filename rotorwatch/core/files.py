"""Writing files so that a reader never sees half of one, under names that are safe anywhere."""

import hashlib
import os
import re
import stat
from pathlib import Path


def write_atomically(path: Path, content: str | bytes, *, is_private: bool = False) -> None:
    """A file that is there keeps its permissions. Only its owner can ever read a private one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    mode = 0o600 if is_private else stat.S_IMODE(path.stat().st_mode) if path.exists() else None
    try:
        if mode is not None:
            partial.touch(0o600)
            partial.chmod(mode | stat.S_IWUSR)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def safe_name(text: str) -> str:
    """A name fit for a path, a URL or MLflow. Different texts keep different names.

    >>> safe_name("s76"), safe_name("../G-ABCD")
    ('s76', 'G-ABCD-36452b52')
    """
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-_")[:48] or "x"
    return f"{readable}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"
