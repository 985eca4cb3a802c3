"""Stores recordings, each under a unique name, and marks further exports of one flight."""

import datetime as dt
import hashlib
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core import clock
from rotorwatch.core.recording import FIXED_CHANNELS, Channel, Recording
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.readers.recordings.split import FoundFlight
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.recordings import airframe_columns, coded_samples, load_channels

_EPOCH = dt.datetime.fromisoformat("1970-01-01")
_BUCKET_S = 3600
_CHANNELS_COMPARED = 12
# Two exports of one signal differ by rounding and resampling: a small share of its spread.
_TOLERANCE = 0.02
# A channel whose steps are this share of its spread is mostly noise.
_NOISY_STEP = 0.25
_MOSTLY = 0.8


@dataclass(eq=False)
class _Export:
    recording_id: int
    aircraft: str
    given_flight: str
    has_flight_column: bool
    timestamp: dt.datetime
    is_dated: bool
    duration_s: float
    digest: str
    path: str
    format: str
    channels: list[str]
    channel_ids: list[int]
    lost_to: "_Export | None" = None

    @property
    def start_s(self) -> float:
        return (self.timestamp - _EPOCH).total_seconds()

    def keys(self) -> Iterator[Hashable]:
        """Another export of the same flight has one of these too."""
        yield self.aircraft, "digest", self.digest
        yield self.aircraft, "name", self.given_flight
        if self.is_dated:
            first, last = self.start_s // _BUCKET_S, (self.start_s + self.duration_s) // _BUCKET_S
            for hour in range(int(first), int(last) + 1):
                yield self.aircraft, "hour", hour


def settle_names(warehouse: Warehouse) -> None:
    exports = [_Export(**row) for row in warehouse.records("recordings.exports")]
    index: dict[Hashable, list[_Export]] = defaultdict(list)
    for export in exports:
        keys = list(export.keys())
        for rival in dict.fromkeys(other for key in keys for other in index[key]):
            if rival.lost_to is None and _is_same_flight(rival, export, warehouse):
                if not _is_better(export, rival):
                    export.lost_to = rival
                    break
                rival.lost_to = export
        for key in keys if export.lost_to is None else ():
            index[key].append(export)
    names = _unique_names([export for export in exports if export.lost_to is None])
    rows = [
        (
            export.recording_id,
            names.get(export),
            _kept(export).recording_id if export.lost_to else None,
        )
        for export in exports
    ]
    columns = ["recording_id", "flight", "copy_of"]
    warehouse.replace("recording_names", pd.DataFrame(rows, columns=columns))


def _kept(export: _Export) -> _Export:
    while export.lost_to:
        export = export.lost_to
    return export


def _is_same_flight(earlier: _Export, later: _Export, warehouse: Warehouse) -> bool:
    is_same_name = earlier.given_flight == later.given_flight
    are_named = earlier.has_flight_column and later.has_flight_column
    if are_named and not is_same_name:
        return False
    if earlier.digest == later.digest:
        return True
    shared = [name for name in earlier.channels if name in later.channels]
    shared.sort(key=lambda name: name not in FIXED_CHANNELS)
    are_dated = earlier.is_dated and later.is_dated
    # Two recorders on one aircraft are both kept, so that no channel is lost. Two displays of one
    # system differ only in a few channels about themselves.
    are_displays = are_dated and earlier.format == later.format in ("garmin", "dynon")
    needed = min(len(earlier.channels), len(later.channels)) * (_MOSTLY if are_displays else 1)
    if earlier.path == later.path or len(shared) < needed:
        return False
    if not are_dated:
        # With no clock a name proves little, since some recorders count from 1 each day.
        places = {re.sub(r"(\.[A-Za-z]\w*)+$", "", export.path) for export in (earlier, later)}
        return is_same_name and (
            ((are_named or len(places) == 1) and abs(earlier.duration_s - later.duration_s) <= 1)
            or _agree(earlier, later, shared[:_CHANNELS_COMPARED], 0, warehouse)
        )
    offset_s = later.start_s - earlier.start_s
    overlap_s = min(earlier.duration_s, offset_s + later.duration_s) - max(offset_s, 0)
    if overlap_s < 0.9 * min(earlier.duration_s, later.duration_s):
        return False
    return is_same_name or _agree(earlier, later, shared[:_CHANNELS_COMPARED], offset_s, warehouse)


