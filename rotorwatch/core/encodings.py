"""Turns a text file's bytes into UTF-8."""

import codecs
import re

from rotorwatch.core.errors import InputError

REPLACEMENT = "\N{REPLACEMENT CHARACTER}"

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 4096
_FEW_BYTES = 3
_BINARY_MARKS = (b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"\x89HDF", b"SQLite format 3\0")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Accented letters, symbols and dashes. Text in a code page hardly ever has these bytes together.
_WESTERN_IN_UTF8 = re.compile(
    rb"(?<![\x80-\xff])([\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x88][\x80-\xbf]){1,2}(?![\x80-\xff])"
)
_ONLY_PADDING = re.compile(rb"\0*+")
_VALID_UTF8 = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western words seldom hold three accented letters in a row, or symbols between their letters.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x80-\x89\xa1-\xac\xb9-\xbf][A-Za-z]"
)


def to_utf8(
    content: bytes, encoding: str = "auto", *, remedy: str = "set ingest.encoding"
) -> tuple[bytes, list[str]]:
    """The content as UTF-8 with no byte-order mark, and notes on anything that was assumed.

    Bytes that are not text become ``REPLACEMENT``, so that only their rows are lost.
    """
    if unicode := _marked_encoding(content):
        text = content.decode(unicode, errors="replace")
        return text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").encode(), []
    if content.isascii():
        return content, []
    text = content.decode(errors="replace")
    bad = text.count(REPLACEMENT) - content.count(REPLACEMENT.encode())
    if not bad:
        return content.replace(codecs.BOM_UTF8, b""), []
    good = len(text) - len(text.encode("ascii", errors="ignore")) - bad
    has_accents = good > 0 and _WESTERN_IN_UTF8.search(content) is not None
    if good > bad or (has_accents and bad <= _FEW_BYTES):
        return text.encode(), [f"line {_line_at(text)} has a byte that is not UTF-8"]
    if encoding != "auto":
        return content.decode(encoding, errors="replace").encode(), []
    if has_accents and not _NOT_WESTERN.search(_VALID_UTF8.sub(b" ", content)):
        note = f"it mixes UTF-8 with other text from line {_line_at(text)}, read as Windows-1252"
        return _mixed_text(content).encode(), [note]
    if _NOT_WESTERN.search(content):
        raise InputError(
            f"line {_line_at(text)} is not UTF-8, and the file does not say which code page it "
            f"uses; {remedy}"
        )
    note = f"line {_line_at(text)} is not UTF-8, so it was read as Windows-1252; if wrong, {remedy}"
    return content.decode("cp1252").encode(), [note]


def is_binary(content: bytes) -> bool:
    """Whether the start of a file is no text in any encoding. Padding at its end is allowed."""
    if content.startswith(_BINARY_MARKS):
        return True
    sample = content[:_SAMPLE_BYTES]
    if _ONLY_PADDING.fullmatch(content, _SAMPLE_BYTES):
        sample = sample.rstrip(b"\0\x1a") or sample
    text = sample.decode(_marked_encoding(content) or "latin-1", errors="replace")
    return len(_CONTROL.findall(text)) > max(len(text) / 100, 3)


def _mixed_text(content: bytes) -> str:
    text = content.decode(errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252"), text
    )


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _line_at(text: str) -> int:
    return text.count("\n", 0, text.index(REPLACEMENT)) + 1
