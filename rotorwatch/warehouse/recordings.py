"""How recordings' samples are coded, and the reading of a few recordings at a time.

Recorders write a few decimals, and each sample is near the last. So a time or a value is stored as
a whole number of its channel's steps, which DuckDB packs into the few bits of their differences.
One that is no whole number of steps is stored as it is. The view ``store.samples`` undoes this.
"""

import datetime as dt
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pyarrow as pa

from rotorwatch.core.airframe import Airframe, Motor
from rotorwatch.core.arrays import Bools, Floats, Ints, run_starts
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import find_channel
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.core.text.wording import natural_order
from rotorwatch.warehouse.archive_files import as_pattern, folder_of
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

_TIME_SCALES = np.array([1, 2, 10, 100, 1e3, 1e6])
_VALUE_SCALES = 10.0 ** np.arange(10)
_LARGEST_CODE = 2.0**40
# Scattered, since at even steps a steady clock could look coarser than it is.
_PROBES = np.random.default_rng(0).integers(2**31, size=256)
_NEARLY_ALL = 0.99

Coding = tuple[float, int, float, int]
"""The scale and offset of a channel's times, and then of its values."""


@dataclass(frozen=True, eq=False)
class Coded:
    """Numbers, each as ``(code + offset) / scale``. Negative codes count from -0.0, not from -1."""

    scale: float
    codes: Ints
    is_exact: Bools

    @classmethod
    def of(cls, numbers: Floats, scales: Floats) -> Self:
        sizes = np.abs(numbers)
        probes = sizes[_PROBES % len(sizes)]
        fits = _steps(probes, scales[:, None]) / scales[:, None] == probes
        shares = fits.mean(axis=1)
        if shares.max() < 0.5:
            return cls(1, np.zeros(len(sizes), np.int64), np.zeros(len(sizes), bool))
        scale = scales[np.argmax(shares >= _NEARLY_ALL * shares.max())]
        steps = _steps(sizes, scale)
        return cls(
            scale,
            steps.astype(np.int64) ^ -np.signbit(numbers).astype(np.int64),
            steps / scale == sizes,
        )


def _steps(sizes: Floats, scale: Floats | float) -> Floats:
    return np.rint(np.minimum(sizes, _LARGEST_CODE / scale) * scale)


def coded_samples(channels: Sequence[Channel]) -> tuple[dict[str, list[float]], pa.Table]:
    """The channels' columns for ``recording_channels``, and their rows for ``recording_samples``.

    ``channel_id`` counts from 0.
    """
    clocks: dict[int, Coded] = {}
    for channel in channels:
        if id(channel.times_s) not in clocks:
            clocks[id(channel.times_s)] = Coded.of(channel.times_s, _TIME_SCALES)
    times = [clocks[id(channel.times_s)] for channel in channels]
    values = [Coded.of(channel.values, _VALUE_SCALES) for channel in channels]
    sizes = [len(channel.values) for channel in channels]
    described: dict[str, list[float]] = {}
    rows = {"channel_id": np.repeat(np.arange(len(channels)), sizes)}
    for name, code, coded, plain in (
        ("time_s", "time", times, [channel.times_s for channel in channels]),
        ("value", "value", values, [channel.values for channel in channels]),
    ):
        # Each channel takes up where the last left off, or the jump would widen its neighbours.
        jumps = [after.codes[0] - before.codes[-1] for before, after in pairwise(coded)]
        offsets = np.cumsum([coded[0].codes[0], *jumps])
        described[f"{code}_scale"] = [float(each.scale) for each in coded]
        described[f"{code}_offset"] = offsets.tolist()
        codes = np.concatenate([each.codes for each in coded]) - np.repeat(offsets, sizes)
        is_exact = np.concatenate([each.is_exact for each in coded])
        is_small = np.abs(codes).max() < 2**31
        rows[f"{code}_code"] = codes.astype(np.int32) if is_small else codes
        if not is_exact.all():
            rows[name] = pa.array(np.concatenate(plain), mask=is_exact)
    return described, pa.table(rows)


def decoded_channels(rows: pa.Table, codings: Mapping[int, Coding]) -> dict[int, Channel]:
    """``rows`` are those of the channels in ``codings``, from the warehouse or the archive."""
    ids = rows["channel_id"].to_numpy()
    starts = run_starts(ids)
    sizes, of_runs = np.diff(starts, append=len(ids)), [codings[at] for at in ids[starts].tolist()]
    times = _decoded(rows, "time_s", "time_code", [each[:2] for each in of_runs], sizes)
    values = _decoded(rows, "value", "value_code", [each[2:] for each in of_runs], sizes)
    # Rows come back as they were written, and checking that costs far less than ORDER BY.
    if not np.where(ids[1:] == ids[:-1], times[1:] > times[:-1], ids[1:] > ids[:-1]).all():
        order = np.lexsort((times, ids))
        ids, times, values = ids[order], times[order], values[order]
        starts = run_starts(ids)
    return {
        int(ids[start]): Channel(times[start:stop], values[start:stop])
        for start, stop in pairwise([*starts.tolist(), len(ids)])
    }


def _decoded(
    rows: pa.Table, plain: str, code: str, codings: list[tuple[float, int]], sizes: Ints
) -> Floats:
    exact = rows[plain]
    if not exact.null_count:
        return np.array(exact.to_numpy())
    scales, offsets = zip(*((scale or 1, offset or 0) for scale, offset in codings), strict=True)
    codes = rows[code].fill_null(0).to_numpy() + np.repeat(offsets, sizes)
    numbers = np.copysign((codes ^ (codes >> 63)) / np.repeat(scales, sizes), codes)
    if exact.null_count < len(exact):
        exact = exact.to_numpy()
        np.copyto(numbers, exact, where=~np.isnan(exact))
    return numbers


