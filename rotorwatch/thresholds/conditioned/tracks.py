"""One series' level, slope and scatter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.lengths import LONG_WINDOWS
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.baselines import Baselines
from rotorwatch.thresholds.conditioned.openings import LARGEST, MEAN_CHANGE_TO_SD, FleetNorm
from rotorwatch.thresholds.conditioned.series import Series


@dataclass(frozen=True, eq=False)
class Track:
    """For each place in a series, from its part's readings up to it, on the response's scale."""

    series: Series
    baselines: Baselines
    window: int
    norm: FleetNorm
    whole: float
    """The change that is 100% of a typical part's normal."""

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
    def changes(self) -> Floats:
        """Of the deviation, since the reading before."""
        return self.deviation - self.delayed(self.deviation)

    @cached_property
    def levels(self) -> Floats:
        """Shape (windows, places): the median of the latest readings.

        Of two or three it is the one nearest normal, since spikes come in ones and twos.
        """
        two = self.held(self.deviation)
        padded, sizes = self._padded(self.deviation), self.windows[2:]
        medians = (
            ndimage.median_filter(padded, size, origin=size // 2)[self._apart] for size in sizes
        )
        return np.array([two, self.held(two), *medians])

    @cached_property
    def moved(self) -> Floats:
        """The longest level, less any fall that is running-in."""
        return self.levels[-1] - self.levels[-1].clip(-self.baselines.running_in, 0)

    @property
    def sigma(self) -> Floats:
        return self.baselines.sigma

    @property
    def slight(self) -> float:
        """A change between readings that means little: settling, or less in a quiet indicator."""
        return min(constants.SETTLING * self.whole, constants.CLEAR * self.norm.spread)

    @cached_property
    def scatter(self) -> Floats:
        """The growth in σ, by the mean change between readings, which a drift hardly moves.

        Each change is capped, so that spikes count by how often they come, and not by their height.
        """
        window, most = self.windows[-1], self._wild_change
        shares = np.minimum(np.abs(self.changes) / most, 1)
        mean = ndimage.uniform_filter1d(
            self._padded(shares), window, origin=window // 2, mode="constant"
        )
        return np.maximum(mean[self._apart] * most * MEAN_CHANGE_TO_SD - self.sigma, 0)

    @property
    def spike_scatter(self) -> Floats:
        """The most that one spike adds to ``scatter``, by a change up and another down."""
        return self._wild_change * (2 * MEAN_CHANGE_TO_SD / self.windows[-1])

    @cached_property
    def scatter_error(self) -> Floats:
        """That of a mean of n changes is σ/√n, if they are normal. The baseline adds its own."""
        return np.sqrt(self.sigma**2 / self.windows[-1] + self._offset_variance)

    @cached_property
    def unrest(self) -> Floats:
        """The growth in σ beyond its standard error."""
        return np.maximum(self.scatter - self.scatter_error, 0)

    @cached_property
    def noise(self) -> Floats:
        """The variance that chance alone gives each of the ``levels``, at the present scatter."""
        sigma = self.sigma + self.unrest
        shares = self.norm.median_variance(np.array(self.windows)[:, None]).astype(np.float32)
        return sigma**2 * shares + self._offset_variance

    def is_climbing(self, side: int) -> Bools:
        """Whether each of the latest readings has gone more than σ beyond the one before."""
        is_climbing = has_risen = side * self.changes > self.sigma
        for _ in range(constants.CLIMB):
            is_climbing = has_risen & self.delayed(is_climbing)
        return is_climbing

    def held(self, values: Floats) -> Floats:
        """Of each value and the one before, the one nearer 0; or 0 if their signs differ."""
        earlier = self.delayed(values)
        return np.minimum(np.maximum(values, np.minimum(earlier, 0)), np.maximum(earlier, 0))

    def delayed(self, values: np.ndarray) -> np.ndarray:
        """Each part's value one place earlier, and 0 at its first."""
        earlier = np.roll(values, 1)
        earlier[self.series.starts[self.series.sizes > 0]] = 0
        return earlier

    def _padded(self, values: Floats) -> Floats:
        """Before its first reading, a part is taken to have read 0."""
        padded = np.zeros(self._apart[-1] + 1, np.float32)
        padded[self._apart] = values
        return padded

    @cached_property
    def _wild_change(self) -> Floats:
        return constants.WILD * np.maximum(self.slight, 2**0.5 * self.sigma)

    @cached_property
    def _offset_variance(self) -> Floats:
        """It shrinks with the deviations, where all the latest are in an unfamiliar state."""
        window = self.window
        width = ndimage.minimum_filter1d(
            self.series.width, window, origin=window // 2, mode="nearest"
        )
        return np.asarray(self.baselines.error / width, np.float32) ** 2

    @cached_property
    def _apart(self) -> Ints:
        """The places, with the longest window between one part and the next."""
        gaps = self.windows[-1] * np.arange(1, len(self.series.starts) + 1)
        return np.arange(len(self.series.operations)) + self.series.spread_out(gaps)
