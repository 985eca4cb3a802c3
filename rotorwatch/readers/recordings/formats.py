"""Recognises a recorder file by its content, and reads it."""

import tempfile
from pathlib import Path

from rotorwatch.errors import InputError
from rotorwatch.readers.archives import unpack
from rotorwatch.readers.recordings.ardupilot import read_ardupilot
from rotorwatch.readers.recordings.dashlink import read_dashlink
from rotorwatch.readers.recordings.dataflash import is_dataflash
from rotorwatch.readers.recordings.garmin import is_garmin, read_garmin
from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.matfile import is_mat
from rotorwatch.readers.recordings.px4 import is_ulog, read_ulog
from rotorwatch.readers.recordings.table import LAYOUT, table_log
from rotorwatch.readers.tables import read_table
from rotorwatch.readers.tables.header import check_width
from rotorwatch.settings.shared import IngestSettings

_RECORDERS = (
    (is_ulog, read_ulog),
    (is_mat, read_dashlink),
    (is_dataflash, read_ardupilot),
    (is_garmin, read_garmin),
)
_BINARY_TABLES = (b"PAR1", b"PK\x03\x04")


def read_logs(path: Path, settings: IngestSettings) -> list[Log]:
    """One log; or one for each sheet, or each member of an archive that can be read."""
    logs: list[Log] = []
    unread = []
    for member, content in unpack(path, settings):
        if not member:
            return _read_recorder(content, settings) or _read_tables(path, settings)
        try:
            found = _read_recorder(content, settings) or _read_packed_tables(content, settings)
        except InputError as error:
            unread.append(f"{member}: {error}")
            continue
        for log in found:
            log.member = member
        logs += found
    if not logs:
        raise InputError(unread[0] if unread else "the archive is empty")
    logs[0].notes += [f"not read: {reason}" for reason in unread]
    return logs


def _read_recorder(content: bytes, settings: IngestSettings) -> list[Log]:
    for is_format, read in () if content.startswith(_BINARY_TABLES) else _RECORDERS:
        if is_format(content):
            log = read(content, settings)
            check_width(sum(len(block.columns) for block in log.blocks), settings)
            return [log]
    return []


def _read_tables(path: Path, settings: IngestSettings) -> list[Log]:
    try:
        grids = read_table(path, LAYOUT, settings)
    except InputError as error:
        if str(error).startswith("it is not a table"):
            raise InputError(
                "it is in no known format: tables (CSV, TSV, Parquet, xlsx), Garmin CSV, "
                "PX4 ULog, ArduPilot DataFlash and DASHlink MAT are read"
            ) from error
        raise
    return [table_log(grid, settings) for grid in grids]


def _read_packed_tables(content: bytes, settings: IngestSettings) -> list[Log]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "member")
        path.write_bytes(content)
        return _read_tables(path, settings)
