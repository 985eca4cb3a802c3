"""The ``flights/`` folder."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from rotorwatch.core.errors import InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import tidy
from rotorwatch.core.wording import count, listing
from rotorwatch.ingest.flights_checks import check_logs
from rotorwatch.ingest.flights_copies import settle_names
from rotorwatch.ingest.flights_store import FlightRows, store_flights
from rotorwatch.ingest.gate import FEW_ROWS
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.ingest.kind import (
    REJECTION_COLUMNS,
    Contents,
    InputKind,
    Loading,
    LoadReport,
    SetAsideError,
)
from rotorwatch.readers.recordings.channels import declared_channels
from rotorwatch.readers.recordings.formats import read_logs
from rotorwatch.readers.recordings.log import Log, Loss
from rotorwatch.readers.recordings.prepare import prepare
from rotorwatch.readers.recordings.split import flight_name, split_flights
from rotorwatch.warehouse.archive import recall_samples
from rotorwatch.warehouse.connection import Warehouse

_READERS_VERSION = 3
"""Raise it when the readers would make something else of a file that is already loaded."""


class Flights(InputKind):
    folder = "flights"
    tables = ("recordings", "recording_channels", "recording_samples")
    template_columns = ("aircraft", "flight", "timestamp", "airspeed_kt", "height_ft")

    def read(self, loading: Loading) -> Contents:
        aircraft = _subfolder(loading.file)
        logs = read_logs(loading.file.location, loading.settings)
        for log in logs:
            log.blocks = prepare(log, aircraft, loading.fleet)
        if failure := check_logs(logs, aircraft, loading.checker):
            raise _set_aside(failure, logs)
        flights = [
            flight
            for log in logs
            for flight in split_flights(log, aircraft, flight_name(loading.file.path, log, logs))
        ]
        loaded = sum(flight.rows for flight in flights)
        if objection := _objection(logs, loaded, loading.settings.max_rejected_share):
            raise _set_aside(objection, logs)
        report = _report(logs, loaded)
        report.aircraft = sorted({flight.recording.aircraft for flight in flights})
        rows = FlightRows.of(loading.file, flights) if flights else None
        return Contents(report, rows, len(rows.samples) if rows else 0)

    def store(self, warehouse: Warehouse, files: Mapping[int, FlightRows | None]) -> None:
        store_flights(warehouse, {file_id: rows for file_id, rows in files.items() if rows})

    def recall(self, warehouse: Warehouse, file_ids: Sequence[int]) -> None:
        recall_samples(warehouse, file_ids)

    def settle(self, warehouse: Warehouse) -> None:
        settle_names(warehouse)

    def depends_on(self, file: InboxFile, fleet: Fleet) -> Any:
        mappings = {
            name: [[theirs, *astuple(target)] for theirs, target in declared.items()]
            for name in fleet.types
            if (declared := declared_channels(fleet, name))
        }
        if not mappings:
            return _READERS_VERSION
        if (aircraft := _subfolder(file)) in fleet.aircraft_types:
            return _READERS_VERSION, mappings, fleet.type_of(aircraft)
        # The file may hold any aircraft.
        mapped = {name: kind for name, kind in fleet.aircraft_types.items() if kind in mappings}
        return _READERS_VERSION, mappings, mapped, fleet.type_of(aircraft)

    def is_known_by_path(self, file: InboxFile) -> bool:
        return True


def _subfolder(file: InboxFile) -> str:
    parts = PurePosixPath(file.path).parts
    return tidy(parts[1]) if len(parts) > 2 else ""


def _objection(logs: list[Log], loaded: int, max_rejected_share: float) -> str | None:
    """Why the whole file should be set aside, if it should."""
    lost = [loss for log in logs for loss in log.losses if loss.column_name is None]
    bad = [loss for loss in lost if not loss.is_harmless]
    total = loaded + len(lost)
    if len(bad) > max(FEW_ROWS, max_rejected_share * total) or (lost and not loaded):
        first = min(bad or lost, key=lambda loss: loss.line)
        place = f"{first.part} line {first.line}".strip()
        return f"{len(bad or lost):,} of {count(total, 'row')} are bad; {place}: {first.reason}"
    return None


def _set_aside(reason: str, logs: list[Log]) -> InputError:
    for log in logs:
        log.losses = [loss for loss in log.losses if loss.column_name is None]
        lost = {(loss.part, loss.line) for loss in log.losses}
        log.losses += [
            Loss(block.part, line, None, "the file was set aside")
            for block in log.blocks
            for line in block.lines.tolist()
            if (block.part, line) not in lost
        ]
    return SetAsideError(reason, _report(logs, 0))


def _dropped_messages(log: Log) -> Iterator[str]:
    """A whole type of message may be among them, which a count of rejected rows does not show."""
    parts: dict[str, list[str]] = defaultdict(list)
    for loss in log.losses if log.airframe.is_drone else ():
        if loss.part and loss.column_name is None:
            parts[loss.reason].append(loss.part)
    for reason, names in parts.items():
        yield f"dropped {count(len(names), 'message')} of {listing(dict.fromkeys(names))}: {reason}"


def _report(logs: list[Log], loaded: int) -> LoadReport:
    rejections = [
        ("/".join(filter(None, [log.member, loss.part])) or None, loss.line, loss.column_name,
         loss.reason)
        for log in logs
        for loss in log.losses
    ]  # fmt: skip
    notes = (
        f"{log.member}: {note}" if log.member else note
        for log in logs
        for note in (*log.notes, *(_dropped_messages(log) if loaded else ()))
    )
    return LoadReport(
        loaded, pd.DataFrame(rejections, columns=REJECTION_COLUMNS), list(dict.fromkeys(notes))
    )
