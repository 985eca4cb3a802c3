"""Loads an inbox: each file once, in one transaction, and none at the expense of another."""

import json
import logging
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa

from rotorwatch.core.digests import settings_digest_of
from rotorwatch.core.errors import ConfigurationError, InputError, explain
from rotorwatch.core.fleet import FLEET_FILE, Fleet
from rotorwatch.core.names import AIRCRAFT
from rotorwatch.core.progress import Progress
from rotorwatch.core.settings.ingest import IngestSettings, ReadingSettings
from rotorwatch.ingest.checks import Checker, Validation
from rotorwatch.ingest.data_docs import DataDocs
from rotorwatch.ingest.inbox import InboxFile, scan_inbox
from rotorwatch.ingest.kind import InputKind, Loading, LoadReport, SetAsideError
from rotorwatch.ingest.kinds import input_kinds
from rotorwatch.ingest.ledger import (
    DUPLICATE,
    FAILED,
    LOADED,
    SET_ASIDE,
    Ledger,
    Sighting,
    Version,
)
from rotorwatch.ingest.removals import Removal, counted
from rotorwatch.ingest.respelling import follow_fleet, follow_settings, respell_aircraft
from rotorwatch.ingest.versions import take_over
from rotorwatch.readers.archives import check_file_size
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import fleet_for_any_spelling, stored_fleet
from rotorwatch.warehouse.names import Names

log = logging.getLogger(__name__)

