"""Turns flight states into the terms from which each indicator's response is built."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.history import Acquisitions

MAX_PARAMETERS = 200
_SAMPLE_ROWS = 5000
_BLOCK_ROWS = 1024
_PROBE_ROWS = 192
_CENTRES = 24
_AXES = 6
_LARGEST = 1e300
_FURTHEST = 50
"""Standardised parameters stop here, so that a wild one cannot overflow."""


@dataclass(frozen=True, eq=False)
class Design:
    """A basis applied to some acquisitions, which run along the last axis."""

    terms: Floats
    """The standardised parameters come first."""
    nearest_centre: Ints
    centre_distance: Floats
    has_state: Bools
    incomplete: Ints
    """The acquisitions that have some parameters and lack others."""
    unknown: Floats
    """Shape (incomplete, parameters): the share of each one's variance that is still unknown."""

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """Of each standardised parameter."""
        standard = self.terms[: self.unknown.shape[1]]
        return standard.min(axis=1), standard.max(axis=1)


@dataclass(frozen=True, eq=False)
class Basis:
    """Lines, squares, products and regimes. It depends on no indicator, so components share it."""

    parameters: tuple[str, ...]
    middle: Floats
    scale: Floats
    low: Floats
    high: Floats
    """Squares and products level off outside ``low`` to ``high``."""
    precision: Floats
    axes: Floats
    """The directions whose products are terms."""
    centres: Floats
    reach: Floats
    """The squared distance over which each centre's regime fades."""

    @classmethod
    def fit(cls, acquisitions: Acquisitions) -> Self | None:
        """``None`` when no parameter varies."""
        sample = acquisitions.state[evenly(np.flatnonzero(acquisitions.has_state), _SAMPLE_ROWS)]
        if not len(sample):
            return None
        sample = np.clip(sample, -_LARGEST, _LARGEST)
        missing = np.isnan(sample).mean(axis=0)
        columns = np.flatnonzero((missing <= 0.5) & ~_is_clock(acquisitions))
        if not len(columns):
            return None
        least, low, high, most = np.nanquantile(
            sample[:, columns], [0.002, 0.03, 0.97, 0.998], axis=0, method="nearest"
        )
        scale = np.where(high > low, high - low, most - least) / 4
        kept = np.flatnonzero(scale > 1e-12 * np.abs(high))
        kept = np.sort(kept[np.argsort(missing[columns][kept], kind="stable")[:MAX_PARAMETERS]])
        if not len(kept):
            return None
        columns, scale = columns[kept], scale[kept]
        standard = _standardise(sample[:, columns], (low + high)[kept] / 2, scale)
        shift = np.nanmean(standard, axis=0)
        middle = (low + high)[kept] / 2 + shift * scale
        bounds = [_standardise(end[kept], middle, scale) for end in (least, most)]
        standard = np.clip(standard - shift, *bounds)
        is_complete = ~np.isnan(standard).any(axis=1)
        is_enough = is_complete.sum() >= min(10 * len(kept), len(standard) / 2)
        standard = standard[is_complete] if is_enough else np.nan_to_num(standard)
        covariance = standard.T @ standard / len(standard) + 1e-4 * np.eye(len(kept))
        return cls(
            tuple(acquisitions.parameters[at] for at in columns),
            middle, scale, bounds[0], bounds[1],
            np.linalg.inv(covariance), _product_axes(covariance), *_regimes(standard),
        )  # fmt: skip

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @cached_property
    def digest(self) -> str:
        content = b"".join(array.tobytes() for array in self.arrays.values())
        return hashlib.sha256(repr(self.parameters).encode() + content).hexdigest()

    def apply(self, state: Floats, parameters: Sequence[str]) -> Design:
        position = {name: at for at, name in enumerate(parameters)}
        ours = [at for at, name in enumerate(self.parameters) if name in position]
        theirs = [position[self.parameters[at]] for at in ours]
        size, width = len(state), len(self.parameters)
        terms = np.empty((len(self.expand(np.zeros((width, 1)))[0]), size), np.float32)
        nearest, distance = np.empty(size, int), np.empty(size, np.float32)
        gaps, unknown = np.empty(size, int), []
        for start in range(0, size, _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            block = np.full((len(state[rows]), width), np.nan)
            block[:, ours] = state[rows][:, theirs]
            block = _standardise(block, self.middle, self.scale)
            gaps[rows] = np.isnan(block).sum(axis=1)
            unknown.append(self._fill(block, gaps[rows]))
            terms[:, rows], squares = self.expand(block.T)
            nearest[rows], distance[rows] = squares.argmin(axis=0), np.sqrt(squares.min(axis=0))
        incomplete = np.flatnonzero((gaps > 0) & (gaps < width))
        return Design(terms, nearest, distance, gaps < width, incomplete, np.vstack(unknown))

    def expand(self, standard: Floats) -> tuple[Floats, Floats]:
        """From (parameters, rows): the terms, and the squared distance to each centre."""
        inside = np.clip(standard, self.low[:, None], self.high[:, None])
        along = self.axes @ inside
        first, second = np.triu_indices(len(along))
        squares = squared_distances(self.centres, standard.T)
        # Normalised, so that regimes that are flown apart get one level each.
        fading = squares / self.reach[:, None]
        regimes = np.exp(np.maximum(fading.min(axis=0) - fading, -30))
        regimes /= regimes.sum(axis=0)
        terms = [standard, inside**2, along[first] * along[second], regimes]
        return np.vstack(terms, dtype=np.float32), squares

    def _fill(self, block: Floats, gaps: Ints) -> Floats:
        """Put in each gap its mean given the other parameters; gives ``Design.unknown``."""
        is_missing = np.isnan(block)
        block[is_missing] = 0
        unknown = np.zeros(block.shape, np.float32)
        is_incomplete = (gaps > 0) & (gaps < block.shape[1])
        for count in np.unique(gaps[is_incomplete]):
            rows = np.flatnonzero(gaps == count)[:, None]
            columns = np.nonzero(is_missing[rows[:, 0]])[1].reshape(-1, count)
            patterns, which = np.unique(columns, axis=0, return_inverse=True)
            doubt = np.linalg.inv(self.precision[patterns[:, :, None], patterns[:, None, :]])[which]
            pull = np.take_along_axis(block[rows[:, 0]] @ self.precision, columns, axis=1)
            block[rows, columns] = -np.einsum("nij,nj->ni", doubt, pull)
            unknown[rows, columns] = np.einsum("nii->ni", doubt) / self._variance[columns]
        return unknown[is_incomplete]

    @cached_property
    def _variance(self) -> Floats:
        return np.diag(np.linalg.inv(self.precision))


class StateTerms:
    """The basis of some acquisitions, worked out once however many components ask."""

    def __init__(self, acquisitions: Acquisitions) -> None:
        self.basis = Basis.fit(acquisitions)
        self._probes: Floats | None = None

    def probes(self, basis: Basis, design: Design) -> Floats:
        """Shape (terms, parameters + 1, rows): with each parameter shuffled in turn, then none."""
        if self._probes is None:
            width = len(basis.parameters)
            states = design.terms[:width, evenly(np.flatnonzero(design.has_state), _PROBE_ROWS)]
            shuffled = np.repeat(states[:, None, :], width + 1, axis=1)
            order = np.random.default_rng(0).permutation(states.shape[1])
            shuffled[np.arange(width), np.arange(width)] = states[:, order]
            terms = basis.expand(shuffled.reshape(width, -1))[0]
            self._probes = terms.reshape(-1, *shuffled.shape[1:])
        return self._probes


_state_terms: WeakKeyDictionary[Acquisitions, StateTerms] = WeakKeyDictionary()
_designs: WeakKeyDictionary[Acquisitions, tuple[str, Design]] = WeakKeyDictionary()


def state_terms_of(acquisitions: Acquisitions) -> StateTerms:
    if acquisitions not in _state_terms:
        _state_terms[acquisitions] = StateTerms(acquisitions)
    return _state_terms[acquisitions]


def design_of(basis: Basis, acquisitions: Acquisitions) -> Design:
    if acquisitions not in _designs or _designs[acquisitions][0] != basis.digest:
        design = basis.apply(acquisitions.state, acquisitions.parameters)
        _designs[acquisitions] = basis.digest, design
    return _designs[acquisitions][1]


def evenly(rows: Ints, most: int) -> Ints:
    """At most so many rows, spread by the golden ratio so as not to beat with a flight pattern."""
    if len(rows) <= most:
        return rows
    jitter = np.arange(most) * 0.6180339887498949
    jitter -= np.floor(jitter)
    edges = np.arange(most + 1) * len(rows) // most
    return rows[edges[:-1] + (jitter * np.diff(edges)).astype(int)]


def squared_distances(first: Floats, second: Floats) -> Floats:
    squares = (first**2).sum(axis=1)[:, None] - 2 * first @ second.T + (second**2).sum(axis=1)
    return np.maximum(squares, 0)


def _is_clock(acquisitions: Acquisitions) -> Bools:
    """For each parameter, whether it only ever runs one way, as hours and cycles do.

    Such a parameter would explain away any fault that grows with age.
    """
    aircraft = acquisitions.aircraft_of
    later = evenly(np.flatnonzero(aircraft[1:] == aircraft[:-1]) + 1, _SAMPLE_ROWS)
    before, after = (acquisitions.state[acquisitions.starts[at]] for at in (later - 1, later))
    rises, falls = (after > before).sum(axis=0), (after < before).sum(axis=0)
    moves = rises + falls
    return (moves >= max(len(later) / 4, 20)) & (np.minimum(rises, falls) <= 0.02 * moves)


def _standardise(state: Floats, middle: Floats, scale: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip((state - middle) / scale, -_FURTHEST, _FURTHEST)


def _product_axes(covariance: Floats) -> Floats:
    if len(covariance) <= _AXES:
        return np.eye(len(covariance))
    variances, vectors = np.linalg.eigh(covariance)
    return np.ascontiguousarray((vectors / np.sqrt(variances))[:, -_AXES:].T)


def _regimes(points: Floats) -> tuple[Floats, Floats]:
    """Seeded k-means++: the centres, and each one's reach."""
    rng = np.random.default_rng(0)
    chosen = [0]
    squares = ((points - points[0]) ** 2).sum(axis=1)
    # Centres closer than this would split one regime by its sensor noise.
    while len(chosen) < min(_CENTRES, len(points) // 8) and squares.max() > 0.01:
        weights = np.where(squares > 0.01, squares, 0)
        chosen.append(int(rng.choice(len(points), p=weights / weights.sum())))
        squares = np.minimum(squares, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    centres = points[chosen]
    for _ in range(6):
        is_member = squared_distances(centres, points).argmin(axis=0) == np.c_[: len(centres)]
        counts = is_member.sum(axis=1, keepdims=True)
        centres = np.where(counts > 0, is_member @ points / np.maximum(counts, 1), centres)
    typical = squared_distances(centres, points).min(axis=0).mean()
    return centres, np.full(len(centres), max(2 * typical, 0.01))
