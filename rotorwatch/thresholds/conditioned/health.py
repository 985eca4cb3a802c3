"""Each indicator against its limits, and one health index for the component."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.movement import Movement
from rotorwatch.thresholds.conditioned.response import Scale
from rotorwatch.thresholds.conditioned.tracks import Track

_RECORD = constants.RECORD_MARGIN / constants.AMBER


@dataclass(frozen=True, eq=False)
class Scores:
    """For each place in a series, how far it has gone, as a multiple of its limit."""

    track: Track
    movement: Movement
    scale: Scale
    side: int
    """The way in which a fault moves it: 1, -1, or 0 for either."""
    large_change: float
    deviate: float
    """The limits lie so many standard deviations out."""

    @cached_property
    def limits(self) -> Floats:
        """Shape (windows, places): what chance, bursts and the fleet's wander can give."""
        return np.maximum(self._reach, self._bursts)

    def faulty_among(self, places: Ints) -> Ints:
        """Where a level is amber or alarms at twice settling, or more than noise has scattered."""
        track, series, limits = self.track, self.track.series, self.least_limits[1:, places]
        is_erratic = track.unrest[places] > constants.CLEAR * track.sigma[places]
        is_erratic &= self._scatter[places] >= constants.AMBER
        is_erratic &= ~np.isin(series.starts.searchsorted(places, "right") - 1, series.accepted)
        settling = constants.RECORD_MARGIN * constants.SETTLING * self._whole[places]
        has_risen = self._toward[1:, places] >= settling.clip(limits, constants.AMBER * limits)
        return places[has_risen.any(axis=0) | is_erratic]

    @cached_property
    def large_limits(self) -> Floats:
        """A large change is amber whatever the fleet does, since every part may be wearing out."""
        by_chance = self.deviate**2 * self.track.noise
        large = (self._large / constants.AMBER) ** 2
        # Over a few readings, noise can carry a lesser change that far.
        limits = np.sqrt(np.vstack([by_chance[:-1] + large, np.maximum(by_chance[-1], large)]))
        # What has climbed there is no burst.
        bursts = self._bursts[:-1] * ~self.track.is_climbing(self.side or 1)
        limits[:-1] = np.maximum(limits[:-1], bursts)
        return limits

    @cached_property
    def least_limits(self) -> Floats:
        """What one indicator must pass by itself, in each window."""
        return np.minimum(self.limits, self.large_limits)

    @cached_property
    def _rises(self) -> Floats:
        """In each window but the first, since two readings are too few to show a slight change.

        Noise that only adds lifts a level by about its scatter, so this must pass twice that.
        """
        return np.maximum(self._toward[1:] - self.track.unrest, 0) / self.limits[1:]

    @cached_property
    def rise(self) -> Floats:
        """The score of a slight or a large rise, where it must be enough by itself."""
        return np.maximum(self._rises.max(axis=0), (self._toward / self.large_limits).max(axis=0))

    @cached_property
    def fall(self) -> Floats:
        """Unless a fall is what is watched for, it may be running-in, and is slower to count."""
        # Nothing falls by more than all of itself, however far that is in the logarithm.
        fall = np.maximum(-self.track.moved, 0)
        fall = 1 - np.exp(-fall) if self.scale.is_log else fall
        # Once it has run in, the inverse of a large rise is amber however far its peers wander.
        large = self._whole * (self.large_change / (1 + self.large_change) / constants.AMBER)
        large = np.maximum(large, self.deviate * np.sqrt(self.track.noise[-1]))
        is_large = self.track.baselines.is_run_in & (fall > large)
        limit = np.minimum(self._reach[-1], np.where(is_large, large, np.inf))
        limit = np.maximum(limit, _RECORD * self.movement.fall)
        return fall / limit * (self._is_past_running_in & (not self.side))

    @cached_property
    def scatter(self) -> Floats:
        return self._scatter * self._is_past_running_in

    @cached_property
    def _scatter(self) -> Floats:
        track, usual = self.track, constants.RECORD_MARGIN * self.movement.unrest**2
        variance = track.scatter_error**2 + usual + (self._supposed * track.slight / 2) ** 2
        return track.scatter / np.sqrt(self.deviate**2 * variance + track.spike_scatter**2)

    @cached_property
    def shift(self) -> Floats:
        """What other indicators can add to. Medians meet by chance, but not for three readings."""
        rise = np.maximum(self._rises[0], self.track.held(self.track.held(self._rises.max(axis=0))))
        # One knock shows in all the indicators that often spike, so they are no second witness.
        counts = (self.scatter > 1) | (self.movement.unrest < self.track.spike_scatter)
        return np.maximum(np.maximum(rise, self.fall), self.scatter * counts)

    @cached_property
    def signs(self) -> Ints:
        """The way that it has gone: up, down, or 0 where it has only scattered."""
        rise = np.maximum(self.rise, self.leap)
        signs = np.where(rise >= self.fall, np.int8(self.side or 1), np.int8(-1))
        return signs * (np.maximum(rise, self.fall) >= self.scatter)

    @cached_property
    def size(self) -> Floats:
        """How far the latest readings have gone the watched way, in large changes by ratio."""
        return self._size_of(np.maximum(self._toward[0], self._toward[2]))

    @cached_property
    def leap(self) -> Floats:
        """The size of a single reading, where it is large and has broken the fleet's record."""
        rise, spike = (self.side or 1) * self.track.deviation, self.movement.spike
        # Twice a high record's logarithm is more than any fault gives. Twice its reading will do.
        doubling = self.scale.share(constants.RECORD_MARGIN - 1) * self._whole
        most = spike + np.maximum(doubling, self._large)
        limit = np.clip(constants.RECORD_MARGIN * spike, self._large, most)
        return self._size_of(rise * (rise > limit))

    @cached_property
    def _toward(self) -> Floats:
        return np.maximum((self.side or 1) * self.track.levels - self.track.unrest, 0)

    @cached_property
    def _is_past_running_in(self) -> Bools:
        """Or else other parts have shown how far running-in goes."""
        baselines = self.track.baselines
        has_peers = self.movement.parts >= constants.SEVERAL_PARTS
        return ~baselines.is_learning if has_peers else baselines.is_run_in

    @cached_property
    def _bursts(self) -> Floats:
        """Each window's limit from the record. The longest must pass that of the one before."""
        records = np.array(self.movement.bursts, np.float32)[:, None]
        if not self.movement.parts:  # until a fleet has a record, a large change may be a burst
            records = np.maximum(records, self._large)
        return np.vstack([_RECORD * records, records[-1] / constants.AMBER])

    @cached_property
    def _whole(self) -> Floats:
        return whole_of(self.scale, self.track.baselines.offset, self.track.sigma)

    @cached_property
    def _large(self) -> Floats:
        large = self.scale.share(self.large_change) * self._whole
        return np.maximum(large, constants.CLEAR * self.track.sigma)

    @cached_property
    def _supposed(self) -> float:
        """The supposed parts' share of the evidence. The part that is left out counts for half."""
        parts = self.movement.parts - (self.movement.parts > 1) / 2
        return constants.SUPPOSED_PARTS / (parts + constants.SUPPOSED_PARTS)

    @cached_property
    def _reach(self) -> Floats:
        """How far each level may go by chance, by settling as the fleet does, and by wander."""
        wander = self.movement.wander**2 + (self._supposed * constants.SETTLING * self._whole) ** 2
        return self.deviate * np.sqrt(self.track.noise + wander) + self.movement.settling

    def _size_of(self, rise: Floats) -> Floats:
        if self.scale.is_log:
            return rise / (self._whole * math.log1p(self.large_change))
        share = self.large_change * rise / self._large
        if self.side < 0:  # a fall toward zero is a larger ratio than a rise of the same amount
            has_ratio = self._large > constants.CLEAR * self.track.sigma
            share = np.where(has_ratio, share / np.maximum(1 - share, 0.01), share)
        return np.log1p(share) / math.log1p(self.large_change)