# These are the warehouse's trouble and not the file's, so they stop the run.
_WAREHOUSE_ERRORS = (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)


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
    ) -> None:
        self._warehouse, self._settings, self._run_id = warehouse, settings, run_id
        self._checker, self._data_docs = checker, data_docs
        self._kinds = input_kinds()
        self._ledger = Ledger(warehouse)
        self._result = IngestResult()
        self._loaded_kinds: set[str] = set()
        self._has_replaced = False

    def run(self, inbox: Path, uploads: Path | None = None) -> IngestResult:
        files, self._result.strays = scan_inbox(inbox, self._kinds, uploads)
        if (inbox / FLEET_FILE).exists():
            types = json.dumps(Fleet.read(inbox / FLEET_FILE).types, sort_keys=True, default=str)
            self._warehouse.execute("files.store_fleet", types=types)
        spellings = self._other_spellings()
        with self._warehouse.transaction():
            self._result.removals += follow_settings(
                self._warehouse, self._settings, self._kinds, self._run_id
            )
        sightings = {file.path: self._sight(file) for file in files}
        self._ledger.follow_moves(
            {path: seen for path, seen in sightings.items() if not self._is_known_by_path(seen)}
        )
        progress = Progress("Reading the inbox", len(files), "files")
        for folder, kind in self._kinds.items():
            fleet = fleet_for_any_spelling(self._warehouse)
            for sighting in sightings.values():
                if sighting.file.kind == folder:
                    self._consider(sighting, fleet)
                    progress.advance()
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
        return self._kinds[sighting.file.kind].is_known_by_path(sighting.file)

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

    def _consider(self, sighting: Sighting, fleet: Fleet) -> None:
        path = sighting.file.path
        earlier, attempt = self._ledger.loaded.get(path), self._ledger.not_loaded.get(path)
        digest = self._reading_digest(sighting.file, fleet)
        holder = None if self._is_known_by_path(sighting) else self._ledger.holder_of(sighting)
        is_same_content = earlier is not None and earlier.sha256 == sighting.sha256
        is_copy = holder is not None and earlier is None
        if (
            is_copy
            and attempt
            and attempt.status == DUPLICATE
            and attempt.sha256 == sighting.sha256
        ):
            self._result.unchanged += 1
            return
        self._ledger.forget_attempt(path)
        if earlier and is_same_content and earlier.reading_digest == digest:
            if earlier.signature != sighting.signature:
                self._ledger.relocate(earlier, sighting)
            self._result.unchanged += 1
        elif not is_same_content and self._ledger.is_withdrawn(
            sighting, under_any_path=not self._is_known_by_path(sighting)
        ):
            self._result.withdrawn += 1
        elif sighting.problem:
            self._record(sighting, SET_ASIDE, self._with_earlier(sighting.problem, earlier))
        elif is_copy:
            self._record(sighting, DUPLICATE, f"the same content as {holder}")
        else:
            self._try_loading(sighting, fleet, digest, earlier)

    def _reading_digest(self, file: InboxFile, fleet: Fleet) -> str:
        """Covers all that decides what a file's bytes become, so that a change rereads it."""
        settings = self._settings.for_file(file.path)
        kind = self._kinds[file.kind]
        # Rows that were rejected as duplicates may not be, once two names are kept apart.
        own = settings.model_dump(include={"keep_apart", *kind.read_with}, exclude_defaults=True)
        return settings_digest_of(
            settings.model_dump(include=set(ReadingSettings.model_fields), exclude_defaults=True),
            [r.definition for r in self._checker.rules.get(file.kind, []) if not r.is_built_in],
            kind.depends_on(file, fleet),
            *([own] if own else []),
        )

    def _try_loading(
        self, sighting: Sighting, fleet: Fleet, digest: str, earlier: Version | None
    ) -> None:
        try:
            with self._warehouse.transaction():
                version, removals = self._load(sighting, fleet, digest, earlier)
            self._ledger.note_loaded(version)
            self._loaded_kinds.add(version.kind)
            self._has_replaced |= earlier is not None
            self._result.removals += removals
        except (ConfigurationError, *_WAREHOUSE_ERRORS):
            raise
        except Exception as error:  # whatever one file does, the rest of the fleet still runs
            is_the_files_fault = isinstance(error, InputError | OSError)
            log.debug("Loading %s", sighting.file.path, exc_info=not is_the_files_fault)
            self._record(
                sighting,
                SET_ASIDE if is_the_files_fault else FAILED,
                self._with_earlier(explain(error), earlier),
                error.report if isinstance(error, SetAsideError) else None,
            )

    def _load(
        self, sighting: Sighting, fleet: Fleet, digest: str, earlier: Version | None
    ) -> tuple[Version, list[Removal]]:
        file, kind = sighting.file, self._kinds[sighting.file.kind]
        # The same bytes read anew keep their place in the order that settles conflicts.
        is_reread = earlier is not None and earlier.sha256 == sighting.sha256
        file_id = earlier.file_id if earlier and is_reread else self._next_id()
        previous = earlier.file_id if earlier and not is_reread else None
        if is_reread:
            kind.forget(self._warehouse, file_id)
            self._warehouse.execute("files.retire", file_id=file_id, run_id=self._run_id)
            self._warehouse.execute("files.erase", file_id=file_id)
        settings = self._settings.for_file(file.path)
        report = kind.load(Loading(file, file_id, self._warehouse, settings, fleet, self._checker))
        if file.signature() != sighting.signature:
            raise InputError("it changed while it was being read; it is tried again next run")
        if earlier and not is_reread and earlier.rows_loaded > report.rows_loaded:
            _vet_shrinking(earlier, report)
        names = Names(self._warehouse)
        found = names.resolve(AIRCRAFT, report.aircraft, kind.names_source)
        report.aircraft = list(found.values())
        if any(each.spelling != each.name for each in names.spellings.values()):
            respell_aircraft(self._warehouse, kind, file_id)
        removals: list[Removal] = []
        if self._ledger.has_history(file.path):
            self._warehouse.execute("files.supersede", path=file.path, file_id=previous)
            removals, kept = take_over(
                self._warehouse, kind, file.path, file_id, previous, self._run_id
            )
            if kept:
                rows = counted(kind.folder, kept)
                report.notes.append(f"no longer covered, and kept from its last version: {rows}")
        return self._record(sighting, LOADED, None, report, file_id, digest), removals

    def _next_id(self) -> int:
        return self._warehouse.value("files.next_id")

    @staticmethod
    def _with_earlier(reason: str, earlier: Version | None) -> str:
        return f"{reason} (its earlier version stays loaded)" if earlier else reason

    def _record(
        self,
        sighting: Sighting,
        status: str,
        reason: str | None,
        report: LoadReport | None = None,
        file_id: int | None = None,
        digest: str | None = None,
    ) -> Version:
        file, report = sighting.file, report or LoadReport()
        version = Version(
            file_id or self._next_id(), file.path, file.kind, sighting.sha256, sighting.signature,
            digest, status, report.rows_loaded, report.is_unterminated,
        )  # fmt: skip
        rejected, aircraft = report.rows_rejected, report.aircraft
        if status != LOADED and aircraft:
            aircraft = list(map(partial(Names(self._warehouse).name_of, AIRCRAFT), aircraft))
        self._warehouse.execute(
            "files.record",
            **asdict(version),
            rows_rejected=rejected,
            reason=reason,
            notes=report.notes,
            aircraft=list(dict.fromkeys(aircraft)),
            run_id=self._run_id,
        )
        types = {"part": "str", "line": "int64", "column_name": "str", "reason": "str"}
        self._warehouse.append(
            "rejections", report.rejections.astype(types).assign(file_id=version.file_id)
        )
        validations = self._checker.take_validations()
        self._warehouse.append("checks", _check_rows(validations).assign(file_id=version.file_id))
        self._data_docs.add(file.path, validations)
        cells = len(report.rejections) - rejected
        self._result.files.append(
            FileResult(file.path, status, reason, report.rows_loaded, rejected, cells, report.notes)
        )
        return version


def _vet_shrinking(earlier: Version, report: LoadReport) -> None:
    """A correction may drop rows, but a copy that broke off must not."""
    if not report.rows_loaded:
        raise InputError("it now has no rows")
    if report.is_unterminated and not earlier.is_unterminated:
        raise InputError(
            "it has shrunk and stops in the middle of a line, as if only partly copied; "
            "if it is whole, end it with a line break"
        )


def _check_rows(validations: list[Validation]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "suite": result.rule.source,
            "expectation": result.rule.definition["type"],
            "column_name": ", ".join(result.rule.columns) or None,
            "description": result.rule.description,
            "severity": result.rule.severity,
            "outcome": result.outcome,
            "unexpected_count": len(result.rows),
        }
        for validation in validations
        for result in validation.results
    )
