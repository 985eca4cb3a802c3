"""The ``flights/`` folder: each file is read, and held to the ``flights`` suite."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import astuple, replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core import clock
from rotorwatch.core.arrays import Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import tidy
from rotorwatch.core.text.wording import count, listing
from rotorwatch.ingest.checks.checker import Checker, CheckResult
from rotorwatch.ingest.checks.suites import Stream
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.ingest.kinds.flight_storage import FlightRows, settle_names, store_flights
from rotorwatch.ingest.kinds.kind import (
    REJECTION_COLUMNS,
    Contents,
    InputKind,
    Loading,
    SetAsideError,
)
from rotorwatch.ingest.kinds.records import FEW_ROWS
from rotorwatch.readers.recordings.arinc717.layout import layout_of
from rotorwatch.readers.recordings.channels import RESERVED_NAMES, declared_channels, prepare
from rotorwatch.readers.recordings.formats import read_logs
from rotorwatch.readers.recordings.log import Block, Log, Loss
from rotorwatch.readers.recordings.split import flight_name, split_flights
from rotorwatch.signals.consistency import scale_doubts
from rotorwatch.warehouse.connection import Warehouse

_SUITE = "flights"
_ROW_COLUMNS = (*RESERVED_NAMES, "seconds_since_1970", "days_in_future")
# Far beyond any date that passes, and within what a timestamp can hold.
_FURTHEST_EPOCH_S = 9e9


def check_logs(logs: list[Log], aircraft: str, checker: Checker) -> str | None:
    """Validate the logs as one table. Returns why the file fails as a whole, if it does."""
    places = [(log, block) for log in logs for block in log.blocks]
    if not places:
        return None
    rules = checker.rules[_SUITE]
    # A recorder has hundreds of channels, and only those that a rule names need be laid out.
    named = {name for rule in rules for name in rule.columns_read}
    is_whole = any(not rule.columns for rule in rules)
    streams = [
        Stream(
            _frame(block, log, aircraft, [n for n in block.columns if is_whole or n in named]),
            block.seconds,
            clock=id(log if block.aircraft is None else block),
        )
        for log, block in places
    ]
    starts = np.cumsum([0, *(len(block) for _, block in places)])
    rejected: list[dict[int, str]] = [{} for _ in places]
    for result in checker.check_streams(_SUITE, streams, _ROW_COLUMNS):
        if result.warns:
            extent = f" in {count(len(result.rows), 'row')}" if len(result.rows) else ""
            logs[0].notes.append(result.message + extent)
        elif result.rejects and not len(result.rows):
            return result.message
        elif result.rejects:
            owners = np.searchsorted(starts, result.rows, side="right") - 1
            for at in np.unique(owners):
                rows = result.rows[owners == at] - starts[at]
                rejected[at] = _apply(result, rows, *places[at]) | rejected[at]
    reasons = iter(rejected)
    for log in logs:
        log.blocks = [_without(next(reasons), block, log) for block in log.blocks]
    return None


def _frame(block: Block, log: Log, aircraft: str, channels: list[str]) -> pd.DataFrame:
    readings = {name: block.columns[name].values for name in channels}
    # A table's blocks are different aircraft; a log's are its types of message, on one clock.
    start_s = min(
        each.seconds.min() for each in (log.blocks if block.aircraft is None else [block])
    )
    frame: dict[str, Any] = readings | {"time_s": block.seconds - start_s, "aircraft": aircraft}
    for name, cells in (("aircraft", block.aircraft), ("flight", block.flights)):
        if cells is not None:
            frame[name] = pd.Series(cells, dtype="str").replace("", None)
    if block.epoch_s is not None:
        micros = np.clip(block.epoch_s, -_FURTHEST_EPOCH_S, _FURTHEST_EPOCH_S) * 1e6
        frame["timestamp"] = micros.astype("datetime64[us]")
        # Great Expectations compares times one by one, at many times the cost of all other checks.
        frame["seconds_since_1970"] = block.epoch_s
        now_s = clock.now().replace(tzinfo=dt.UTC).timestamp()
        frame["days_in_future"] = (block.epoch_s - now_s) / 86_400
    return pd.DataFrame(frame, copy=False)


def _apply(result: CheckResult, rows: Ints, log: Log, block: Block) -> dict[int, str]:
    """Drop the samples at fault. Returns the rows that are at fault as a whole, and why."""
    names = result.rule.columns
    if len(names) != 1 or names[0] in _ROW_COLUMNS:
        return dict.fromkeys(rows.tolist(), result.message)
    name, column = names[0], block.columns[names[0]]
    is_empty = np.isnan(column.values[rows])
    samples = rows[~is_empty]
    log.losses += [
        Loss(block.part, line, name, f"{result.message}: {value:g}")
        for line, value in zip(block.lines[samples].tolist(), column.values[samples], strict=True)
    ]
    values = column.values.copy()
    values[samples] = np.nan
    block.columns[name] = replace(column, values=values)
    if len(samples) > np.isfinite(values).sum():
        log.notes.append(f"{result.message} in most of its samples; check its sensor and its unit")
    return dict.fromkeys(rows[is_empty].tolist(), result.message)


def _without(reasons: dict[int, str], block: Block, log: Log) -> Block:
    if not reasons:
        return block
    log.losses += [Loss(block.part, int(block.lines[at]), None, why) for at, why in reasons.items()]
    return block.take(np.delete(np.arange(len(block)), list(reasons)))


_READERS_VERSION = 4
"""Raise it when the readers would make something else of a file that is already loaded."""
_MAPPING_VERSION = 2
"""Likewise for how the channels in ``fleet.toml`` are found, which concerns fewer fleets."""


class Flights(InputKind):
    folder = "flights"
    tables = ("recordings", "recording_channels", "recording_samples")
    template_columns = ("aircraft", "flight", "timestamp", "airspeed_kt", "height_ft")
    is_known_by_path = True

    def read(self, loading: Loading) -> Contents:
        aircraft = _subfolder(loading.file)
        frames = partial(layout_of, loading.fleet, aircraft)
        logs = read_logs(loading.file.location, loading.settings, frames)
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
        logs[0].notes += [doubt for f in flights for doubt in scale_doubts(f.recording).values()]
        contents = _contents(logs, loaded)
        contents.aircraft = sorted({flight.recording.aircraft for flight in flights})
        contents.is_unterminated = logs[-1].is_unterminated
        if flights:
            contents.rows = FlightRows.of(loading.file, flights)
            contents.values = len(contents.rows.samples)
        return contents

    def store(self, warehouse: Warehouse, files: Mapping[int, FlightRows | None]) -> None:
        store_flights(warehouse, {file_id: rows for file_id, rows in files.items() if rows})

    def settle(self, warehouse: Warehouse) -> None:
        settle_names(warehouse)

    def depends_on(self, file: InboxFile, fleet: Fleet) -> Any:
        terms = self._mapping_terms(file, fleet)
        layout = fleet.types.get(fleet.type_of(_subfolder(file)), {}).get("arinc717")
        return (terms, repr(layout)) if layout else terms

    def _mapping_terms(self, file: InboxFile, fleet: Fleet) -> Any:
        mappings = {
            name: [[theirs, *astuple(target)] for theirs, target in declared.items()]
            for name in fleet.types
            if (declared := declared_channels(fleet, name))
        }
        if not mappings:
            return _READERS_VERSION
        versions = _READERS_VERSION, _MAPPING_VERSION
        if fleet.listed_type(aircraft := _subfolder(file)):
            return versions, mappings, fleet.type_of(aircraft)
        # The file may hold any aircraft.
        mapped = {name: kind for name, kind in fleet.aircraft_types.items() if kind in mappings}
        return versions, mappings, mapped, fleet.type_of(aircraft)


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
    return SetAsideError(reason, _contents(logs, 0))


def _dropped_messages(log: Log) -> Iterator[str]:
    """A whole type of message may be among them, which a count of rejected rows does not show."""
    parts: dict[str, list[str]] = defaultdict(list)
    for loss in log.losses if log.airframe.is_drone else ():
        if loss.part and loss.column_name is None:
            parts[loss.reason].append(loss.part)
    for reason, names in parts.items():
        yield f"dropped {count(len(names), 'message')} of {listing(dict.fromkeys(names))}: {reason}"


def _contents(logs: list[Log], loaded: int) -> Contents:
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
    return Contents(
        loaded, pd.DataFrame(rejections, columns=REJECTION_COLUMNS), list(dict.fromkeys(notes))
    )
