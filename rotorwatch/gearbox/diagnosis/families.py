"""Finds families of harmonics and sidebands among the lines of an envelope spectrum.

The elements of a healthy bearing roll through the load smoothly, which gives one line, at times a
tall one. A flaw gives sharp impacts, and so a run of harmonics. A family is therefore scored
without its tallest line, which also means that no single stray line can make one.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.gearbox.diagnosis.demodulation import LEAST_HEIGHT, EnvelopeSpectra

HARMONICS = 5
LEAST_FLOOR = 0.01
"""A long acquisition resolves the ripple of any healthy bearing. No floor counts as lower."""
WANDER = 0.002
"""Slip varies within an acquisition, and so spreads a line by about this share of its order."""
_SEED_HEIGHT, _SHAFT_HEIGHT = 3.5, 4.5
_MOST_SEEDS = 4
_SAME_LINE_BINS, _SPARSE_BINS = 0.3, 6
_LIKE_HEIGHT = 2
_SIDEBANDS, _SIDEBANDS_EXPLAINED = 2, 6
_MOST_FROM_SIDEBANDS = 1.5
"""The first harmonic's can raise a score by this factor. A modulated tone has them too."""

ByBand = dict[int, float]


class Comb(NamedTuple):
    """Evenly spaced lines that belong to something else."""

    spacing: float
    error: float = 0
    """As a share of the spacing."""


class Family(NamedTuple):
    order: float
    error: float
    score: float
    """The root sum of squares of its lines' heights, less noise, leaving out the tallest."""
    band: int
    harmonics: int
    sidebands: int


