"""What a part's latest readings look like: a lasting level, a step, a climb, or a return again
and again. Levels are in spreads toward the watched side, and nothing looks ahead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, median
from rotorwatch.thresholds.conditioned.baselines import middle_of

CLEAR = 2.5
"""In spreads: the least change that stands clear of the noise."""
LASTING = 9
"""A level lasts when it holds for three quarters of so many readings."""
GROWTH_WINDOWS = (12, 36, 108)
RISE_ERRORS = np.sqrt(12 / np.array(GROWTH_WINDOWS))[:, None]
"""The standard error of a line's rise over each window."""
_QUARTILE = 0.6745
"""How far a normal quartile lies from the mean."""
_ALIKE = 1.5
"""In spreads: readings that scatter no more than this scatter as sound ones do."""
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Shapes:
    """For some ``places`` in one indicator's ``levels``, each with its part's first place."""

    levels: Floats
    places: Ints
    firsts: Ints
    sides: Floats

    def latest(self, readings: int) -> Floats:
        """The least of so many readings in a row; 0 until a part has that many."""
        return self._window(self.levels, readings).min(axis=1) * (self._ages >= readings)

    @cached_property
    def lasting(self) -> Floats:
        """The lower quartile, so that bursts count for nothing, moved up to a steady mean.

        Readings that jump about as far as they have risen must last for longer.
        """
        short, long = (self._quartile(length) for length in (LASTING, GROWTH_WINDOWS[1]))
        return np.maximum(short * (short > CLEAR * self._jitter), np.minimum(short, long))

    def step(self) -> Floats:
        """The jump between two lasting levels, where a step fits them better than a line."""
        window = self._window(self._calm, 2 * LASTING)
        before = np.sort(self._window(self.levels, 2 * LASTING)[:, :LASTING])[:, -1 - LASTING // 4]
        _, is_line = _slope(window)
        return np.where(is_line, 0, self.lasting - before + _QUARTILE)

    def growth(self) -> Floats:
        """Shape (windows, places): the rise over each window that a line fits better than a step.

        It counts only at the rate of the window's last third, since settling slows down.
        """
        rises = np.zeros((len(GROWTH_WINDOWS), len(self.places)))
        for start in range(0, len(self.places), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            longest = self._window(self._calm, GROWTH_WINDOWS[-1], rows)
            for own, length in zip(rises, GROWTH_WINDOWS, strict=True):
                window = longest[:, -length:]
                slope, is_line = _slope(window)
                _, middle, last = window.reshape(-1, 3, length // 3).mean(axis=2).T
                rise = np.minimum(slope * length, 3 * (last - middle))
                own[rows] = rise * (is_line & (3 * self._ages[rows] >= 2 * length))
        rises[rises < self.lasting / 4] = 0  # on a high level, that is only its scatter
        return rises / np.maximum(self._jitter / _ALIKE, 1)

    def recurring(self) -> Floats:
        """The level that a quarter of many readings reach, again and again, if they are alike.

        A fault that shows only in some flights reads the same each time. Knocks do not.
        """
        length = GROWTH_WINDOWS[1]
        window = self._window(self.levels, length)
        level = np.sort(window)[:, -length // 4]
        is_high = window >= np.minimum(level, level / 3)[:, None]
        is_alike = np.std(window, axis=1, where=is_high) < _ALIKE
        returns = np.count_nonzero(is_high[:, 1:] & ~is_high[:, :-1], axis=1)
        return level * (is_alike & (returns >= length // 6) & (self._ages >= length))

    @cached_property
    def _jitter(self) -> Floats:
        """The present spread, from the changes between readings, which a trend hardly moves."""
        changes = np.abs(np.diff(self._window(self.levels, 2 * LASTING)))
        return median(changes) / (_QUARTILE * np.sqrt(2))

    def _quartile(self, length: int) -> Floats:
        level = np.sort(self._window(self.levels, length))[:, length // 4] + _QUARTILE
        return level * (self._ages >= length - length // 4)

    @cached_property
    def _ages(self) -> Ints:
        return self.places - self.firsts + 1

    @cached_property
    def _calm(self) -> Floats:
        """The median of each reading and the two before, which takes out lone spikes."""
        return middle_of(self.levels, np.roll(self.levels, 1), np.roll(self.levels, 2))

    def _window(self, values: Floats, length: int, rows: slice = slice(None)) -> Floats:
        """Oldest first. A part is taken to have read, before it was fitted, as it first did."""
        places = self.places[rows, None]
        earliest = np.minimum(self.firsts[rows, None] + 2 * (values is not self.levels), places)
        return (
            values[np.maximum(places + np.arange(1 - length, 1), earliest)] * self.sides[rows, None]
        )


def _slope(windows: Floats) -> tuple[Floats, np.ndarray]:
    """Each row's least-squares slope, and whether that line fits better than the best step.

    The step pays for having been chosen from so many.
    """
    length = windows.shape[1]
    centred = windows - windows.mean(axis=1, keepdims=True)
    age, before = np.arange(length) - (length - 1) / 2, np.arange(1, length)
    slope = centred @ age / (age @ age)
    by_step = np.cumsum(centred[:, :-1], axis=1) ** 2 * (length / before / (length - before))
    return slope, slope**2 * (age @ age) >= by_step.max(axis=1) - 2 * np.log(length)
