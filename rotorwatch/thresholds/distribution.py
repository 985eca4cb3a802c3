"""The statistics of each indicator's values, for any upper cut, from one sort."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.history import ComponentHistory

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