def whole_of(scale: Scale, normal: Floats, sigma: Floats | float) -> Floats:
    """The change on the scale that counts as 100%."""
    return np.minimum(scale.whole(normal).astype(np.float32), constants.MOST_SIGMAS * sigma)


def combined(scores: Floats, correlation: Floats) -> Floats:
    """One figure for each row of ``scores``, which has a column for each indicator.

    Each adds what it has past ``SUPPORT``, less the part of that which it shares with others
    through their noise. So kurtosis and crest factor are one witness.

    >>> [round(combined(np.ones((1, 2)), each).item(), 2) for each in (np.eye(2), np.ones((2, 2)))]
    [1.4, 1.0]
    """
    index = scores.max(axis=1, initial=0).astype(float)
    rows = np.flatnonzero(index > constants.SUPPORT)
    excess = np.maximum(scores[rows].astype(float) - constants.SUPPORT, 0)
    own = excess**2 / np.maximum(np.einsum("ri,ij->rj", excess, correlation**2), 1e-12)
    index[rows] = np.maximum(index[rows], constants.SUPPORT + own.sum(axis=1))
    return index


def noise_correlation(tracks: dict[int, Track], operations: int, width: int) -> Floats:
    """Between the indicators' changes from one reading to the next, which a fault hardly moves."""
    changes = np.zeros((width, operations), np.float32)
    for column, track in tracks.items():
        change = track.changes / (2**0.5 * track.sigma)
        changes[column, track.series.rows] = change.clip(-constants.CLEAR, constants.CLEAR)
    products = (changes @ changes.T).astype(float)
    sizes = np.sqrt(np.maximum(np.diag(products), 1e-12))
    correlation = (products / np.outer(sizes, sizes)).round(2)
    np.fill_diagonal(correlation, 1)
    return correlation
