"""Writes one file's recordings to the warehouse."""

import datetime as dt
import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from rotorwatch.core import clock
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.ingest.kind import Loading
from rotorwatch.readers.recordings.split import Flight
from rotorwatch.warehouse.recordings import airframe_columns

_BATCH_SAMPLES = 2_000_000


def store_flights(loading: Loading, flights: Sequence[Flight]) -> None:
    if not flights:
        return
    warehouse, file_id = loading.warehouse, loading.file_id
    first = warehouse.records("recordings.next_ids")[0]
    day = _day_of_file(loading) if any(f.recording.start is None for f in flights) else None
    recordings, described = [], []
    channels: list[Channel] = []
    for recording_id, flight in enumerate(flights, start=first["recording_id"]):
        recording = flight.recording
        recordings.append(
            {
                "file_id": file_id,
                "recording_id": recording_id,
                "aircraft": recording.aircraft,
                "given_flight": recording.flight,
                "has_flight_column": flight.has_flight_column,
                "timestamp": recording.start or day,
                "is_dated": recording.start is not None,
                "duration_s": recording.duration_s,
                "format": flight.format,
                "digest": _digest(recording),
            }
            | airframe_columns(recording.airframe)
        )
        for name, channel in recording.channels.items():
            column = flight.columns[name]
            described.append(
                {
                    "file_id": file_id,
                    "recording_id": recording_id,
                    "channel_id": first["channel_id"] + len(channels),
                    "channel": name,
                    "unit": recording.units.get(name),
                    "source": column.source,
                    "source_unit": column.source_unit or None,
                    "samples": len(channel.values),
                    "rate_hz": channel.rate_hz or None,
                    "minimum": channel.values.min(),
                    "maximum": channel.values.max(),
                }
            )
            channels.append(channel)
    warehouse.append("recordings", pa.Table.from_pylist(recordings))
    warehouse.append("recording_channels", pa.Table.from_pylist(described))
    for batch in _sample_batches(channels, first["channel_id"], file_id):
        warehouse.append("recording_samples", batch)


def _sample_batches(channels: list[Channel], first_id: int, file_id: int) -> Iterator[pa.Table]:
    sizes = np.array([len(channel.values) for channel in channels])
    batch_of = np.cumsum(sizes) // _BATCH_SAMPLES
    for batch in np.unique(batch_of):
        members = np.flatnonzero(batch_of == batch)
        yield pa.table(
            {
                "file_id": np.full(sizes[members].sum(), file_id, dtype=np.int32),
                "channel_id": np.repeat(first_id + members, sizes[members]),
                "time_s": np.concatenate([channels[at].times_s for at in members]),
                "value": np.concatenate([channels[at].values for at in members]),
            }
        )


def _day_of_file(loading: Loading) -> dt.datetime:
    """The UTC day on which the file was written, which no flight in it can come after.

    The time of day is left out, because copying a folder shuffles it.
    """
    now = clock.now().replace(tzinfo=dt.UTC).timestamp()
    written = dt.datetime.fromtimestamp(
        min(max(loading.file.location.stat().st_mtime, 0), now), dt.UTC
    )
    day = dt.datetime.combine(written.date(), dt.time())
    return loading.warehouse.value("recordings.day_of_file", sha256=loading.file.sha256(), day=day)


def _digest(recording: Recording) -> str:
    """Values count to single precision, so that a flight's CSV and its Parquet agree."""
    digest = hashlib.sha256(str(recording.start).encode())
    for name, channel in sorted(recording.channels.items()):
        digest.update(repr((name, len(channel.values))).encode())
        digest.update(channel.times_s.tobytes())
        with np.errstate(over="ignore"):
            digest.update(channel.values.astype(np.float32).tobytes())
    return digest.hexdigest()[:32]
