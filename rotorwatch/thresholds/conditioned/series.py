"""One indicator's residuals, operation by operation, with the flight state taken out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, run_numbers
from rotorwatch.core.history import ComponentHistory
from rotorwatch.signals.sensors import sensor_faults
from rotorwatch.thresholds.conditioned.basis import Design
from rotorwatch.thresholds.conditioned.response import Novelty, Response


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
    is_working: Bools
    """As ``can_teach``; but where a fall is the fault, a sensor that still responds is believed."""
    accepted: Sequence[int] = ()
    """The parts that begin where an analyst accepted the level of the one before."""

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.operations))

    @property
    def rows(self) -> Ints | slice:
        """``operations`` as an index. Most series miss none, and a slice is much quicker."""
        size = len(self.operations)
        return slice(size) if size and self.operations[-1] == size - 1 else self.operations

    def spread_out(self, for_each_part: np.ndarray) -> np.ndarray:
        return np.repeat(for_each_part, self.sizes)


class Readings:
    """A history, divided into parts and seen through a basis."""

    def __init__(self, history: ComponentHistory, starts: Ints, design: Design | None) -> None:
        self.history, self.starts, self.design = history, starts, design
        self.is_read = np.ascontiguousarray(~np.isnan(history.values.T))
        """Shape (indicators, acquisitions)."""
        self.counts = [self._total(is_read.astype(np.int32)) for is_read in self.is_read]
        """For each indicator, the readings in each operation."""
        self.is_trusted = self.is_read.copy()
        """Read, and by a working sensor."""
        self._can_teach = np.ones((len(self.counts), len(history.acquisitions.starts)), dtype=bool)
        self._responds = self._can_teach.copy()
        for flag in sensor_faults(history):
            column = history.indicators.index(str(flag.indicator))
            self.is_trusted[column, flag.rows] = False
            operations = history.acquisitions.operation_of[flag.rows]
            operations = operations[self.is_read[column, flag.rows]]
            self._can_teach[column, operations] = False
            self._responds[column, operations] = flag.still_responds
        self._read_operations = [np.flatnonzero(counts > 0) for counts in self.counts]

    def trusted_operations(self, column: int) -> Ints:
        """Those that have a reading, and none from a faulty sensor."""
        return np.flatnonzero((self.counts[column] > 0) & self._can_teach[column])

    @cached_property
    def part_of(self) -> Ints:
        """For each acquisition."""
        acquisitions = self.history.acquisitions
        return run_numbers(acquisitions.starts[self.starts], len(acquisitions.times))

    def series(self, column: int, side: int, response: Response, novelty: Novelty) -> Series:
        """An operation's residual is the mean over its acquisitions, each by its precision."""
        is_read, counts = self.is_read[column], self.counts[column]
        if self.design and len(response.coefficients):
            level = response.predict(self.design)
            variance = response.doubt(self.design, novelty, level)
            variance += 1
        else:
            level, variance = np.zeros(len(is_read)), np.ones(len(is_read))
        residual = response.scale.forward(self.history.values[:, column])
        residual -= level
        operations = self._read_operations[column]
        rows = slice(None) if len(operations) == len(counts) else operations
        if len(counts) < len(is_read):
            residual[~is_read] = 0
            weight = is_read / variance
            total = self._total(weight)[rows]
            level, residual = (self._total(weight * x)[rows] / total for x in (level, residual))
            variance = counts[rows] / total
        else:
            level, residual, variance = level[rows], residual[rows], variance[rows]
        starts, can_teach = np.searchsorted(operations, self.starts), self._can_teach[column]
        width = np.sqrt(variance, out=variance)
        is_working = self._responds[column] if side < 0 else can_teach
        return Series(
            operations, starts, level, residual, width, can_teach[rows], is_working[rows],
            self._accepted,
        )  # fmt: skip

    @cached_property
    def _accepted(self) -> list[int]:
        return np.flatnonzero(np.isin(self.starts, self.history.accepted_starts)).tolist()

    def _total(self, values: np.ndarray) -> np.ndarray:
        """Over each operation's acquisitions."""
        starts = self.history.acquisitions.starts
        return values if len(starts) == len(values) else np.add.reduceat(values, starts)
