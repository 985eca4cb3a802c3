"""The criteria for calling a fault from one indicator, each as a multiple of its limit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, median
from rotorwatch.thresholds.conditioned.baselines import middle_of
from rotorwatch.thresholds.conditioned.basis import evenly
from rotorwatch.thresholds.conditioned.evidence import CAP, Evidence
from rotorwatch.thresholds.conditioned.indicator import IndicatorModel
from rotorwatch.thresholds.settings import Settings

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
"""In spreads: readings that scatter no more than this scatter as healthy ones do."""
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


_SAMPLE = 4000


def noise_correlation(evidence: Mapping[int, Evidence], operations: int, width: int) -> Floats:
    """Between the indicators' changes from one reading to the next, which a fault hardly moves.

    Indicators that jump together, as kurtosis and crest factor do, are one witness and not two.
    """
    rows = evenly(np.arange(operations), _SAMPLE)
    changes = np.zeros((width, len(rows)))
    for column, own in evidence.items():
        series = own.series
        at = rows
        if len(series.operations) < operations:
            at = np.minimum(series.operations.searchsorted(rows), len(series.operations) - 1)
        change = (series.residual[at] - series.residual[at - 1]) / own.spread[at]
        changes[column] = np.where(series.operations[at] == rows, change.clip(-CAP, CAP), 0)
    products = changes @ changes.T
    sizes = np.sqrt(np.maximum(np.diag(products), 1e-12))
    correlation = (products / np.outer(sizes, sizes)).round(2)
    np.fill_diagonal(correlation, 1)
    return correlation


def agreement(multiples: Floats, correlation: Floats, rate: float) -> Floats:
    """The joint evidence of all but the strongest, as a multiple of its own limit.

    ``multiples`` has shape (rows, indicators), each as a multiple of one indicator's limit at
    ``rate``. The joint limit grows with the number of indicators, so that the rate does not.
    """
    width = multiples.shape[1]
    if width < 2:
        return np.zeros(len(multiples))
    shared = np.maximum(correlation, 0)
    own = np.maximum(multiples, 0)
    rest = np.maximum(own - shared[own.argmax(axis=1)] * own.max(axis=1, keepdims=True), 0)
    joint = (rest**2).sum(axis=1) / np.sqrt(np.maximum(((rest @ shared) * rest).sum(axis=1), 1e-12))
    return joint * joint_limit(1, rate) / joint_limit(width - 1, rate)


@lru_cache(maxsize=256)
def joint_limit(number: int, rate: float) -> float:
    """The length that the positive parts of so many standard normal values pass at ``rate``.

    Its square has the chi-bar-square distribution (Kudô, Biometrika 50, 1963).

    >>> round(joint_limit(1, 0.025), 2)
    1.96
    """
    from scipy.optimize import brentq
    from scipy.special import bdtr, chdtrc

    positive = np.arange(1, number + 1)
    weights = np.diff(bdtr(np.arange(number + 1), number, 0.5))
    return float(brentq(lambda x: weights @ chdtrc(positive, x * x) - rate, 1e-6, 10 + number))


MARGIN = 1.6
"""Healthy indicators drift, partly together, so a limit from chance alone is widened by this."""
_BEYOND_SETTLING = 20.0
"""In spreads: a change this large is large, however small a share of normal it is."""
_SLIGHT = 1 / 3
"""Healthy parts settle by up to this share of a large change. A step or a climb must pass it."""


class Grounds(NamedTuple):
    """The first six are enough by themselves. The rest count only where others agree."""

    size: Floats
    last_two: Floats
    last_three: Floats
    step: Floats
    growth: Floats
    recurring: Floats
    slight_size: Floats
    slight_step: Floats
    slight_growth: Floats


@dataclass(frozen=True, eq=False)
class IndicatorCriteria:
    """One indicator, at some places in its series."""

    model: IndicatorModel
    evidence: Evidence
    places: Ints
    settings: Settings

    def grounds(self, *, is_alone: bool) -> Grounds:
        series, size, rate = self.evidence.series, self._size, self.settings.false_alarm_rate
        firsts = series.spread_out(series.starts)[self.places]
        shapes = Shapes(self.evidence.level, self.places, firsts, self._sides)
        jump, rises = shapes.step(), shapes.growth()
        wander = max(limit.level for limit in self.model.limits(rate).values())
        by_chance = MARGIN * np.maximum(wander, joint_limit(1, rate) * RISE_ERRORS)
        # Over the longest window, seasons add to settling. With no second indicator to ask,
        # even slight growth must be believed.
        slight = _SLIGHT * np.array([[1], [1], [2]]) * (1e-9 if is_alone else 1)
        growth = size(rises, np.maximum(by_chance, 2 * CLEAR), slight)
        levels = shapes.lasting, shapes.latest(2), shapes.latest(3), shapes.recurring()
        lasting, last_two, last_three, recurring = size(np.array(levels), CLEAR)
        return Grounds(
            size=lasting,
            last_two=last_two,
            last_three=last_three,
            step=size(jump, MARGIN * CLEAR, _SLIGHT),
            growth=growth.max(axis=0),
            recurring=recurring,
            slight_size=shapes.lasting / CLEAR,
            slight_step=jump / CLEAR,
            slight_growth=(rises / by_chance).max(axis=0),
        )

    @cached_property
    def _sides(self) -> Floats:
        if self.model.side:
            return np.full(len(self.places), float(self.model.side))
        return np.where(self.evidence.average[self.places] < 0, -1.0, 1.0)

    def _size(self, spreads: Floats, clear: Floats | float, share: Floats | float = 1) -> Floats:
        """A change must be both ``clear`` spreads and ``share`` of a large change.

        Ratios count by their logarithm. Across zero there is none, and the spreads decide.
        """
        evidence, inverse = self.evidence, self.model.response.scale.inverse
        centre, spread = evidence.normal[self.places], evidence.scatter[self.places]
        spreads = np.maximum(spreads, 0)
        normal, level = inverse(centre), inverse(centre + self._sides * spreads * spread)
        with np.errstate(all="ignore"):
            ratio = np.fmin(np.abs(np.log(level / normal)), 1e6)
        by_ratio = ratio / (share * np.log1p(self.settings.large_change))
        return np.minimum(np.maximum(by_ratio, spreads / _BEYOND_SETTLING), spreads / clear)