def _agree(
    earlier: _Export, later: _Export, names: list[str], offset_s: float, warehouse: Warehouse
) -> bool:
    def read(export: _Export) -> list[Channel]:
        ids = [export.channel_ids[export.channels.index(name)] for name in names]
        found = load_channels(warehouse, ids)
        return [found[at] for at in ids]

    is_exact, smooth_ones = True, []
    for ours, theirs in zip(read(earlier), read(later), strict=True):
        sparse, dense, shift_s = (
            (ours, theirs, -offset_s) if ours.rate_hz < theirs.rate_hz else (theirs, ours, offset_s)
        )
        times = sparse.times_s + shift_s
        is_shared = (times >= dense.times_s[0]) & (times <= dense.times_s[-1])
        if is_shared.any():
            error = np.abs(sparse.values - dense.resample(times))[is_shared].mean()
            allowed = _TOLERANCE * dense.values.std() + 1e-6 * np.abs(dense.values).max()
            is_exact &= bool(error <= allowed)
            step = np.abs(np.diff(dense.values, prepend=dense.values[0])).mean()
            if step < _NOISY_STEP * dense.values.std():
                smooth_ones.append(error <= allowed + step)
    # Two displays sample at different instants, so their noise differs and the rest is a step out.
    are_dated = earlier.is_dated and later.is_dated
    return is_exact or (
        are_dated and len(smooth_ones) > 1 and float(np.mean(smooth_ones)) >= _MOSTLY
    )


def _is_better(later: _Export, earlier: _Export) -> bool:
    """The fuller export is kept. Between equals, a correction replaces and a copy does not."""
    if abs(later.duration_s - earlier.duration_s) > 0.05 * earlier.duration_s:
        return later.duration_s > earlier.duration_s
    ours, theirs = (
        (len(export.channels), export.is_dated, export.has_flight_column)
        for export in (later, earlier)
    )
    if ours != theirs:
        return ours > theirs
    is_same_name = later.given_flight == earlier.given_flight
    are_copies = is_same_name or (later.is_dated and later.timestamp == earlier.timestamp)
    if are_copies and later.duration_s != earlier.duration_s:
        return later.duration_s > earlier.duration_s
    return is_same_name and later.digest != earlier.digest


def _unique_names(exports: list[_Export]) -> dict[_Export, str]:
    """An aircraft's first flight of a name keeps it. Later ones add their start, or a number."""
    names: dict[_Export, str] = {}
    taken: set[tuple[str, str]] = set()
    for export in sorted(exports, key=lambda export: export.timestamp):
        name = base = export.given_flight
        if (export.aircraft, name) in taken and export.is_dated:
            name = base = f"{name}@{export.timestamp:%Y-%m-%dT%H:%M:%S}"
        number = 1
        while (export.aircraft, name) in taken:
            number += 1
            name = f"{base}-{number}"
        taken.add((export.aircraft, name))
        names[export] = name
    return names


