"""Stores files that have been read, and records what became of each."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import pandas as pd
import pyarrow as pa

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.ingest.inbox import size_in
from rotorwatch.ingest.kinds.kind import Contents, InputKind
from rotorwatch.ingest.ledger import LOADED, Ledger, Sighting, Version
from rotorwatch.ingest.reading import CHANGED, Reading
from rotorwatch.ingest.versions.corrections import CUT_IN_MID_LINE, take_over
from rotorwatch.ingest.versions.removals import Removal, counted
from rotorwatch.ingest.versions.respelling import respell_aircraft
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names


@dataclass(frozen=True)
class Arrival:
    """A file that was read or refused in this run."""

    sighting: Sighting
    reading: Reading
    digest: str | None = None
    earlier: Version | None = None

    @property
    def contents(self) -> Contents:
        return self.reading.contents


class NamesChangedError(Exception):
    """A file was checked under names that one before it has since changed."""


class Writer:
    """Its methods belong in a transaction, and may be tried again after one is undone."""

    def __init__(self, warehouse: Warehouse, ledger: Ledger, run_id: str) -> None:
        self._warehouse, self._ledger, self._run_id = warehouse, ledger, run_id

    def store_new(self, kind: InputKind, arrivals: Sequence[Arrival]) -> list[Version]:
        """Files with no earlier version. A statement costs as much for many of them as for one."""
        by_id = dict(zip(self._next_ids(len(arrivals)), arrivals, strict=True))
        self._store(kind, by_id)
        return self._record(by_id)

    def store_version(self, kind: InputKind, arrival: Arrival) -> tuple[Version, list[Removal]]:
        warehouse, earlier, path = self._warehouse, arrival.earlier, arrival.sighting.file.path
        # The same bytes read anew keep their place in the order that settles conflicts.
        is_reread = earlier is not None and earlier.sha256 == arrival.sighting.sha256
        file_id = earlier.file_id if earlier and is_reread else self._next_ids(1)[0]
        previous = earlier.file_id if earlier and not is_reread else None
        may_be_cut = False
        if is_reread:
            kind.forget(warehouse, file_id)
            warehouse.execute("files.retire", file_id=file_id, run_id=self._run_id)
            warehouse.execute("files.erase", file_id=file_id)
        elif earlier:
            if earlier.rows_loaded > arrival.contents.rows_loaded:
                _vet_shrinking(earlier, arrival.contents)
            if size_in(arrival.sighting.signature or "0") < size_in(earlier.signature or "0"):
                kind.vet_smaller(warehouse, earlier.file_id, arrival.contents.rows)
                may_be_cut = arrival.contents.is_unterminated
        self._store(kind, {file_id: arrival})
        removals: list[Removal] = []
        if self._ledger.has_history(path):
            warehouse.execute("files.supersede", path=path, file_id=previous)
            removals, kept = take_over(
                warehouse, kind, path, file_id, previous, self._run_id, may_be_cut=may_be_cut
            )
            if kept:
                rows = counted(kind.folder, kept)
                arrival.contents.notes.append(
                    f"no longer covered, and kept from its last version: {rows}"
                )
        return self._record({file_id: arrival})[0], removals

    def record_refusal(self, arrival: Arrival) -> None:
        self._record({self._next_ids(1)[0]: replace(arrival, digest=None)})

    def _next_ids(self, number: int) -> list[int]:
        return sorted(self._warehouse.column("files.next_ids", number=number))

    def _store(self, kind: InputKind, arrivals: Mapping[int, Arrival]) -> None:
        names = Names(self._warehouse)
        trial = names.detached()
        for each in arrivals.values():
            if each.sighting.file.signature() != each.sighting.signature:
                raise InputError(CHANGED)
            if not trial.repeats(each.reading.resolutions):
                raise NamesChangedError
            trial.note(AIRCRAFT, each.contents.aircraft, kind.names_source)
        names.adopt(trial)
        kind.store(self._warehouse, {at: each.contents.rows for at, each in arrivals.items()})
        if any(each.spelling != each.name for each in names.spellings.values()):
            for file_id in arrivals:
                respell_aircraft(self._warehouse, kind, file_id)

    def _record(self, arrivals: Mapping[int, Arrival]) -> list[Version]:
        names = Names(self._warehouse)
        name_of = partial(names.name_of, AIRCRAFT)
        versions, files = [], []
        for file_id, each in arrivals.items():
            seen, contents, status = each.sighting, each.contents, each.reading.status
            version = Version(
                file_id, seen.file.path, seen.file.kind, seen.sha256, seen.signature,
                each.digest, status, contents.rows_loaded, contents.is_unterminated,
            )  # fmt: skip
            versions.append(version)
            rejected = contents.rows_rejected
            files.append(
                asdict(version)
                | {
                    "rows_read": contents.rows_loaded + rejected,
                    "rows_rejected": rejected,
                    "reason": None if status == LOADED else each.reading.reason,
                    "notes": contents.notes,
                    "aircraft": list(dict.fromkeys(map(name_of, contents.aircraft))),
                    "is_in_inbox": True,
                    "run_id": self._run_id,
                }
            )
        self._warehouse.append("files", pa.Table.from_pylist(files))
        self._warehouse.append("checks", _check_rows(arrivals))
        rejections = {at: each.contents.rejections for at, each in arrivals.items()}
        if rejections := {at: rows for at, rows in rejections.items() if len(rows)}:
            types = {"part": "str", "line": "int64", "column_name": "str", "reason": "str"}
            rows = pd.concat(rejections, names=["file_id", None]).reset_index("file_id")
            for kind in rows.columns.intersection([AIRCRAFT, COMPONENT]):
                written = rows[kind].astype("str")
                found = {each: names.name_of(kind, each) for each in written.dropna().unique()}
                rows[kind] = written.map(found).astype("str")
            self._warehouse.append("rejections", rows.astype(types))
        return versions


def _vet_shrinking(earlier: Version, contents: Contents) -> None:
    """A correction may drop rows, but a copy that broke off must not."""
    if not contents.rows_loaded:
        raise InputError("it now has no rows")
    if contents.is_unterminated and not earlier.is_unterminated:
        raise InputError(CUT_IN_MID_LINE)


def _check_rows(arrivals: Mapping[int, Arrival]) -> pa.Table:
    return pa.Table.from_pylist(
        [
            {
                "file_id": file_id,
                "suite": result.rule.source,
                "expectation": result.rule.definition["type"],
                "column_name": ", ".join(result.rule.columns) or None,
                "description": result.rule.description,
                "severity": result.rule.severity,
                "outcome": result.outcome,
                "unexpected_count": len(result.rows),
            }
            for file_id, arrival in arrivals.items()
            for validation in arrival.reading.validations
            for result in validation.results
        ]
    )
