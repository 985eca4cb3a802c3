"""The 3×4 Peters-He finite-state dynamic wake: harmonics up to the third, and ten states.

The induced velocity is a sum of radial shapes times harmonics of the azimuth, whose amplitudes a
obey  M R da/dt + V L⁻¹ a = τ / 2.  τ is the lift weighted by the same shapes, M the air's apparent
mass, V the flow through the disc, and L the coupling of the shapes by the wake's skew.
"""

from math import prod, sqrt

import numpy as np
from numpy.polynomial import chebyshev

from rotorwatch.core.arrays import Floats

_COSINES = ((0, 1), (0, 3), (1, 2), (1, 4), (2, 3), (3, 4))
_MODES = (*_COSINES, *_COSINES[2:])
"""Each state's harmonic and radial index: the cosines, and then the sines."""
STATES = len(_MODES)
_HARMONICS = np.array([harmonic for harmonic, _ in _MODES])
_IS_SINE = np.arange(STATES) >= len(_COSINES)
_COS, _SIN = slice(2, len(_COSINES)), slice(len(_COSINES), STATES)
_DEGREE = 14


def _double_factorial(n: int) -> int:
    return prod(range(n, 0, -2))


def _h(m: int, n: int) -> float:
    above = _double_factorial(n + m - 1) * _double_factorial(n - m - 1)
    return above / (_double_factorial(n + m) * _double_factorial(n - m))


def _radial(m: int, n: int, radius: Floats) -> Floats:
    terms = (
        (-1) ** ((q - m) // 2)
        * radius**q
        * _double_factorial(n + q)
        / prod(map(_double_factorial, (q - m, q + m, n - q - 1)))
        for q in range(m, n, 2)
    )
    return np.asarray(sqrt((2 * n + 1) * _h(m, n)) * sum(terms))


def shapes(radius: Floats, azimuth: Floats) -> Floats:
    """Each state's velocity at these points, shape (points, states). The radius is 1 at the tip."""
    angles = np.outer(azimuth, _HARMONICS)
    radial = np.column_stack([_radial(m, n, radius) for m, n in _MODES])
    return radial * np.where(_IS_SINE, np.sin(angles), np.cos(angles))


FORCING = np.where(_HARMONICS == 0, 0.25, 0.5)
"""τ / 2 is this times the lift that a shape weights, over the air's density and the disc's area."""
APPARENT_MASS = np.array([2 / np.pi * _h(m, n) for m, n in _MODES])


def _gamma(r: int, j: int, m: int, n: int) -> float:
    scale, norm = sqrt(_h(m, n) * _h(r, j)), sqrt((2 * n + 1) * (2 * j + 1))
    if (r + m) % 2:
        return np.pi / 2 * float(np.sign(r - m)) / (scale * norm) if abs(j - n) == 1 else 0.0
    sign = -1 if (n + j - 2 * r) // 2 % 2 else 1
    return sign * 2 * norm / (scale * (j + n) * (j + n + 2) * ((j - n) ** 2 - 1))


def influence(skew: float) -> Floats:
    """L, with the azimuth from downstream. ``skew`` is the tangent of half the wake's angle."""
    matrix = np.zeros((STATES, STATES))
    for row, (r, j) in enumerate(_MODES):
        for column, (m, n) in enumerate(_MODES):
            if _IS_SINE[row] == _IS_SINE[column]:
                mirrored = (-1) ** (min(r, m) + _IS_SINE[row]) * skew ** (m + r) if r else 0
                matrix[row, column] = (skew ** abs(m - r) + mirrored) * _gamma(r, j, m, n)
    return matrix


# L's inverse is smooth in the skew, so a series stands in for an inversion at every rotor and step.
_nodes = chebyshev.chebpts1(4 * _DEGREE)
_inverses = np.array([np.linalg.inv(influence((node + 1) / 2)) for node in _nodes])
_SERIES = chebyshev.chebfit(_nodes, _inverses.reshape(len(_nodes), -1), _DEGREE).reshape(-1, STATES)
_STIFFNESS = np.abs(_inverses).sum(axis=2).max(axis=0)[:, None] / 2
"""Half of the most that a row of the inverse can pull, which is what keeps a long step stable."""


def _turned(states: Floats, cos: Floats, sin: Floats) -> Floats:
    along, across = states[_COS], states[_SIN]
    return np.concatenate([states[:2], along * cos + across * sin, across * cos - along * sin])


def resistance(
    states: Floats, forward: Floats, right: Floats, down: Floats
) -> tuple[Floats, Floats]:
    """V L⁻¹ a for each state, and about how fast that grows with the state itself.

    ``states`` is (states, hubs), with the azimuth from the nose towards the right. The rest is each
    hub's velocity through the air.
    """
    angles = _HARMONICS[_COS, None] * np.arctan2(-right, -forward)
    cos, sin, edgewise = np.cos(angles), np.sin(angles), np.hypot(forward, right)
    # The first state's own velocity is near enough to the mean to give the wake's angle.
    normal = sqrt(3) * states[0] - down
    skew = edgewise / (np.hypot(edgewise, normal) + np.abs(normal) + 1e-9)
    terms = (_SERIES @ _turned(states, cos, sin)).reshape(_DEGREE + 1, STATES, -1)
    pressures = np.einsum("ksn,nk->sn", terms, chebyshev.chebvander(2 * skew - 1, _DEGREE))
    # This mean is the one for which the first row is momentum theory.
    mean = 2 / sqrt(3) * pressures[0]
    # Momentum theory fails in the vortex-ring state; the floors carry it through a gust.
    total = np.maximum(np.hypot(edgewise, mean - down), 0.5)
    mass_flow = np.maximum(total + (mean - down) * mean / total, total / 2)
    pressures[0] *= total
    pressures[1:] *= mass_flow
    return _turned(pressures, cos, -sin), _STIFFNESS * np.maximum(mass_flow, total)