@lru_cache(maxsize=4096)
def _channel_meant(name: str, channels: tuple[str, ...], sources: tuple[str, ...]) -> str | None:
    """By our name for it, or else the recorder's. A name that could be several is none."""
    try:
        if channel := find_channel(name, channels, with_any_unit=False):
            return channel
        source = find_channel(name, sources, with_any_unit=False)
    except InputError:
        return None
    return channels[sources.index(source)] if source else None


@dataclass(frozen=True)
class FlightEntry:
    """What is known of a recording without reading its samples."""

    aircraft: str
    flight: str
    """Unique for the aircraft."""
    timestamp: dt.datetime
    """The start; or, with no clock, 00:00 UTC on the day that the file was written."""
    is_dated: bool
    duration_s: float
    channels: tuple[str, ...]
    digest: str
    """Changes whenever the samples, the start or the channels' names do."""
    channel_ids: tuple[int, ...] = field(default=(), repr=False, compare=False)
    airframe: Airframe = field(default_factory=Airframe)
    units: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    """By channel, where the file gives one."""


Request = tuple[FlightEntry, Iterable[str] | None]


def list_flights(warehouse: Warehouse, until: dt.datetime) -> list[FlightEntry]:
    """The recordings that ended before ``until``, by time and then by flight: 9 before 10.

    A channel that fleet.toml lists for an analysis is also offered under that spelling, whether
    it differs in case or is the recorder's name for a channel that was renamed.
    """
    rows = warehouse.records("recordings.flights", until=until)
    fleet = stored_fleet(warehouse)
    listed = {name: sorted(set(_listed_channels(tables))) for name, tables in fleet.types.items()}
    entries = [_entry(row, listed.get(fleet.type_of(row["aircraft"]), [])) for row in rows]
    return sorted(entries, key=lambda e: (e.timestamp, natural_order(e.flight), e.aircraft))


def load_recording(
    warehouse: Warehouse, entry: FlightEntry, channels: Iterable[str] | None = None
) -> Recording:
    """The recording, with all its channels or with those of ``channels`` that it has."""
    ids = dict(zip(entry.channels, entry.channel_ids, strict=True))
    if channels is not None:
        ids = {name: ids[name] for name in channels if name in ids}
    found = load_channels(warehouse, list(ids.values()))
    start = entry.timestamp if entry.is_dated else None
    loaded = {name: found[at] for name, at in ids.items()}
    units = {name: unit for name, unit in entry.units.items() if name in ids}
    return Recording(entry.aircraft, entry.flight, start, loaded, entry.airframe, units)


def load_recordings(warehouse: Warehouse, requests: Iterable[Request]) -> Iterator[Recording]:
    return (load_recording(warehouse, *request) for request in requests)


def load_channels(warehouse: Warehouse, channel_ids: list[int]) -> dict[int, Channel]:
    """Of one file, since the scan covers all the channels between them."""
    if not channel_ids:
        return {}
    span = {"first_id": min(channel_ids), "last_id": max(channel_ids)}
    stored = {row[0]: row[1:] for row in warehouse.execute("recordings.storage", **span).fetchall()}
    wanted = sorted(stored.keys() & channel_ids)
    channels: dict[int, Channel] = {}
    for archive in {stored[at][0] for at in wanted}:
        own = [at for at in wanted if stored[at][0] == archive]
        if archive:
            file = as_pattern(folder_of(warehouse) / archive)
            rows = warehouse.arrow("archive.samples", file=file, channel_ids=own, **span)
        else:
            rows = warehouse.arrow("recordings.samples", channel_ids=own, **span)
        channels |= decoded_channels(rows, {at: stored[at][1:] for at in own})
    return dict(sorted(channels.items()))


def _entry(row: dict[str, Any], listed: list[str]) -> FlightEntry:
    ids = dict(zip(row["channels"], row["channel_ids"], strict=True))
    digest = row["digest"]
    if absent := [name for name in listed if name not in ids]:
        channels, sources = tuple(ids), tuple(row["sources"])
        meant = {name: _channel_meant(name, channels, sources) for name in absent}
        if aliases := {name: channel for name, channel in meant.items() if channel}:
            ids |= {alias: ids[name] for alias, name in aliases.items()}
            digest = hashlib.sha256(repr((digest, aliases)).encode()).hexdigest()[: len(digest)]
    unit_of = dict(zip(row["channel_ids"], row["units"], strict=True))
    units = {name: unit_of[at] for name, at in ids.items() if unit_of[at]}
    return FlightEntry(
        row["aircraft"], row["flight"], row["timestamp"], row["is_dated"], row["duration_s"],
        tuple(ids), digest, tuple(ids.values()), _airframe(row), units,
    )  # fmt: skip


def airframe_columns(airframe: Airframe) -> dict[str, Any]:
    """As ``store.recordings`` holds it."""
    columns = asdict(airframe)
    columns["airframe"] = columns.pop("name") or None
    columns["motors"] = list(columns["motors"]) or None
    columns["motor_low"], columns["motor_high"] = columns.pop("motor_range") or (None, None)
    return columns


def _airframe(row: dict[str, Any]) -> Airframe:
    return Airframe(
        row["aircraft_class"],
        row["airframe"] or "",
        bool(row["is_drone"]),
        tuple(Motor(**motor) for motor in row["motors"] or ()),
        None if row["motor_low"] is None else (row["motor_low"], row["motor_high"]),
        row["motor_ceiling"],
        row["battery_cells"],
        row["battery_capacity_mah"],
    )


def _listed_channels(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _listed_channels(value)
        elif key == "channels" and isinstance(value, list):
            yield from (name for name in value if isinstance(name, str))
