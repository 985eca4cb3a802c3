"""Loads an inbox: each file once, whole or not at all, and none at the expense of another."""

import json
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import duckdb
import pyarrow as pa

from rotorwatch.core.digests import settings_digest_of
from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.fleet import FLEET_FILE, Fleet
from rotorwatch.core.progress import Progress
from rotorwatch.ingest.checks.checker import Checker
from rotorwatch.ingest.checks.data_docs import DataDocs
from rotorwatch.ingest.inbox import InboxFile, scan_inbox
from rotorwatch.ingest.kinds.kind import Contents, InputKind, Loading
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.ingest.ledger import (
    DUPLICATE,
    LOADED,
    SET_ASIDE,
    Ledger,
    Sighting,
    Version,
)
from rotorwatch.ingest.reading import Mapper, ReadAhead, Reading, read_file
from rotorwatch.ingest.versions.removals import Removal
from rotorwatch.ingest.versions.respelling import follow_fleet, follow_settings
from rotorwatch.ingest.writing import Arrival, Writer
from rotorwatch.readers.archives import check_file_size
from rotorwatch.settings.ingest import IngestSettings, ReadingSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.names import Names

log = logging.getLogger(__name__)

# These are the warehouse's trouble and not the file's, so they stop the run.
_WAREHOUSE_ERRORS = (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)
_FILES_AT_ONCE, _VALUES_AT_ONCE = 250, 3_000_000


@dataclass(frozen=True)
class FileResult:
    path: str
    status: str
    reason: str | None
    rows_loaded: int
    rows_rejected: int
    cells_rejected: int
    notes: list[str]


@dataclass
class IngestResult:
    files: list[FileResult] = field(default_factory=list)
    """Those that were read or refused in this run."""
    unchanged: int = 0
    strays: list[str] = field(default_factory=list)
    conflicts: int = 0
    withdrawn: int = 0
    """Files that are still in the inbox, and stay out."""
    removals: list[Removal] = field(default_factory=list)
    joined: dict[str, str] = field(default_factory=dict)
    """The spellings that were newly found to stand for another name, and that name."""

    def with_status(self, *statuses: str) -> list[FileResult]:
        return [file for file in self.files if file.status in statuses]


