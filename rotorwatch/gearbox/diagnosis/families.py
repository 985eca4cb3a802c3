"""Finds families of harmonics and sidebands among the lines of an envelope spectrum.

The elements of a healthy bearing roll through the load smoothly, which gives one line, at times a
tall one. A flaw gives sharp impacts, and so a run of harmonics. A family is therefore scored
without its tallest line, which also means that no single stray line can make one.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rotorwatch.gearbox.diagnosis.demodulation import LEAST_HEIGHT, EnvelopeSpectra

HARMONICS = 5
LEAST_FLOOR = 0.01
"""A long acquisition resolves the ripple of any healthy bearing. No floor counts as lower."""
WANDER = 0.002
"""Slip varies within an acquisition, and so spreads a line by about this share of its order."""
_OWN_DEPTH = 0.15
"""A healthy shaft's harmonics are seldom deeper than this, unless their neighbours are too."""
_SEED_HEIGHT, _SHAFT_HEIGHT = 3.5, 4.5
_MOST_SEEDS = 4
_SAME_LINE_BINS, _SPARSE_BINS = 0.3, 6
_LIKE_HEIGHT = 2
_SAME_RATE = 4  # standard errors
_SIDEBANDS, _SIDEBANDS_EXPLAINED = 2, 6
_MOST_FROM_SIDEBANDS = 1.5
"""The first harmonic's can raise a score by this factor. A modulated tone has them too."""

ByBand = dict[int, int]
"""From a band to its strongest line."""


class Comb(NamedTuple):
    """Evenly spaced lines that belong to something else."""

    spacing: float
    error: float = 0
    """As a share of the spacing."""
    is_shaft: bool = False
    """A race's order can be all but a whole number, so a shaft's teeth are not its alone."""


class Member(NamedTuple):
    """A line of a family."""

    order: float
    harmonic: int
    sideband: int = 0
    error: float = 0


class Family(NamedTuple):
    order: float
    error: float
    score: float
    """The root sum of squares of its lines' heights, less noise, leaving out the tallest."""
    band: int
    members: tuple[Member, ...] = ()
    depth: float = 0
    """How deeply its harmonics modulate the envelope: the mean for its band and for all bands.

    An impact is short, and so rings in many bands. The best of many can flatter a mere ripple.
    """

    @property
    def harmonics(self) -> int:
        return sum(not each.sideband for each in self.members)

    @property
    def sidebands(self) -> int:
        return len(self.members) - self.harmonics


