"""Finds the acquisitions that have not been measured as they now stand, and measures them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from rotorwatch.core.digests import digest_of
from rotorwatch.core.errors import Failure, InputError, explain, result_or_failure
from rotorwatch.gearbox.description import Catalogue, Gearbox
from rotorwatch.gearbox.measure import measure_acquisition
from rotorwatch.gearbox.readings import METHOD, Measurement, is_by_current_method
from rotorwatch.gearbox.settings import Settings, SignalSettings
from rotorwatch.ingest.inbox import InboxFile, size_in
from rotorwatch.pipeline.cache import Work, fill_shelf
from rotorwatch.pipeline.context import Context
from rotorwatch.readers.vibration import RawFile, read_raw
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse

Row = dict[str, Any]
"""One of ``gearbox.acquisitions``. Measuring adds ``name`` (its gearbox's) and ``problem``."""
Item = TypeVar("Item")

BATCH = 1000
_WORTH_WORKERS = 300
_MOST_FAILURES_NAMED = 5
_LOT, _SHARED_FILE_BYTES = 10, 2**27
_READING_SETTINGS = {"encoding", "decimal"}
_LIMITS = {"max_file_mib", "max_unpacked_mib", "max_columns"}


@dataclass(frozen=True)
class RawSource:
    """A raw file, which is read once for all its acquisitions in a batch."""

    place: Path
    part: str | None
    size: int
    reading: IngestSettings


@dataclass(frozen=True)
class Request:
    file: RawSource
    name: str
    gearbox: Gearbox
    record: int | None
    sample_rate_hz: float | None
    speed_rpm: float | None


Measured = dict[str, str | bytes] | str
"""A measurement's row; or why these bytes give none, which is as lasting."""


def batches(items: Iterable[Item], size: int = BATCH) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def stored_measurements(warehouse: Warehouse, sources: Sequence[str]) -> dict[str, Measurement]:
    found = warehouse.execute("gearbox.measurements", sources=list(sources)).fetchall()
    return {source: Measurement.from_row(*saved) for source, *saved in found}


def measure_what_is_new(
    context: Context, catalogue: Catalogue, rows: Sequence[Row]
) -> tuple[int, list[str]]:
    """Bring ``rows`` and the stored measurements up to date. Gives how many, and any failures."""
    shelf, settings = _Measurements(context, rows), context.settings.of(Settings)
    work: Work[Request, Request, Measured] = Work(
        "Measuring vibration",
        list,
        partial(measure_batch, settings),
        partial(batch_sizes, cores=context.run.executor.cores),
        lambda requests: len(requests) >= _WORTH_WORKERS,
    )
    _, failures = fill_shelf(context, shelf, _requests(context, catalogue, rows, shelf), work)
    for source, failure in failures.items():
        shelf.note_problem(source, failure.reason)
    said = [f"{shelf.rows[source]['path']}: {each.reason}" for source, each in failures.items()]
    return shelf.newly_measured, list(dict.fromkeys(said))[:_MOST_FAILURES_NAMED]


class _Measurements:
    """By source. A measurement outlives its raw file, and so is only ever replaced."""

    def __init__(self, context: Context, rows: Sequence[Row]) -> None:
        self._context, self.rows = context, {row["source"]: row for row in rows}
        self.newly_measured = 0

    def held(self) -> set[str]:
        return {source for source, row in self.rows.items() if self.holds(row)}

    def holds(self, row: Row) -> bool:
        is_current = row.get("digest", "") == row["measured_digest"] and is_by_current_method(
            row["summary"]
        )
        return is_current or row.get("attempt", "") == row["refused_digest"]

    def note_problem(self, source: str, problem: str | None) -> None:
        """Readings that were taken as things now stand are none the worse for it."""
        row = self.rows[source]
        row["problem"] = None if row.get("digest", "") == row["measured_digest"] else problem

    def put(self, results: Mapping[str, Measured]) -> None:
        measured, refused, warehouse = [], [], self._context.warehouse
        for source, result in results.items():
            row = self.rows[source]
            if isinstance(result, str):
                self.note_problem(source, result)
                refused.append({"source": source, "digest": row["attempt"], "reason": result})
                continue
            origin = {
                "digest": row["digest"],
                "file_id": row["file_id"],
                "run_id": self._context.run.id,
            }
            row |= {f"measured_{name}": value for name, value in origin.items()}
            row |= {"summary": result["summary"], "problem": None}
            measured.append({"source": source} | origin | result)
        sources = [each["source"] for each in measured]
        warehouse.execute("gearbox.forget_attempts", measured=sources, tried=list(results))
        warehouse.append("vibration_measurements", pa.Table.from_pylist(measured))
        warehouse.append("vibration_refusals", pa.Table.from_pylist(refused))
        self.newly_measured += len(measured)


def _requests(
    context: Context, catalogue: Catalogue, rows: Sequence[Row], shelf: _Measurements
) -> dict[str, Request]:
    """By source and in order of file, for each acquisition that is due and can be read."""
    settings, ingest = context.settings.of(Settings), context.settings.of(IngestSettings)
    # Defaults are left out, so that a release with a new setting reads nothing again.
    method = settings.model_dump(include=set(SignalSettings.model_fields), exclude_defaults=True)
    descriptions = {
        id(gearbox): digest_of(name, gearbox.model_dump(exclude_defaults=True), method)
        for described in catalogue.gearboxes.values()
        for name, gearbox in described.items()
    }
    limits, requests = ingest.model_dump(include=_LIMITS), {}
    locate = cache(
        partial(_locate, context.run.inbox or context.warehouse.value("runs.last_inbox"))
    )
    for row in sorted(rows, key=lambda row: (row["path"], row["part"] or "")):
        row["name"] = row["problem"] = None
        try:
            row["name"], gearbox = catalogue.find(row["aircraft"], row["gearbox"])
            reading = ingest.for_file(row["path"])
            stated = row["sample_rate_hz"], row["speed_rpm"]
            how = reading.model_dump(include=_READING_SETTINGS, exclude_defaults=True)
            row["digest"] = digest_of(row["sha256"], descriptions[id(gearbox)], stated, how)
            row["attempt"] = digest_of(row["digest"], limits, METHOD)
            if row["file_id"] is None:
                raise InputError(row["set_aside_for"] or "there is no such raw file in vibration/")
            if shelf.holds(row) and not context.run.retrain:
                shelf.note_problem(row["source"], row["refused_for"])
                continue
            place = locate(row["path"], row["location"], row["signature"], row["sha256"])
        except (InputError, OSError) as error:
            shelf.note_problem(row["source"], explain(error))
            continue
        file = RawSource(place, row["part"], size_in(row["signature"]), reading)
        requests[row["source"]] = Request(file, row["name"], gearbox, row["record"], *stated)
    return requests


def _locate(
    inbox: Path | str | None, path: str, location: str, signature: str, sha256: str
) -> Path:
    """The file with the content that was loaded: in the inbox last read, or where it then was."""
    places = Path(inbox or "") / path, Path(location)
    present = [InboxFile(place, "", "vibration") for place in places if place.is_file()]
    for file in present:
        if file.signature() == signature or file.sha256() == sha256:
            return file.location
    raise InputError("it changed after it was loaded" if present else "it is gone")


def batch_sizes(requests: Sequence[Request], cores: int) -> Iterator[int]:
    """Small files go to a worker together. A lone file with many acquisitions is shared out."""
    files = [(file, len(list(own))) for file, own in groupby(requests, lambda each: each.file)]
    together, size = min(max(len(files) // (_LOT * cores), 1), _LOT), 0
    for file, number in files:
        # Each worker reads the whole file.
        is_shared = number >= _LOT and len(files) < cores and file.size < _SHARED_FILE_BYTES
        for share in batches(range(number), math.ceil(number / (cores if is_shared else 1))):
            if (size := size + len(share)) >= together:
                yield size
                size = 0
    yield from [size] * bool(size)


def measure_batch(settings: SignalSettings, requests: list[Request]) -> list[Measured | Failure]:
    results: list[Measured | Failure] = []
    for file, own in groupby(requests, lambda each: each.file):
        raw = result_or_failure(_read, file)
        if isinstance(raw, str | Failure):
            results += [raw for _ in own]
        else:
            results += [result_or_failure(partial(_measure, settings, raw), one) for one in own]
    return results


def _read(file: RawSource) -> RawFile | str:
    try:
        return read_raw(file.place, file.reading, file.part)
    except InputError as error:
        return str(error)


def _measure(settings: SignalSettings, raw: RawFile, request: Request) -> Measured:
    gearbox = request.gearbox
    # A file does not say which shaft its speed is of, so anything else comes first.
    fallback_rpm = None if gearbox.speed_rpm or gearbox.tachometer else raw.speed_rpm
    try:
        return measure_acquisition(
            raw.channels(gearbox.channels, request.record),
            gearbox,
            name=request.name,
            sample_rate_hz=request.sample_rate_hz or raw.rate_of(gearbox.channels),
            speed_rpm=request.speed_rpm or fallback_rpm,
            settings=settings,
        ).to_row()
    except InputError as error:
        return str(error)
