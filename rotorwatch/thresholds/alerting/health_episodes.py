"""Turns a component's health index into alerts, by how far it has gone and how fast."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.history import records_of
from rotorwatch.core.lengths import LONG_WINDOWS
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals.episodes import find_episodes
from rotorwatch.thresholds.alerting.episodes import AlarmEpisode, ending
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.verdicts import Health


def health_episodes(
    evidence: Evidence, health: Health, settings: EpisodeSettings
) -> Iterator[AlarmEpisode]:
    starts = evidence.history.installation_starts
    stops = np.append(starts[1:], len(health.index))
    failing = failing_index(evidence, health)
    is_amber = health.index >= np.clip(failing, 1, settings.amber_severity)
    for part in np.unique(starts.searchsorted(np.flatnonzero(is_amber), "right") - 1):
        own = np.arange(starts[part], stops[part])
        # An operation says nothing if it lacks the indicator that shows most, and none alarms.
        is_alarm = health.index[own] > 1
        own = own[is_alarm | evidence.is_trusted[own, _leaders(health, own[is_alarm])[0]]]
        red_index = np.maximum(failing[own], settings.amber_severity)
        danger = np.maximum(health.size[own] / settings.red_severity, health.index[own] / red_index)
        found = _Part(evidence, health, settings, own, int(stops[part]), is_amber[own], danger)
        yield from found.episodes()


def failing_index(evidence: Evidence, health: Health) -> Floats:
    """For each operation, a little under the index at which parts had failed by then, or infinity.

    A failure counts only after its record's time, so none is scored by a limit that it taught.
    """
    acquisitions, failures = evidence.history.acquisitions, []
    starts, times = evidence.history.installation_starts, acquisitions.operation_times
    for event in records_of(evidence.history.events, ["failure"]):
        if span := acquisitions.spans.get(event["aircraft"]):
            stop = span.start + int(times[span].searchsorted(event["timestamp"], "right"))
            start = max(stop - health.window, starts[starts.searchsorted(stop) - 1], span.start)
            # A failure that gave no sign says nothing of how far a sign can go.
            if (index := np.fmax.reduce(health.index[start:stop], initial=0)) > 1:
                failures.append((event["timestamp"], index))
    failures.sort()
    seen, learned = np.array([index for _, index in failures]), [np.inf] * (len(failures) + 1)
    for count in range(1, len(failures) + 1):
        lowest = np.sort(seen[:count])[int((1 - constants.RECORD_SHARE) * count)]
        learned[count] = constants.FAILURE_MARGIN * lowest
    recorded = np.array([time for time, _ in failures], times.dtype)
    return np.array(learned)[recorded.searchsorted(times)]


@dataclass(frozen=True, eq=False)
class _Part:
    """One installed part. The arrays have a row for each of its judged operations."""

    evidence: Evidence
    health: Health
    settings: EpisodeSettings
    operations: Ints
    stop: int
    is_amber: Bools
    danger: Floats
    """How far it has gone toward red, which is 1."""

    def episodes(self) -> Iterator[AlarmEpisode]:
        spells: list[Ints] = []
        for found in find_episodes(self._index > 1, self.settings.quiet_operations):
            if spells and self._is_resumed(spells[-1], found.rows):
                spells[-1] = np.append(spells[-1], found.rows)
            elif len(raised := found.rows[self.is_amber[found.rows]]):
                spells.append(found.rows[found.rows > raised[0] - self.health.window])
        for rows in spells:
            while (later := self._later_fault(rows)) and self.is_amber[rows[later:]].any():
                taken_over = int(self.operations[rows[later]])
                yield replace(
                    self._episode(rows[:later]),
                    ended="cleared",
                    ended_at=taken_over,
                    is_overtaken=True,
                )
                rows = rows[later:]
            yield self._episode(rows)

    @cached_property
    def _index(self) -> Floats:
        return self.health.index[self.operations]

    @cached_property
    def _is_red(self) -> Bools:
        """It has been there for two operations, or climbs so fast that it is about to be."""
        held = np.minimum(self.danger, _earlier(self.danger, 1))
        rises = self._rises(1)
        slope = np.median(rises, axis=0) * (rises.min(axis=0) > 0)
        return self.is_amber & (held + (constants.CLIMB + 1) * slope >= 1)

    @cached_property
    def _to_red(self) -> Floats:
        """The operations until it is red at its least recent slope, where that is near enough.

        A slope is followed for at most three times the stretch that it was measured on.
        """
        found = np.full(len(self.danger), np.inf)
        for stride in (self.health.window, 1):
            wait = (1 - self.danger) / np.maximum(self._rises(stride).min(axis=0), 1e-9)
            found = np.where(wait <= constants.CLIMB**2 * stride, np.minimum(wait, found), found)
        return found

    def _rises(self, stride: int) -> Floats:
        """A row for each of the latest: the rise for one operation, over ``stride`` of them."""
        levels = [_earlier(self.danger, stride * steps) for steps in range(constants.CLIMB + 1)]
        return -np.diff(levels, axis=0) / stride

    def _leaders(self, rows: Ints) -> list[int]:
        return _leaders(self.health, self.operations[rows])

    def _is_resumed(self, earlier: Ints, rows: Ints) -> bool:
        """Damage does not heal, so what returns on the same indicators is the same fault."""
        longest = max(self.settings.pause_operations, earlier[-1] - earlier[0])
        is_same = self._leaders(rows)[0] in self._leaders(earlier)
        return bool(is_same and rows[0] - earlier[-1] <= longest and self.is_amber[rows].any())

    def _later_fault(self, rows: Ints) -> int | None:
        """Where an amber that has stood for long leaps to twice its record, as a new fault does."""
        recent = LONG_WINDOWS * self.health.window
        is_new, is_usual = np.zeros(len(rows), dtype=bool), np.ones(len(rows), dtype=bool)
        for values in (self._index[rows], self.health.size[self.operations[rows]]):
            record = np.maximum(_earlier(np.maximum.accumulate(values), recent), constants.SUPPORT)
            is_new |= values >= constants.RECORD_MARGIN * record
            is_usual &= values <= record
        is_new &= ~_earlier(np.logical_or.accumulate(self._is_red[rows]), 1)
        is_new[
            : int(self.is_amber[rows].argmax()) + max(self.settings.pause_operations, recent)
        ] = False
        if not is_new.any():
            return None
        # It began with the reading before the first that could confirm it.
        return int(np.flatnonzero(is_usual[: is_new.argmax()])[-1]) or None

    def _quiet_to_clear(self, rows: Ints) -> int:
        """What rests on one operation falls with the next; what comes and goes may only pause."""
        if len(rows) == 1:
            return 1
        twice_the_pause = min(2 * int(np.diff(rows).max() - 1), self.settings.pause_operations)
        return max(twice_the_pause, self.settings.quiet_operations)

    def _episode(self, rows: Ints) -> AlarmEpisode:
        evidence, operations = self.evidence, self.operations[rows]
        columns, window = self._leaders(rows), self.health.window
        aircraft = evidence.history.acquisitions.operations["aircraft"].iloc[operations[0]]
        quiet = self._quiet_to_clear(rows)
        ended, ended_at = ending(evidence, aircraft, int(operations[-1]), columns, self.stop, quiet)
        is_amber, red = self.is_amber[rows], operations[self._is_red[rows]]
        # A warning counts from the last time that the alert came back.
        pauses = np.diff(rows, prepend=rows[0]) > self.settings.quiet_operations
        spells = np.cumsum(pauses)[is_amber]
        # A new part's amber that clears was its running-in, however long that took.
        ambers = operations[is_amber]
        if (is_learning := evidence.verdicts.is_learning) is not None:
            ambers = ambers[~is_learning[ambers, columns[0]]]
        is_brief = len(ambers) < LONG_WINDOWS * window and len(red) < 2 * window
        # The soonest that it has ever looked, so that the advice never relaxes.
        to_red = self._to_red[rows[is_amber]].min()
        # Size tells a source from its neighbours. The index tells when a slight fault worsens.
        severity = (self.health.largest[operations] + (1 + np.log(self._index[rows])) / 2).max()
        return AlarmEpisode(
            aircraft, operations, columns, self.stop, max(float(severity), 1), ended,
            raised=int(operations[is_amber][spells.searchsorted(spells[-1])]),
            red_at=int(red[0]) if len(red) else None,
            ended_at=ended_at, to_red=float(to_red),
            is_brief=is_brief,
        )  # fmt: skip


def _leaders(health: Health, operations: Ints) -> list[int]:
    """The indicators that take part in those operations, the strongest first."""
    weights = np.maximum(health.scores[operations] - constants.SUPPORT, 0).sum(axis=0, dtype=float)
    return [int(at) for at in np.argsort(-weights) if weights[at] >= weights.max() / 10]


def _earlier(values: np.ndarray, steps: int) -> np.ndarray:
    """Each value ``steps`` rows before; the first, where there is none."""
    return values[np.maximum(np.arange(len(values)) - steps, 0)]