@dataclass(frozen=True, eq=False)
class FlightRows:
    """One file's rows for each table. Their ids count from 0."""

    recordings: list[dict[str, Any]]
    channels: pa.Table
    samples: pa.Table
    written: tuple[str, dt.datetime] | None
    """The file's digest and day, if it has a flight with no clock."""

    @classmethod
    def of(cls, file: InboxFile, flights: Sequence[FoundFlight]) -> Self:
        recordings, described = [], []
        channels: list[Channel] = []
        rates: dict[int, float | None] = {}
        for recording_id, flight in enumerate(flights):
            recording = flight.recording
            recordings.append(
                {
                    "aircraft": recording.aircraft,
                    "given_flight": recording.flight,
                    "has_flight_column": flight.has_flight_column,
                    "timestamp": recording.start,
                    "is_dated": recording.start is not None,
                    "duration_s": recording.duration_s,
                    "format": flight.format,
                    "digest": _digest(recording),
                }
                | airframe_columns(recording.airframe)
            )
            for name, channel in recording.channels.items():
                column = flight.columns[name]
                if id(channel.times_s) not in rates:
                    rates[id(channel.times_s)] = channel.rate_hz or None
                described.append(
                    {
                        "recording_id": recording_id,
                        "channel_id": len(channels),
                        "channel": name,
                        "unit": recording.units.get(name),
                        "source": column.source,
                        "source_unit": column.source_unit or None,
                        "samples": len(channel.values),
                        "rate_hz": rates[id(channel.times_s)],
                        "minimum": channel.values.min(),
                        "maximum": channel.values.max(),
                    }
                )
                channels.append(channel)
        coding, samples = coded_samples(channels)
        table = pa.Table.from_pylist(described)
        for name, cells in coding.items():
            table = table.append_column(name, pa.array(cells))
        is_undated = any(flight.recording.start is None for flight in flights)
        return cls(
            recordings, table, samples, (file.sha256(), _day_of(file)) if is_undated else None
        )


def store_flights(warehouse: Warehouse, files: Mapping[int, FlightRows]) -> None:
    if not files:
        return
    (first,) = warehouse.records("recordings.next_ids")
    recordings, channels, samples = [], [], []
    for file_id, rows in files.items():
        day = None
        if rows.written:
            sha256, day = rows.written
            day = warehouse.value("recordings.day_of_file", sha256=sha256, day=day)
        recordings += [
            row | {"file_id": file_id, "recording_id": number, "timestamp": row["timestamp"] or day}
            for number, row in enumerate(rows.recordings, start=first["recording_id"])
        ]
        channels.append(_numbered(rows.channels, file_id, first))
        samples.append(_numbered(rows.samples, file_id, first))
        first["recording_id"] += len(rows.recordings)
        first["channel_id"] += len(rows.channels)
    warehouse.append("recordings", pa.Table.from_pylist(recordings))
    warehouse.append("recording_channels", pa.concat_tables(channels, promote_options="permissive"))
    warehouse.append("recording_samples", pa.concat_tables(samples, promote_options="permissive"))


def _numbered(rows: pa.Table, file_id: int, first: Mapping[str, int]) -> pa.Table:
    for name in first.keys() & rows.column_names:
        rows = rows.set_column(rows.column_names.index(name), name, pc.add(rows[name], first[name]))
    return rows.append_column("file_id", pa.repeat(pa.scalar(file_id, pa.int32()), len(rows)))


def _day_of(file: InboxFile) -> dt.datetime:
    """The UTC day on which the file was written, which no flight in it can come after.

    The time of day is left out, because copying a folder shuffles it.
    """
    now = clock.now().replace(tzinfo=dt.UTC).timestamp()
    written = dt.datetime.fromtimestamp(min(max(file.location.stat().st_mtime, 0), now), dt.UTC)
    return dt.datetime.combine(written.date(), dt.time())


def _digest(recording: Recording) -> str:
    """Values count to single precision, so that a flight's CSV and its Parquet agree."""
    digest = hashlib.sha256(str(recording.start).encode())
    for name, channel in sorted(recording.channels.items()):
        digest.update(repr((name, len(channel.values))).encode())
        digest.update(channel.times_s.tobytes())
        with np.errstate(over="ignore"):
            digest.update(channel.values.astype(np.float32).tobytes())
    return digest.hexdigest()[:32]
