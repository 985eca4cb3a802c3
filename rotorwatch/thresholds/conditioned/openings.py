"""What the parts' first readings show: each one's level, noise and running-in, and the fleet's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from rotorwatch.core.arrays import MAD_TO_SD, Bools, Floats, Ints, median
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.series import Series

LARGEST = 1e15
"""Single precision is twice as quick, and this bound leaves it room to square."""
MEDIAN_VARIANCE = np.pi / 2
"""That of a median of normal values, over that of their mean."""
MEAN_CHANGE_TO_SD = np.pi**0.5 / 2
"""The σ of normal values, over the mean distance between two of them."""


@dataclass(frozen=True, eq=False)
class Openings:
    """Each part's first readings from a working sensor. Matrices are (parts, readings)."""

    series: Series
    places: Ints
    counts: Ints
    window: int
    """A level is taken from so many readings. The baseline waits for the latest of them."""
    length: int

    @classmethod
    def of(cls, series: Series, length: int, window: int) -> Self:
        teachers = np.flatnonzero(series.can_teach)
        firsts = np.searchsorted(teachers, series.starts)
        sizes = np.diff(firsts, append=len(teachers))
        wanted = firsts[:, None] + np.arange(np.clip(sizes.max(), 1, length))
        places = np.append(teachers, 0).take(wanted, mode="clip")
        return cls(series, places, np.minimum(sizes, length), window, length)

    @cached_property
    def _residual(self) -> Floats:
        return self.series.residual[self.places]

    @cached_property
    def is_read(self) -> Bools:
        return np.arange(self.places.shape[1]) < self.counts[:, None]

    def medians(self, counts: Ints, parts: Ints | slice = np.s_[:]) -> Floats:
        """Of each of those parts' first ``counts`` readings."""
        return medians_of_first(self._residual[parts], counts)

    @cached_property
    def fall(self) -> Floats:
        """From each part's first readings to its last, once it has them all."""
        fall = median(self._residual[:, : self.window]) - median(self._residual[:, -self.window :])
        return fall.clip(-LARGEST, LARGEST) * (self.counts == self.length)

    @cached_property
    def is_running_in(self) -> Bools:
        error = self.step_sigmas * (2 * MEDIAN_VARIANCE / self.window) ** 0.5
        return self.fall > constants.CLEAR * error

    def worth(self, counts: Ints, parts: Ints) -> Floats:
        """How many readings in a known flight state the first ``counts`` are worth, to a median."""
        sums = np.cumsum(1 / self.series.width[self.places], axis=1)
        return np.asarray(sums[parts, counts - 1] ** 2 / counts)

    @cached_property
    def levels(self) -> Floats:
        return self.medians(self.counts)

    @cached_property
    def sigmas(self) -> Floats:
        return np.sqrt((self._noise**2).sum(axis=1) / np.maximum(self.counts - 1, 1))

    @cached_property
    def step_sigmas(self) -> Floats:
        """By the mean change between readings, which running-in or a step hardly moves."""
        changes = np.abs(np.diff(self._residual)) / self.series.width[self.places[:, 1:]]
        total = (changes * self.is_read[:, 1:]).sum(axis=1)
        return np.asarray(total * MEAN_CHANGE_TO_SD / np.maximum(self.counts - 1, 1))

    def persistence(self) -> float:
        """(1 + r) / (1 - r), where r is the typical part's correlation of successive readings.

        An early fault raises r too, so it takes several parts, and is lowered by its error.
        """
        noise = self._noise[self.sigmas > 0]
        if len(noise) < constants.SEVERAL_PARTS:
            return 1.0
        own = (noise[:, 1:] * noise[:, :-1]).sum(axis=1) / (noise**2).sum(axis=1)
        correlation = max(float(median(own) - self.counts.sum() ** -0.5), 0)
        return (1 + correlation) / (1 - correlation)

    @cached_property
    def _noise(self) -> Floats:
        """About each part's level, or the curve of its running-in, with spikes pulled in."""
        residual, is_running_in = self._residual - self.levels[:, None], self.is_running_in
        powers = np.vander(np.linspace(-1, 1, residual.shape[1]), 3)
        residual[is_running_in] -= residual[is_running_in] @ powers @ np.linalg.pinv(powers)
        noise = residual / self.series.width[self.places] * self.is_read
        reach = constants.CLEAR * MAD_TO_SD * medians_of_first(np.abs(noise), self.counts)
        return np.asarray(noise.clip(-reach[:, None], reach[:, None]))


@dataclass(frozen=True)
class FleetNorm:
    """What the healthy parts of a type have in common, on the response's scale."""

    centre: float
    allowance: float
    """A healthy part's level lies within this of the centre."""
    spread: float
    """The σ of one reading."""
    resolution: float
    """The standard deviation that a coarse indicator's steps give even a median."""
    persistence: float = 1.0
    """So many consecutive readings are worth one that is independent."""
    early_fall: float = 0.0
    """How far the typical part falls during its baseline, where most of them run in."""

    def median_variance(self, readings: Floats | int) -> Floats:
        """That of the median of so many, over σ². They are never worth less than one of them."""
        worth = np.maximum(readings / self.persistence, np.minimum(readings, 1))
        return np.asarray(MEDIAN_VARIANCE / worth)

    @classmethod
    def of(cls, openings: Openings, resolution: float, optimism: float) -> Self:
        levels = openings.levels[openings.counts > 0]
        centre = float(median(levels))
        distance = np.abs(levels - centre)
        alike = distance[distance <= (constants.CLEAR + 1) * MAD_TO_SD * median(distance)]
        between = float(np.sqrt((alike**2).sum() / max(len(alike) - 1, 1)))
        is_long = openings.counts >= max(np.quantile(openings.counts, 0.75) / 2, 2)
        within = float(median(openings.sigmas[is_long])) if is_long.any() else between
        spread = max(within * optimism, resolution)
        # Student's prediction interval for one more part. Parts differ by at least their noise.
        reach = -special.stdtrit(len(alike), constants.ODD_PART_CHANCE)
        allowance = float(reach * np.hypot(between, spread))
        is_usual = openings.is_running_in.sum() > is_long.sum() / 2
        fall = float(median(openings.fall[openings.is_running_in])) if is_usual else 0.0
        return cls(centre, allowance, spread, resolution, openings.persistence(), fall)


def medians_of_first(values: Floats, counts: Ints) -> Floats:
    """Of the first ``counts`` in each row; 0 of none."""
    ordered = np.sort(np.where(np.arange(values.shape[1]) < counts[:, None], values, np.inf))
    rows = np.arange(len(values))
    middles = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return np.where(counts > 0, middles, 0)