class Search:
    """One sensor's lines. Those that something else explains count for no family."""

    def __init__(self, spectra: EnvelopeSpectra) -> None:
        self.spectra, self.lines, self.bin = spectra, spectra.lines, 1 / spectra.turns
        self._orders: list[float] = self.lines.orders.tolist()
        self._heights: list[float] = self.lines.heights.tolist()
        self._bands: list[int] = self.lines.bands.tolist()
        self._depths: list[float] = self.lines.depths.tolist()
        self._widest = spectra.widest
        counted = np.minimum(self.lines.heights, self.lines.depths / LEAST_FLOOR)
        self._powers: list[float] = (counted**2 - LEAST_HEIGHT**2).clip(0).tolist()
        self._free_powers = self._powers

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
                yield Comb(family.order, family.error / family.order + WANDER / 2, is_shaft=True)

    def explain_combs(self, combs: Iterable[Comb]) -> None:
        """A line is a comb's if it is right on a tooth, or near one whose neighbours show too.

        Nearness alone is not enough: among many combs, any line is near some tooth. A deep line
        that stands far over its neighbours is not a shaft's, even if it is right on a tooth.
        """
        if not self._orders:
            return
        orders, heights = self.lines.orders, self.lines.heights
        spacings, errors, is_shaft = np.array(list(combs)).T[..., None]
        teeth = np.rint(orders / spacings)
        distances = np.abs(orders - teeth * spacings)
        tolerances = _SAME_LINE_BINS * self.bin + errors * orders
        is_on = (distances <= _SAME_LINE_BINS * self.bin) & (spacings >= _SPARSE_BINS * self.bin)
        is_on &= (is_shaft == 0) | (self.lines.depths < _OWN_DEPTH)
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

    def size_of(self, family: Family) -> float:
        """Of a family's harmonics on this sensor, in its unit, in the band where they are largest.

        An echo keeps its source's rate exactly, whereas each bearing slips at a rate of its own.
        So a line counts only if noise alone could have moved it from the family's.
        """
        powers = np.zeros(len(self.spectra.levels))
        for order, error in ((m.order, m.error) for m in family.members if not m.sideband):
            tallest = np.zeros_like(powers)
            for at in self._near(order, 2 * self.bin):
                if abs(self._orders[at] - order) <= _SAME_RATE * math.hypot(error, self._error(at)):
                    power = self._depths[at] ** 2 * (1 - (LEAST_HEIGHT / self._heights[at]) ** 2)
                    tallest[self._bands[at]] = max(tallest[self._bands[at]], power)
            powers += tallest
        return float((np.sqrt(powers) * self.spectra.levels).max())

    def with_cage(self, family: Family, elements: int) -> Family | None:
        """An outer race's lines are harmonics of the cage's. If the cage's others hold more of the
        power, the flaw goes round with the cage: this gives the family of them all.
        """
        found = {
            step: self._by_band(centre, self.bin / 2 + WANDER * centre, self._free_powers)
            for step in range(1, elements * HARMONICS + 1)
            for centre in [family.order * step / elements]
        }
        own = {step: each[family.band] for step, each in found.items() if family.band in each}
        powers = {step: self._free_powers[at] for step, at in own.items()}
        if 2 * sum(powers[step] for step in own if step % elements) <= sum(powers.values()):
            return None
        members = tuple(
            Member(self._orders[at], step, 0, self._error(at)) for step, at in own.items()
        )
        return family._replace(members=members, depth=self._depth(found.values(), family.band))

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
        tall = [at for at in near if self._heights[at] >= _SEED_HEIGHT]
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
        harmonics: list[ByBand] = []
        places = []
        for harmonic in range(1, HARMONICS + 1):
            centre = harmonic * order
            width = self.bin / 2 + WANDER * centre + min(harmonic * error, self.bin / 2)
            places.append((centre, width))
            harmonics.append(found := self._by_band(centre, width, powers))
            if found:
                at = max(found.values(), key=powers.__getitem__)
                if self._error(at) / harmonic < error:
                    order, error = self._orders[at] / harmonic, self._error(at) / harmonic
        runs: dict[int, list[float]] = defaultdict(list)
        for found in harmonics:
            for band, at in found.items():
                runs[band].append(powers[at])
        if not (runs := {band: own for band, own in runs.items() if len(own) > 1}):
            return Family(order, error, 0, self._bands[seed])
        pairs = [self._sidebands(*place, spacings, powers) for place in places if spacings]
        first: dict[int, float] = defaultdict(float)
        rest = {band: sum(own) - max(own) for band, own in runs.items()}
        for harmonic, sidebands in enumerate(pairs, 1):
            for band in sidebands.keys() & rest.keys():
                power = sum(2 * min(powers[low], powers[high]) for _, low, high in sidebands[band])
                (first if harmonic == 1 else rest)[band] += power
        totals = {
            band: min(own + first[band], _MOST_FROM_SIDEBANDS**2 * own)
            for band, own in rest.items()
        }
        band = max(totals, key=totals.__getitem__)
        members = [
            Member(self._orders[found[band]], harmonic, 0, self._error(found[band]))
            for harmonic, found in enumerate(harmonics, 1)
            if band in found
        ] + [
            Member(self._orders[at], harmonic, side)
            for harmonic, found in enumerate(pairs, 1)
            for step, below, above in found.get(band, ())
            for side, at in ((-step, below), (step, above))
        ]
        depth = self._depth(harmonics, band)
        return Family(order, error, math.sqrt(totals[band]), band, tuple(members), depth)

    def _depth(self, lines: Collection[ByBand], band: int) -> float:
        own, wide = (
            math.hypot(*(self._depths[found[each]] for found in lines if each in found))
            for each in (band, self._widest)
        )
        return (own + wide) / 2

    def _sidebands(
        self, centre: float, width: float, spacings: Sequence[float], powers: list[float]
    ) -> dict[int, list[tuple[int, int, int]]]:
        """By band: the step, and the lines below and above. A lone one may be another part's."""
        found = defaultdict(list)
        for step, spacing in product(range(1, _SIDEBANDS + 1), spacings):
            offset = step * spacing
            if offset > 2 * width and (below := self._by_band(centre - offset, width, powers)):
                for band, at in self._by_band(centre + offset, width, powers).items():
                    if band in below:
                        found[band].append((step, below[band], at))
        return found

    def _near(self, order: float, width: float) -> range:
        orders = self._orders
        return range(bisect_left(orders, order - width), bisect_left(orders, order + width))

    def _by_band(self, order: float, width: float, powers: list[float]) -> ByBand:
        found: ByBand = {}
        for at in self._near(order, width):
            band = self._bands[at]
            if powers[at] > (powers[found[band]] if band in found else 0):
                found[band] = at
        return found

    def _error(self, at: int) -> float:
        """How far noise may have moved a line, in orders."""
        return self.bin * math.hypot(1 / self._heights[at], 0.03)
