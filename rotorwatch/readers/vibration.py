"""Reads raw vibration: text, Parquet, WAV, MAT, NPZ, TDMS and UFF, each known by its content."""

import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.names import find_channel
from rotorwatch.core.text.wording import count, listing
from rotorwatch.readers.archives import check_unpacked_size, unpack
from rotorwatch.readers.vibration_instruments import TDMS, Signal, is_uff, read_tdms, read_uff
from rotorwatch.readers.vibration_matlab import HDF5, quantity_named, read_mat
from rotorwatch.readers.vibration_text import read_text
from rotorwatch.settings.ingest import IngestSettings

_NPY, _PARQUET, _MAT = b"\x93NUMPY", b"PAR1", (b"MATLAB", HDF5)
_TDMS_INDEX = b"TDSh"
"""LabVIEW writes one beside each TDMS file. It holds no samples, and is no fault."""
_WAV = (b"RIFF", b"RIFX", b"RF64")
_BYTES_PER_SAMPLE = 8


@dataclass
class RawFile:
    """The samples in a file. An array's last axis is time; one before it counts acquisitions."""

    numbered: list[np.ndarray | None] = field(default_factory=list)
    named: dict[str, np.ndarray] = field(default_factory=dict)
    sample_rate_hz: float | None = None
    matrix: np.ndarray | None = None
    """A two-dimensional array: channels, unless a record is asked for."""
    why_unnumbered: str = ""
    speed_rpm: float | None = None
    signals: list[Signal] = field(default_factory=list)
    """For the formats in which each channel has its own sample rate."""
    unusable: dict[str, str] = field(default_factory=dict)
    """Names that give no samples, and why: a column of text, or a unit that several share."""

    def rate_of(self, wanted: Mapping[str, int | str]) -> float | None:
        """The sample rate that the file gives these channels."""
        chosen = [self._find(at, None) for at in wanted.values()] if self.signals else []
        own = [each for each in self.signals if any(each.samples is found for found in chosen)]
        rates = sorted({each.sample_rate_hz for each in own if each.sample_rate_hz})
        if rates and not math.isclose(rates[0], rates[-1], rel_tol=1e-5):
            raise InputError(f"its channels are sampled at from {rates[0]:g} to {rates[-1]:g} Hz")
        return rates[0] if rates else self.sample_rate_hz

    def channels(
        self, wanted: Mapping[str, int | str], record: int | None = None
    ) -> dict[str, np.ndarray]:
        """The samples of each wanted channel. Channels and records count from 1."""
        return {name: _record(self._find(at, record), record) for name, at in wanted.items()}

    def _find(self, channel: int | str, record: int | None) -> np.ndarray:
        if isinstance(channel, str):
            if channel in self.named:
                return self.named[channel]
            names = [*self.named, *self.unusable]
            match = None if "*" in channel else find_channel(channel, names)
            if (match := match or _only_match(names, channel)) in self.unusable:
                raise InputError(self.unusable[match])
            if match:
                return self.named[match]
            held = f"it has {listing(self.named, 8)}" if self.named else "give channels by number"
            raise InputError(f"it has no channel called {channel!r}; {held}")
        numbered = self.numbered
        if self.matrix is not None:
            numbered = list(_time_last(self.matrix)) if record is None else [self.matrix]
        if channel > len(numbered):
            held = self.why_unnumbered or f"it has {count(len(numbered), 'channel')}"
            raise InputError(f"it has no channel {channel}; {held}")
        if (found := numbered[channel - 1]) is None:
            problem = self.signals[channel - 1].problem if self.signals else ""
            raise InputError(problem or f"channel {channel} holds no numbers")
        return found


def _last_name(name: str) -> str:
    """
    >>> _last_name("run.bearing.gs"), _last_name("Group/Dev1/ai0")
    ('gs', 'ai0')
    """
    return re.split(r"[./@]", name)[-1]


def _only_match(names: Iterable[str], wanted: str) -> str | None:
    """The name that ends as ``wanted`` after its structure or group, or that fits its ``*``."""
    pattern = wanted.casefold().replace("[", "[[]")
    found = [
        name
        for name in names
        if any(fnmatchcase(name.casefold(), f"{lead}{pattern}") for lead in ("", "*[./]"))
    ]
    if len(found) > 1:
        raise InputError(f"{wanted!r} could be {listing(found)}; give its whole name, or a part")
    return found[0] if found else None


