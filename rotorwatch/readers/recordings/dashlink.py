"""NASA DASHlink flight data: a MAT file with one structure for each channel."""

from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.airframe import AEROPLANE, Airframe
from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.core.text.wording import count
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.matlab import STRUCTURE, MatFile
from rotorwatch.readers.recordings.channels import targets_by_name
from rotorwatch.readers.recordings.log import Block, Column, Log
from rotorwatch.readers.recordings.messages import Messages
from rotorwatch.settings.ingest import IngestSettings


def is_mat(content: bytes) -> bool:
    return content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI")


def read_structures(content: bytes, settings: IngestSettings) -> tuple[dict[str, Any], int]:
    """Each structure by name, and the number of other or damaged variables."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file; save it with the option -v7")
    file, unread = MatFile(content, settings), 0
    structures: dict[str, Any] = {}
    for variable in file.variables():
        try:
            found = file.read(variable, (STRUCTURE,), simplify_cells=True)
        except InputError:
            raise
        except Exception:  # damage raises any of a dozen types
            found = {}
        own = {name: value for name, value in found.items() if isinstance(value, dict)}
        structures |= own
        unread += not own
    return structures, unread


# An accelerometer that drops out reads the bottom of its range.
_DROPOUTS = {"VRTG": -3.375, "LATG": -1.0833, "LONG": -1.0833}
_TICKS_USED = 21
_DATE = {"year": "DATE_YEAR", "month": "DATE_MONTH", "day": "DATE_DAY"}
_TIME = {"GMT_HOUR": (3600, 24), "GMT_MINUTE": (60, 60), "GMT_SEC": (1, 60)}


def read_dashlink(content: bytes, settings: IngestSettings) -> Log:
    log = Log("dashlink", [], airframe=Airframe(AEROPLANE))
    structures, unread = read_structures(content, settings)
    channels = {name: found for name, found in structures.items() if _is_channel(found)}
    if not channels:
        raise InputError(
            "it is a MAT file with no readable channel; a DASHlink file has a structure with "
            "data and Rate for each"
        )
    check_unpacked_size(sum(8 * np.size(found["data"]) for found in channels.values()), settings)
    if unread := unread + len(structures) - len(channels):
        log.notes.append(f"{count(unread, 'variable')} could not be read: damaged, or no channel")
    blocks: dict[tuple[float, int], Block] = {}
    for name, found in channels.items():
        values, rate = np.array(found["data"], dtype=float, ndmin=1), float(found["Rate"])
        values[np.isinf(values) | (np.abs(values - _DROPOUTS.get(name, np.nan)) < 1e-4)] = np.nan
        rows = np.arange(len(values))
        block = blocks.setdefault(
            (rate, len(values)), Block(rows / rate, {}, rows + 1, f"{rate:g} Hz")
        )
        unit = found.get("Units")
        is_given = isinstance(unit, str) and not unit.startswith("<")
        block.columns[name] = Column(values, name, unit if is_given else "")
    log.blocks = list(blocks.values())
    columns = {name: column for block in log.blocks for name, column in block.columns.items()}
    log.known = targets_by_name(columns, log.format)
    _add_clock(Messages(log.blocks))
    return log


def _is_channel(found: dict[str, Any]) -> bool:
    data, rate = found.get("data"), found.get("Rate")
    data = np.asarray(None if isinstance(data, list) else data)  # a list is a cell array
    is_series = data.dtype.kind in "iufb" and data.ndim <= 1 and data.size > 0
    return is_series and isinstance(rate, int | float) and 0 < rate < np.inf


def _add_clock(messages: Messages) -> None:
    """The clock ticks every few seconds, and reads nonsense while its unit is off."""
    if not all(map(messages.first, [*_DATE.values(), *_TIME])):
        return
    block = messages.block("GMT_SEC")

    def read(name: str) -> Floats:
        rows = np.searchsorted(messages.block(name).seconds, block.seconds, side="right") - 1
        return messages.values(name)[rows]

    parts = pd.DataFrame({part: read(name) for part, name in _DATE.items()})
    parts = parts.where((parts > 0) & (parts < 2100))
    days = pd.to_datetime(parts, errors="coerce").to_numpy("datetime64[s]")
    epoch_s = (days - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    for name, (seconds, limit) in _TIME.items():
        epoch_s += np.where(read(name) < limit, read(name) * seconds, np.nan)
    is_tick = np.diff(epoch_s, prepend=np.nan) > 0
    if is_tick.any():
        block.epoch_s = block.seconds + np.median((epoch_s - block.seconds)[is_tick][:_TICKS_USED])
