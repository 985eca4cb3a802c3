"""Separated averages of each planet and of the sun, from a sensor on the fixed ring.

The sensor hears a planet best as it passes. Each pass shows a few of that planet's teeth, and a
few of the sun's. Over many turns of the carrier the pieces make up whole gears.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.gearbox.averaging import Average
from rotorwatch.gearbox.parts import Planetary, Role
from rotorwatch.gearbox.rotation import Rotation

FEWEST_POINTS_PER_TOOTH = 3
_POINTS_PER_TOOTH = 16
_LEAST_SWELL = 0.05


@dataclass(frozen=True, eq=False)
class Separated:
    """One turn of each gear, without what repeats in every turn of the carrier."""

    planets: Floats
    """Shape (planets, points). They are numbered as they first pass the sensor."""
    sun: Floats
    ring: Average
    """The carrier's own average: the mesh tones, the planets' passing, and the ring's teeth."""
    passes: float
    """How often the least seen tooth of a planet was seen, counting a whole pass as 1."""
    is_passing_heard: bool
    """If not, a damaged tooth still shows, but on more than one planet."""

    def turns(self, stage: Planetary, role: Role) -> Floats:
        """Shape (gears, points): one turn of each gear in that role."""
        if role == "ring":
            return ring_residual(self.ring, stage).signal()
        return self.planets if role == "planets" else self.sun[None]

    @classmethod
    def of(cls, signal: Floats, rotation: Rotation, stage: Planetary, carrier: float) -> Self:
        """``carrier`` is its ratio to ``rotation``. It must make two whole turns or more.

        A tooth that was never seen is zero. One that was seldom seen is noisier, so each point is
        scaled to the noise of the best seen.
        """
        per_tooth = points_per_tooth(rotation, stage, carrier)
        turns = _by_carrier_turn(signal, rotation, carrier, stage.ring_teeth * per_tooth)
        regular = turns.mean(axis=0)
        turns -= regular
        ring = Average(fft.rfft(regular)[None, : (len(regular) + 1) // 2] * (2 / len(regular)))
        first_pass, swell = _passing(ring, stage)
        offsets = np.arange(len(regular)) / len(regular) - first_pass
        spacing = 1 / stage.planets
        weights = [_window(offsets - at * spacing, spacing) for at in range(stage.planets)]

        planets = np.array([_fold(turns, own, stage.planet_teeth * per_tooth) for own in weights])
        if stage.repeat_turns("sun") == 1:
            # Its damage repeats with the carrier, and so has gone into the carrier's average.
            turns += ring_residual(ring, stage).signal(len(regular))
        suns = np.array([_fold(turns, own, stage.sun_teeth * per_tooth) for own in weights])
        return cls(
            _levelled(*planets.swapaxes(0, 1)),
            _sun(suns, stage),
            ring,
            float(planets[:, 1].min()),
            swell > _LEAST_SWELL,
        )


def ring_residual(ring: Average, stage: Planetary) -> Average:
    """The passing planets give each mesh harmonic sidebands, in a healthy stage too."""
    reach = min(2 * stage.planets + 1, stage.ring_teeth // 4)
    return ring.residual([stage.ring_teeth], shaft_orders=reach, sidebands=reach)


def points_per_tooth(rotation: Rotation, stage: Planetary, carrier: float) -> int:
    return min(int(1 / (rotation.largest_step * carrier * stage.ring_teeth)), _POINTS_PER_TOOTH)


def _by_carrier_turn(signal: Floats, rotation: Rotation, carrier: float, points: int) -> Floats:
    """Shape (turns, points). Each point is the mean over its stretch of angle."""
    turns = int(rotation.turns * carrier + 1e-9)
    angles = rotation.edges[0] + np.arange(turns * points + 1) / (points * carrier)
    running = np.r_[0, (signal[rotation.samples] * rotation.steps).cumsum()]
    sums = np.diff(np.interp(angles, rotation.edges, running))
    return (sums * (points * carrier)).reshape(turns, points)


def _passing(ring: Average, stage: Planetary) -> tuple[float, float]:
    """The carrier's angle, in turns, when a planet first passes; and how much the mesh swells."""
    mesh = ring.only(np.arange(ring.highest_order + 1) > stage.ring_teeth / 2)
    power = fft.rfft(np.square(mesh.signal(4 * ring.highest_order)[0]))
    swell = power[stage.planets] / max(power[0].real, np.finfo(float).tiny)
    return float(-np.angle(swell) / (2 * np.pi) % 1 / stage.planets), float(abs(swell))


def _window(offsets: Floats, spacing: float) -> Floats:
    """Whole while a planet is the nearest by far, and nothing once its neighbour is."""
    distance = np.abs((offsets + 0.5) % 1 - 0.5) / spacing
    return np.square(np.sin(np.pi / 2 * ((0.6 - distance) / 0.4).clip(0, 1)))


def _fold(turns: Floats, weights: Floats, points: int) -> Floats:
    """Shape (3, points): at each place on a gear, the sums of samples, weights and their squares.

    Every gear of the stage moves on by one tooth for each tooth of the ring.
    """
    seen = np.flatnonzero(weights)
    places = ((np.arange(len(turns))[:, None] * turns.shape[1] + seen) % points).ravel()
    own = np.tile(weights[seen], len(turns))
    terms = turns[:, seen].ravel() * own, own, own**2
    return np.array([np.bincount(places, each, points) for each in terms])


def _levelled(sums: Floats, weights: Floats, squares: Floats) -> Floats:
    best = (weights**2 / np.maximum(squares, 1e-12)).max()
    return sums / np.sqrt(np.maximum(squares, 1e-12) * best)


def _sun(folds: Floats, stage: Planetary) -> Floats:
    """A planet that passes later sits further back on the carrier, and meets another sun tooth.

    With uneven spacing, which planet came first is unknown, so the best fit is taken.
    """
    points, positions = folds.shape[-1], np.array(stage.positions)
    gaps = np.diff(positions, append=1).round(9)
    candidates = []
    for order in {tuple(np.roll(gaps, start)) for start in range(stage.planets)}:
        behind = np.r_[0, np.cumsum(order[:-1])]
        shifts = np.rint(behind * points).astype(int)
        total = sum(np.roll(fold, by, axis=1) for fold, by in zip(folds, shifts, strict=True))
        candidates.append(_levelled(*np.asarray(total)))
    return max(candidates, key=lambda turn: float(np.abs(turn).max()))