class Ingest:
    def __init__(
        self,
        warehouse: Warehouse,
        settings: IngestSettings,
        checker: Checker,
        data_docs: DataDocs,
        run_id: str,
        mapper: Mapper,
    ) -> None:
        self._warehouse, self._settings, self._run_id = warehouse, settings, run_id
        self._checker, self._data_docs = checker, data_docs
        self._kinds = input_kinds()
        self._mapper = mapper
        self._waiting: list[Arrival] = []
        """New files that have been read, and will be stored together."""
        self._result = IngestResult()
        self._loaded_kinds: set[str] = set()
        self._has_replaced = False

    def run(self, inbox: Path, uploads: Path | None = None) -> IngestResult:
        files, self._result.strays = scan_inbox(inbox, self._kinds, uploads)
        if (inbox / FLEET_FILE).exists():
            types = json.dumps(
                Fleet.read(inbox / FLEET_FILE, self._settings.naming).types,
                sort_keys=True,
                default=str,
            )
            self._warehouse.execute("files.store_fleet", types=types)
        spellings = self._other_spellings()
        with self._warehouse.transaction():
            self._result.removals += follow_settings(
                self._warehouse, self._settings, self._kinds, self._run_id
            )
        self._ledger = Ledger(self._warehouse)
        self._writer = Writer(self._warehouse, self._ledger, self._run_id)
        with ThreadPoolExecutor() as threads:
            sightings = {seen.file.path: seen for seen in threads.map(self._sight, files)}
        self._ledger.follow_moves(
            {path: seen for path, seen in sightings.items() if not self._is_known_by_path(seen)}
        )
        progress = Progress("Reading the inbox", len(files), "files")
        for folder, kind in self._kinds.items():
            if own := [seen for seen in sightings.values() if seen.file.kind == folder]:
                self._load_folder(own, progress)
            if folder in self._loaded_kinds:
                self._settle(kind)
        follow_fleet(self._warehouse, stored_fleet(self._warehouse))
        self._result.joined = {
            spelling: name
            for spelling, name in self._other_spellings()
            if (spelling, name) not in spellings
        }
        # Arrow would keep its spare memory through the analyses, which have no use for it.
        pa.default_memory_pool().release_unused()
        self._warehouse.execute("files.mark_present", paths=list(sightings))
        self._result.conflicts = self._warehouse.value("files.conflict_count")
        return self._result

    def _other_spellings(self) -> dict[tuple[str, str], None]:
        known = Names(self._warehouse).spellings.values()
        return {(each.spelling, each.name): None for each in known if each.spelling != each.name}

    def _settle(self, kind: InputKind) -> None:
        with self._warehouse.transaction():
            if kind.folder == "indicators" and self._has_replaced:
                self._warehouse.execute("indicators.forget_unused")
            if kind.folder == "vibration":
                self._warehouse.execute("versions.keep_overwritten_raw_files")
            kind.settle(self._warehouse)

    def _is_known_by_path(self, sighting: Sighting) -> bool:
        return self._kinds[sighting.file.kind].is_known_by_path

    def _sight(self, file: InboxFile) -> Sighting:
        try:
            signature = file.signature()
            if known := self._ledger.known_sha256(file.path, signature):
                return Sighting(file, signature, known)
            check_file_size(file.location.stat().st_size, self._settings)
            return Sighting(file, signature, file.sha256())
        except OSError as error:
            return Sighting(file, problem=f"it cannot be read: {error.strerror}")
        except InputError as error:
            return Sighting(file, problem=str(error))

    def _load_folder(self, sightings: list[Sighting], progress: Progress) -> None:
        self._fleet = stored_fleet(self._warehouse)
        self._names = Names(self._warehouse)
        digests = {seen.file.path: self._reading_digest(seen.file) for seen in sightings}
        expected = [
            seen for seen in sightings if self._is_to_be_read(seen, digests[seen.file.path])
        ]
        kind = self._kinds[sightings[0].file.kind]
        first = {seen.file.path for seen in expected if kind.is_read_first(seen.file)}
        expected, sightings = (
            sorted(each, key=lambda seen: seen.file.path not in first)
            for each in (expected, sightings)
        )
        with closing(ReadAhead(expected, self._request, self._mapper)) as readings:
            for sighting in progress.over(sightings):
                self._consider(sighting, digests[sighting.file.path], readings)
        self._store_waiting()

    def _is_to_be_read(self, sighting: Sighting, digest: str) -> bool:
        """As the ledger stands, which the files before this one may change."""
        earlier = self._ledger.loaded.get(sighting.file.path)
        is_placed = self._is_known_by_path(sighting)
        if earlier and earlier.sha256 == sighting.sha256:
            return earlier.reading_digest != digest
        is_copy = not (earlier or is_placed) and self._ledger.holder_of(sighting)
        is_withdrawn = self._ledger.is_withdrawn(sighting, under_any_path=not is_placed)
        return not (sighting.problem or is_copy or is_withdrawn)

    def _request(self, sighting: Sighting) -> Loading:
        file = sighting.file
        return Loading(
            self._kinds[file.kind], file, sighting.signature, self._settings.for_file(file.path),
            self._fleet, self._checker.only_for(file.kind), self._names.detached(),
        )  # fmt: skip

    def _consider(self, sighting: Sighting, digest: str, readings: ReadAhead) -> None:
        path, is_placed = sighting.file.path, self._is_known_by_path(sighting)
        if not is_placed and any(each.sighting.sha256 == sighting.sha256 for each in self._waiting):
            self._store_waiting()
        earlier, attempt = self._ledger.loaded.get(path), self._ledger.not_loaded.get(path)
        holder = None if is_placed or earlier else self._ledger.holder_of(sighting)
        is_same_content = earlier is not None and earlier.sha256 == sighting.sha256
        if holder and attempt and attempt.status == DUPLICATE and attempt.sha256 == sighting.sha256:
            self._result.unchanged += 1
            return
        self._ledger.forget_attempt(path)
        if self._is_to_be_read(sighting, digest):
            self._take(Arrival(sighting, readings.of(sighting), digest, earlier))
        elif earlier and is_same_content:
            if earlier.signature != sighting.signature:
                self._ledger.relocate(earlier, sighting)
            self._result.unchanged += 1
        elif self._ledger.is_withdrawn(sighting, under_any_path=not is_placed):
            self._result.withdrawn += 1
        else:
            status = SET_ASIDE if sighting.problem else DUPLICATE
            reason = sighting.problem or f"the same content as {holder}"
            self._take(Arrival(sighting, Reading(Contents(), status, reason), None, earlier))

    def _reading_digest(self, file: InboxFile) -> str:
        """Covers all that decides what a file's bytes become, so that a change rereads it."""
        settings = self._settings.for_file(file.path)
        kind = self._kinds[file.kind]
        # Rows that were rejected as duplicates may not be, once two names are kept apart.
        own = settings.model_dump(include={"keep_apart", *kind.read_with}, exclude_defaults=True)
        return settings_digest_of(
            settings.model_dump(include=set(ReadingSettings.model_fields), exclude_defaults=True),
            [r.definition for r in self._checker.rules.get(file.kind, []) if not r.is_built_in],
            kind.depends_on(file, self._fleet),
            *([own] if own else []),
        )

    def _take(self, arrival: Arrival) -> None:
        reading = arrival.reading
        reading.validations = self._checker.take_in(reading.validations)
        if reading.status == LOADED and not self._ledger.has_history(arrival.sighting.file.path):
            self._waiting.append(arrival)
            values = sum(each.contents.values for each in self._waiting)
            if values >= _VALUES_AT_ONCE or len(self._waiting) >= _FILES_AT_ONCE:
                self._store_waiting()
        else:
            self._store_waiting()
            self._store_alone(arrival)

    def _store_waiting(self) -> None:
        arrivals, self._waiting = self._waiting, []
        if not arrivals:
            return
        try:
            with self._warehouse.transaction():
                kind = self._kinds[arrivals[0].sighting.file.kind]
                versions = self._writer.store_new(kind, arrivals)
        except (ConfigurationError, *_WAREHOUSE_ERRORS):
            raise
        except Exception:  # one by one, only the file at fault is lost
            log.debug("Storing %d files together", len(arrivals), exc_info=True)
            for arrival in arrivals:
                self._store_alone(arrival)
        else:
            self._note(arrivals, versions)

    def _store_alone(self, arrival: Arrival) -> None:
        sighting, reading = arrival.sighting, arrival.reading
        if not self._names.detached().repeats(reading.resolutions):
            reading = read_file(self._request(sighting))
            reading.validations = self._checker.take_in(reading.validations)
            arrival = replace(arrival, reading=reading)
        if reading.status == LOADED:
            try:
                with self._warehouse.transaction():
                    kind = self._kinds[sighting.file.kind]
                    version, removals = self._writer.store_version(kind, arrival)
            except (ConfigurationError, *_WAREHOUSE_ERRORS):
                raise
            except Exception as error:  # whatever one file does, the rest of the fleet still runs
                reading = replace(Reading.failed(error), validations=reading.validations)
            else:
                self._has_replaced |= self._ledger.has_history(sighting.file.path)
                self._result.removals += removals
                return self._note([arrival], [version])
        if arrival.earlier:
            reading.reason += " (its earlier version stays loaded)"
        arrival = replace(arrival, reading=reading)
        self._writer.record_refusal(arrival)
        return self._note([arrival], [])

    def _note(self, arrivals: list[Arrival], loaded: list[Version]) -> None:
        for version in loaded:
            self._ledger.note_loaded(version)
            self._loaded_kinds.add(version.kind)
        if loaded:
            self._names = Names(self._warehouse)
        for arrival in arrivals:
            path, reading, contents = arrival.sighting.file.path, arrival.reading, arrival.contents
            self._data_docs.add(path, reading.validations)
            rejected = contents.rows_rejected
            self._result.files.append(
                FileResult(
                    path, reading.status, reading.reason or None, contents.rows_loaded, rejected,
                    len(contents.rejections) - rejected, contents.notes,
                )
            )  # fmt: skip
