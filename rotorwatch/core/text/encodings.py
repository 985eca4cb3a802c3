"""Turns a text file's bytes into UTF-8."""

import charset_normalizer

from rotorwatch.core.errors import InputError

REPLACEMENT = "\N{REPLACEMENT CHARACTER}"
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_WESTERN = "cp1252"


def to_utf8(
    content: bytes, encoding: str = "auto", *, remedy: str = "set ingest.encoding"
) -> tuple[bytes, list[str]]:
    """The content as UTF-8 with no byte-order mark, and notes on anything that was assumed.

    ``encoding`` is that of text which is not Unicode. A byte that it lacks becomes
    ``REPLACEMENT``, so that only its cell is lost.
    """
    # Left to choose among every code page, the library misreads small Western tables.
    candidates = _UNICODE + [_WESTERN] * (encoding == "auto")
    matches = charset_normalizer.from_bytes(content, cp_isolation=candidates)
    # Other text is almost never valid UTF-8, whichever reading looks more like a language.
    found = next((m for m in matches if "utf_8" in m.could_be_from_charset), matches.best())
    if found is None and encoding == "auto":
        raise InputError(f"it is not text in UTF-8, UTF-16, UTF-32 or Windows-1252; {remedy}")
    text = content.decode(encoding, errors="replace") if found is None else str(found)
    note = f"it is not UTF-8, so it was read as Windows-1252; if wrong, {remedy}"
    is_assumed = found is not None and found.encoding == _WESTERN
    return text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").encode(), [note] * is_assumed
