"""Writes files' recordings to the warehouse."""

import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core import clock
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.readers.recordings.split import Flight
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.recordings import airframe_columns
from rotorwatch.warehouse.samples import coded_samples


@dataclass(frozen=True, eq=False)
class FlightRows:
    """One file's rows for each table. Their ids count from 0."""

    recordings: list[dict[str, Any]]
    channels: pa.Table
    samples: pa.Table
    written: tuple[str, dt.datetime] | None
    """The file's digest and day, if it has a flight with no clock."""

    @classmethod
    def of(cls, file: InboxFile, flights: Sequence[Flight]) -> Self:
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
