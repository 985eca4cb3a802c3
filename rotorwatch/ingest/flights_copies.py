"""Finds the recordings that are further exports of one flight, and names the rest uniquely."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.core.recording import FIXED_CHANNELS, Channel
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.recordings import load_channels

_EPOCH = dt.datetime.fromisoformat("1970-01-01")
_BUCKET_S = 3600
_CHANNELS_COMPARED = 12
# Two exports of one signal differ by rounding and resampling: a small share of its spread.
_TOLERANCE = 0.02
# A channel whose steps are this share of its spread is mostly noise.
_NOISY_STEP = 0.25
_MOSTLY = 0.8


@dataclass(eq=False)
class _Export:
    recording_id: int
    aircraft: str
    given_flight: str
    has_flight_column: bool
    timestamp: dt.datetime
    is_dated: bool
    duration_s: float
    digest: str
    path: str
    format: str
    channels: list[str]
    channel_ids: list[int]
    lost_to: "_Export | None" = None

    @property
    def start_s(self) -> float:
        return (self.timestamp - _EPOCH).total_seconds()

    def keys(self) -> Iterator[Hashable]:
        """Another export of the same flight has one of these too."""
        yield self.aircraft, "digest", self.digest
        yield self.aircraft, "name", self.given_flight
        if self.is_dated:
            first, last = self.start_s // _BUCKET_S, (self.start_s + self.duration_s) // _BUCKET_S
            for hour in range(int(first), int(last) + 1):
                yield self.aircraft, "hour", hour


def settle_names(warehouse: Warehouse) -> None:
    exports = [_Export(**row) for row in warehouse.records("recordings.exports")]
    index: dict[Hashable, list[_Export]] = defaultdict(list)
    for export in exports:
        keys = list(export.keys())
        for rival in dict.fromkeys(other for key in keys for other in index[key]):
            if rival.lost_to is None and _is_same_flight(rival, export, warehouse):
                if not _is_better(export, rival):
                    export.lost_to = rival
                    break
                rival.lost_to = export
        for key in keys if export.lost_to is None else ():
            index[key].append(export)
    names = _unique_names([export for export in exports if export.lost_to is None])
    rows = [
        (
            export.recording_id,
            names.get(export),
            _kept(export).recording_id if export.lost_to else None,
        )
        for export in exports
    ]
    columns = ["recording_id", "flight", "copy_of"]
    warehouse.replace("recording_names", pd.DataFrame(rows, columns=columns))


def _kept(export: _Export) -> _Export:
    while export.lost_to:
        export = export.lost_to
    return export


def _is_same_flight(earlier: _Export, later: _Export, warehouse: Warehouse) -> bool:
    is_same_name = earlier.given_flight == later.given_flight
    are_named = earlier.has_flight_column and later.has_flight_column
    if are_named and not is_same_name:
        return False
    if earlier.digest == later.digest:
        return True
    shared = [name for name in earlier.channels if name in later.channels]
    shared.sort(key=lambda name: name not in FIXED_CHANNELS)
    are_dated = earlier.is_dated and later.is_dated
    # Two recorders on one aircraft are both kept, so that no channel is lost. Two displays of one
    # system differ only in a few channels about themselves.
    are_displays = are_dated and earlier.format == later.format in ("garmin", "dynon")
    needed = min(len(earlier.channels), len(later.channels)) * (_MOSTLY if are_displays else 1)
    if earlier.path == later.path or len(shared) < needed:
        return False
    if not are_dated:
        # With no clock a name proves little, since some recorders count from 1 each day.
        places = {re.sub(r"(\.[A-Za-z]\w*)+$", "", export.path) for export in (earlier, later)}
        return is_same_name and (
            ((are_named or len(places) == 1) and abs(earlier.duration_s - later.duration_s) <= 1)
            or _agree(earlier, later, shared[:_CHANNELS_COMPARED], 0, warehouse)
        )
    offset_s = later.start_s - earlier.start_s
    overlap_s = min(earlier.duration_s, offset_s + later.duration_s) - max(offset_s, 0)
    if overlap_s < 0.9 * min(earlier.duration_s, later.duration_s):
        return False
    return is_same_name or _agree(earlier, later, shared[:_CHANNELS_COMPARED], offset_s, warehouse)


def _agree(
    earlier: _Export, later: _Export, names: list[str], offset_s: float, warehouse: Warehouse
) -> bool:
    def read(export: _Export) -> list[Channel]:
        ids = [export.channel_ids[export.channels.index(name)] for name in names]
        found = load_channels(warehouse, ids)
        return [found[at] for at in ids]

    is_exact, smooth_ones = True, []
    for ours, theirs in zip(read(earlier), read(later), strict=True):
        sparse, dense, shift_s = (
            (ours, theirs, -offset_s) if ours.rate_hz < theirs.rate_hz else (theirs, ours, offset_s)
        )
        times = sparse.times_s + shift_s
        is_shared = (times >= dense.times_s[0]) & (times <= dense.times_s[-1])
        if is_shared.any():
            error = np.abs(sparse.values - dense.resample(times))[is_shared].mean()
            allowed = _TOLERANCE * dense.values.std() + 1e-6 * np.abs(dense.values).max()
            is_exact &= bool(error <= allowed)
            step = np.abs(np.diff(dense.values, prepend=dense.values[0])).mean()
            if step < _NOISY_STEP * dense.values.std():
                smooth_ones.append(error <= allowed + step)
    # Two displays sample at different instants, so their noise differs and the rest is a step out.
    are_dated = earlier.is_dated and later.is_dated
    return is_exact or (
        are_dated and len(smooth_ones) > 1 and float(np.mean(smooth_ones)) >= _MOSTLY
    )


def _is_better(later: _Export, earlier: _Export) -> bool:
    """The fuller export is kept. Between equals, a correction replaces and a copy does not."""
    if abs(later.duration_s - earlier.duration_s) > 0.05 * earlier.duration_s:
        return later.duration_s > earlier.duration_s
    ours, theirs = (
        (len(export.channels), export.is_dated, export.has_flight_column)
        for export in (later, earlier)
    )
    if ours != theirs:
        return ours > theirs
    return later.given_flight == earlier.given_flight and later.digest != earlier.digest


def _unique_names(exports: list[_Export]) -> dict[_Export, str]:
    """An aircraft's first flight of a name keeps it. Later ones add their start, or a number."""
    names: dict[_Export, str] = {}
    taken: set[tuple[str, str]] = set()
    for export in sorted(exports, key=lambda export: export.timestamp):
        name = base = export.given_flight
        if (export.aircraft, name) in taken and export.is_dated:
            name = base = f"{name}@{export.timestamp:%Y-%m-%dT%H:%M:%S}"
        number = 1
        while (export.aircraft, name) in taken:
            number += 1
            name = f"{base}-{number}"
        taken.add((export.aircraft, name))
        names[export] = name
    return names
