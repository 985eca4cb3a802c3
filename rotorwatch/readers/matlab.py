"""The variables of a MAT file of version 5 to 7, each checked before SciPy reads it.

SciPy trusts the file's tags. It allocates whatever a shape claims and recurses as deep as the cells
go, so a few wrong bytes can exhaust the memory or crash the whole process.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rotorwatch.core.errors import InputError
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.settings.ingest import IngestSettings

MAX_DEPTH, MAX_ARRAYS = 16, 20_000
CELL, STRUCTURE, NUMBERS = 1, 2, range(6, 16)
_OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 3, 4, 5, 16, 17
_PLAIN_ELEMENTS = {
    CELL: 3, STRUCTURE: 5, _OBJECT: 6, _TEXT: 4, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4,
} | dict.fromkeys(NUMBERS, 4)  # fmt: skip
"""By an array's class: its flags, shape, name and so on, which come before any arrays within."""
_HEADER_BYTES, _TAG_BYTES, _BYTES_PER_SAMPLE = 128, 8, 8
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_COMPLEX = 0x800


def check_array_count(arrays: int) -> None:
    if arrays > MAX_ARRAYS:
        raise InputError(f"it holds more than the limit of {MAX_ARRAYS:,} arrays")


@dataclass
class MatFile:
    """Past a limit it raises ``InputError``. Damage raises any of a dozen other types."""

    content: bytes
    settings: IngestSettings
    _arrays: int = 0
    _samples: int = 0
    _unpacked_bytes: int = 0

    @property
    def _order(self) -> str:
        return "<" if self.content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"

    def variables(self) -> Iterator[memoryview]:
        """Each as it is stored, for ``read``. After a tag that is no variable's, none is found."""
        position, content = _HEADER_BYTES, memoryview(self.content)
        while position + _TAG_BYTES <= len(content):
            kind, size = self._tag(content, position)
            self._count(1)
            yield content[position : position + _TAG_BYTES + size]
            if kind not in (_MATRIX, _COMPRESSED):
                return
            position += _TAG_BYTES + size

    def read(
        self, variable: memoryview, classes: tuple[int, ...], **options: Any
    ) -> dict[str, Any]:
        """Its name and value, if it is of one of these classes. ``options`` are ``loadmat``'s."""
        from scipy.io import loadmat

        variable = self._unpacked(variable)
        body = variable[_TAG_BYTES:]
        if self._flags(next(self._elements(body))[1]) & 0xFF not in classes:
            return {}
        self._check(body, depth=0)
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(io.BytesIO(self.content[:_HEADER_BYTES] + variable), **options)
        return {name: value for name, value in found.items() if not name.startswith("__")}

    def _tag(self, content: bytes | memoryview, position: int = 0) -> tuple[int, int]:
        kind, size = struct.unpack_from(f"{self._order}II", content, position)
        return kind, size

    def _flags(self, element: memoryview) -> int:
        return int(struct.unpack(f"{self._order}II", element)[0])

    def _count(self, arrays: int) -> None:
        self._arrays += arrays
        check_array_count(self._arrays)

    def _unpacked(self, variable: memoryview) -> memoryview:
        kind, size = self._tag(variable)
        is_whole = len(variable) == _TAG_BYTES + size
        packed = variable[_TAG_BYTES:] if kind == _COMPRESSED else None
        if packed is not None:
            kind, size = self._tag(zlib.decompressobj().decompress(packed, _TAG_BYTES))
        if kind != _MATRIX:
            raise ValueError("a variable is not an array")
        if not is_whole:
            raise EOFError("it is shorter than its header says")
        self._unpacked_bytes += size
        check_unpacked_size(self._unpacked_bytes, self.settings)
        if packed is None:
            return variable
        # Room for a byte more takes the stream to its end, where its checksum is.
        unpacked = zlib.decompressobj().decompress(packed, _TAG_BYTES + size + 1)
        if len(unpacked) > _TAG_BYTES + size:
            raise ValueError("a variable is longer than it says")
        return memoryview(unpacked)

    def _elements(self, body: memoryview) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position < len(body):
            kind, size = self._tag(body, position)
            start, length = position + _TAG_BYTES, _TAG_BYTES + -(-size // 8) * 8
            if kind >> 16:  # four bytes or fewer share their tag's eight
                kind, size, start, length = kind & 0xFFFF, kind >> 16, position + 4, _TAG_BYTES
            if start + size > min(len(body), position + length):
                raise ValueError("an element runs past its end")
            yield kind, body[start : start + size]
            position += length

    def _check(self, body: memoryview, depth: int) -> None:
        """Raise unless the array holds exactly what it declares, and likewise each within it."""
        if depth > MAX_DEPTH:
            raise InputError(f"its structures and cells nest deeper than the limit of {MAX_DEPTH}")
        elements = self._elements(body)
        plain = [next(elements, (0, body))]
        flags = self._flags(plain[0][1])
        if (array_class := flags & 0xFF) not in _PLAIN_ELEMENTS:
            raise ValueError("an array is of no known class")
        is_complex = bool(flags & _COMPLEX) and array_class in (_SPARSE, *NUMBERS)
        for _ in range(_PLAIN_ELEMENTS[array_class] + is_complex - 1):
            plain.append(next(elements, (0, body)))
        if any(kind not in _PLAIN_TYPES for kind, _ in plain):
            raise ValueError("an array lacks its name, shape or values")
        for _ in range(self._arrays_within(array_class, [content for _, content in plain])):
            kind, inner = next(elements, (0, body))
            if kind != _MATRIX:
                raise ValueError("a structure or cell holds less than it declares")
            if inner:
                self._check(inner, depth + 1)
        if next(elements, None):
            raise ValueError("an array holds more than it declares")

    def _arrays_within(self, array_class: int, plain: list[memoryview]) -> int:
        if array_class in (_FUNCTION, _OPAQUE):
            self._count(1)
            return 1
        cells = math.prod(struct.unpack(f"{self._order}{len(plain[1]) // 4}I", plain[1]))
        if array_class == CELL:
            self._count(cells)
            return int(cells)
        if array_class in (STRUCTURE, _OBJECT):
            fields = len(plain[-1]) // max(struct.unpack(f"{self._order}I", plain[-2])[0], 1)
            self._count(max(cells, 1) * max(fields, 1))
            return int(cells * fields)
        if array_class != _SPARSE:
            # Some writers give a blank text a shape and no characters.
            if cells > max(len(plain[-1]), MAX_ARRAYS * (array_class == _TEXT)):
                raise ValueError("an array holds less than it declares")
            self._samples += cells
            check_unpacked_size(_BYTES_PER_SAMPLE * self._samples, self.settings)
        return 0
