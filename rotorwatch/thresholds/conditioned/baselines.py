"""What each part reads when healthy: its own early level, kept within the fleet's range."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, Labels, Times, median
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.lengths import LONG_WINDOWS
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.openings import LARGEST, FleetNorm, Openings
from rotorwatch.thresholds.conditioned.response import Scale


@dataclass(frozen=True, eq=False)
class Baselines:
    """For each place in a series, from that part's readings up to it."""

    offset: Floats
    error: Floats
    """The offset's standard error."""
    sigma: Floats
    is_learning: Bools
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
    remembered: Floats | None = None
    """As ``Baselines.final``, for the parts whose first readings are not in the series."""
    stops: Ints | None = None
    """For each part, the most readings that its baseline may take."""

    @cached_property
    def young(self) -> Ints:
        """The places at which a baseline is still taking in readings."""
        return np.flatnonzero(self._ages < self.openings.length + self.openings.window)

    def stopped_at(self, places: Ints) -> Self:
        """A baseline takes in no more readings once they show a fault, or it would learn it."""
        series = self.openings.series
        stops = np.full(len(series.starts), self.openings.length)
        parts = series.starts.searchsorted(places, "right") - 1
        np.minimum.at(stops, parts, self._taken(self._ages[places]))
        return replace(self, stops=stops) if len(places) else self

    def baselines(self) -> Baselines:
        series, openings, length = self.openings.series, self.openings, self.openings.length
        most = np.minimum(openings.counts, length if self.stops is None else self.stops).clip(1)
        low, high, usual = self._expected
        own = np.where(most == length, self._own_sigmas(), usual)
        error = self._error(openings.worth(most, np.arange(len(most))), own)
        whole = np.array([openings.medians(most).clip(low, high), own, error])
        is_known = np.zeros(len(most), dtype=bool)
        if self.remembered is not None:
            is_known = ~np.isnan(self.remembered[0])
            whole[:, is_known] = self.remembered[:, is_known]
            whole[2] = np.maximum(whole[2], self._error(length, whole[1]))
        offset = series.spread_out(whole[0])
        sigma, error = (
            series.spread_out(row) for row in whole[1:].clip(0, LARGEST).astype(np.float32)
        )

        parts = series.starts.searchsorted(self.young, "right") - 1
        young, parts = self.young[~is_known[parts]], parts[~is_known[parts]]
        taken = np.minimum(self._taken(self._ages[young]), most[parts])
        so_far = openings.medians(taken, parts)
        offset[young] = so_far.clip(low[parts], high[parts])
        sigma[young] = usual[parts]
        error[young] = self._error(openings.worth(taken, parts), usual[parts])
        is_learning = np.zeros(len(offset), dtype=bool)
        is_learning[young] = self._ages[young] <= length
        whole[:, (openings.counts < length) & ~is_known] = np.nan
        is_run_in = (self._ages > 2 * length) | series.spread_out(is_known)
        running_in = np.zeros(len(offset), np.float32)
        found = Baselines(offset, error, sigma, is_learning, is_run_in, running_in, whole)
        for part in np.flatnonzero((self._running_in > 0) & ~is_known).tolist():
            self._follow(found, part)
        return found

    def _follow(self, found: Baselines, part: int) -> None:
        """The normal follows a part down as it runs in, or a later rise would only undo that."""
        series, length, most = self.openings.series, self.openings.length, self._running_in[part]
        start, stop = series.starts[part], series.starts[part] + series.sizes[part]
        places = start + np.flatnonzero(series.can_teach[start:stop])
        normal, _, error = found.final[:, part]
        lowest, lag = normal - most, LONG_WINDOWS * self.openings.window
        found.running_in[start:stop] = most
        for end in range(2 * length, len(places), length):
            level = max(median(series.residual[places[end - length : end]]), lowest)
            if level > normal - error:
                found.running_in[places[end] : stop] = 0
                return
            normal = found.final[0, part] = found.offset[places[end] : stop] = level
            found.running_in[places[end] + lag : stop] = level - lowest

    def _own_sigmas(self) -> Floats:
        """Forty readings give σ to about a seventh, so the fleet's counts for half.

        That takes no more than a seventh off a noisy part's. A change of level is not noise.
        """
        openings, usual = self.openings, self._expected[2]
        most = openings.step_sigmas * ((1 + self.norm.persistence) / 2) ** 0.5
        own = np.minimum(openings.sigmas, np.maximum(most * (1 + constants.CLEAR / 7), usual))
        return np.maximum(np.sqrt((own**2 + usual**2) / 2), own * 6 / 7)

    @cached_property
    def _running_in(self) -> Floats:
        """A part that runs in comes down to where its peers settle, and not far below them."""
        norm, openings = self.norm, self.openings
        fall = np.where(openings.is_running_in, openings.fall, norm.early_fall)
        lowest = norm.centre - 2 * norm.early_fall - norm.allowance / 2
        return np.minimum(2 * fall, np.maximum(openings.levels - lowest, 0))

    @cached_property
    def _ages(self) -> Ints:
        """The part's readings so far."""
        series = self.openings.series
        ages = np.cumsum(series.can_teach)
        return ages - series.spread_out(np.append(0, ages)[series.starts])

    def _taken(self, ages: Ints) -> Ints:
        """Those before the level's, or else the first quarter; and three, to outvote a spike."""
        least = np.maximum(-(-ages // 4), np.minimum(ages, 3))
        return np.maximum(ages - self.openings.window, least).clip(1, self.openings.length)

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
