"""How far a type's healthy parts move, learned so that no fault widens its own limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, special

from rotorwatch.core.arrays import MAD_TO_SD, Floats, Ints, median
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.openings import LARGEST, MEDIAN_VARIANCE
from rotorwatch.thresholds.conditioned.tracks import Track


@dataclass(frozen=True)
class Movement:
    """From the parts' baselines, on the response's scale.

    Damage does not heal, so a part shows what is healthy only by a change that is slight, or that
    it has come back from. A part that is alone has only its own running-in to go by.
    """

    parts: int
    settling: float
    """How far the typical part has moved, where that is clear of chance."""
    wander: float
    """The most that their levels may scatter about that, beyond what chance gives."""
    fall: float
    unrest: float
    """The growth in σ that is usual, as a root mean square."""
    spike: float
    """The highest reading that the next did not bear out."""
    bursts: list[float]
    """The record for each window but the longest, among rises that the longest did not follow."""

    @classmethod
    def of(cls, track: Track, side: int) -> Self:
        series = track.series
        learning = np.append(0, np.cumsum(track.baselines.is_learning))
        stops = series.starts + series.sizes
        learned = learning[stops] - learning[series.starts]
        counts = series.sizes - learned
        is_mature = counts >= track.window
        rise = (side or 1) * track.deviation
        before = track.delayed(rise)
        spike = float(before[before > 2 * rise].max(initial=0))
        bursts = np.quantile(_bursts(track, side or 1), constants.RECORD_SHARE, axis=1).tolist()
        if track.baselines.is_learning.all():  # nothing is known yet of this type's spikes
            spike = bursts[0] = LARGEST
        if not is_mature.any():
            return cls(0, 0.0, 0.0, 0.0, 0.0, spike, bursts)
        records = _Records(track, *np.array([stops - counts, counts, learned])[:, is_mature])
        places = records.healthy_places(records.departure)
        settling, wander = records.wander(places)
        falls = records.but_the_highest(np.maximum(-track.moved[places], 0).max(axis=1))
        fall = float(np.quantile(falls, constants.RECORD_SHARE))
        unrest = _usual(track.scatter[records.healthy_places(records.unrest)]) * records.has_peers
        return cls(len(records.counts), settling, wander, fall, unrest, spike, bursts)


@dataclass(frozen=True, eq=False)
class _Records:
    """The parts' readings since their baselines. Matrices of places have a row for each part."""

    track: Track
    firsts: Ints
    counts: Ints
    baseline_counts: Ints

    @property
    def has_peers(self) -> bool:
        return len(self.counts) > 1

    def healthy_places(self, distance: Callable[[Ints], Floats]) -> Ints:
        """Through the older share of each record, and all the while that it may run in.

        A record stops short where ``distance`` has since been over 1 for most of the time, so a
        lull in a fault is no recovery. If that had begun in the older share, the part is left out.
        """
        if not self.has_peers:
            return self._evenly(self._running_in)
        places = self._evenly(self.counts - 1)
        lead = np.cumsum(np.where(distance(places) > 1, 1, -1), axis=1)
        is_least = lead == lead.min(axis=1, initial=0, keepdims=True)
        sound = np.where(is_least, places - places[:, :1] + 1, 0).max(axis=1)
        is_sound = sound == self.counts
        older = np.maximum(constants.OLDER_SHARE * sound, self._running_in * is_sound)
        places = self._evenly(older)
        return places[is_sound | (distance(places)[:, -1] <= 1 / constants.RECORD_MARGIN)]

    def wander(self, places: Ints) -> tuple[float, float]:
        """What the parts' levels share, and how far they differ. Running-in is neither."""
        if not len(places):
            return 0.0, 0.0
        # A level lags by half its window, so the first still show the baseline.
        places = places.clip(places[:, :1] + self.track.windows[-1] // 2, places[:, -1:])
        track, levels = self.track, self.track.moved[places]
        noise, shared, own = track.noise[-1, places].mean(axis=1), 0.0, median(levels)
        if len(own) >= constants.SEVERAL_PARTS:
            error = np.sqrt(max(median(noise), MEDIAN_VARIANCE * own.var(ddof=1)) / len(own))
            shared = float(median(own)) * bool(abs(median(own)) > constants.CLEAR * error)
        squares = ((levels - shared) ** 2).mean(axis=1)
        squares = squares.clip(max=(constants.CLEAR * MAD_TO_SD) ** 2 * median(squares))
        # Few parts leave their mean in doubt, so its upper confidence bound is taken.
        doubt = len(squares) / special.chdtri(len(squares), constants.RECORD_SHARE)
        squares *= min(doubt, constants.RECORD_MARGIN**2)
        return abs(shared), math.sqrt(max(self.but_the_highest(squares - noise).mean(), 0))

    def departure(self, places: Ints) -> Floats:
        """The level, over the most that settling and wander give. It may fall as it runs in."""
        long = self.track.moved
        run_in = np.minimum(places, (self.firsts + self._running_in)[:, None])
        fall = np.minimum(long[run_in], 0) - long[places]
        return np.maximum(long[places], fall) / self._most_wander

    def unrest(self, places: Ints) -> Floats:
        """The scatter, over what is slight. That is more where new parts spike, as in kurtosis."""
        track, from_new = self.track, _usual(self.track.scatter[self.firsts, None])
        slight = math.hypot(track.slight / 2, constants.CLEAR * from_new)
        return track.scatter[places] / np.hypot(track.sigma[places], slight)

    def but_the_highest(self, own: Floats) -> Floats:
        """One part at least is always left out, since a slight fault looks like settling."""
        kept = np.sort(own)[:-1] if len(own) == len(self.counts) > 1 else own
        return kept if len(kept) else np.zeros(1)

    @cached_property
    def _most_wander(self) -> float:
        track, spans = self.track, np.column_stack([self.firsts, self.firsts + self.counts - 1])
        long, bounds = track.levels[-1], spans.ravel()
        farthest = np.maximum.reduceat(long, bounds)[::2], -np.minimum.reduceat(long, bounds)[::2]
        each_way = np.quantile(farthest, 1 - constants.EACH_WAY_SHARE, axis=1).min().clip(0)
        by_chance = constants.CLEAR**2 * median(track.noise[-1, spans[:, 1]])
        settling = max(constants.MOST_SETTLING * track.whole, track.norm.spread)
        return math.hypot(constants.CLEAR * max(each_way**2 - by_chance, 0) ** 0.5, settling)

    @cached_property
    def _running_in(self) -> Ints:
        return np.minimum(self.counts - 1, self.baseline_counts)

    def _evenly(self, lengths: Floats | Ints) -> Ints:
        return (self.firsts + np.linspace(0, lengths, self.track.windows[-1])).T.astype(int)


def _usual(scatters: Floats) -> float:
    """Of a row for each part: the root mean square that over a quarter of the parts reach."""
    own = np.sqrt((scatters**2).mean(axis=1)) if len(scatters) else np.zeros(1)
    return float(np.quantile(own, 1 - constants.EACH_WAY_SHARE, method="lower"))


def _bursts(track: Track, side: int) -> Floats:
    """Shape (windows but the longest, parts): the highest rise that has passed."""
    series, window = track.series, track.windows[-1]
    later = ndimage.maximum_filter1d(side * track.levels[-1], window, origin=-(window // 2))
    is_over = np.arange(len(later)) + track.window < series.spread_out(series.starts + series.sizes)
    # Where single spikes are common, so are two in a row.
    short = np.maximum(side * np.vstack([track.deviation, track.levels[1:-1]]), 0)
    sigma = track.sigma + track.unrest  # so that a part that turns erratic sets no record
    short *= is_over & (short > np.maximum(2 * later, constants.LEAST_BURST * sigma))
    for spell in _open_spells(track, side):
        short[1:, spell] = 0
    return np.maximum.reduceat(short, series.starts[series.sizes > 0], axis=1)


def _open_spells(track: Track, side: int) -> list[slice]:
    """Where a part has begun to burst, and has not since gone a long window without one.

    Bursts that it has had since its baseline are its nature.
    """
    series, window = track.series, track.windows[-1]
    settling = constants.RECORD_MARGIN * constants.SETTLING * track.whole
    limit = np.maximum(settling, constants.CLEAR * track.sigma)
    places = np.flatnonzero(side * track.levels[1] > limit)
    stops = (series.starts + series.sizes)[series.starts.searchsorted(places, "right") - 1]
    is_first = (np.diff(places, prepend=0) > window) | (np.diff(stops, prepend=0) > 0)
    firsts, lasts, stops = places[is_first], places[np.roll(is_first, -1)], stops[is_first]
    is_open = (stops - lasts <= window) & ~track.baselines.is_learning[firsts]
    return list(map(slice, firsts[is_open], stops[is_open]))
