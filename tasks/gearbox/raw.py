"""Finds the acquisitions that have not been measured as they now stand, and measures them."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from rotorwatch.core.digests import digest_of
from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.progress import Progress
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.gearbox.catalogue import Catalogue
from rotorwatch.gearbox.description import Gearbox
from rotorwatch.gearbox.measure import measure
from rotorwatch.gearbox.readings import Measurement, has_verdicts
from rotorwatch.gearbox.settings import Settings, SignalSettings
from rotorwatch.ingest.inbox import InboxFile, size_in
from rotorwatch.readers.vibration import RawFile, read_raw
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.spreading import cores_for, expect_long_work
from rotorwatch.warehouse.connection import Warehouse

log = logging.getLogger(__name__)

Row = dict[str, Any]
"""One of ``gearbox.acquisitions``. Measuring adds ``name`` (its gearbox's) and ``problem``."""
Item = TypeVar("Item")

BATCH = 1000
_MANY = 300
_LOT, _SHARED_FILE_BYTES = 10, 2**27
_READING_SETTINGS = {"encoding", "decimal"}
_LIMITS = {"max_file_mib", "max_unpacked_mib", "max_columns"}


@dataclass(frozen=True)
class Request:
    source: str
    name: str
    gearbox: Gearbox
    record: int | None
    sample_rate_hz: float | None
    speed_rpm: float | None


@dataclass(frozen=True)
class Job:
    """One raw file, which is read once for all its acquisitions."""

    places: tuple[Path, ...]
    signature: str
    sha256: str
    part: str | None
    requests: list[Request]
    reading: IngestSettings
    settings: SignalSettings


@dataclass(frozen=True)
class Attempt:
    source: str
    saved: dict[str, str | bytes] | None = None
    problem: str | None = None
    is_lasting: bool = False
    """Whether the same bytes would give the same problem."""


def batches(items: Iterable[Item], size: int = BATCH) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def stored_measurements(warehouse: Warehouse, sources: Sequence[str]) -> dict[str, Measurement]:
    found = warehouse.execute("gearbox.measurements", sources=list(sources)).fetchall()
    return {source: Measurement.from_row(*saved) for source, *saved in found}


def measure_what_is_new(context: Context, catalogue: Catalogue, rows: Sequence[Row]) -> int:
    """Bring ``rows`` and the stored measurements up to date. Gives the number measured."""
    if sum(not row["measured_digest"] for row in rows) >= _MANY:
        expect_long_work(context.settings, __name__)
    jobs = _plan(context, catalogue, rows)
    by_source = {row["source"]: row for row in rows}
    lots = in_lots(jobs, cores_for(context.run))
    results = context.map(measure_files, lots, Progress("Vibration", len(lots), "lots of files"))
    total = 0
    for attempts in batches(attempt for result in results for attempt in result):
        measured, refused = [], []
        for attempt in attempts:
            row, source = by_source[attempt.source], {"source": attempt.source}
            row["problem"] = None if row["digest"] == row["measured_digest"] else attempt.problem
            if attempt.saved:
                row["summary"] = attempt.saved["summary"]
                origin = {
                    "digest": row["digest"],
                    "file_id": row["file_id"],
                    "run_id": context.run.id,
                }
                row.update({f"measured_{name}": value for name, value in origin.items()})
                measured.append(source | origin | attempt.saved)
            elif attempt.is_lasting:
                refused.append(source | {"digest": row["attempt"], "reason": attempt.problem})
        context.warehouse.execute(
            "gearbox.forget_attempts",
            measured=[each["source"] for each in measured],
            tried=[attempt.source for attempt in attempts],
        )
        context.warehouse.append("vibration_measurements", pa.Table.from_pylist(measured))
        context.warehouse.append("vibration_refusals", pa.Table.from_pylist(refused))
        total += len(measured)
    return total


def _plan(context: Context, catalogue: Catalogue, rows: Sequence[Row]) -> list[Job]:
    settings, ingest = context.settings.of(Settings), context.settings.of(IngestSettings)
    # Defaults are left out, so that a release with a new setting reads nothing again.
    method = settings.model_dump(include=set(SignalSettings.model_fields), exclude_defaults=True)
    descriptions = {
        id(gearbox): digest_of(name, gearbox.model_dump(exclude_defaults=True), method)
        for described in catalogue.gearboxes.values()
        for name, gearbox in described.items()
    }
    limits = ingest.model_dump(include=_LIMITS)
    inbox = context.run.inbox or context.warehouse.value("runs.last_inbox")
    waiting: dict[tuple[str, str | None], list[tuple[Row, Request]]] = defaultdict(list)
    for row in rows:
        row["name"] = row["problem"] = None
        try:
            row["name"], gearbox = catalogue.find(row["aircraft"], row["gearbox"])
        except InputError as error:
            row["problem"] = str(error)
            continue
        reading = ingest.for_file(row["path"])
        stated = row["sample_rate_hz"], row["speed_rpm"]
        how = reading.model_dump(include=_READING_SETTINGS, exclude_defaults=True)
        row["digest"] = digest_of(row["sha256"], descriptions[id(gearbox)], stated, how)
        is_current = row["digest"] == row["measured_digest"]
        if is_current and has_verdicts(row["summary"]):
            continue
        row["attempt"] = digest_of(row["digest"], limits)
        if row["file_id"] is None:
            row["problem"] = row["set_aside_for"] or "there is no such raw file in vibration/"
        elif row["attempt"] == row["refused_digest"] and not context.run.retrain:
            row["problem"] = row["refused_for"]
        else:
            request = Request(row["source"], row["name"], gearbox, row["record"], *stated)
            if not is_current or any(place.is_file() for place in _places(inbox, row)):
                waiting[row["path"], row["part"]].append((row, request))
        if is_current:
            # It lacks only a diagnosis. Its readings stand, whether or not its file is still here.
            row["problem"] = None

    jobs = []
    for (path, part), pairs in waiting.items():
        row, requests = pairs[0][0], [request for _, request in pairs]
        places, reading = _places(inbox, row), ingest.for_file(path)
        jobs.append(Job(places, row["signature"], row["sha256"], part, requests, reading, settings))
    return jobs


def in_lots(jobs: Sequence[Job], cores: int) -> list[list[Job]]:
    """Many small files go to a worker together. One with many acquisitions is shared out."""
    together = min(max(len(jobs) // (_LOT * cores), 1), _LOT)
    lots = list(batches((job for job in jobs if len(job.requests) < _LOT), together))
    for job in jobs:
        if len(job.requests) >= _LOT:
            # Each worker reads the whole file.
            is_shared = len(jobs) < cores and size_in(job.signature) < _SHARED_FILE_BYTES
            shares = batches(
                job.requests, math.ceil(len(job.requests) / (cores if is_shared else 1))
            )
            lots += [[replace(job, requests=share)] for share in shares]
    return lots


def _places(inbox: Path | str | None, row: Row) -> tuple[Path, ...]:
    return Path(inbox or "") / row["path"], Path(row["location"])


def measure_files(jobs: Sequence[Job]) -> list[Attempt]:
    return [attempt for job in jobs for attempt in measure_file(job)]


def measure_file(job: Job) -> list[Attempt]:
    """Whatever one file or acquisition does, the rest go on."""
    try:
        raw = read_raw(_locate(job), job.reading, job.part)
    except Exception as error:
        return [_failure(request, error) for request in job.requests]
    attempts = []
    for request in job.requests:
        try:
            measurement = measure(
                raw.channels(request.gearbox.channels, request.record),
                request.gearbox,
                name=request.name,
                sample_rate_hz=request.sample_rate_hz or raw.rate_of(request.gearbox.channels),
                speed_rpm=request.speed_rpm or _fallback_speed(request.gearbox, raw),
                settings=job.settings,
            )
            attempts.append(Attempt(request.source, measurement.to_row()))
        except Exception as error:
            attempts.append(_failure(request, error))
    return attempts


def _fallback_speed(gearbox: Gearbox, raw: RawFile) -> float | None:
    """A file does not say which shaft its speed is of, so anything else comes first."""
    return None if gearbox.speed_rpm or gearbox.tachometer else raw.speed_rpm


def _locate(job: Job) -> Path:
    """The file with the content that was loaded: in the inbox last read, or where it then was."""
    present = [InboxFile(place, "", "vibration") for place in job.places if place.is_file()]
    for file in present:
        if file.signature() == job.signature or file.sha256() == job.sha256:
            return file.location
    raise FileNotFoundError(0, "it changed after it was loaded" if present else "it is gone")


def _failure(request: Request, error: Exception) -> Attempt:
    log.debug("Measuring %s", request.source, exc_info=not isinstance(error, InputError | OSError))
    return Attempt(request.source, None, explain(error), isinstance(error, InputError))
