"""The methods that give each indicator one fixed threshold: legacy, Z-score and density."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.limits import side_of
from rotorwatch.core.model_state import ModelState
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Method, Status, Verdicts

# Squares of anything larger overflow, and a wild reading must not turn its threshold infinite.
_LARGEST = 1e140


@dataclass(frozen=True)
class Moments:
    """Sums about ``centre``, one for each indicator."""

    centre: Floats
    count: Ints
    total: Floats
    squares: Floats

    def plus(self, columns: Ints, values: Floats) -> "Moments":
        """With more values, each belonging to the indicator in ``columns``."""
        size = len(self.centre)
        centred = np.clip(values - self.centre[columns], -_LARGEST, _LARGEST)
        return Moments(
            self.centre,
            self.count + np.bincount(columns, minlength=size),
            self.total + np.bincount(columns, centred, size),
            self.squares + np.bincount(columns, centred**2, size),
        )

    def mean_plus(self, sigmas: float) -> Floats:
        """The mean plus so many sample standard deviations."""
        mean = self.total / np.maximum(self.count, 1)
        variance = (self.squares - self.total * mean) / np.maximum(self.count - 1, 1)
        return self.centre + mean + sigmas * np.sqrt(np.maximum(variance, 0))


class Distributions:
    """Every filter in the paper keeps the values up to a cut: a prefix, once they are sorted."""

    def __init__(self, values: Floats) -> None:
        """``values`` has shape (readings, indicators), with NaN for no reading."""
        self._sorted = np.array(values.T, order="C")
        self._sorted.sort(axis=1)
        self._rows = np.arange(len(self._sorted))
        self.counts = self._count_up_to(np.full(len(self._rows), np.inf))
        self._centre = self._sorted[self._rows, np.maximum(self.counts - 1, 0) // 2]
        self._centred = self._sorted - self._centre[:, None]
        np.clip(self._centred, -_LARGEST, _LARGEST, out=self._centred)

    @property
    def is_constant(self) -> np.ndarray:
        return self._sorted[:, 0] == self._sorted[self._rows, np.maximum(self.counts - 1, 0)]

    def percentile(self, percent: float) -> Floats:
        """Interpolated linearly, as ``numpy.percentile`` does."""
        place = np.maximum(self.counts - 1, 0) * (percent / 100)
        below = self._sorted[self._rows, np.floor(place).astype(int)]
        above = self._sorted[self._rows, np.ceil(place).astype(int)]
        return below + (above - below) * (place % 1)

    def up_to(self, cuts: Floats | None = None) -> Moments:
        """The moments of the values at or below each cut; of all values with none."""
        counts = self.counts if cuts is None else self._count_up_to(cuts)
        kept = [row[:count] for row, count in zip(self._centred, counts, strict=True)]
        totals = np.array([row.sum() for row in kept])
        return Moments(self._centre, counts, totals, np.array([_squares(row) for row in kept]))

    def _count_up_to(self, cuts: Floats) -> Ints:
        pairs = zip(self._sorted, np.nan_to_num(cuts, nan=-np.inf, posinf=np.inf), strict=True)
        return np.array([np.searchsorted(row, cut, side="right") for row, cut in pairs], dtype=int)


def _squares(row: Floats) -> float:
    # Not row @ row: BLAS sums in an order that depends on its number of threads.
    return np.einsum("i,i->", row, row)


_known: WeakKeyDictionary[ComponentHistory, Distributions] = WeakKeyDictionary()


def distributions_of(history: ComponentHistory) -> Distributions:
    """Sorted once, however many methods and settings ask."""
    if history not in _known:
        _known[history] = Distributions(history.values)
    return _known[history]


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
    """Each indicator's lowest maximum in ``limits/``. Like the paper's methods, it sees no fall."""

    name = "legacy"
    setting_names = ()

    def _estimate(self, history: ComponentHistory) -> Floats:
        floors = self.settings.floors_among(history.component, history.limits)
        lowest = {
            name: min(ceilings)
            for name, own in history.limits.items()
            if name not in history.as_read
            if (
                ceilings := [
                    each.value
                    for each in own
                    if side_of(each, own, is_watched_down=name in floors) == "max"
                ]
            )
        }
        return np.array([lowest.get(name, np.nan) for name in history.indicators])

    def _status(self, history: ComponentHistory) -> list[Status]:
        return [Status.NO_LIMIT if np.isnan(x) else Status.OK for x in self._estimate(history)]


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