class Search:
    """One sensor's lines. Those that something else explains count for no family."""

    def __init__(self, spectra: EnvelopeSpectra) -> None:
        self.spectra, self.lines, self.bin = spectra, spectra.lines, 1 / spectra.turns
        self._orders: list[float] = self.lines.orders.tolist()
        self._heights: list[float] = self.lines.heights.tolist()
        self._bands: list[int] = self.lines.bands.tolist()
        counted = np.minimum(self.lines.heights, self.lines.depths / LEAST_FLOOR)
        self._powers: list[float] = (counted**2 - LEAST_HEIGHT**2).clip(0).tolist()
        self._free_powers = self._powers
        self._tall: list[int] = np.flatnonzero(self.lines.heights >= _SEED_HEIGHT).tolist()

    def has_explained(self, low: float, high: float) -> bool:
        near = self._near((low + high) / 2, (high - low + self.bin) / 2)
        return any(self._free_powers[at] < self._powers[at] for at in near)

    def shaft_speed(self, ratios: Iterable[float], spread: float) -> tuple[float, float, float]:
        """From a shaft's first two orders: a score, speed over stated speed, and its error.

        Two that agree outweigh one, which may be a defect's sideband.
        """
        best = 0.0, 1.0, 0.0
        for ratio, harmonic in product(ratios, (1, 2)):
            order = ratio * harmonic
            for at in self._seeds(order * (1 - spread), order * (1 + spread), self._powers):
                speed, error = self._orders[at] / order, self._error(at) / order
                other = ratio * (3 - harmonic)
                partners = self._near(other * speed, _SAME_LINE_BINS * self.bin + other * error)
                partner = max((self._heights[each] for each in partners), default=1)
                if self._heights[at] > _SHAFT_HEIGHT and error < spread / 4:
                    best = max(
                        best,
                        (self._heights[at] ** 2 * min(partner, self._heights[at]), speed, error),
                    )
        return best

    def combs_near(self, order: float, spread: float) -> Iterator[Comb]:
        """Runs of harmonics that begin close to a shaft's speed, as an induction motor's do."""
        for seed in self._seeds(order * (1 - spread), order * (1 + spread), self._powers):
            family = self._follow(seed, (), self._powers)
            if family.harmonics >= 3 and family.score >= _SEED_HEIGHT:
                yield Comb(family.order, family.error / family.order + WANDER / 2)

    def explain_combs(self, combs: Iterable[Comb]) -> None:
        """A line is a comb's if it is right on a tooth, or near one whose neighbours show too.

        Nearness alone is not enough: among many combs, any line is near some tooth.
        """
        if not self._orders:
            return
        orders, heights = self.lines.orders, self.lines.heights
        spacings, errors = np.array(list(combs)).T[..., None]
        teeth = np.rint(orders / spacings)
        distances = np.abs(orders - teeth * spacings)
        tolerances = _SAME_LINE_BINS * self.bin + errors * orders
        is_on = (distances <= _SAME_LINE_BINS * self.bin) & (spacings >= _SPARSE_BINS * self.bin)
        combs_at, near = np.nonzero((distances <= tolerances) & (tolerances <= spacings / 6))
        at = teeth[combs_at, near].astype(int) + 2
        tallest = np.zeros((len(spacings), at.max(initial=0) + 3))
        np.maximum.at(tallest, (combs_at, at), heights[near])
        neighbours = tallest[combs_at, at + np.array([[-2], [-1], [1], [2]])].max(axis=0)
        is_free = ~is_on.any(axis=0)
        is_free[near[neighbours * _LIKE_HEIGHT >= heights[near]]] = False
        self._free_powers = (is_free * self._free_powers).tolist()

    def explain_impacts(
        self, order: float, spacings: Iterable[float], wander: float = WANDER
    ) -> None:
        """Their harmonics, each with its sidebands."""
        steps = np.arange(-_SIDEBANDS_EXPLAINED, _SIDEBANDS_EXPLAINED + 1)
        centres = self.lines.orders - np.outer(list(spacings), steps).reshape(-1, 1)
        distances = np.abs(centres - np.maximum(np.rint(centres / order), 1) * order).min(axis=0)
        is_free = distances > self.bin / 2 + wander * self.lines.orders
        self._free_powers = (is_free * self._free_powers).tolist()

    def width(self, orders: Floats) -> Floats:
        return self.bin / 2 + WANDER * orders

    def share_of_comb(self, family: Family, steps: int) -> float:
        """The family's share of the power in a comb ``steps`` times as fine, in its own band."""
        powers = [
            self._by_band(centre, self.bin / 2 + WANDER * centre, self._free_powers)
            for step in range(1, steps * HARMONICS + 1)
            for centre in [family.order * step / steps]
        ]
        own = [each.get(family.band, 0) for each in powers]
        return sum(own[steps - 1 :: steps]) / (sum(own) or 1)

    def families(
        self, low: float, high: float, spacings: Sequence[float] = (), *, among_all: bool = False
    ) -> list[Family]:
        """Those whose first harmonic is between two orders, the strongest first."""
        powers = self._powers if among_all else self._free_powers
        found = (self._follow(seed, spacings, powers) for seed in self._seeds(low, high, powers))
        return sorted(found, key=lambda family: -family.score)

    def tall_families(self, low: float, high: float, height: float) -> Iterator[Family]:
        """Those that begin with a free line of that height."""
        for seed in self._seeds(low, high, self._free_powers):
            if self._free_powers[seed] >= height**2:
                yield self._follow(seed, (), self._free_powers)

    def _seeds(self, low: float, high: float, powers: list[float]) -> list[int]:
        """Free lines come first, so that a tall shaft harmonic cannot crowd a defect out."""
        near = self._near((low + high) / 2, (high - low + self.bin) / 2)
        tall = self._tall[bisect_left(self._tall, near.start) : bisect_left(self._tall, near.stop)]
        seeds: list[int] = []
        for at in sorted(tall, key=lambda at: (not powers[at], -self._heights[at])):
            if all(abs(self._orders[at] - self._orders[seed]) > self.bin for seed in seeds):
                seeds.append(at)
                if len(seeds) == _MOST_SEEDS or not powers[at]:
                    break
        return seeds

    def _follow(self, seed: int, spacings: Sequence[float], powers: list[float]) -> Family:
        """Each harmonic that is found places the next more exactly."""
        order, error = self._orders[seed], self._error(seed)
        harmonics: dict[int, list[float]] = defaultdict(list)
        places = []
        for harmonic in range(1, HARMONICS + 1):
            centre = harmonic * order
            width = self.bin / 2 + WANDER * centre + min(harmonic * error, self.bin / 2)
            places.append((centre, width))
            if found := self._by_band(centre, width, powers):
                for band, power in found.items():
                    harmonics[band].append(power)
                at = max(self._near(centre, width), key=powers.__getitem__)
                if self._error(at) / harmonic < error:
                    order, error = self._orders[at] / harmonic, self._error(at) / harmonic
        best = Family(order, error, 0, self._bands[seed], 1, 0)
        runs = {band: own for band, own in harmonics.items() if len(own) > 1}
        pairs = [self._sidebands(*place, spacings, powers) for place in places if runs and spacings]
        for band, own in runs.items():
            first, *later = [each.get(band, []) for each in pairs] or [[]]
            rest = sum(own) - max(own) + sum(map(sum, later))
            score = math.sqrt(min(rest + sum(first), _MOST_FROM_SIDEBANDS**2 * rest))
            if score > best.score:
                best = Family(order, error, score, band, len(own), sum(map(len, [first, *later])))
        return best

    def _sidebands(
        self, centre: float, width: float, spacings: Sequence[float], powers: list[float]
    ) -> dict[int, list[float]]:
        """By band. A lone sideband is as likely another part's line, so only pairs count."""
        found: dict[int, list[float]] = defaultdict(list)
        for step, spacing in product(range(1, _SIDEBANDS + 1), spacings):
            offset = step * spacing
            if offset > 2 * width and (below := self._by_band(centre - offset, width, powers)):
                for band, power in self._by_band(centre + offset, width, powers).items():
                    if band in below:
                        found[band] += 2 * [min(power, below[band])]
        return found

    def _near(self, order: float, width: float) -> range:
        orders = self._orders
        return range(bisect_left(orders, order - width), bisect_left(orders, order + width))

    def _by_band(self, order: float, width: float, powers: list[float]) -> ByBand:
        found: ByBand = {}
        for at in self._near(order, width):
            if powers[at] > found.get(self._bands[at], 0):
                found[self._bands[at]] = powers[at]
        return found

    def _error(self, at: int) -> float:
        """How far noise may have moved a line, in orders."""
        return self.bin * math.hypot(1 / self._heights[at], 0.03)
