"""Reads a MATLAB 5 file's structures one by one, so that damage costs only those it touches."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

from rotorwatch.core.errors import InputError
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.archives import MIB, check_unpacked_size

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_STRUCTURE, _ARRAY_CLASSES = 2, (4, *range(6, 16))
_COMPLEX = 0x800
_MAX_VARIABLES = 20_000


def is_mat(content: bytes) -> bool:
    return content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI")


def read_structures(content: bytes, settings: IngestSettings) -> tuple[dict[str, Any], int]:
    """Each structure of plain arrays by name, and the number of other or damaged variables."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file; save it with the option -v7")
    order = "<" if content[126:128] == b"IM" else ">"
    structures: dict[str, Any] = {}
    unread = 0
    for number, variable in enumerate(_variables(content, order, settings)):
        if number >= _MAX_VARIABLES:
            raise InputError(f"it holds more than the limit of {_MAX_VARIABLES:,} variables")
        try:
            # SciPy trusts the file's tags, and a wrong one can crash the whole process.
            _check_matrix(memoryview(variable)[8:], order, is_outermost=True)
            with warnings.catch_warnings(action="ignore"):
                found = loadmat(io.BytesIO(content[:_HEADER_BYTES] + variable), simplify_cells=True)
            structures |= {name: value for name, value in found.items() if isinstance(value, dict)}
        except Exception:  # damage raises any of a dozen types
            unread += 1
    return structures, unread


def _variables(content: bytes, order: str, settings: IngestSettings) -> Iterator[bytes]:
    """Each variable, unpacked. One that cannot be is empty."""
    position, total = _HEADER_BYTES, 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        if kind not in (_MATRIX, _COMPRESSED):
            yield b""
            return
        variable = content[position : position + 8 + size]
        position += 8 + size
        if kind == _COMPRESSED:
            try:
                check_unpacked_size(total + _unpacked_size(variable[8:], settings), settings)
                variable = zlib.decompress(variable[8:])
            except zlib.error:
                variable = b""
        total += len(variable)
        yield variable


def _unpacked_size(packed: bytes, settings: IngestSettings) -> int:
    stream, size = zlib.decompressobj(), 0
    while chunk := stream.decompress(packed, 8 * MIB):
        size, packed = size + len(chunk), stream.unconsumed_tail
        check_unpacked_size(size, settings)
    return size


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(body):
        kind, size = struct.unpack_from(f"{order}II", body, position)
        start, length = position + 8, 8 + -(-size // 8) * 8
        if kind >> 16:  # four bytes or fewer share their tag's eight
            kind, size, start, length = kind & 0xFFFF, kind >> 16, position + 4, 8
        if start + size > min(len(body), position + length):
            raise ValueError("an element runs past its end")
        yield kind, body[start : start + size]
        position += length


def _check_matrix(body: memoryview, order: str, *, is_outermost: bool) -> None:
    """Raise unless this is a real array or, outermost, one structure of such arrays."""
    if not body and not is_outermost:
        return
    (_, flag_bytes), (_, shape), _, *rest = elements = list(_elements(body, order))
    flags = struct.unpack(f"{order}II", flag_bytes)[0]
    cells = math.prod(struct.unpack(f"{order}{len(shape) // 4}I", shape))
    plain, fields = (elements[:5], elements[5:]) if is_outermost else (elements, [])
    if is_outermost:
        is_sound = flags & 0xFF == _STRUCTURE and cells == 1
    else:
        is_sound = flags & 0xFF in _ARRAY_CLASSES and len(rest) == 1 and cells <= len(rest[0][1])
    if not is_sound or flags & _COMPLEX or any(kind not in _PLAIN_TYPES for kind, _ in plain):
        raise ValueError("not a structure of plain arrays")
    for kind, field in fields:
        if kind != _MATRIX:
            raise ValueError("a field is not an array")
        _check_matrix(field, order, is_outermost=False)
