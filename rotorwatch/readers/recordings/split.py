"""Cuts a log into recordings, with their clocks checked and their samples in order."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats, run_numbers, run_starts
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import tidy
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.core.text.wording import count, figure, listing
from rotorwatch.core.units import unit_of
from rotorwatch.readers.recordings.log import Block, Column, Log

_ROWS_EACH_SIDE = 5
_MAX_STEPS = 1000
_LONGEST_FLIGHT_S = 24 * 3600
_EARLIEST_LIKELY_YEAR = 2000


def without_steps_back(block: Block, gap_s: float, log: Log) -> Block:
    """Keep the file's order where the clock was set back, by moving the rows before it too.

    Rows that are merely out of order, or that repeat earlier ones, are left to be sorted.
    """
    steps = np.diff(block.seconds)
    backwards = np.flatnonzero(steps < 0) + 1
    if not 0 < len(backwards) <= min(_MAX_STEPS, len(block) / _ROWS_EACH_SIDE):
        return block
    forwards = steps[steps >= 0]
    pace = (
        forwards[forwards <= 3 * np.median(forwards[forwards > 0])].mean() if forwards.any() else 0
    )
    shifts, said = np.zeros(len(block)), []
    for row, stop in pairwise([*backwards.tolist(), len(block)]):
        back_s = -steps[row - 1]
        # With no overlap, a table may as well hold its parts in another order.
        is_telling = (log.is_in_order and back_s < gap_s) or _overlaps(block.seconds, row, stop)
        if (
            pace
            and is_telling
            and _stays_back(block.seconds, row, pace)
            and _is_new(block, row, stop)
        ):
            shifts[:row] -= back_s + pace
            said.append(f"{figure(back_s)} s at line {block.lines[row]}")
    if said:
        log.notes.append(
            f"its clock steps back {listing(said)}; the rows stay in the file's order, "
            "and the earlier ones are timed by the new clock"
        )
    if len(said) < len(backwards) and (shifts == 0).all():
        log.notes.append(
            f"its rows are out of order from line {block.lines[backwards[0]]}, and were sorted"
        )
    is_clock = block.epoch_s is not None and np.array_equal(block.epoch_s, block.seconds)
    seconds = block.seconds + shifts
    return replace(block, seconds=seconds, epoch_s=seconds if is_clock else block.epoch_s)


def _overlaps(seconds: Floats, row: int, stop: int) -> bool:
    """Whether the rows from the step on come among those just before it."""
    before = seconds[:row]
    return bool(((before > seconds[row]) & (before < seconds[stop - 1])).any())


def _stays_back(seconds: Floats, row: int, pace: float) -> bool:
    """After a row that is only misplaced, the clock goes on from where it was."""
    rows = np.arange(max(row - _ROWS_EACH_SIDE, 0), min(row + _ROWS_EACH_SIDE, len(seconds)))
    origins = seconds[rows] - pace * rows
    before, after = origins[rows < row], origins[rows >= row]
    if len(before) < 2 or len(after) < 3:
        return False
    step = after[0] - before[-1]
    shift = np.median(after) - np.median(before)
    return bool(shift < -1.5 * pace and abs(shift - step) < abs(step) / 2)


def _is_new(block: Block, row: int, stop: int) -> bool:
    """Whether the same channels go on with other readings: no second export, no other sensor."""
    columns = [
        column.values
        for column in block.columns.values()
        if not (np.isnan(column.values[:row]).all() or np.isnan(column.values[row:stop]).all())
    ]
    _, earlier, later = np.intersect1d(
        block.seconds[:row], block.seconds[row:stop], return_indices=True
    )
    if not len(later):
        return bool(columns)
    return any(
        not np.array_equal(values[earlier], values[row + later], equal_nan=True)
        for values in columns
    )


def doubts(recording: Recording) -> Iterator[str]:
    if recording.start and recording.start.year < _EARLIEST_LIKELY_YEAR:
        yield f"it is dated {recording.start.year}; check its clock and its unit of time"
    if recording.duration_s > _LONGEST_FLIGHT_S:
        hours = count(round(recording.duration_s / 3600), "hour")
        yield f"flight {recording.flight} lasts {hours}; check the unit of its time column"


GAP_S = 600
"""A silence this long parts two flights."""
NAMED_GAP_S = 6 * 3600
"""The same for rows with one flight name, which may be a flight number that is used every day."""
MAX_DURATION_S = 31 * 86_400
MAX_RECORDINGS = 100_000
_STEPS_IN_A_GAP = 20
_ROWS_AROUND_A_RESET = 5
_EPOCH = dt.datetime.fromisoformat("1970-01-01")


@dataclass(frozen=True)
class FoundFlight:
    recording: Recording
    columns: dict[str, Column]
    """Where each channel came from."""
    has_flight_column: bool
    format: str
    rows: int


def flight_name(path: str, log: Log, logs: Sequence[Log]) -> str:
    """The file's stem; or the member's or the sheet's, where the file holds several."""
    if len(logs) == 1:
        return _stem(path)
    sheets = [log.sheet] if sum(other.member == log.member for other in logs) > 1 else []
    return "-".join([_stem(log.member or path), *sheets])


