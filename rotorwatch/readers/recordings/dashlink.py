"""NASA DASHlink flight data: a MAT file with one structure for each channel."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.airframe import AEROPLANE, Airframe
from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.core.text.wording import count
from rotorwatch.readers.archives import MIB, check_unpacked_size
from rotorwatch.readers.recordings.log import Block, Column, Log, Target
from rotorwatch.readers.recordings.messages import Messages
from rotorwatch.settings.ingest import IngestSettings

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


_KNOWN = {
    "CAS": Target("airspeed_kt"),
    "GS": Target("ground_speed_kt"),
    "RALT": Target("height_ft"),
    "ALT": Target("altitude_ft"),
    "IVV": Target("vertical_speed_fpm"),
    "ALTR": Target("vertical_speed_fpm"),
    "WOW": Target("on_ground", scale=-1, offset=1),
    "ROLL": Target("roll_deg"),
    "PTCH": Target("pitch_deg"),
    "MH": Target("yaw_deg"),
    "TH": Target("yaw_deg"),
}
# An accelerometer that drops out reads the bottom of its range.
_DROPOUTS = {"VRTG": -3.375, "LATG": -1.0833, "LONG": -1.0833}
_TICKS_USED = 21
_DATE = {"year": "DATE_YEAR", "month": "DATE_MONTH", "day": "DATE_DAY"}
_TIME = {"GMT_HOUR": (3600, 24), "GMT_MINUTE": (60, 60), "GMT_SEC": (1, 60)}


def read_dashlink(content: bytes, settings: IngestSettings) -> Log:
    log = Log("dashlink", [], _KNOWN, airframe=Airframe(AEROPLANE))
    structures, unread = read_structures(content, settings)
    channels = {name: found for name, found in structures.items() if _is_channel(found)}
    if not channels:
        raise InputError(
            "it is a MAT file with no readable channel; a DASHlink file has a structure with "
            "data and Rate for each"
        )
    check_unpacked_size(sum(8 * np.size(found["data"]) for found in channels.values()), settings)
    if unread := unread + len(structures) - len(channels):
        log.notes.append(f"{count(unread, 'variable')} could not be read: damaged, or no channel")
    blocks: dict[tuple[float, int], Block] = {}
    for name, found in channels.items():
        values, rate = np.array(found["data"], dtype=float, ndmin=1), float(found["Rate"])
        values[np.isinf(values) | (np.abs(values - _DROPOUTS.get(name, np.nan)) < 1e-4)] = np.nan
        rows = np.arange(len(values))
        block = blocks.setdefault(
            (rate, len(values)), Block(rows / rate, {}, rows + 1, f"{rate:g} Hz")
        )
        unit = found.get("Units")
        is_given = isinstance(unit, str) and not unit.startswith("<")
        block.columns[name] = Column(values, name, unit if is_given else "")
    log.blocks = list(blocks.values())
    _add_clock(Messages(log.blocks))
    return log


def _is_channel(found: dict[str, Any]) -> bool:
    data, rate = np.asarray(found.get("data")), found.get("Rate")
    is_series = data.dtype.kind in "iufb" and data.ndim <= 1 and data.size > 0
    return is_series and isinstance(rate, int | float) and 0 < rate < np.inf


def _add_clock(messages: Messages) -> None:
    """The clock ticks every few seconds, and reads nonsense while its unit is off."""
    if not all(map(messages.first, [*_DATE.values(), *_TIME])):
        return
    block = messages.block("GMT_SEC")

    def read(name: str) -> Floats:
        rows = np.searchsorted(messages.block(name).seconds, block.seconds, side="right") - 1
        return messages.values(name)[rows]

    parts = pd.DataFrame({part: read(name) for part, name in _DATE.items()})
    parts = parts.where((parts > 0) & (parts < 2100))
    days = pd.to_datetime(parts, errors="coerce").to_numpy("datetime64[s]")
    epoch_s = (days - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    for name, (seconds, limit) in _TIME.items():
        epoch_s += np.where(read(name) < limit, read(name) * seconds, np.nan)
    is_tick = np.diff(epoch_s, prepend=np.nan) > 0
    if is_tick.any():
        block.epoch_s = block.seconds + np.median((epoch_s - block.seconds)[is_tick][:_TICKS_USED])
