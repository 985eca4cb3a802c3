"""Reads the numbers in MAT files of version 5 to 7.3, inside structures and cells too.

A field is named as MATLAB would reach it: ``bearing.gs``, ``runs(2).x``, ``cells{3}``. The sample
rate and the speed that HDF5 attributes give an array are named ``ARRAY@fs`` and ``ARRAY@rpm``.
"""

import io
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.matlab import (
    CELL,
    MAX_ARRAYS,
    MAX_DEPTH,
    NUMBERS,
    STRUCTURE,
    MatFile,
    check_array_count,
)
from rotorwatch.settings.ingest import IngestSettings

HDF5 = b"\x89HDF\r\n\x1a\n"
_USER_BLOCK_BYTES = 512
_READ_CLASSES = ("double", "single", "int", "uint", "logical", "struct", "cell", "char")
_BYTES_PER_SAMPLE = 8
_MAX_UNWRITTEN = 100_000
_CHUNKS_AT_ONCE = 2048
_LABELS = ("Name", "name")
_SAMPLES = ("Data", "data", "values")
_RATE_NAMES = (
    *("fs", "sr", "fshz", "samplerate", "sampleratehz", "samplingrate", "samplingratehz"),
    *("samplefrequency", "samplingfrequency", "samplingfrequencyhz"),
)

Named = Iterator[tuple[str, Any]]


def quantity_named(name: str) -> str | None:
    """
    >>> quantity_named("Sample Rate"), quantity_named("X097RPM"), quantity_named("load")
    ('fs', 'rpm', None)
    """
    key = name_key(name)
    return "fs" if key in _RATE_NAMES else "rpm" if key.endswith("rpm") else None


def read_mat(content: bytes, settings: IngestSettings) -> dict[str, np.ndarray]:
    """Version 7.3 is HDF5, so a plain HDF5 file is read as well."""
    if content.startswith((HDF5, b"MATLAB 7.3")) or content.startswith(HDF5, _USER_BLOCK_BYTES):
        import h5py

        with h5py.File(io.BytesIO(content), "r") as root:
            return _with_labels(dict(_Hdf5(root, settings).fields("", root, 0, {})))
    file = MatFile(content, settings)
    fields: dict[str, np.ndarray] = {}
    for variable in file.variables():
        for name, value in file.read(variable, (CELL, STRUCTURE, *NUMBERS)).items():
            fields.update(_fields(name, value))
    return _with_labels(fields)


def _fields(name: str, value: Any) -> Named:
    if type(value) is not np.ndarray:
        return  # an object, a function or a sparse matrix
    if value.dtype.names:
        for at, record in enumerate(value.ravel(order="F"), 1):
            for key in value.dtype.names:
                place = f"{name}({at})" if value.size > 1 else name
                yield from _fields(f"{place}.{key}", record[key])
    elif value.dtype.kind == "O":
        for at, cell in enumerate(value.ravel(order="F"), 1):
            yield from _fields(f"{name}{{{at}}}", cell)
    else:
        yield name, value


class _Hdf5:
    """Reads a file within the limits. Links and storage that lead to others are not followed."""

    def __init__(self, root: Any, settings: IngestSettings) -> None:
        self._root, self._settings = root, settings
        self._arrays = self._samples = self._unwritten = 0

    def fields(self, name: str, node: Any, depth: int, stated: dict[str, np.ndarray]) -> Named:
        """``stated`` has the sample rate and the speed that the groups above it give."""
        import h5py

        self._arrays += 1
        check_array_count(self._arrays)
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if depth > MAX_DEPTH or (kind and not kind.startswith(_READ_CLASSES)):
            return
        stated = stated | _rate_and_speed(node)
        if isinstance(node, h5py.Group):
            for key in node:
                if key[0] != "#" and isinstance(node.get(key, getlink=True), h5py.HardLink):
                    place = f"{name}.{key}" if name else key
                    yield from self.fields(place, node[key], depth + 1, stated)
            return
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return
        if not node.size or node.attrs.get("MATLAB_empty"):
            return
        if h5py.check_dtype(ref=node.dtype) and node.size <= MAX_ARRAYS:
            holder, _, key = name.rpartition(".")
            for at, reference in enumerate(np.ravel(self._values(name, node)), 1):
                place = f"{name}{{{at}}}" if kind == "cell" else f"{holder}({at}).{key}"
                yield from self.fields(place, self._root[reference], depth + 1, stated)
        elif node.dtype.kind in "biuf":
            values = self._values(name, node)
            if kind == "char":  # stored as numbers
                text = values.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
                values = np.asarray(text)
            # MATLAB reverses the axes.
            yield name, values.T if kind else _unpacked(name, node, values)
            yield from ((f"{name}@{quantity}", number) for quantity, number in stated.items())

    def _values(self, name: str, node: Any) -> np.ndarray:
        """HDF5 makes up what was never written, and unpacks all of a chunk to read any of it."""
        if node.chunks:
            written = node.id.get_num_chunks() * math.prod(node.chunks)
        else:
            written = node.size if node.id.get_storage_size() else 0
        self._samples += max(node.size, written)
        check_unpacked_size(_BYTES_PER_SAMPLE * self._samples, self._settings)
        self._unwritten += max(node.size - written, 0)
        if self._unwritten > _MAX_UNWRITTEN:
            raise InputError(
                f"{name} declares {node.size:,} values and holds {min(written, node.size):,}; "
                f"the limit is {_MAX_UNWRITTEN:,} that were never written"
            )
        if not node.chunks:
            return np.asarray(node[()])
        values = np.empty(node.shape, node.dtype)
        for block in _blocks(node.shape, node.chunks):
            values[block] = node[block]
        return values


def _rate_and_speed(node: Any) -> dict[str, np.ndarray]:
    return {
        quantity: number
        for key in node.attrs
        if (quantity := quantity_named(key)) and (number := _numbers(node, key)).size == 1
    }


def _numbers(node: Any, attribute: str) -> np.ndarray:
    """Some writers store a number as text. Anything else gives none."""
    try:
        return np.asarray(node.attrs[attribute]).astype(float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _unpacked(name: str, node: Any, values: np.ndarray) -> np.ndarray:
    """By the CF conventions, as netCDF writes them. A matrix may have a factor for each channel."""
    for key in ("_FillValue", "missing_value"):
        if key in node.attrs and (is_missing := np.isin(values, _numbers(node, key))).any():
            values = np.where(is_missing, np.nan, values)
    for key, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
        if key not in node.attrs:
            continue
        terms = _numbers(node, key)
        channels = min(values.shape[-2:]) if values.ndim > 1 else 1
        if terms.size not in (1, channels) or not np.isfinite(terms).all():
            raise InputError(f"the {key} of {name} must be one number, or one for each channel")
        is_time_last = values.ndim > 1 and values.shape[-2] <= values.shape[-1]
        values = apply(values, terms[:, None] if is_time_last else terms)
    return values


def _blocks(shape: tuple[int, ...], chunk: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """One read takes kilobytes for each chunk that it touches, however small the chunk is."""
    axes, room = [], _CHUNKS_AT_ONCE
    for length, side in zip(shape, chunk, strict=True):
        chunks = min(math.ceil(length / side), room)
        room //= chunks
        step = chunks * side
        axes.append([slice(start, start + step) for start in range(0, length, step)])
    return itertools.product(*axes)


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
