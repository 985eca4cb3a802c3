"""One series' level, slope and scatter, and how far healthy parts move in each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rotorwatch.core.arrays import MAD_TO_SD, Bools, Floats, Ints, median
from rotorwatch.core.lengths import LONG_WINDOWS
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.baselines import LARGEST, MEDIAN_VARIANCE, Baselines
from rotorwatch.thresholds.conditioned.series import Series


@dataclass(frozen=True, eq=False)
class Track:
    """For each place in a series, from its part's readings up to it, on the response's scale."""

    series: Series
    baselines: Baselines
    window: int

    @property
    def windows(self) -> tuple[int, ...]:
        return 2, 3, self.window, LONG_WINDOWS * self.window

    @cached_property
    def deviation(self) -> Floats:
        """From normal. An unfamiliar flight state counts for less, and a dead sensor for 0."""
        deviation = (self.series.residual - self.baselines.offset) / self.series.width
        deviation[~self.series.is_working] = 0
        return deviation.clip(-LARGEST, LARGEST).astype(np.float32)

    @cached_property
    def levels(self) -> Floats:
        """Shape (windows, places): the median of the latest readings.

        Of two or three it is the one nearest normal, since spikes come in ones and twos.
        """
        two = _nearer_zero(self.deviation, self.delayed(self.deviation))
        medians = (self._running_median(self.deviation, size) for size in self.windows[2:])
        return np.array([two, _nearer_zero(two, self.delayed(two)), *medians])

    @cached_property
    def fall(self) -> Floats:
        """Of the longest level. A part that fell during its baseline may fall as far again."""
        return np.maximum(-self.levels[-1] - self.baselines.running_in, 0)

    @property
    def sigma(self) -> Floats:
        return self.baselines.sigma

    @cached_property
    def scatter(self) -> Floats:
        """The growth in σ, by the changes between readings, which a step or drift hardly moves."""
        changes = np.abs(self.deviation - self.delayed(self.deviation))
        now = self._running_median(changes, self.windows[-1]) * (MAD_TO_SD / 2**0.5)
        return np.maximum(now - self.sigma, 0)

    @cached_property
    def scatter_error(self) -> Floats:
        """That of a median of n absolute changes is about σ√(2/n). The baseline adds its own."""
        return np.sqrt(self.sigma**2 * (2 / self.windows[-1]) + self._offset_variance)

    @cached_property
    def unrest(self) -> Floats:
        """The growth in σ beyond its standard error."""
        return np.maximum(self.scatter - self.scatter_error, 0)

    @cached_property
    def noise(self) -> Floats:
        """The variance that chance alone gives each of the ``levels``, at the present scatter."""
        sigma = self.sigma + self.unrest
        shares = np.array([[MEDIAN_VARIANCE / size] for size in self.windows], np.float32)
        return sigma**2 * shares + self._offset_variance

    def is_climbing(self, side: int) -> Bools:
        """Whether each of the latest readings has gone more than σ beyond the one before."""
        is_climbing = has_risen = (
            side * (self.deviation - self.delayed(self.deviation)) > self.sigma
        )
        for _ in range(constants.CLIMB):
            is_climbing = has_risen & self.delayed(is_climbing)
        return is_climbing

    def delayed(self, values: np.ndarray) -> np.ndarray:
        """Each part's value one place earlier, and 0 at its first."""
        earlier = np.roll(values, 1)
        earlier[self.series.starts[self.series.sizes > 0]] = 0
        return earlier

    def _running_median(self, values: Floats, window: int) -> Floats:
        """Before its first reading, a part is taken to have read 0."""
        padded = np.zeros(self._apart[-1] + 1, np.float32)
        padded[self._apart] = values
        return running_median(padded, window)[self._apart]

    @cached_property
    def _offset_variance(self) -> Floats:
        """It shrinks with the deviations, where all the latest are in an unfamiliar state."""
        from scipy.ndimage import minimum_filter1d

        window = self.window
        width = minimum_filter1d(self.series.width, window, origin=window // 2, mode="nearest")
        return np.asarray(self.baselines.error / width, np.float32) ** 2

    @cached_property
    def _apart(self) -> Ints:
        """The places, with the longest window between one part and the next."""
        gaps = self.windows[-1] * np.arange(1, len(self.series.starts) + 1)
        return np.arange(len(self.series.operations)) + self.series.spread_out(gaps)


def running_median(values: Floats, window: int) -> Floats:
    """Of each value and those before it, with zeros before the first."""
    from scipy.ndimage import median_filter

    if window != 9:
        return median_filter(values, window, origin=window // 2, mode="constant")
    # Of three sorted triples, it is the middle one of the highest low, the middle middle and the
    # lowest high. That is several times quicker, and nine is the default.
    padded = np.pad(values, (8, 0))
    lows, middles, highs = (
        _in_order(row[:-6], row[3:-3], row[6:])
        for row in _in_order(padded[:-2], padded[1:-1], padded[2:])
    )
    return _in_order(lows[2], middles[1], highs[0])[1]


def _in_order(one: Floats, two: Floats, three: Floats) -> tuple[Floats, Floats, Floats]:
    low, high = np.minimum(one, two), np.maximum(one, two)
    return np.minimum(low, three), np.minimum(np.maximum(low, three), high), np.maximum(high, three)


def _nearer_zero(one: Floats, other: Floats) -> Floats:
    return np.minimum(np.maximum(one, np.minimum(other, 0)), np.maximum(other, 0))


@dataclass(frozen=True)
class Movement:
    """How far a type's healthy parts go from their baselines, on the response's scale.

    Those that look faulty are left out, and so is the one that has moved most, so that no fault
    widens its own limit. A part that is alone has only its own running-in to go by.
    """

    parts: int
    wander: float
    """The standard deviation between parts of their usual level, beyond what chance gives."""
    fall: float
    scatter: float
    spike: float
    """The highest single reading that has passed."""
    bursts: list[float]
    """The record for each window but the longest, among rises that the longest did not follow."""

    @classmethod
    def of(cls, track: Track, side: int, settling: float) -> Self:
        series, long = track.series, track.levels[-1]
        learning = np.append(0, np.cumsum(track.baselines.is_learning))
        stops = series.starts + series.sizes
        counts = series.sizes - (learning[stops] - learning[series.starts])
        is_mature = counts >= track.window
        spike, bursts = _highest_spike(track, side or 1), _bursts(track, side or 1)
        if not is_mature.any():
            return cls(0, 0.0, 0.0, 0.0, spike, bursts)
        # Evenly through the older part of each one's record, and all the while that it may run in.
        running_in = np.minimum(counts - 1, series.sizes - counts)
        has_peers = is_mature.sum() > 1
        older = np.maximum(constants.OLDER_SHARE * counts * has_peers, running_in)
        places = stops - counts + np.linspace(0, older, track.windows[-1])
        places = places.T[is_mature].astype(int)
        by_chance = track.noise[-1, places].mean(axis=1) * 2 / np.pi  # its mean distance, squared
        own = [
            np.sqrt(np.maximum(median(np.abs(long[places])) ** 2 - by_chance, 0)),
            np.maximum(-long[places], 0).max(axis=1),
            track.scatter[places].max(axis=1) * has_peers,
        ]
        is_healthy = _look_healthy(track, is_mature, stops - counts + running_in, settling)
        levels, *peaks = (_but_the_highest(each, is_healthy) for each in own)
        # Of normal values, 68% lie within one standard deviation. A second fault sets none either.
        wander = float(np.quantile(levels, min(0.68, 1 - 1 / max(len(levels) - 1, 1))))
        fall, scatter = (float(np.quantile(each, constants.RECORD_SHARE)) for each in peaks)
        return cls(max(len(places) - 1, 1), wander, fall, scatter, spike, bursts)


def _look_healthy(track: Track, is_mature: Bools, run_in: Ints, settling: float) -> Bools:
    """For each mature part, whether it has only run in, settled, or moved as the quiet ones do.

    A bad batch would otherwise teach that its fault is how far healthy parts move. Damage does not
    heal, so a part that has come back counts as healthy. ``run_in`` is where running-in ends.
    """
    series, long = track.series, track.levels[-1]
    is_read, lasts = series.sizes > 0, (series.starts + series.sizes - 1)[is_mature]
    farthest = np.maximum.reduceat(np.maximum(np.abs(long), track.scatter), series.starts[is_read])
    quiet = np.quantile(farthest[is_mature[is_read]], constants.QUIET_SHARE, method="inverted_cdf")
    limit = np.hypot(constants.QUIET_MARGIN * quiet, constants.RECORD_MARGIN * settling)
    fall = np.minimum(long[run_in[is_mature]], 0) - long[lasts]
    return np.asarray(np.max([long[lasts], fall, track.scatter[lasts]], axis=0) <= limit)


def _but_the_highest(own: Floats, is_healthy: Bools) -> Floats:
    """The healthy parts' figures. The lowest is always among them, so that there is one."""
    is_kept = is_healthy.copy()
    is_kept[own.argmax()] = False
    is_kept[own.argmin()] = True
    return own[is_kept]


def _bursts(track: Track, side: int) -> list[float]:
    from scipy.ndimage import maximum_filter1d

    series, window = track.series, track.windows[-1]
    later = maximum_filter1d(side * track.levels[-1], window, origin=-(window // 2))
    is_over = np.arange(len(later)) + track.window < series.spread_out(series.starts + series.sizes)
    # Where single spikes are common, so are two in a row.
    short = np.maximum(side * np.vstack([track.deviation, track.levels[1:-1]]), 0)
    sigma = track.sigma + track.unrest  # so that a part that turns erratic sets no record
    short *= is_over & (short > np.maximum(2 * later, constants.LEAST_BURST * sigma))
    own = np.maximum.reduceat(short, series.starts[series.sizes > 0], axis=1)
    records = np.quantile(own, constants.RECORD_SHARE, axis=1)
    if track.baselines.is_learning.all():  # nothing is known yet of this type's spikes
        records[0] = LARGEST
    return list(records.tolist())


def _highest_spike(track: Track, side: int) -> float:
    """A spike is a reading that the next does not bear out."""
    rise = side * track.deviation
    before = track.delayed(rise)
    return (
        LARGEST
        if track.baselines.is_learning.all()
        else float(before[before > 2 * rise].max(initial=0))
    )