def _stem(path: str) -> str:
    name = PurePosixPath(path)
    if name.suffix.lower() in (".gz", ".zip") and name.with_suffix("").suffix[1:].isalpha():
        name = name.with_suffix("")
    return tidy(name.stem)


def split_flights(log: Log, aircraft: str, stem: str) -> list[FoundFlight]:
    """The recordings in a prepared log. Rows that are dropped are added to its losses."""
    groups: dict[tuple[str, str], list[Block]] = {}
    for block in filter(len, log.blocks):
        for (owner, name), rows in _by_name(block):
            groups.setdefault((owner or aircraft, name), []).append(rows)
    flights: list[FoundFlight] = []
    for (owner, name), group in groups.items():
        gap_s = NAMED_GAP_S if name else GAP_S
        runs = [group]
        if len(group) == 1:
            runs = [[without_steps_back(run, gap_s, log)] for run in _between_resets(group[0])]
        pieces = [piece for run in runs for piece in _between_gaps(run, gap_s)]
        _check_count(len(flights) + len(pieces))
        pieces = _without_strays(pieces, log)
        for number, piece in enumerate(pieces, start=1):
            flight = name or (stem if len(pieces) == 1 else f"{stem}-{number}")
            flights += _assemble(piece, owner, flight, bool(name), log)
    return flights


def _check_count(recordings: int) -> None:
    if recordings > MAX_RECORDINGS:
        raise InputError(f"it holds more than the limit of {MAX_RECORDINGS:,} flights; split it")


def _by_name(block: Block) -> Iterator[tuple[tuple[str, str], Block]]:
    if block.aircraft is None and block.flights is None:
        yield ("", ""), block
        return
    nothing = np.full(len(block), "", dtype=object)
    owners = nothing if block.aircraft is None else block.aircraft
    flights = nothing if block.flights is None else block.flights
    codes = pd.factorize(owners)[0] * len(block) + pd.factorize(flights)[0]
    order = np.argsort(codes, kind="stable")
    starts = run_starts(codes[order])
    _check_count(len(starts))
    for start, stop in pairwise([*starts, len(order)]):
        yield (owners[order[start]], flights[order[start]]), block.take(order[start:stop])


def _between_resets(block: Block) -> list[Block]:
    """Parts where elapsed time starts again. Rows that are merely out of order stay together."""
    seconds, few = block.seconds, _ROWS_AROUND_A_RESET
    backwards = np.flatnonzero(seconds[1:] < seconds[:-1]) + 1
    is_clock = block.epoch_s is not None and np.array_equal(block.epoch_s, seconds)
    if is_clock or not len(backwards) or len(backwards) * few > len(seconds):
        return [block]
    cuts = [0]
    for row, following in pairwise([*backwards.tolist(), len(seconds)]):
        if row - cuts[-1] < few or len(seconds) - row < few:
            continue
        first, before = seconds[cuts[-1]], seconds[row - few : row].min()
        if (
            seconds[row] <= first + (before - first) / 2
            and seconds[row + 1] < seconds[row - 1]
            and _share_a_channel(block, slice(cuts[-1], row), slice(row, following))
        ):
            cuts.append(row)
    return [block.take(np.arange(start, stop)) for start, stop in pairwise([*cuts, len(seconds)])]


def _share_a_channel(block: Block, before: slice, after: slice) -> bool:
    # A table written one channel after another also starts again, with no new flight.
    return any(
        not np.isnan(column.values[before]).all() and not np.isnan(column.values[after]).all()
        for column in block.columns.values()
    )


def _between_gaps(blocks: list[Block], gap_s: float) -> list[list[Block]]:
    times = np.sort(np.concatenate([block.seconds for block in blocks]))
    steps = np.diff(times)
    if not (steps > gap_s).any():
        return [blocks]
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    starts = times[1:][steps > max(gap_s, _STEPS_IN_A_GAP * usual)]
    _check_count(len(starts))
    pieces: list[list[Block]] = [[] for _ in range(len(starts) + 1)]
    for block in blocks:
        numbers = np.searchsorted(starts, block.seconds, side="right")
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, run_starts(numbers[order])[1:]):
            pieces[numbers[rows[0]]].append(block.take(rows))
    return pieces


