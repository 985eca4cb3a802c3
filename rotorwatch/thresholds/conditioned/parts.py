"""The parts that a model has met, so that it can judge readings that come without their past."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, Labels, Times
from rotorwatch.core.history import ComponentHistory
from rotorwatch.thresholds.conditioned.baselines import Baselines


@dataclass(frozen=True, eq=False)
class KnownParts:
    aircraft: Labels
    operations: Labels
    times: Times
    """Of each part's first operation."""
    baselines: Floats
    """Shape (indicators, 3, parts): offset, spread and allowance."""

    @classmethod
    def of(cls, history: ComponentHistory, baselines: dict[int, Baselines]) -> Self:
        firsts = history.acquisitions.operations.iloc[history.installation_starts]
        table = np.full((len(history.indicators), 3, len(firsts)), np.nan)
        for column, found in baselines.items():
            table[column] = found.offset, found.spread, found.allowance
        aircraft, operations = (
            np.array(firsts[name].tolist(), dtype=str) for name in ("aircraft", "operation")
        )
        return cls(aircraft, operations, firsts["timestamp"].to_numpy("datetime64[us]"), table)

    def locate(self, history: ComponentHistory) -> tuple[Ints, dict[int, int]]:
        """Each part's first operation; and which known part each is, if it was fitted earlier.

        A history that comes with maintenance records is believed over what is remembered.
        """
        acquisitions = history.acquisitions
        starts, continued = set(history.installation_starts.tolist()), {}
        is_renewal = np.append(False, self.aircraft[1:] == self.aircraft[:-1])
        for part, (aircraft, time) in enumerate(zip(self.aircraft, self.times, strict=True)):
            if not (span := acquisitions.spans.get(aircraft)):
                continue
            times = acquisitions.operation_times[span]
            if time < times[0]:
                continued[span.start] = part
            elif is_renewal[part] and history.events.empty and time <= times[-1]:
                first = span.start + np.searchsorted(times, time)
                stop = span.start + np.searchsorted(times, time, "right")
                tied = acquisitions.operations["operation"].iloc[first:stop].tolist()
                name = self.operations[part]
                start = int(first) + (tied.index(name) if name in tied else 0)
                starts.add(start)
                continued.pop(start, None)
        ordered = np.array(sorted(starts))
        return ordered, {int(np.searchsorted(ordered, at)): part for at, part in continued.items()}

    def recall_all(self, column: int, starts: Ints, continued: dict[int, int]) -> Baselines | None:
        """If every part's baseline is remembered, so that none need be learned."""
        if len(continued) < len(starts):
            return None
        known = [continued[part] for part in range(len(starts))]
        offset, spread, allowance = self.baselines[column][:, known]
        if np.isnan(offset).any():
            return None
        return Baselines(starts, offset, spread, allowance, np.zeros(len(starts), dtype=bool))

    def recall(
        self, column: int, fresh: Baselines, starts: Ints, continued: dict[int, int]
    ) -> Baselines:
        """``fresh``, with what is remembered for parts whose opening is not in the history."""
        if not continued:
            return fresh
        here, there = np.array(list(continued.items())).T
        table, ends = np.array([fresh.offset, fresh.spread, fresh.allowance]), fresh.ends.copy()
        has_own = ~np.isnan(self.baselines[column, 0, there])
        here, there = here[has_own], there[has_own]
        table[:, here], ends[here] = self.baselines[column][:, there], starts[here]
        is_bad = fresh.is_bad & np.isnan(table[0])
        return Baselines(ends, table[0], table[1], table[2], is_bad)
