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
    if encoding != "auto":
        return content.decode(encoding, errors="replace").encode(), []
    non_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if non_ascii > 2 * bad:
        return text.encode(), [f"line {_line_at(text)} has a byte that is not UTF-8"]
    if _NOT_WESTERN.search(content):
        raise InputError(
            f"line {_line_at(text)} is not UTF-8, and the file does not say which code page it "
            f"uses; {remedy}"
        )
    note = f"line {_line_at(text)} is not UTF-8, so it was read as Windows-1252; if wrong, {remedy}"
    return content.decode("cp1252").encode(), [note]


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
