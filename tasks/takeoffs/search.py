"""Finds the takeoffs of every flight, reading only the recordings that have not been searched."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from rotorwatch.core.airframe import MULTICOPTER, Airframe, motor_channels
from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import explain
from rotorwatch.core.progress import Progress
from rotorwatch.core.recording import Recording
from rotorwatch.takeoffs.search import Search, Takeoff, find_takeoffs
from rotorwatch.takeoffs.settings import FINDING_SETTINGS, Settings, TypeSettings
from rotorwatch.takeoffs.signals import CHANNELS, MAX_INTERVAL_S, READ_CHANNELS
from rotorwatch.tasks.airframes import alike_aircraft, class_stated_for
from rotorwatch.tasks.context import Context
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.recordings import FlightEntry, load_recordings

NO_CHANNELS = "no weight on wheels, height, altitude, speed or collective is recorded"
_DEAD_CHANNELS = f"its flight channels are constant, brief or over {MAX_INTERVAL_S} s a sample"
_TRACES = ("height_ft", "airspeed_kt", "ground_speed_kt")


@dataclass(frozen=True)
class Flight:
    entry: FlightEntry
    type: str
    """With the airframe, where one type holds several."""
    status: Literal["searched", "not_assessed", "skipped", "failed"]
    reason: str | None = None
    takeoffs: list[Takeoff] = field(default_factory=list)

    def time_at(self, seconds: float) -> dt.datetime:
        return self.entry.timestamp + dt.timedelta(seconds=seconds)


def why_skipped(context: Context, type_name: str, entry: FlightEntry | None = None) -> str | None:
    stated = context.fleet.table(type_name, "takeoffs", TypeSettings)
    if stated:
        return None if stated.enabled else "takeoffs are switched off for its type in fleet.toml"
    has_rotors = "rotors" in context.fleet.types.get(type_name, {})
    if has_rotors or class_stated_for(context.fleet, type_name, "events") == MULTICOPTER:
        return "its type is a multicopter"
    return "it is a multicopter's" if entry and len(motor_channels(entry.channels)) > 2 else None


def is_drone(entry: FlightEntry) -> bool:
    return entry.airframe.is_drone or len(motor_channels(entry.channels)) > 2


def _airframe(context: Context, entry: FlightEntry) -> Airframe:
    """The log's word, unless ``fleet.toml`` gives the class."""
    type_name = context.fleet.type_of(entry.aircraft)
    stated = context.fleet.table(type_name, "takeoffs", TypeSettings)
    if stated and stated.aircraft_class:
        return Airframe(stated.aircraft_class)
    for_events = class_stated_for(context.fleet, type_name, "events")
    return Airframe(for_events or entry.airframe.aircraft_class, is_drone=is_drone(entry))


def search_flights(context: Context, settings: Settings) -> list[Flight]:
    """Every flight, oldest first."""
    warehouse, fleet = context.warehouse, context.fleet
    entries = context.flights
    groups = alike_aircraft(fleet, [entry for entry in entries if not is_drone(entry)])
    types = [groups.get(e.aircraft, (fleet.type_of(e.aircraft),))[0] for e in entries]
    skipped = [why_skipped(context, fleet.type_of(entry.aircraft), entry) for entry in entries]
    terms = settings.model_dump(include=FINDING_SETTINGS)
    keys = [f"{e.digest}-{release_digest_of(terms, _airframe(context, e))}" for e in entries]
    wanted = {
        key: entry
        for key, entry, why in zip(keys, entries, skipped, strict=True)
        if not why and any(name in entry.channels for name in CHANNELS)
    }
    if not context.run.is_replay:
        warehouse.execute("takeoffs.forget_others", keys=list(wanted))
    results: dict[str, Search | str] = dict(_stored(warehouse))
    unread = {key: entry for key, entry in wanted.items() if key not in results}
    loaded = load_recordings(warehouse, ((entry, READ_CHANNELS) for entry in unread.values()))
    recordings = (
        replace(recording, airframe=_airframe(context, entry))
        for recording, entry in zip(loaded, unread.values(), strict=True)
    )
    progress = Progress("Finding takeoffs", len(unread), "flights")
    searched = context.map(partial(search, settings=settings), recordings, progress)
    new = dict(zip(unread, searched, strict=True))
    _store(warehouse, {key: found for key, found in new.items() if isinstance(found, Search)})
    results |= new
    return [
        Flight(entry, name, "skipped", why) if why else _flight(entry, name, results.get(key))
        for key, entry, name, why in zip(keys, entries, types, skipped, strict=True)
    ]


def search(recording: Recording, settings: Settings) -> Search | str:
    """The takeoffs; or what went wrong, so that one bad flight does not stop the rest."""
    try:
        return find_takeoffs(recording, settings)
    except Exception as error:
        return explain(error)


def _flight(entry: FlightEntry, type_name: str, result: Search | str | None) -> Flight:
    if isinstance(result, str):
        return Flight(entry, type_name, "failed", result)
    if result is None or not result.is_possible:
        return Flight(entry, type_name, "not_assessed", _DEAD_CHANNELS if result else NO_CHANNELS)
    return Flight(entry, type_name, "searched", takeoffs=result.takeoffs)


def _stored(warehouse: Warehouse) -> dict[str, Search]:
    table = warehouse.arrow("takeoffs.traces")
    columns: dict[str, list[Any]] = {}
    for name in table.column_names:
        column = table[name].combine_chunks()
        if name in _TRACES:
            samples = column.flatten().to_numpy(zero_copy_only=False)
            columns[name] = np.split(samples, np.cumsum(column.value_lengths())[:-1].astype(int))
        else:
            columns[name] = column.to_numpy(zero_copy_only=False).tolist()
    takeoffs = defaultdict(list)
    for row, key in enumerate(columns.pop("search_key")):
        takeoffs[key].append(Takeoff(**{name: column[row] for name, column in columns.items()}))
    return {
        row["search_key"]: Search(takeoffs[row["search_key"]], row["is_possible"])
        for row in warehouse.records("takeoffs.searches")
    }


def _store(warehouse: Warehouse, searches: dict[str, Search]) -> None:
    possible = [found.is_possible for found in searches.values()]
    warehouse.append(
        "takeoff_searches", pa.table({"search_key": list(searches), "is_possible": possible})
    )
    rows = [(key, takeoff) for key, found in searches.items() for takeoff in found.takeoffs]
    # from_pandas turns NaN into NULL.
    columns = {
        item.name: pa.array([getattr(takeoff, item.name) for _, takeoff in rows], from_pandas=True)
        for item in fields(Takeoff)
    }
    warehouse.append("takeoff_traces", pa.table({"search_key": [key for key, _ in rows]} | columns))
