"""The methods that give each indicator one fixed threshold: legacy, Z-score and density."""

from abc import abstractmethod
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import ModelState
from rotorwatch.thresholds.distribution import distributions_of
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Method, Status, Verdicts


class FixedThresholds(Method):
    """After ``fit``: ``indicators_``, and a ``threshold_`` and a ``status_`` for each."""

    @abstractmethod
    def _estimate(self, history: ComponentHistory) -> Floats: ...

    def _status(self, history: ComponentHistory) -> list[Status]:
        read = [np.count_nonzero(~np.isnan(column)) for column in history.peaks.T]
        is_short = np.less(read, self.settings.min_operations)
        is_constant = distributions_of(history).is_constant
        return [
            Status.TOO_LITTLE_HISTORY if short else Status.CONSTANT if constant else Status.OK
            for short, constant in zip(is_short, is_constant, strict=True)
        ]

    def fit(self, history: ComponentHistory) -> Self:
        self.indicators_ = history.indicators
        self.status_ = self._status(history)
        estimate = self._estimate(history)
        self.threshold_ = np.where([s is Status.OK for s in self.status_], estimate, np.nan)
        return self

    def judge(self, history: ComponentHistory) -> Verdicts:
        base, status = self._aligned(history)
        thresholds = np.broadcast_to(base, history.peaks.shape)
        return Verdicts(history.peaks, thresholds, history.peaks > base, status, base)

    def _aligned(self, history: ComponentHistory) -> tuple[Floats, list[Status]]:
        """The thresholds and statuses in the order of this history's indicators."""
        position = {name: at for at, name in enumerate(self.indicators_)}
        columns = [position.get(name, -1) for name in history.indicators]
        status = [*self.status_, Status.NOT_IN_MODEL]
        return np.append(self.threshold_, np.nan)[columns], [status[at] for at in columns]

    def state(self) -> ModelState:
        description = {
            "settings": self.settings.model_dump(include=set(self.setting_names)),
            "indicators": list(self.indicators_),
            "status": [status.value for status in self.status_],
        }
        return ModelState(description, {"threshold": self.threshold_})

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        method = cls(Settings(**state.description["settings"]))
        method.indicators_ = tuple(state.description["indicators"])
        method.status_ = [Status(status) for status in state.description["status"]]
        method.threshold_ = state.arrays["threshold"]
        return method


class LegacyThresholds(FixedThresholds):
    """The fixed limits in use today. Like the paper's methods, it watches only for a rise."""

    name = "legacy"
    setting_names = ()

    def _estimate(self, history: ComponentHistory) -> Floats:
        return np.array([history.limits.get(name, np.nan) for name in history.indicators])

    def _status(self, history: ComponentHistory) -> list[Status]:
        floors = self.settings.floors_among(history.component, history.limits)
        ceilings = history.limits.keys() - floors
        return [Status.OK if name in ceilings else Status.NO_LIMIT for name in history.indicators]


class ZScoreThresholds(FixedThresholds):
    """Mean + 3 sd of the values that are not themselves above mean + 3 sd."""

    name = "zscore"
    setting_names = ("sigmas", "spike_sigmas", "min_operations")

    def _estimate(self, history: ComponentHistory) -> Floats:
        values = distributions_of(history)
        spike_cut = values.up_to().mean_plus(self.settings.spike_sigmas)
        return values.up_to(spike_cut).mean_plus(self.settings.sigmas)


class DensityThresholds(FixedThresholds):
    """Mean + 3 sd of the values up to the trimming percentile."""

    name = "density"
    setting_names = ("sigmas", "trimming", "min_operations")

    def _estimate(self, history: ComponentHistory) -> Floats:
        values = distributions_of(history)
        trimming_cut = values.percentile(self.settings.trimming)
        return values.up_to(trimming_cut).mean_plus(self.settings.sigmas)
