"""The conditioned method, as the pipeline uses it."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import ModelState
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.baselines import KnownParts
from rotorwatch.thresholds.conditioned.basis import Basis, design_of, state_terms_of
from rotorwatch.thresholds.conditioned.health import Scores, combined, noise_correlation
from rotorwatch.thresholds.conditioned.indicator import SIDES, IndicatorModel
from rotorwatch.thresholds.conditioned.learning import Learner, Lesson
from rotorwatch.thresholds.conditioned.openings import Openings
from rotorwatch.thresholds.conditioned.response import NO_NOVELTY, Envelope, Novelty
from rotorwatch.thresholds.conditioned.series import Readings
from rotorwatch.thresholds.settings import Settings, deviate_of
from rotorwatch.thresholds.verdicts import Health, Method, Status, Verdicts


@dataclass(frozen=True)
class _Examination:
    """All of a judgement that the false-alarm rate leaves alone."""

    method: "ConditionedThresholds"
    lessons: dict[int, Lesson]
    counts: list[Ints]
    """For each indicator, the readings in each operation."""
    novelty: Novelty
    scores: dict[float, dict[int, Scores]] = field(default_factory=dict)
    """Those that fitting has worked out already, by rate."""


# Fitting already examines the history, and judging it usually comes next.
_just_fitted: WeakKeyDictionary[ComponentHistory, _Examination] = WeakKeyDictionary()


class ConditionedThresholds(Method):
    """After ``fit``: ``indicators_``, a ``status_`` for each, and ``models_`` by name."""

    name = "conditioned"
    setting_names = (
        "false_alarm_rate", "baseline_operations", "memory_operations", "direction", "directions",
        "state_window_s", "min_operations", "large_change",
    )  # fmt: skip

    indicators_: tuple[str, ...]
    status_: list[Status]
    models_: dict[str, IndicatorModel]
    basis_: Basis | None
    envelope_: Envelope | None
    parts_: KnownParts
    correlation_: Floats

    def fit(self, history: ComponentHistory) -> Self:
        self.indicators_, self.models_, self.envelope_ = history.indicators, {}, None
        self.basis_ = state_terms_of(history.acquisitions).basis
        design = design_of(self.basis_, history.acquisitions) if self.basis_ else None
        readings = Readings(history, history.installation_starts, design)
        self.status_ = [self._status(readings, at) for at in range(len(history.indicators))]
        sides = {
            column: SIDES[self.settings.direction_of(history.component, name)]
            for column, name in enumerate(history.indicators)
            if self.status_[column] is Status.OK
        }
        found, rate = dict[int, Scores](), self.settings.false_alarm_rate
        if sides:
            learner = Learner(readings, sides, self.settings)
            self.envelope_, lessons = learner.envelope, learner.lessons
            self.models_ = {history.indicators[at]: own for at, own in learner.models.items()}
            found = self._scored(history, lessons, rate)
            _just_fitted[history] = _Examination(
                self, lessons, readings.counts, learner.novelty, {rate: found}
            )
        tracks = {column: scores.track for column, scores in found.items()}
        self.parts_ = KnownParts.of(history, {at: own.baselines for at, own in tracks.items()})
        shape = len(history.acquisitions.starts), len(history.indicators)
        self.correlation_ = noise_correlation(tracks, *shape)
        return self

    def _status(self, readings: Readings, column: int) -> Status:
        values, least = readings.history.values[:, column], self.settings.min_operations
        if np.count_nonzero(readings.counts[column]) < least:
            return Status.TOO_LITTLE_HISTORY
        if np.nanmin(values) == np.nanmax(values):
            return Status.CONSTANT
        is_enough = len(readings.trusted_operations(column)) >= least
        return Status.OK if is_enough else Status.TOO_LITTLE_HISTORY

    def judge(self, history: ComponentHistory) -> Verdicts:
        return next(self.judge_at(history, [self.settings.false_alarm_rate]))

    def judge_at(self, history: ComponentHistory, rates: Iterable[float]) -> Iterator[Verdicts]:
        """The verdicts at each false-alarm rate, from one look at the history."""
        examination = self._examine(history)
        return (self._verdicts(history, examination, rate) for rate in rates)

    def _scored(
        self, history: ComponentHistory, lessons: dict[int, Lesson], rate: float
    ) -> dict[int, Scores]:
        """The rate is shared among the indicators, and between the sides that are watched."""
        sides = sum(1 if model.side else 2 for model in self.models_.values())
        deviate = deviate_of(rate / max(sides, 1))
        return {
            column: self.models_[history.indicators[column]].scores(
                own.learner, own.track, self.settings, deviate
            )
            for column, own in lessons.items()
        }

    def _health(self, history: ComponentHistory, found: dict[int, Scores]) -> Health:
        names, acquisitions = history.indicators, history.acquisitions
        shape = len(names), len(acquisitions.starts)
        shifts, alone, sizes, leaps, signs = np.zeros((5, *shape), np.float32)
        at_usual_state, is_judged = np.full(shape, np.nan), np.zeros(shape[1], dtype=bool)
        smallest = np.full((3, len(acquisitions.spans), len(names)), np.nan)
        for column, scores in found.items():
            model, series = self.models_[names[column]], scores.track.series
            cells, is_working = (column, series.rows), series.is_working
            shifts[cells], alone[cells] = scores.shift * is_working, scores.rise * is_working
            sizes[cells], signs[cells] = scores.size * is_working, scores.signs
            leaps[cells] = scores.leap
            is_judged[series.rows] |= is_working
            if names[column] in history.limits:
                at_usual_state[cells] = model.response.scale.inverse(series.residual)
            aircraft = acquisitions.aircraft_of[series.rows]
            newest = np.flatnonzero(np.diff(aircraft, append=-1))
            smallest[:, aircraft[newest], column] = model.smallest_changes(scores, newest)
        known = [self.indicators_.index(name) if name in self.models_ else 0 for name in names]
        correlation = self.correlation_[np.ix_(known, known)]
        for row in np.flatnonzero(leaps.sum(axis=0) >= constants.LEAP):
            # Amber and no more, with a hair over for single precision.
            scores_of_leap = (constants.AMBER + 1e-6) * leaps[:, row] / leaps[:, row].max()
            alone[:, row] = np.maximum(alone[:, row], scores_of_leap)
        index = np.maximum(combined(shifts.T, correlation), alone.max(axis=0))
        return Health(
            np.where(is_judged, index, np.nan), combined(sizes.T, correlation), sizes.max(axis=0),
            np.maximum(shifts, alone).T, signs.T, at_usual_state.T, smallest,
            self.settings.window,
        )  # fmt: skip

    def _verdicts(
        self, history: ComponentHistory, examination: _Examination, rate: float
    ) -> Verdicts:
        acquisitions, names = history.acquisitions, history.indicators
        size, width = len(acquisitions.starts), len(names)
        judged = examination.scores.get(rate) or self._scored(history, examination.lessons, rate)
        health = self._health(history, judged)
        values, expected, thresholds, severity = np.full((4, width, size), np.nan)
        is_learning, base = np.zeros((width, size), dtype=bool), np.full(width, np.nan)
        drivers: list[list[tuple[str, float]]] = [[] for _ in names]
        values[:] = history.peaks.T
        for column, scores in judged.items():
            model, rows = self.models_[names[column]], scores.track.series.rows
            is_single = examination.counts[column][rows] == 1
            readings = np.where(is_single, values[column, rows], np.nan)
            found = model.judge(
                scores, readings, health.scores[rows, column], health.index[rows] > 1
            )
            values[column, rows], expected[column, rows] = found.values, found.expected
            thresholds[column, rows], severity[column, rows] = found.thresholds, found.severity
            is_learning[column, rows] = scores.track.baselines.is_learning
            base[column] = model.base_threshold(scores)
            drivers[column] = model.drivers(self.basis_.parameters if self.basis_ else ())
        known = design_of(self.basis_, acquisitions) if self.basis_ else acquisitions
        is_unfamiliar, is_stateless = np.zeros((2, size), dtype=bool)
        is_unfamiliar[acquisitions.operation_of[examination.novelty.rows]] = True
        is_stateless[acquisitions.operation_of[~known.has_state]] = True
        status = dict(zip(self.indicators_, self.status_, strict=True))
        return Verdicts(
            values.T, thresholds.T, (severity > 1).T,
            [status.get(name, Status.NOT_IN_MODEL) for name in names], base,
            expected=expected.T, severity=severity.T, is_learning=is_learning.T,
            is_unfamiliar=is_unfamiliar, drivers=drivers, is_stateless=is_stateless,
            directions=[self.settings.direction_of(history.component, name) for name in names],
            health=health,
            common_steps={n: np.array(m.steps.times, "M8[us]") for n, m in self.models_.items()},
        )  # fmt: skip

    def _examine(self, history: ComponentHistory) -> _Examination:
        if (fitted := _just_fitted.pop(history, None)) and fitted.method is self:
            return fitted
        starts, continued = self.parts_.locate(history)
        design = design_of(self.basis_, history.acquisitions) if self.basis_ else None
        readings = Readings(history, starts, design)
        novelty = NO_NOVELTY
        if self.basis_ and self.envelope_ and design:
            novelty = self.envelope_.examine(self.basis_, design)
        lessons = {}
        for column, name in enumerate(history.indicators):
            if name not in self.models_ or not readings.counts[column].any():
                continue
            model = self.models_[name]
            series = readings.series(column, model.side, model.response, novelty)
            series = model.steps.taken_from(series, history.acquisitions.calendar)
            known = self.parts_.recall(self.indicators_.index(name), len(starts), continued)
            openings = Openings.of(series, self.settings.baseline_operations, self.settings.window)
            lessons[column] = Lesson(model, openings, known)
        return _Examination(self, lessons, readings.counts, novelty)

    def state(self) -> ModelState:
        description = {
            "settings": self.settings.model_dump(include=set(self.setting_names)),
            "indicators": list(self.indicators_),
            "status": [status.value for status in self.status_],
            "models": {name: model.describe() for name, model in self.models_.items()},
            "parameters": list(self.basis_.parameters) if self.basis_ else [],
        }
        groups = {
            "parts": asdict(self.parts_),
            "basis": self.basis_.arrays if self.basis_ else {},
            "envelope": asdict(self.envelope_) if self.envelope_ else {},
        }
        arrays = {f"{g}_{name}": a for g, group in groups.items() for name, a in group.items()}
        return ModelState(description, arrays | {"correlation": self.correlation_})

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        saved = state.description
        parts, basis, envelope = (
            {k.removeprefix(start): v for k, v in state.arrays.items() if k.startswith(start)}
            for start in ("parts_", "basis_", "envelope_")
        )
        method = cls(Settings(**saved["settings"]))
        method.indicators_ = tuple(saved["indicators"])
        method.status_ = [Status(status) for status in saved["status"]]
        method.models_ = {n: IndicatorModel.from_description(m) for n, m in saved["models"].items()}
        method.basis_ = Basis(tuple(saved["parameters"]), **basis) if basis else None
        method.envelope_ = Envelope(**envelope) if envelope else None
        method.parts_ = KnownParts(**parts)
        method.correlation_ = state.arrays.get("correlation", np.eye(len(method.indicators_)))
        return method