def is_raw(head: bytes) -> bool:
    """Whether a file's first bytes show a format that holds only samples."""
    return head.startswith((_NPY, TDMS, *_MAT, *_WAV)) or is_uff(head)


def read_raw(
    path: Path, settings: IngestSettings | None = None, part: str | None = None
) -> RawFile:
    """``part`` chooses a file in a zip archive, or an array or structure, or a TDMS group."""
    settings = settings or IngestSettings()
    members = dict(unpack(path, settings))
    if "" in members or _is_npz(members):
        return _read_members(members, settings, part)
    return _read_members({"": _choose_member(members, part)}, settings, None)


def check_raw(path: Path, settings: IngestSettings) -> None:
    """Refuse a file from which no samples can be read. Of an archive, one member is enough."""
    members = dict(unpack(path, settings))
    if "" in members or _is_npz(members):
        if not members.get("", b"").startswith(_TDMS_INDEX):
            _read_members(members, settings, None)
        return
    causes = []
    for name, content in members.items():
        try:
            _read_members({"": content}, settings, None)
        except InputError as error:
            causes.append(f"{name}: {error}")
        else:
            return
    raise InputError(causes[0] if causes else "the archive is empty")


def _is_npz(members: Mapping[str, bytes]) -> bool:
    return bool(members) and all(content.startswith(_NPY) for content in members.values())


def _read_members(
    members: Mapping[str, bytes], settings: IngestSettings, part: str | None
) -> RawFile:
    """The arrays of an NPZ file, or one file with no name."""
    try:
        if _is_npz(members):
            arrays = {n.removesuffix(".npy"): _read_npy(c) for n, c in members.items()}
            return _from_arrays(arrays, part)
        if not (content := members[""]):
            raise InputError("it is empty")
        if content.startswith(_MAT):
            return _from_arrays(read_mat(content, settings), part)
        if content.startswith(TDMS):
            return _from_signals(read_tdms(content, settings, part))
        if is_uff(content[:1024]):
            return _from_signals(read_uff(content))
        if content.startswith(_WAV):
            return _read_wav(content)
        if content.startswith(_PARQUET):
            return _from_columns(_read_parquet(content, settings))
        return _from_columns(read_text(content, settings))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own dozen ways to refuse a damaged file
        raise InputError(f"it is damaged or only partly copied ({explain(error)})") from error


def _choose_member(members: Mapping[str, bytes], part: str | None) -> bytes:
    chosen = [name for name in members if part in (None, name, PurePosixPath(name).name)]
    if len(chosen) != 1:
        held = listing(members) or "nothing"
        raise InputError(f"the archive holds {held}; name one file in the manifest's column part")
    return members[chosen[0]]


def _read_npy(content: bytes) -> np.ndarray | None:
    """A view of the bytes, so that a header cannot claim memory. Objects are never unpickled."""
    stream, npy = io.BytesIO(content), np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    (shape, is_fortran, dtype), samples_at = read_header(stream), stream.tell()
    if dtype.kind not in "biuf":
        return None
    if samples_at + math.prod(shape) * dtype.itemsize > len(content):
        raise EOFError("it is shorter than its header says")
    samples = np.frombuffer(content, dtype, math.prod(shape), samples_at)
    return samples.reshape(shape, order="F" if is_fortran else "C")


def _from_arrays(arrays: Mapping[str, np.ndarray | None], part: str | None) -> RawFile:
    if part is not None and any(name.startswith(f"{part}.") for name in arrays):
        # A structure, with what stands beside it at the top of the file.
        inside = {
            n.removeprefix(f"{part}."): a for n, a in arrays.items() if n.startswith(f"{part}.")
        }
        scalars = {
            n: a
            for n, a in arrays.items()
            if not re.search("[.@]", n) and a is not None and a.size == 1
        }
        arrays, part = scalars | inside, None
    raw, numbers = RawFile(), {}
    for name, array in arrays.items():
        if array is not None and array.size > 1:
            raw.named[name] = array.ravel() if array.ndim == 2 and 1 in array.shape else array
        elif array is not None and array.size and 0 < array.item() < math.inf:
            numbers[name] = float(array.item())
    if not raw.named:
        raise InputError("it holds no array of numbers; objects are not read")
    raw.sample_rate_hz, raw.speed_rpm = _stated(numbers, "fs"), _stated(numbers, "rpm")
    raw.signals = [Signal([n], array, numbers.get(f"{n}@fs")) for n, array in raw.named.items()]
    if part is not None and part not in raw.named:
        if not (match := _only_match(raw.named, part)):
            raise InputError(f"it has no array called {part!r}; it has {listing(raw.named, 8)}")
        part = match
    names = _outermost(raw.named)
    blocks = [part] if part else [name for name in names if raw.named[name].ndim > 1] or names
    if len(blocks) > 1:
        raw.why_unnumbered = f"name the channels, or one of {listing(blocks)} in the column part"
        return raw
    raw.sample_rate_hz = numbers.get(f"{blocks[0]}@fs", raw.sample_rate_hz)
    raw.speed_rpm = numbers.get(f"{blocks[0]}@rpm", raw.speed_rpm)
    if (block := raw.named[blocks[0]]).ndim == 2:
        raw.matrix = block
    elif block.ndim == 1:
        raw.numbered = [block]
    else:
        raw.numbered = list(_time_last(block).swapaxes(0, 1))
    return raw


