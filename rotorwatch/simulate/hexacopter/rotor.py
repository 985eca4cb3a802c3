"""Rotor loads by blade elements, averaged over a turn, and Pitt-Peters dynamic inflow."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.simulate.hexacopter.airframe import AIR_DENSITY, SPIN

RADIUS = 0.1245
BLADES = 2
ROOT_CUTOUT = 0.15
CHORD = (0.025, 0.010)
"""At the hub and at the tip, as is ``PITCH``."""
PITCH = (np.radians(21.5), np.radians(11.0))
LIFT_SLOPE = 5.7
PROFILE_DRAG = 0.02
STALL_ANGLE = np.radians(15.0)
DISC_AREA = np.pi * RADIUS**2

_STATIONS, _AZIMUTHS = 4, 8
_nodes, _weights = np.polynomial.legendre.leggauss(_STATIONS)
_radius = np.repeat(ROOT_CUTOUT + (1 - ROOT_CUTOUT) * (_nodes + 1) / 2, _AZIMUTHS)
_width = np.repeat(_weights * (1 - ROOT_CUTOUT) * RADIUS / 2, _AZIMUTHS)
_azimuth = np.tile(2 * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS, _STATIONS)
_cos, _sin = np.cos(_azimuth), np.sin(_azimuth)
_pitch = np.interp(_radius, (0, 1), PITCH)[:, None]
_pressure = AIR_DENSITY / 2 * BLADES * np.interp(_radius, (0, 1), CHORD) * _width / _AZIMUTHS

# An element's two velocities are linear in three numbers of its rotor, and so are the sums back.
_ALONG = np.column_stack([_radius * RADIUS, _sin, -_cos])
_THROUGH = np.column_stack([np.ones_like(_radius), _radius * _cos, _radius * _sin])
_LIFT_SUMS = LIFT_SLOPE * _pressure * _THROUGH.T
_DRAG_SUMS = _pressure * _ALONG.T

_APPARENT_MASS = RADIUS * np.array([8 / (3 * np.pi), 16 / (45 * np.pi), 16 / (45 * np.pi)])
_LIFT_DAMPING = (_LIFT_SUMS * _THROUGH.T) @ _ALONG[:, 0] / (AIR_DENSITY * DISC_AREA)


@dataclass(frozen=True)
class HubFlow:
    """Each hub's motion through the air; shapes (rotors, flights), or (flights,) for the rates."""

    forward: Floats
    right: Floats
    down: Floats
    roll_rate: Floats
    pitch_rate: Floats


@dataclass(frozen=True)
class RotorLoads:
    lift: Floats
    """(3, rotors, flights): thrust, then its moments about the hub along x and y, over radius."""
    torque: Floats
    force_x: Floats
    force_y: Floats


def blade_loads(speed: Floats, flow: HubFlow, inflow: Floats, health: Floats) -> RotorLoads:
    """``inflow`` is the mean induced velocity and its rise to the front and right edges.

    ``health`` scales a rotor's loads: 1 is healthy and 0 is lost.
    """
    along = _ALONG @ np.array([speed, SPIN * flow.forward, SPIN * flow.right]).reshape(3, -1)
    through = _THROUGH @ np.array(
        [
            inflow[0] - flow.down,
            inflow[1] + RADIUS * flow.pitch_rate,
            inflow[2] - RADIUS * flow.roll_rate,
        ]
    ).reshape(3, -1)
    airspeed = np.abs(along)
    stall = STALL_ANGLE * airspeed
    incidence = np.maximum(np.minimum(_pitch * along - through, stall), -stall)
    drag = (LIFT_SLOPE * incidence * through + PROFILE_DRAG * along * along) * np.sign(along)
    lift = (_LIFT_SUMS @ (incidence * airspeed)).reshape(inflow.shape) * health
    torque, against_x, against_y = (_DRAG_SUMS @ drag).reshape(inflow.shape) * health
    return RotorLoads(lift, torque, -SPIN * against_x, -SPIN * against_y)


def advance_inflow(
    inflow: Floats, loads: RotorLoads, speed: Floats, flow: HubFlow, step_s: float
) -> Floats:
    """One step. It is linearly implicit, as the wake settles within a few milliseconds."""
    edgewise = np.hypot(flow.forward, flow.right) + 1e-9
    aft_x, aft_y = -flow.forward / edgewise, -flow.right / edgewise
    normal = inflow[0] - flow.down
    # Momentum theory fails in the vortex-ring state; the floors carry it through a gust.
    total = np.maximum(np.hypot(edgewise, normal), 0.5)
    mass_flow = np.maximum(total + normal * inflow[0] / total, total / 2)
    skew = edgewise / (total + np.abs(normal))

    coupling, fore_aft_gain = 15 * np.pi / 64 * skew, 2 * (1 - skew**2)
    determinant = fore_aft_gain / 2 + coupling**2
    fore_aft = inflow[1] * aft_x + inflow[2] * aft_y
    sideways = inflow[2] * aft_x - inflow[1] * aft_y
    wake_mean = total * (fore_aft_gain * inflow[0] + coupling * fore_aft) / determinant
    wake_aft = mass_flow * (fore_aft / 2 - coupling * inflow[0]) / determinant
    wake_side = mass_flow * sideways / (2 * (1 + skew**2))
    wake = np.array(
        [wake_mean, wake_aft * aft_x - wake_side * aft_y, wake_aft * aft_y + wake_side * aft_x]
    )

    harmonic_damping = mass_flow / (2 * determinant)
    damping = np.array([2 * np.maximum(mass_flow, total), harmonic_damping, harmonic_damping])
    damping += _LIFT_DAMPING[:, None, None] * speed + _APPARENT_MASS[:, None, None] / step_s
    return inflow + (loads.lift / (AIR_DENSITY * DISC_AREA) - wake) / damping
