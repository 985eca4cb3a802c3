"""Reads the numbers in MAT files of version 5 to 7.3, inside structures and cells too.

A field is named as MATLAB would reach it: ``bearing.gs``, ``runs(2).x``, ``cells{3}``.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from rotorwatch.core.errors import InputError
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.settings.ingest import IngestSettings

HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES, _USER_BLOCK_BYTES = 128, 512
_NUMBERS = ("double", "single", "int", "uint", "logical")
_CONTAINERS = ("struct", "cell")
_COMPRESSED = 15
_BYTES_PER_SAMPLE = 8
_MAX_DEPTH, _MAX_FIELDS = 16, 20_000
_LABELS = ("Name", "name")
_SAMPLES = ("Data", "data", "values")

Named = Iterator[tuple[str, Any]]


def check_mat(file: IO[bytes], settings: IngestSettings) -> None:
    """Refuse a file that is cut short or too large, without reading its samples."""
    if _is_hdf5(file):
        import h5py

        with h5py.File(file, "r") as root:
            _datasets(root, settings)
    else:
        _variables(file, settings)


def read_mat(content: bytes, settings: IngestSettings) -> dict[str, np.ndarray]:
    """Version 7.3 is HDF5, so a plain HDF5 file is read as well."""
    file = io.BytesIO(content)
    if _is_hdf5(file):
        import h5py

        with h5py.File(file, "r") as root:
            # MATLAB stores its arrays with the axes reversed.
            fields = {
                name: each[()].T if "MATLAB_class" in each.attrs else each[()]
                for name, each in _datasets(root, settings).items()
            }
    else:
        from scipy.io import loadmat

        names = _variables(file, settings)
        variables = loadmat(io.BytesIO(content), variable_names=names)
        fields = _limited(each for name in names for each in _fields(name, variables[name], 0))
    return _with_labels({name: np.asarray(value) for name, value in fields.items()})


def _is_hdf5(file: IO[bytes]) -> bool:
    file.seek(0)
    head = file.read(_USER_BLOCK_BYTES + len(HDF5))
    file.seek(0)
    return head.startswith((HDF5, b"MATLAB 7.3")) or head[_USER_BLOCK_BYTES:] == HDF5


def _limited(fields: Named) -> dict[str, Any]:
    found = {}
    for number, (name, value) in enumerate(fields):
        if number >= _MAX_FIELDS:
            raise InputError(f"it holds more than the limit of {_MAX_FIELDS:,} arrays")
        if value is not None:
            found[name] = value
    return found


def _variables(file: IO[bytes], settings: IngestSettings) -> list[str]:
    from scipy.io import whosmat

    check_unpacked_size(_declared_bytes(file), settings)
    listed = [each for each in whosmat(file) if each[2].startswith(_NUMBERS + _CONTAINERS)]
    check_unpacked_size(_BYTES_PER_SAMPLE * sum(math.prod(each[1]) for each in listed), settings)
    return [each[0] for each in listed]


def _declared_bytes(file: IO[bytes]) -> int:
    """A structure's shape says nothing of its size, but each variable's first bytes do."""
    end, total, at = file.seek(0, io.SEEK_END), 0, _HEADER_BYTES
    file.seek(_HEADER_BYTES - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    while at + tag.size <= end:
        file.seek(at)
        kind, size = tag.unpack(file.read(tag.size))
        at += tag.size + size
        if at > end:
            raise EOFError("it is shorter than its header says")
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
        total += size
    file.seek(0)
    return total


def _fields(name: str, value: Any, depth: int) -> Named:
    if type(value) is not np.ndarray or depth > _MAX_DEPTH:
        yield name, None  # an object, a function or a sparse matrix
    elif value.dtype.names:
        for at, record in enumerate(value.ravel(order="F"), 1):
            for key in value.dtype.names:
                place = f"{name}({at})" if value.size > 1 else name
                yield from _fields(f"{place}.{key}", record[key], depth + 1)
    elif value.dtype.kind == "O":
        for at, cell in enumerate(value.ravel(order="F"), 1):
            yield from _fields(f"{name}{{{at}}}", cell, depth + 1)
    else:
        yield name, value


def _datasets(root: Any, settings: IngestSettings) -> dict[str, Any]:
    """Links and storage that lead to other files are not followed."""
    import h5py

    def walk(name: str, node: Any, depth: int) -> Named:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        yield name, None
        if depth > _MAX_DEPTH or (kind and not kind.startswith((*_NUMBERS, *_CONTAINERS, "char"))):
            return
        if isinstance(node, h5py.Group):
            for key in node:
                if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    yield from walk(f"{name}.{key}" if name else key, node[key], depth + 1)
        elif not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return
        elif h5py.check_dtype(ref=node.dtype) and node.size <= _MAX_FIELDS:
            holder, _, key = name.rpartition(".")
            for at, reference in enumerate(np.ravel(node[()]), 1):
                place = f"{name}{{{at}}}" if kind == "cell" else f"{holder}({at}).{key}"
                yield from walk(place, root[reference], depth + 1)
        elif node.dtype.kind in "biuf" and node.size and not node.attrs.get("MATLAB_empty"):
            yield name, _Text(node) if kind == "char" else node

    found = _limited(walk("", root, 0))
    check_unpacked_size(_BYTES_PER_SAMPLE * sum(each.size for each in found.values()), settings)
    return found


class _Text:
    """A character array, which version 7.3 stores as numbers."""

    def __init__(self, node: Any) -> None:
        self.node, self.size, self.attrs = node, node.size, ()

    def __getitem__(self, everything: tuple[()]) -> str:
        return self.node[everything].astype("<u2").tobytes().decode("utf-16-le", errors="replace")


def _with_labels(fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Recorders save a structure for each channel, with its ``Name`` beside its ``Data``."""
    found = {}
    for name, value in fields.items():
        if value.dtype.kind not in "biuf":
            continue
        holder, _, key = name.rpartition(".")
        labels = [fields.get(f"{holder}.{each}") for each in _LABELS if key in _SAMPLES]
        texts = [e.item() for e in labels if e is not None and e.dtype.kind == "U" and e.size == 1]
        found[f"{holder}.{texts[0]}" if texts else name] = value
    return found