def _without_strays(pieces: list[list[Block]], log: Log) -> list[list[Block]]:
    """A few rows far from all the rest have a damaged time, and are no flight."""
    if len(pieces) == 1:
        return pieces
    sizes = [len(np.unique(np.concatenate([b.seconds for b in piece]))) for piece in pieces]
    # One damaged stretch of a binary log spoils a time in each of many types of message.
    few = min(2 if len(log.blocks) == 1 or log.known is None else 20, max(sizes) // 4)
    for piece, size in zip(pieces, sizes, strict=True):
        for block in piece if size <= few else ():
            log.lose(block.part, block.lines, "its time is far from that of every other row")
    return [piece for piece, size in zip(pieces, sizes, strict=True) if size > few]


def _assemble(
    blocks: list[Block], aircraft: str, flight: str, is_named: bool, log: Log
) -> list[FoundFlight]:
    blocks = [_in_order(block, log) for block in blocks]
    zero = min(block.seconds[0] for block in blocks)
    if max(block.seconds[-1] for block in blocks) - zero > MAX_DURATION_S:
        raise InputError(
            f"flight {flight} lasts more than the limit of {MAX_DURATION_S // 86_400} days; "
            "check the unit of its time column"
        )
    if len(blocks) == 1 and len(blocks[0]) > 1 and blocks[0].seconds[-1] == zero:
        log.notes.append(
            "all the rows of a flight have one time, and were spread over a second; "
            "ingest.sample_rate_hz can give their rate"
        )
    channels, columns = {}, {}
    for block in blocks:
        # Seconds since 1970 are exact only to a fraction of a microsecond.
        times = np.round(block.seconds - zero, 6)
        clocks: dict[bytes, Floats] = {}
        for name, column in block.columns.items():
            if (is_read := ~np.isnan(column.values)).any():
                if (rows := np.packbits(is_read).tobytes()) not in clocks:
                    clocks[rows] = _spread_ties(times[is_read])
                channels[name] = Channel(clocks[rows], column.values[is_read])
                columns[name] = column
    if not channels:
        for block in blocks:
            log.lose(block.part, block.lines, f"flight {flight} has no readings")
        return []
    units = {name: unit for name, c in columns.items() if (unit := c.unit or unit_of(name))}
    recording = Recording(aircraft, flight, _start(blocks, zero), channels, log.airframe, units)
    log.notes += doubts(recording)
    return [FoundFlight(recording, columns, is_named, log.format, sum(map(len, blocks)))]


def _in_order(block: Block, log: Log) -> Block:
    """Sorted by time, less the rows that repeat another in every cell."""
    if (block.seconds[1:] > block.seconds[:-1]).all():
        return block
    if (block.seconds[1:] < block.seconds[:-1]).any():
        block = block.take(np.argsort(block.seconds, kind="stable"))
    is_tied = block.seconds[1:] == block.seconds[:-1]
    tied = np.flatnonzero(np.r_[is_tied, False] | np.r_[False, is_tied])
    cells = np.column_stack(
        [block.seconds[tied], *(c.values[tied] for c in block.columns.values())]
    )
    cells = np.where(np.isnan(cells), np.nan, cells + 0.0)  # one spelling of NaN and of zero
    _, firsts = np.unique(cells.view(f"V{8 * cells.shape[1]}"), return_index=True)
    copies = np.delete(tied, firsts)
    if not len(copies):
        return block
    log.lose(
        block.part, block.lines[copies], "duplicate: an earlier row says the same", is_harmless=True
    )
    return block.take(np.delete(np.arange(len(block)), copies))


def _spread_ties(times: Floats) -> Floats:
    """Samples that share a time, from a clock coarser than they are, share the tick evenly.

    >>> _spread_ties(np.array([0.0, 1, 1, 3, 4])).tolist()
    [0.0, 1.0, 1.5, 3.0, 4.0]
    """
    if (times[1:] > times[:-1]).all():
        return times
    starts = run_starts(times)
    steps = np.diff(times[starts])
    tick = float(np.quantile(steps, 0.25, method="lower")) if len(steps) else 1.0
    room = np.minimum(np.r_[steps, tick], tick) / np.diff(starts, append=len(times))
    runs = run_numbers(starts, len(times))
    return times + (np.arange(len(times)) - starts[runs]) * room[runs]


def _start(blocks: list[Block], zero: float) -> dt.datetime | None:
    for block in blocks:
        if block.epoch_s is not None and (is_dated := ~np.isnan(block.epoch_s)).any():
            row = int(is_dated.argmax())
            return _EPOCH + dt.timedelta(seconds=block.epoch_s[row] - (block.seconds[row] - zero))
    return None
