"""Recognises a recorder file by its content, and reads it."""

import codecs
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.readers.archives import unpack
from rotorwatch.readers.recordings.arinc717.decoding import find_subframes, read_arinc717
from rotorwatch.readers.recordings.arinc717.layout import FrameLayout
from rotorwatch.readers.recordings.autopilots.ardupilot import read_ardupilot
from rotorwatch.readers.recordings.autopilots.dataflash import is_dataflash
from rotorwatch.readers.recordings.autopilots.px4 import is_ulog, read_ulog
from rotorwatch.readers.recordings.autopilots.tlog import is_tlog, read_tlog
from rotorwatch.readers.recordings.dashlink import is_mat, read_dashlink
from rotorwatch.readers.recordings.exported import drones, recorders
from rotorwatch.readers.recordings.exported.exports import head_matches
from rotorwatch.readers.recordings.exported.garmin import is_garmin, read_garmin
from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.table import read_tables
from rotorwatch.readers.tables import Grid, Layout, read_table
from rotorwatch.readers.tables.header import check_width
from rotorwatch.settings.ingest import IngestSettings

_RECORDERS = (
    (is_ulog, read_ulog),
    (is_mat, read_dashlink),
    (is_dataflash, read_ardupilot),
    (is_tlog, read_tlog),
    (is_garmin, read_garmin),
    (partial(head_matches, recorders.DYNON_HEADER), recorders.read_dynon),
    (partial(head_matches, recorders.AVIDYNE_TITLE), recorders.read_avidyne),
    (partial(head_matches, recorders.CGR_TITLE), recorders.read_cgr),
    (partial(head_matches, recorders.JPI_HEADER), recorders.read_jpi),
    (partial(head_matches, drones.DJI_HEADER), drones.read_dji_export),
    (partial(head_matches, drones.BETAFLIGHT_HEADER), drones.read_betaflight),
    (partial(head_matches, recorders.NTSB_SIGNATURE), recorders.read_ntsb),
)
Frames = Callable[[], FrameLayout | None]
_BINARY_TABLES = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNICODE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")


def read_logs(path: Path, settings: IngestSettings, frames: Frames = lambda: None) -> list[Log]:
    """One log; or one for each sheet, or each member of an archive that can be read.

    ``frames`` gives the ARINC 717 layout. It is asked only about a binary file in no other format.
    """
    logs: list[Log] = []
    unread = []
    for member, content in unpack(path, settings):
        if not member:
            return _read(content, path, settings, frames)
        try:
            found = _read(content, None, settings, frames)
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


def _read(content: bytes, path: Path | None, settings: IngestSettings, frames: Frames) -> list[Log]:
    """``path`` holds the content, unless it came from an archive of several files."""
    is_table = content.startswith(_BINARY_TABLES)
    for is_format, read in () if is_table else _RECORDERS:
        if is_format(content):
            log = read(content, settings)
            check_width(sum(len(block.columns) for block in log.blocks), settings)
            return [log]
    is_text = content.startswith(_UNICODE_MARKS) or len(_CONTROL_BYTE.findall(content[:4096])) < 20
    # A recorder's spare words are zeros, and its memory may begin erased.
    may_be_frames = not is_text or b"\0" in content[:4096] or content.startswith(b"\xff" * 16)
    if may_be_frames and not is_table and (found := _read_frames(content, settings, frames)):
        return [found]
    read_grids = partial(read_table, path) if path else partial(_read_member, content)
    try:
        return read_tables(partial(read_grids, settings=settings), settings)
    except InputError as error:
        if is_table or is_text:
            raise
        raise InputError(
            "it is a binary file in no known format: tables (CSV, TSV, Parquet, Excel), PX4 ULog, "
            "ArduPilot DataFlash, MAVLink tlog, ARINC 717 and DASHlink MAT are read"
        ) from error


def _read_frames(content: bytes, settings: IngestSettings, frames: Frames) -> Log | None:
    try:
        layout = frames()
    except ConfigurationError as error:  # the rest of the fleet's files need no layout
        raise InputError(str(error)) from error
    stated = layout.words_per_second if layout else None
    found = find_subframes(content, stated) or (find_subframes(content) if stated else None)
    if found is None:
        return None
    shown = f"it is ARINC 717 data with {found.words_per_second} words a second"
    if layout is None:
        raise InputError(f"{shown}; give its layout under [types.TYPE.arinc717] in fleet.toml")
    if stated and stated != found.words_per_second:
        raise InputError(f"{shown}, but its layout in fleet.toml has {stated}")
    check_width(len(layout.parameters), settings)
    return read_arinc717(found, layout, settings)


def _read_member(content: bytes, layout: Layout, settings: IngestSettings) -> list[Grid]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "member")
        path.write_bytes(content)
        return read_table(path, layout, settings)
