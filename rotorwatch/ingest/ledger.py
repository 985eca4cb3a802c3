"""The warehouse's record of files: which content is loaded, under which path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.warehouse.connection import Warehouse

LOADED, SET_ASIDE, DUPLICATE, FAILED = "loaded", "set_aside", "duplicate", "failed"


@dataclass(frozen=True)
class Version:
    """One content of one path."""

    file_id: int
    path: str
    kind: str
    sha256: str | None
    signature: str | None
    reading_digest: str | None
    status: str
    rows_loaded: int
    is_unterminated: bool


@dataclass(frozen=True)
class Sighting:
    """A file as it is in the inbox now."""

    file: InboxFile
    signature: str | None = None
    sha256: str | None = None
    problem: str | None = None
    """Why its content could not be seen."""


class Ledger:
    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        versions = [Version(**row) for row in warehouse.records("files.known")]
        self.loaded = {v.path: v for v in versions if v.status == LOADED}
        self.not_loaded = {v.path: v for v in versions if v.status != LOADED}
        withdrawn = [Version(**row) for row in warehouse.records("files.withdrawn")]
        self._withdrawn = {v.path: v for v in withdrawn}
        self._withdrawn_content = {(v.kind, v.sha256) for v in withdrawn}
        self._earlier_paths = {
            row["path"] for row in warehouse.records("files.holding") if row["is_earlier"]
        }
        self._holders = {(v.kind, v.sha256): v.path for v in self.loaded.values()}

    def known_sha256(self, path: str, signature: str) -> str | None:
        for version in (held.get(path) for held in (self.loaded, self.not_loaded, self._withdrawn)):
            if version and version.signature == signature:
                return version.sha256
        return None

    def holder_of(self, sighting: Sighting) -> str | None:
        """The path under which this content is loaded, if it is."""
        path = self._holders.get((sighting.file.kind, sighting.sha256))
        return path if path and self.loaded[path].sha256 == sighting.sha256 else None

    def has_history(self, path: str) -> bool:
        """Whether any version has been loaded under this path, and not wholly replaced."""
        return path in self.loaded or path in self._earlier_paths or path in self._withdrawn

    def is_withdrawn(self, sighting: Sighting, *, under_any_path: bool) -> bool:
        if under_any_path:
            return (sighting.file.kind, sighting.sha256) in self._withdrawn_content
        withdrawn = self._withdrawn.get(sighting.file.path)
        return withdrawn is not None and withdrawn.sha256 == sighting.sha256

    def note_loaded(self, version: Version) -> None:
        self.loaded[version.path] = version
        self._holders[version.kind, version.sha256] = version.path

    def forget_attempt(self, path: str) -> None:
        """Drop the record of an earlier time that the path did not load."""
        if attempt := self.not_loaded.pop(path, None):
            self._warehouse.execute("files.erase", file_id=attempt.file_id)

    def follow_moves(self, sightings: Mapping[str, Sighting]) -> None:
        """Let loaded content take its new path, when it was renamed or rotated out of its old one.

        Otherwise a new ``latest.csv`` would replace rows that now sit in ``last-week.csv``.
        """
        moves: dict[str, Sighting] = {}
        for sighting in sightings.values():
            source = self.holder_of(sighting)
            if source and (source not in sightings or _differs(sightings[source], sighting)):
                moves.setdefault(source, sighting)
        # A path that keeps rows of its own cannot take another's: its new content is a correction.
        while blocked := [
            source
            for source, sighting in moves.items()
            if sighting.file.path in self.loaded and sighting.file.path not in moves
        ]:
            for source in blocked:
                del moves[source]
        for version, sighting in [(self.loaded.pop(path), to) for path, to in moves.items()]:
            self.relocate(version, sighting)

    def relocate(self, version: Version, sighting: Sighting) -> None:
        path, signature = sighting.file.path, sighting.signature
        self._warehouse.execute(
            "files.relocate", file_id=version.file_id, path=path, signature=signature
        )
        self.note_loaded(replace(version, path=path, signature=signature))


def _differs(now: Sighting, before: Sighting) -> bool:
    return now.sha256 is not None and now.sha256 != before.sha256
