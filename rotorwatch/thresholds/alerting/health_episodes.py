"""Decides which of a component's alarms are an alert, from the grounds of its health index."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, true_runs
from rotorwatch.core.outcome import Ending
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals.episodes import find_episodes
from rotorwatch.thresholds.alerting.episodes import AlarmEpisode, OnsetShape, ending, operations_to
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.conditioned.criteria import GROWTH_WINDOWS, LASTING
from rotorwatch.thresholds.verdicts import Health

_SETTLED_AFTER = GROWTH_WINDOWS[1]
"""A slight rise that has not grown for so many operations is the part's new normal."""
_BURST = LASTING // 2
"""Large readings in a row that may still be a passing burst."""


def health_episodes(
    evidence: Evidence, health: Health, settings: EpisodeSettings
) -> Iterator[AlarmEpisode]:
    starts = evidence.history.installation_starts
    stops = np.append(starts[1:], len(health.index))
    is_notable = health.index > 1
    for part in np.unique(starts.searchsorted(np.flatnonzero(is_notable), "right") - 1):
        yield from _Part(evidence, health, int(starts[part]), int(stops[part]), settings).episodes()


class _Part:
    """One installed part. Arrays have a row for each of its operations."""

    def __init__(
        self, evidence: Evidence, health: Health, start: int, stop: int, settings: EpisodeSettings
    ) -> None:
        self._evidence, self._start, self._stop, self._settings = evidence, start, stop, settings
        # The index's limits already hold the margin that the default gives a single indicator.
        self._amber = settings.amber_severity / EpisodeSettings().amber_severity
        own = slice(*health.rows.searchsorted([start, stop]))
        is_trusted = evidence.is_trusted[start:stop]

        def whole(values: np.ndarray) -> np.ndarray:
            filled = np.zeros((stop - start, *values.shape[1:]), dtype=values.dtype)
            filled[health.rows[own] - start] = values[own]
            return filled

        self._taking_part = whole(health.is_past) & is_trusted
        is_past = self._taking_part.any(axis=1)
        self._sizes, self._pairs = (whole(m) * is_trusted for m in (health.sizes, health.pairs))
        self._size, self._borne_out = self._sizes.max(axis=1), whole(health.borne_out) * is_past
        # Only the indicator that shows most can clear an alert, and not while its sensor is faulty.
        self._is_judged = is_trusted[:, self._pairs.sum(axis=0).argmax()]
        self._step, self._growth, self._recurring, self._agreed, self._sudden = (
            whole(values) * is_past
            for values in (
                health.step,
                health.growth,
                health.recurring,
                health.agreed,
                health.sudden,
            )
        )
        self._if_growing = 2 * np.maximum(self._size, self._agreed)
        has_grown = np.convolve(self._growth >= self._amber, np.ones(_SETTLED_AFTER))[
            : stop - start
        ]
        self._is_alarm = is_past & ((health.index[start:stop] > 1) | (has_grown > 0))
        self._newest = int(np.flatnonzero(is_trusted.any(axis=1)).max(initial=0))

    def episodes(self) -> Iterator[AlarmEpisode]:
        quiet, spells = self._settings.quiet_operations, list[Ints]()
        for found in find_episodes(self._is_alarm, quiet, is_sound=self._is_judged):
            grounds = found.rows[self._has_grounds[found.rows]]
            if not len(grounds):
                continue
            rows = found.rows[found.rows > grounds[0] - LASTING]
            if spells and self._is_resumed(spells[-1], rows):
                rows = np.append(spells.pop(), rows)
            spells.append(rows)
        return map(self._episode, spells)

    @cached_property
    def _fresh(self) -> Floats:
        """The size of the newest two readings, which have not had the time to last.

        An indicator that has had bursts before, which came to nothing, must wait until it does.
        """
        fresh, amber = np.zeros(len(self._size)), self._amber
        for column in np.flatnonzero(self._pairs[self._newest] >= amber):
            lengths = np.diff(true_runs(self._pairs[: self._newest + 1, column] >= amber))[:-1]
            if np.count_nonzero(lengths < _BURST) < 2:
                fresh[self._newest] = max(fresh[self._newest], self._pairs[self._newest, column])
        return fresh

    @cached_property
    def _red_evidence(self) -> Floats:
        """What is held against ``red_severity``. Whatever is still growing counts twice."""
        grown = self._if_growing * self._keeps_growing
        sudden = self._sudden * (self._fresh > 0)
        return np.maximum.reduce([self._size, self._borne_out, grown, sudden, self._surge])

    @cached_property
    def _surge(self) -> Floats:
        """The newest two readings, on top of a climb. The last of a life does not wait to last."""
        surge, newest = np.zeros(len(self._size)), self._newest
        pairs = self._pairs[: newest + 1][-_BURST:]
        is_climb = pairs.min(axis=0) >= self._amber
        is_climb &= pairs[-1] >= np.maximum(pairs[0] + 1, pairs.max(axis=0))
        surge[newest] = (pairs[-1] * is_climb).max()
        return surge

    @cached_property
    def _keeps_growing(self) -> Bools:
        """For most of the latest readings: for a moment, a step can pass for a climb."""
        latest = np.convolve(self._growth >= self._amber, np.ones(LASTING))[: len(self._growth)]
        return latest > LASTING / 2

    @cached_property
    def _has_grounds(self) -> Bools:
        """What is over stands only if it was red or held its level. The rest was passing."""
        is_red = self._red_evidence >= self._settings.red_severity
        is_held = np.maximum.reduce([self._size, self._step, self._recurring]) >= self._amber
        has_grounds = is_red | is_held | (np.maximum(self._growth, self._fresh) >= self._amber)
        since = np.flatnonzero(self._is_alarm).max(initial=0)
        is_showing = self._is_judged[since + 1 :].sum() < self._settings.quiet_operations
        for spell in find_episodes(has_grounds, _SETTLED_AFTER, is_sound=self._is_judged):
            stands = is_red[spell.rows].any() or is_held[spell.rows].sum() >= 2 * LASTING
            has_grounds[spell.rows] = stands or (not spell.ended and is_showing)
        return has_grounds

    def _is_resumed(self, earlier: Ints, rows: Ints) -> bool:
        """Damage does not heal, so what returns on the same indicators is the same fault."""
        longest = max(self._settings.pause_operations, earlier[-1] - earlier[0])
        before, now = (self._taking_part[each].mean(axis=0) for each in (earlier, rows))
        shared = (before >= before.max() / 2) & (now >= now.max() / 2)
        return bool(rows[0] - earlier[-1] <= longest and shared.any())

    def _episode(self, rows: Ints) -> AlarmEpisode:
        settings, operations = self._settings, self._start + rows
        evidence = self._evidence
        weights = (evidence.severity[operations].clip(0, 1e3) * self._taking_part[rows]).sum(axis=0)
        sizes = np.maximum(
            self._sizes[rows].max(axis=0), self._pairs[rows[-1]] * (self._fresh[rows[-1]] > 0)
        )
        chosen = np.flatnonzero((weights >= weights.max() / 10) | (sizes >= self._amber))
        columns = sorted(chosen.tolist(), key=lambda at: (-max(sizes[at], 1), -weights[at]))
        aircraft = evidence.history.acquisitions.operations["aircraft"].iloc[self._start]
        ended = ending(evidence, aircraft, int(operations[-1]), columns, self._stop, settings)
        is_red = self._is_red(rows, ended)
        severity = np.maximum.reduce([self._red_evidence, self._fresh, self._recurring])[rows].max()
        return AlarmEpisode(
            aircraft, operations, columns, self._stop, "red" if is_red else "amber",
            max(float(severity), self._amber),
            ended,
            raised=self._start + self._raised(rows), manner=self._onset_shape(rows),
            to_red=operations_to(settings.red_severity, rows, self._if_growing[rows])
            if self._keeps_growing[rows[-1]]
            else None,
        )  # fmt: skip

    def _is_red(self, rows: Ints, ended: Ending) -> bool:
        """A burst that has passed is not. With no second indicator, a longer one is a burst too."""
        is_grave = self._red_evidence[rows] >= self._settings.red_severity
        is_burst = is_grave.sum() < LASTING * (1 if self._borne_out[rows].any() else 2)
        return bool(is_grave.any()) and not (is_burst and ended == "cleared")

    def _raised(self, rows: Ints) -> int:
        """The first operation with grounds since the alert was last quiet."""
        pauses = np.flatnonzero(np.diff(rows) > self._settings.quiet_operations)
        latest = rows[pauses[-1] + 1 :] if len(pauses) else rows
        return int(latest[self._has_grounds[latest].argmax()])

    def _onset_shape(self, rows: Ints) -> OnsetShape:
        amber, is_recent = self._amber, rows > rows[-1] - _SETTLED_AFTER
        has_stepped = (self._step[rows] >= amber).any()
        is_growing = self._keeps_growing[rows] if has_stepped else self._growth[rows] >= amber
        if is_growing[is_recent].any():
            return "growing"
        if has_stepped and not is_growing.any() and self._has_held(rows):
            return "step"
        if has_stepped or (self._size[rows] >= amber).any() or is_growing.any():
            return "high"
        return "recurring" if (self._recurring[rows] >= amber).any() else "fresh"

    def _has_held(self, rows: Ints) -> bool:
        """Whether the level has stayed within one large change of where its step took it."""
        sizes = self._size[rows[np.argmax(self._step[rows] >= self._amber) :]]
        newest = max(sizes[-1], self._pairs[rows[-1]].max())
        return bool(np.ptp([sizes[:LASTING].max(), np.quantile(sizes, 0.9), newest]) < 1)
