"""One indicator's residuals, operation by operation, with the flight state taken out."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from rotorwatch.arrays import Bools, Floats, Ints, run_numbers
from rotorwatch.history import ComponentHistory
from rotorwatch.sensors import sensor_faults
from rotorwatch.thresholds.conditioned.basis import Design
from rotorwatch.thresholds.conditioned.response import Response


@dataclass(frozen=True, eq=False)
class Series:
    """The operations that have a reading, all the fleet's parts end to end."""

    operations: Ints
    starts: Ints
    """Where each part begins. A part with no reading begins where the next does."""
    level: Floats
    """What the flight state adds, on the response's scale."""
    residual: Floats
    width: Floats
    """At least 1: how much wider the scatter is for want of a known, familiar flight state."""
    can_teach: Bools
    """False where the sensor was stuck or dead."""

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.operations))

    def spread_out(self, for_each_part: np.ndarray) -> np.ndarray:
        return np.repeat(for_each_part, self.sizes)


class Readings:
    """A history, divided into parts and seen through a basis."""

    def __init__(self, history: ComponentHistory, starts: Ints, design: Design | None) -> None:
        self.history, self.starts, self.design = history, starts, design
        self.is_trusted = _trusted(history)
        """Shape (indicators, acquisitions): read, and by a working sensor."""

    @cached_property
    def part_of(self) -> Ints:
        """For each acquisition."""
        acquisitions = self.history.acquisitions
        return run_numbers(acquisitions.starts[self.starts], len(acquisitions.times))

    def series(self, column: int, response: Response, is_unfamiliar: Bools) -> Series:
        """An operation's residual is the mean over its acquisitions, each by its precision."""
        acquisitions, values = self.history.acquisitions, self.history.values[:, column]
        is_read, scaled = ~np.isnan(values), response.scale.forward(values)
        level, weight = np.zeros(len(values)), is_read.astype(float)
        if self.design and len(response.terms):
            level = response.predict(self.design)
            unknown = self.design.unknown @ response.shares.astype(np.float32)
            doubtful = np.flatnonzero(is_unfamiliar | ~self.design.has_state)
            weight[self.design.incomplete] /= 1 + response.explained * unknown
            weight[doubtful] = is_read[doubtful] / (1 + response.explained)
        residual, is_suspect = scaled - level, is_read & ~self.is_trusted[column]
        residual[~is_read] = 0
        if len(acquisitions.starts) < len(values):
            of = acquisitions.operation_of
            total = np.bincount(of, weight)
            is_read = total > 0
            total[~is_read] = 1
            level, residual = (np.bincount(of, weight * x) / total for x in (level, residual))
            weight = total / np.maximum(np.bincount(of, weight > 0), 1)
            suspects, is_suspect = of[is_suspect], np.zeros(len(total), dtype=bool)
            is_suspect[suspects] = True
        operations = np.flatnonzero(is_read)
        rows = slice(None) if is_read.all() else operations
        return Series(
            operations, np.searchsorted(operations, self.starts),
            level[rows], residual[rows], 1 / np.sqrt(weight[rows]), ~is_suspect[rows],
        )  # fmt: skip


_known: WeakKeyDictionary[ComponentHistory, Bools] = WeakKeyDictionary()


def _trusted(history: ComponentHistory) -> Bools:
    if history not in _known:
        is_trusted = _known[history] = np.ascontiguousarray(~np.isnan(history.values.T))
        for flag in sensor_faults(history):
            is_trusted[history.indicators.index(str(flag.indicator)), flag.rows] = False
    return _known[history]
