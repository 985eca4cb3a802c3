"""The flight states that a response was learned in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.thresholds.conditioned.basis import Basis, Design, evenly, squared_distances

_SAMPLE_ROWS = 2000
_MARGIN = 0.5
"""How far past what was seen a state is still familiar, as a share of the range seen."""
_SMALLEST_RADIUS = 0.25
_LEAST_MEMBERS = 15


@dataclass(frozen=True, eq=False)
class Novelty:
    """The acquisitions whose flight state lies outside an envelope."""

    rows: Ints
    tamed: Floats
    """The terms of each one's state, with every parameter brought back into the range seen."""
    is_strange: Bools
    """Whether it is unfamiliar even then: a new regime, and not an old one taken further."""


NO_NOVELTY = Novelty(np.empty(0, dtype=int), np.empty((0, 0)), np.empty(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Envelope:
    """A range for each parameter, and a radius around each regime for their combinations."""

    low: Floats
    high: Floats
    radius: Floats
    """For each centre of the basis; negative where its regime was not seen."""

    @classmethod
    def around(cls, basis: Basis, design: Design, rows: Ints) -> Self:
        sample = evenly(rows, _SAMPLE_ROWS)
        seen = np.sort(design.terms[: len(basis.parameters), sample], axis=1)
        low, high = seen[:, len(sample) // 100], seen[:, -1 - len(sample) // 100]
        margin = _MARGIN * (high - low) + 0.01
        usual = float(np.quantile(design.centre_distance[sample], 0.99))
        radius = max((1 + 2 * _MARGIN) * usual, _SMALLEST_RADIUS)
        nearest, size = design.nearest_centre[rows], len(basis.centres)
        counts = np.bincount(nearest, minlength=size)
        is_seen = counts >= min(3, counts.max())
        apart = squared_distances(basis.centres, basis.centres[is_seen]).min(axis=1)
        # A loose regime, such as manoeuvring, is wider than the rest.
        own = np.bincount(nearest, design.centre_distance[rows], size) / np.maximum(counts, 1)
        radii = np.maximum(radius, 3 * own * (counts >= _LEAST_MEMBERS))
        return cls(low - margin, high + margin, np.where(apart <= radius**2, radii, -1))

    def examine(self, basis: Basis, design: Design) -> Novelty:
        is_outside = design.centre_distance > self.radius[design.nearest_centre]
        least, most = design.extremes
        for at in np.flatnonzero((least < self.low) | (most > self.high)):
            is_outside |= (design.terms[at] < self.low[at]) | (design.terms[at] > self.high[at])
        rows = np.flatnonzero(is_outside & design.has_state)
        margin = (self.high - self.low) * _MARGIN / (1 + 2 * _MARGIN)
        states = design.terms[: len(self.low), rows]
        terms, squares = basis.expand(
            np.clip(states, (self.low + margin)[:, None], (self.high - margin)[:, None])
        )
        is_strange = np.sqrt(squares.min(axis=0)) > self.radius[squares.argmin(axis=0)]
        return Novelty(rows, terms, is_strange)
