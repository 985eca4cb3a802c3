"""What each part reads when healthy: its own early level, kept within the fleet's range."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rotorwatch.core.arrays import MAD_TO_SD, Bools, Floats, Ints, Labels, Times, median
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.lengths import LONG_WINDOWS
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.response import Scale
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

    def medians(self, counts: Ints) -> Floats:
        """Of each part's first ``counts`` readings."""
        return medians_of_first(self._residual, counts)

    @cached_property
    def fall(self) -> Floats:
        """From each part's first readings to its last, or the typical part's if it is not clear."""
        first, last = self._residual[:, : self.window], self._residual[:, -self.window :]
        is_whole = self.counts == self.length
        fall = (median(first) - median(last)) * is_whole
        by_chance = self.step_sigmas * (2 * MEDIAN_VARIANCE / self.window) ** 0.5
        by_wander = -np.sort(fall)[int(constants.EACH_WAY_SHARE * len(fall))]
        is_clear = fall > constants.CLEAR * np.maximum(by_chance, by_wander)
        typical = median((fall * is_clear)[is_whole]) if is_whole.any() else 0
        return np.where(is_clear, fall, typical * is_whole)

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
        residual, is_running_in = self._residual - self.levels[:, None], self.fall > 0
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

    def median_variance(self, readings: Floats | int) -> Floats:
        """That of the median of so many, over σ². They are never worth less than one of them."""
        worth = np.maximum(readings / self.persistence, np.minimum(readings, 1))
        return np.asarray(MEDIAN_VARIANCE / worth)

    @classmethod
    def of(cls, openings: Openings, resolution: float, optimism: float) -> Self:
        from scipy.special import stdtrit

        levels = openings.levels[openings.counts > 0]
        centre = float(median(levels))
        distance = np.abs(levels - centre)
        alike = distance[distance <= (constants.CLEAR + 1) * MAD_TO_SD * median(distance)]
        between = float(np.sqrt((alike**2).sum() / max(len(alike) - 1, 1)))
        is_long = (openings.counts >= np.quantile(openings.counts, 0.75) / 2) & (
            openings.counts > 1
        )
        within = float(median(openings.sigmas[is_long])) if is_long.any() else between
        spread = max(within * optimism, resolution)
        # Student's prediction interval for one more part. Parts differ by at least their noise.
        reach = -stdtrit(len(alike), constants.ODD_PART_CHANCE)
        allowance = float(reach * np.hypot(between, spread))
        return cls(centre, allowance, spread, resolution, openings.persistence())


@dataclass(frozen=True, eq=False)
class Baselines:
    """For each place in a series, from that part's readings up to it."""

    offset: Floats
    error: Floats
    """The offset's standard error."""
    sigma: Floats
    is_learning: Bools
    is_final: Bools
    """The level no longer holds any of the baseline's readings."""
    is_run_in: Bools
    """It has had twice the readings of a baseline."""
    running_in: Floats
    """How far it may yet fall as it runs in."""
    final: Floats
    """Shape (3, parts): each one's offset, σ and error, or NaN until its baseline is complete."""


