"""Finds SQL by name in the ``sql/`` folder."""

import re
from functools import cache
from importlib.resources import files


@cache
def sql_files(folder: str) -> dict[str, str]:
    """File stem to text, in order of name."""
    entries = sorted(files("rotorwatch.sql").joinpath(folder).iterdir(), key=lambda e: e.name)
    return {
        entry.name.removesuffix(".sql"): entry.read_text(encoding="utf-8")
        for entry in entries
        if entry.name.endswith(".sql")
    }


@cache
def named_sql(name: str) -> str:
    """``"ingest.files"`` is the block under ``-- name: files`` in ``queries/ingest.sql``."""
    file, block = name.split(".")
    pieces = re.split(r"^-- name: (\w+)$", sql_files("queries")[file], flags=re.MULTILINE)
    return dict(zip(pieces[1::2], pieces[2::2], strict=True))[block]
