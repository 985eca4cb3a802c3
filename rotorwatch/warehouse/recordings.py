"""Reads flight recordings from the warehouse, a few at a time so that memory stays flat."""

import datetime as dt
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any

from rotorwatch.core.airframe import Airframe, Motor
from rotorwatch.core.names import name_key
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.core.wording import natural_order
from rotorwatch.warehouse.archive_files import as_pattern, folder_of
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.samples import decoded_channels

_key = cache(name_key)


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
    samples: int = field(default=0, repr=False, compare=False)


Request = tuple[FlightEntry, Iterable[str] | None]
_MOST_AT_ONCE, _SAMPLES_AT_ONCE, _NEAR_CHANNELS = 16, 100_000, 10_000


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
    return next(load_recordings(warehouse, [(entry, channels)]))


def load_recordings(warehouse: Warehouse, requests: Iterable[Request]) -> Iterator[Recording]:
    """As ``load_recording`` for each. A query costs more than a short recording's samples."""
    for batch in _neighbours(requests):
        wanted = [_ids_of(*request) for request in batch]
        found = load_channels(warehouse, [at for ids in wanted for at in ids.values()])
        for (entry, _), ids in zip(batch, wanted, strict=True):
            start = entry.timestamp if entry.is_dated else None
            loaded = {name: found[at] for name, at in ids.items()}
            units = {name: unit for name, unit in entry.units.items() if name in ids}
            yield Recording(entry.aircraft, entry.flight, start, loaded, entry.airframe, units)


def _ids_of(entry: FlightEntry, channels: Iterable[str] | None) -> dict[str, int]:
    ids = dict(zip(entry.channels, entry.channel_ids, strict=True))
    return ids if channels is None else {name: ids[name] for name in channels if name in ids}


def _neighbours(requests: Iterable[Request]) -> Iterator[list[Request]]:
    """Runs of short recordings that are stored near one another, as the scan covers all between."""
    batch: list[Request] = []
    for request in requests:
        entries = [entry for entry, _ in (*batch, request)]
        firsts = [entry.channel_ids[0] for entry in entries if entry.channel_ids] or [0]
        if batch and (
            len(batch) == _MOST_AT_ONCE
            or sum(entry.samples for entry in entries) > _SAMPLES_AT_ONCE
            or max(firsts) - min(firsts) > _NEAR_CHANNELS
        ):
            yield batch
            batch = []
        batch.append(request)
    if batch:
        yield batch


def load_channels(warehouse: Warehouse, channel_ids: list[int]) -> dict[int, Channel]:
    """Of recordings that are stored near one another."""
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
        spellings = dict(zip(map(_key, row["sources"]), row["channels"], strict=True))
        spellings |= {_key(name): name for name in ids}
        if aliases := {name: spellings[_key(name)] for name in absent if _key(name) in spellings}:
            ids |= {alias: ids[name] for alias, name in aliases.items()}
            digest = hashlib.sha256(repr((digest, aliases)).encode()).hexdigest()[: len(digest)]
    unit_of = dict(zip(row["channel_ids"], row["units"], strict=True))
    units = {name: unit_of[at] for name, at in ids.items() if unit_of[at]}
    return FlightEntry(
        row["aircraft"], row["flight"], row["timestamp"], row["is_dated"], row["duration_s"],
        tuple(ids), digest, tuple(ids.values()), _airframe(row), units, row["samples"],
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
