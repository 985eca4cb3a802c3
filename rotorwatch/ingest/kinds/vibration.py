"""The ``vibration/`` folder: manifests, which are loaded, and raw files, which are checked."""

import hashlib
import posixpath
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core import clock
from rotorwatch.core.errors import InputError
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.ingest.kinds.kind import Contents, Loading, ShorterCopyError
from rotorwatch.ingest.kinds.records import Records, read_columns
from rotorwatch.ingest.kinds.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.readers.vibration import check_raw, is_raw
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse

MAX_ACQUISITIONS = 1_000_000
_NUMBERS = ("sample_rate_hz", "speed_rpm", "record", "count", "interval_s")
_HEAD_BYTES = 2048
_CLOCK_SLACK_S = 86_400
_LEAST_BEGINNING_BYTES = 256


@dataclass(frozen=True)
class _RawFile:
    location: str
    beginnings: list[str]


class Vibration(TableKind):
    folder = "vibration"
    # Indicators are left for the analysis to replace, so that no reload leaves a gap in them.
    tables = ("vibration_manifest", "vibration_files")
    layout = Layout(
        required=("aircraft", "timestamp", "file"),
        optional=("operation", "gearbox", "serial", "part", *_NUMBERS),
        aliases={
            "aircraft_id": "aircraft",
            "operation_id": "operation",
            "serial_number": "serial",
            "file_name": "file",
            "path": "file",
            "sample_rate": "sample_rate_hz",
            "rpm": "speed_rpm",
        },
    )
    template_columns = layout.known
    keys = ("aircraft", "timestamp", "gearbox")
    version = 3
    is_known_by_path = True

    def is_read_first(self, file: InboxFile) -> bool:
        """After many raw files a manifest would fall to a worker, which must load the checks."""
        try:
            return _is_manifest(file)
        except OSError:  # reading it tells why
            return False

    def read(self, loading: Loading) -> Contents:
        if _is_manifest(loading.file):
            return super().read(loading)
        check_raw(loading.file.location, loading.settings)
        place = loading.file.location.absolute()
        return Contents(rows=_RawFile(str(place), _beginnings(place)))

    def vet_smaller(self, warehouse: Warehouse, earlier_id: int, rows: Any) -> None:
        """No two acquisitions have the same noise, so one that begins as another does is a copy."""
        if isinstance(rows, _RawFile):
            held = warehouse.value("versions.raw_beginnings", file_id=earlier_id)
            if held and held[: len(rows.beginnings)] == rows.beginnings:
                raise ShorterCopyError("it begins with the same samples")

    def store(self, warehouse: Warehouse, files: Mapping[int, Any]) -> None:
        """A raw file is only noted, and a manifest gives its rows."""
        raw = {at: vars(each) for at, each in files.items() if isinstance(each, _RawFile)}
        noted = [{"file_id": file_id} | each for file_id, each in raw.items()]
        warehouse.append("vibration_files", pa.Table.from_pylist(noted))
        super().store(warehouse, {at: rows for at, rows in files.items() if at not in raw})

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        records = read_columns(
            grid,
            settings,
            names=("aircraft", "operation", "gearbox", "serial"),
            prose=("file", "part"),
            times=("timestamp",),
            numbers=[name for name in _NUMBERS if name in grid.cells.column_names],
            optional=("serial",),
        )
        frame = records.frame
        for name in _NUMBERS:
            frame[name] = frame.get(name, np.nan)
        age_s = (clock.now() - frame["timestamp"]).dt.total_seconds()
        span_s = (frame["count"] - 1) * frame["interval_s"]
        for is_wrong, reason in (
            (frame["record"] % 1 > 0, "record is not a whole number"),
            (frame["count"] % 1 > 0, "count is not a whole number"),
            ((frame["count"] > 1) & frame["interval_s"].isna(), "count needs interval_s"),
            (span_s > age_s + _CLOCK_SLACK_S, "count and interval_s run into the future"),
        ):
            for row in np.flatnonzero(is_wrong).tolist():
                records.problems.setdefault(row, reason)
        # A misspelt speed_rpm would otherwise give way to the one in fleet.toml, unseen.
        unknown = [name for name in grid.cells.column_names if name not in self.layout.known]
        records.notes += [f"column {name!r} is not used" for name in unknown]
        return records

    def prepare(self, loading: Loading, accepted: pd.DataFrame) -> pd.DataFrame:
        if accepted["count"].fillna(1).sum() > MAX_ACQUISITIONS:
            raise InputError(f"it lists more than the limit of {MAX_ACQUISITIONS:,} acquisitions")
        paths = [_inbox_path(loading.file.path, name) for name in accepted["file"]]
        return accepted.drop(columns="file").assign(path=paths)


def _beginnings(path: Path) -> list[str]:
    """Digests of the first 256, 512, 1,024… bytes. The last covers over half of the file."""
    digest, found = hashlib.sha256(), []
    with path.open("rb") as file:
        while len(piece := file.read(size := file.tell() or _LEAST_BEGINNING_BYTES)) == size:
            digest.update(piece)
            found.append(digest.hexdigest()[:16])
    return found


def _is_manifest(file: InboxFile) -> bool:
    name = PurePosixPath(file.path).name.lower()
    if "manifest" in name or name.endswith((".xlsx", ".xls")):
        return True
    with file.location.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    lines = [] if is_raw(head) else head.replace(b"\0", b"").lower().splitlines()
    return any(all(word.encode() in line for word in Vibration.layout.required) for line in lines)


def _inbox_path(manifest: str, name: str) -> str:
    """Only files that the ingest has seen are ever opened, so no path can lead out of the inbox.

    >>> _inbox_path("vibration/may/manifest.csv", "../raw/1.wav")
    'vibration/raw/1.wav'
    """
    name, folder = name.replace("\\", "/"), manifest.partition("/")[0]
    base = "" if name.startswith(f"{folder}/") else posixpath.dirname(manifest)
    return posixpath.normpath(posixpath.join(base, name))
