"""Mends a clock that was set back, and says what is implausible about a recording's times."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.core.wording import count, figure, listing
from rotorwatch.readers.recordings.log import Block, Log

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