@dataclass(frozen=True, eq=False)
class BaselineLearner:
    openings: Openings
    norm: FleetNorm
    scale: Scale
    length: int
    remembered: Floats | None = None
    """As ``Baselines.final``, for the parts whose first readings are not in the series."""
    stops: Ints | None = None
    """For each part, the most readings that its baseline may take."""

    @cached_property
    def young(self) -> Ints:
        """The places at which a baseline is still taking in readings."""
        return np.flatnonzero(self._ages < self.length + self.openings.window)

    def stopped_at(self, places: Ints) -> Self:
        """A baseline takes in no more readings once they are amber, or it would learn a fault."""
        series = self.openings.series
        stops = np.full(len(series.starts), self.length)
        parts = series.starts.searchsorted(places, "right") - 1
        np.minimum.at(stops, parts, self._taken(self._ages[places]))
        return replace(self, stops=stops) if len(places) else self

    def baselines(self) -> Baselines:
        series, openings = self.openings.series, self.openings
        most = np.minimum(openings.counts, self.length if self.stops is None else self.stops)
        most = np.maximum(most, 1)
        low, high, usual = self._expected
        own = np.where(most == self.length, self._own_sigmas(openings), usual)
        error = self._error(openings.worth(most, np.arange(len(most))), own)
        whole = np.array([openings.medians(most).clip(low, high), own, error])
        is_known = np.zeros(len(most), dtype=bool)
        if self.remembered is not None:
            is_known = ~np.isnan(self.remembered[0])
            whole[:, is_known] = self.remembered[:, is_known]
            whole[2] = np.maximum(whole[2], self._error(self.length, whole[1]))
        offset = series.spread_out(whole[0])
        sigma, error = (
            series.spread_out(row) for row in whole[1:].clip(0, LARGEST).astype(np.float32)
        )

        parts = series.starts.searchsorted(self.young, "right") - 1
        young, parts = self.young[~is_known[parts]], parts[~is_known[parts]]
        taken = np.minimum(self._taken(self._ages[young]), most[parts])
        so_far = medians_of_first(series.residual[openings.places][parts], taken)
        offset[young] = so_far.clip(low[parts], high[parts])
        sigma[young] = usual[parts]
        error[young] = self._error(openings.worth(taken, parts), usual[parts])
        is_learning, is_final = np.zeros(len(offset), dtype=bool), np.ones(len(offset), dtype=bool)
        is_learning[young], is_final[young] = self._ages[young] <= self.length, False
        whole[:, (openings.counts < self.length) & ~is_known] = np.nan
        is_run_in = (self._ages > 2 * self.length) | series.spread_out(is_known)
        running_in = np.zeros(len(offset), np.float32)
        found = Baselines(offset, error, sigma, is_learning, is_final, is_run_in, running_in, whole)
        for part in np.flatnonzero((self._running_in > 0) & ~is_known):
            self._follow(found, part)
        return found

    def _follow(self, found: Baselines, part: int) -> None:
        """The normal follows a part down as it runs in, or a later rise would only undo that."""
        series, (normal, _, error) = self.openings.series, found.final[:, part]
        start, stop = series.starts[part], series.starts[part] + series.sizes[part]
        places, lowest = start + np.flatnonzero(series.can_teach[start:stop]), normal
        lowest -= self._running_in[part]
        found.running_in[start:stop] = normal - lowest
        for end in range(2 * self.length, len(places), self.length):
            level = max(median(series.residual[places[end - self.length : end]]), lowest)
            if level > normal - error:
                found.running_in[places[end] : stop] = 0
                return
            normal = found.final[0, part] = found.offset[places[end] : stop] = level
            found.running_in[places[end] + LONG_WINDOWS * self.openings.window : stop] = (
                level - lowest
            )

    def _own_sigmas(self, openings: Openings) -> Floats:
        """Forty readings give σ to about a seventh, so the fleet's counts for half.

        That takes no more than a seventh off a noisy part's. A change of level is not noise.
        """
        most = openings.step_sigmas * ((1 + self.norm.persistence) / 2) ** 0.5
        usual = self._expected[2]
        own = np.minimum(openings.sigmas, np.maximum(most * (1 + constants.CLEAR / 7), usual))
        return np.maximum(np.sqrt((own**2 + usual**2) / 2), own * 6 / 7)

    @cached_property
    def _running_in(self) -> Floats:
        """A part that runs in comes down to where its peers settle, and not far below them."""
        fallen, norm = self.openings.fall.clip(0, LARGEST), self.norm
        lowest = norm.centre - 2 * median(fallen) - norm.allowance / 2
        return np.minimum(2 * fallen, np.maximum(self.openings.levels - lowest, 0))

    @cached_property
    def _ages(self) -> Ints:
        """The part's readings so far."""
        series = self.openings.series
        ages = np.cumsum(series.can_teach)
        return ages - series.spread_out(np.append(0, ages)[series.starts])

    def _taken(self, ages: Ints) -> Ints:
        """Those before the level's, or else the first quarter; and three, to outvote a spike."""
        least = np.maximum(-(-ages // 4), np.minimum(ages, 3))
        return np.maximum(ages - self.openings.window, least).clip(1, self.length)

    @cached_property
    def _expected(self) -> Floats:
        """Each part's lowest and highest normal, and its σ.

        They are the fleet's, stretched to take in a level that an analyst accepted.
        """
        series, norm = self.openings.series, self.norm
        expected = np.tile([[norm.centre], [norm.centre], [norm.spread]], len(series.starts))
        for part in series.accepted:
            start, window = series.starts[part], self.openings.window
            before = series.residual[max(series.starts[part - 1], start - window) : start]
            levels = np.append(before, norm.centre)
            wholes = np.maximum(self.scale.whole(levels), constants.CLEAR * norm.spread)
            expected[:, part] = levels.min(), levels.max(), norm.spread * wholes.max() / wholes[-1]
        return expected + np.array([[-norm.allowance], [norm.allowance], [0]])

    def _error(self, readings: Floats | int, sigma: Floats) -> Floats:
        return np.sqrt(sigma**2 * self.norm.median_variance(readings) + self.norm.resolution**2)


def medians_of_first(values: Floats, counts: Ints) -> Floats:
    """Of the first ``counts`` in each row; 0 of none."""
    ordered = np.sort(np.where(np.arange(values.shape[1]) < counts[:, None], values, np.inf))
    rows = np.arange(len(values))
    middles = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return np.where(counts > 0, middles, 0)


@dataclass(frozen=True, eq=False)
class KnownParts:
    aircraft: Labels
    operations: Labels
    times: Times
    """Of each part's first operation."""
    baselines: Floats
    """Shape (indicators, 3, parts): as ``Baselines.final``."""

    @classmethod
    def of(cls, history: ComponentHistory, baselines: dict[int, Baselines]) -> Self:
        firsts = history.acquisitions.operations.iloc[history.installation_starts]
        table = np.full((len(history.indicators), 3, len(firsts)), np.nan)
        for column, found in baselines.items():
            table[column] = found.final
        aircraft, operations = (
            np.array(firsts[name].tolist(), dtype=str) for name in ("aircraft", "operation")
        )
        return cls(aircraft, operations, firsts["timestamp"].to_numpy("datetime64[us]"), table)

    def locate(self, history: ComponentHistory) -> tuple[Ints, dict[int, int]]:
        """Each part's first operation; and which known part each is, if it was fitted earlier.

        A history that comes with maintenance records is believed over what is remembered.
        """
        acquisitions = history.acquisitions
        starts, continued = set(history.installation_starts.tolist()), {}
        is_renewal = np.append(False, self.aircraft[1:] == self.aircraft[:-1])
        for part, (aircraft, time) in enumerate(zip(self.aircraft, self.times, strict=True)):
            if not (span := acquisitions.spans.get(aircraft)):
                continue
            times = acquisitions.operation_times[span]
            if time < times[0]:
                continued[span.start] = part
            elif is_renewal[part] and history.events.empty and time <= times[-1]:
                first = span.start + np.searchsorted(times, time)
                stop = span.start + np.searchsorted(times, time, "right")
                tied = acquisitions.operations["operation"].iloc[first:stop].tolist()
                name = self.operations[part]
                start = int(first) + (tied.index(name) if name in tied else 0)
                starts.add(start)
                continued.pop(start, None)
        ordered = np.array(sorted(starts))
        return ordered, {int(np.searchsorted(ordered, at)): part for at, part in continued.items()}

    def recall(self, column: int, parts: int, continued: dict[int, int]) -> Floats:
        """As ``Baselines.final``, for the parts whose first readings are not in the history."""
        table = np.full((3, parts), np.nan)
        table[:, list(continued)] = self.baselines[column][:, list(continued.values())]
        return table
