"""The conditioned method, as the pipeline uses it."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import ModelState
from rotorwatch.thresholds.conditioned.baselines import Baselines, KnownParts, Openings
from rotorwatch.thresholds.conditioned.basis import Basis, design_of, state_terms_of
from rotorwatch.thresholds.conditioned.component import Component
from rotorwatch.thresholds.conditioned.criteria import noise_correlation
from rotorwatch.thresholds.conditioned.evidence import Evidence
from rotorwatch.thresholds.conditioned.indicator import SIDES, IndicatorModel
from rotorwatch.thresholds.conditioned.learning import Learner
from rotorwatch.thresholds.conditioned.response import NO_NOVELTY, Envelope, Novelty
from rotorwatch.thresholds.conditioned.series import Readings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Health, Method, Status, Verdicts


@dataclass(frozen=True)
class _Examination:
    """All of a judgement that the false-alarm rate leaves alone."""

    method: "ConditionedThresholds"
    evidence: dict[int, Evidence]
    counts: list[Ints]
    """For each indicator, the readings in each operation."""
    novelty: Novelty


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
        evidence = {}
        if sides:
            learner = Learner(readings, sides, self.settings)
            self.models_ = {history.indicators[at]: found for at, found in learner.models.items()}
            self.envelope_, evidence = learner.envelope, learner.evidence
            _just_fitted[history] = _Examination(self, evidence, readings.counts, learner.novelty)
        self.parts_ = KnownParts.of(history, {at: e.baselines for at, e in evidence.items()})
        shape = len(history.acquisitions.starts), len(history.indicators)
        self.correlation_ = noise_correlation(evidence, *shape)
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

    def _weigh(
        self, history: ComponentHistory, examination: _Examination, rate: float
    ) -> tuple[Health, Bools]:
        names, size = history.indicators, len(history.acquisitions.starts)
        judged = {at: (self.models_[names[at]], own) for at, own in examination.evidence.items()}
        known = [self.indicators_.index(names[at]) for at in judged]
        settings = self.settings.model_copy(update={"false_alarm_rate": rate})
        at_usual_state = np.full((len(names), size), np.nan).T
        for at, (model, evidence) in judged.items():
            if names[at] in history.limits:
                series = evidence.series
                at_usual_state[series.rows, at] = model.response.scale.inverse(series.residual)
        component = Component(
            judged, self.correlation_[np.ix_(known, known)], settings, (size, len(names))
        )
        return component.weigh(at_usual_state)

    def _verdicts(
        self, history: ComponentHistory, examination: _Examination, rate: float
    ) -> Verdicts:
        acquisitions, names = history.acquisitions, history.indicators
        size, width = len(acquisitions.starts), len(names)
        health, alarms = self._weigh(history, examination, rate)
        values, expected, thresholds, severity = np.full((4, width, size), np.nan)
        is_learning, base = np.zeros((width, size), dtype=bool), np.full(width, np.nan)
        drivers: list[list[tuple[str, float]]] = [[] for _ in names]
        values[:] = history.peaks.T
        for column, evidence in examination.evidence.items():
            model, rows = self.models_[names[column]], evidence.series.rows
            is_single = examination.counts[column][rows] == 1
            readings = np.where(is_single, values[column, rows], np.nan)
            found = model.judge(evidence, readings, rate, alarms[rows, column])
            values[column, rows], expected[column, rows] = found.values, found.expected
            thresholds[column, rows], severity[column, rows] = found.thresholds, found.severity
            is_learning[column, rows] = evidence.is_learning
            base[column] = model.base_threshold(rate)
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
        evidence = {}
        for column, name in enumerate(history.indicators):
            if name not in self.models_ or not readings.counts[column].any():
                continue
            model, length = self.models_[name], self.settings.baseline_operations
            series = readings.series(column, model.response, novelty)
            own, norm, openings = self.indicators_.index(name), model.norm, None
            known = self.parts_.recall_all(own, series.starts, continued)
            if known is None:
                openings = Openings.of(series, length, model.side, norm.resolution)
                fresh = Baselines.of(series, openings, norm, model.side, model.response.optimism)
                known = self.parts_.recall(own, fresh, series.starts, continued)
            gain = 1 / self.settings.memory_operations
            evidence[column] = Evidence(series, norm, known, gain, openings)
        return _Examination(self, evidence, readings.counts, novelty)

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