def _outermost(names: Iterable[str]) -> list[str]:
    """Those in no structure or cell, if there are any."""
    return [name for name in names if not re.search(r"[.{]", name)] or list(names)


def _stated(numbers: Mapping[str, float], quantity: str) -> float | None:
    """Structures that disagree state nothing."""
    names = [name for name in numbers if quantity_named(_last_name(name)) == quantity]
    values = {numbers[name] for name in _outermost(names)}
    return values.pop() if len(values) == 1 else None


def _from_signals(signals: list[Signal]) -> RawFile:
    problems = {name: each.problem for each in signals for name in each.names if each.problem}
    if problems and all(each.samples is None for each in signals):
        raise InputError(next(iter(problems.values())))
    raw = _from_columns([(each.names, each.samples) for each in signals])
    raw.unusable |= problems
    rates = {each.sample_rate_hz for each in signals if each.sample_rate_hz}
    raw.signals, raw.sample_rate_hz = signals, rates.pop() if len(rates) == 1 else None
    return raw


def _time_last(array: np.ndarray) -> np.ndarray:
    return array.mT if array.shape[-2] > array.shape[-1] else array


def _record(samples: np.ndarray, record: int | None) -> np.ndarray:
    records = samples[None] if samples.ndim == 1 else samples
    held = count(len(records), "acquisition")
    if records.ndim > 2:
        raise InputError("its array has too many dimensions for one channel")
    if record is None and len(records) > 1:
        raise InputError(f"it holds {held}; give record, or count and interval_s, in the manifest")
    if (record or 1) > len(records):
        raise InputError(f"it has no record {record}; it holds {held}")
    return records[(record or 1) - 1]


def _read_wav(content: bytes) -> RawFile:
    from scipy.io import wavfile

    declared = int.from_bytes(content[4:8], "little")
    if content.startswith(b"RIFF") and len(content) < declared < 2**32 - 1:
        raise EOFError("it is shorter than its header says")
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", "Reached EOF")
        rate, samples = wavfile.read(io.BytesIO(content))
    if samples.dtype.kind in "iu":
        half_range = 2.0 ** (8 * samples.dtype.itemsize - 1)
        samples = samples / half_range - (samples.dtype.kind == "u")
    return RawFile(list(np.atleast_2d(samples.T)), sample_rate_hz=float(rate))


def _read_parquet(
    content: bytes, settings: IngestSettings
) -> list[tuple[list[str], np.ndarray | None]]:
    file = pq.ParquetFile(pa.BufferReader(content))
    cells = file.metadata.num_rows * file.metadata.num_columns
    check_unpacked_size(cells * _BYTES_PER_SAMPLE, settings)
    kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean)
    numeric = [each.name for each in file.schema_arrow if any(kind(each.type) for kind in kinds)]
    table = file.read(numeric, use_threads=False)
    samples = {name: table[name].cast(pa.float64(), safe=False).to_numpy() for name in numeric}
    return [([name], samples.get(name)) for name in file.schema_arrow.names]


def _from_columns(columns: list[tuple[list[str], np.ndarray | None]]) -> RawFile:
    numeric = [(names, samples) for names, samples in columns if samples is not None]
    uses = Counter(name for names, _ in numeric for name in set(names) if name)
    named = {name: samples for names, samples in numeric for name in names if uses[name] == 1}
    unusable = {
        name: f"several channels are called {name!r}; give them by number"
        if uses[name]
        else f"channel {name!r} holds no plain numbers"
        for names, _ in columns
        for name in names
        if name and name not in named
    }
    return RawFile([samples for _, samples in columns], named, unusable=unusable)
