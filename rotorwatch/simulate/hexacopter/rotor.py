"""Rotor loads by blade elements, averaged over a turn, and the wake that they drive."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.simulate.hexacopter import wake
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

# Enough azimuths to tell the third harmonic of the lift from the fifth, which it also has.
_STATIONS, _AZIMUTHS = 4, 10
_nodes, _weights = np.polynomial.legendre.leggauss(_STATIONS)
_radius = np.repeat(ROOT_CUTOUT + (1 - ROOT_CUTOUT) * (_nodes + 1) / 2, _AZIMUTHS)
_width = np.repeat(_weights * (1 - ROOT_CUTOUT) * RADIUS / 2, _AZIMUTHS)
_azimuth = np.tile(2 * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS, _STATIONS)
_cos, _sin = np.cos(_azimuth), np.sin(_azimuth)
_pitch = np.interp(_radius, (0, 1), PITCH)[:, None]
_pressure = AIR_DENSITY / 2 * BLADES * np.interp(_radius, (0, 1), CHORD) * _width / _AZIMUTHS

# An element's two velocities are linear in a few numbers of its rotor, and so are the sums back.
_ALONG = np.column_stack([_radius * RADIUS, _sin, -_cos])
_PLANE = np.column_stack([np.ones_like(_radius), _radius * _cos, _radius * _sin])
_SHAPES = wake.shapes(_radius, _azimuth)
_THROUGH = np.hstack([_PLANE, _SHAPES])
_WEIGHTS = np.hstack([_PLANE, _SHAPES * wake.FORCING / (AIR_DENSITY * DISC_AREA)])
_LIFT_SUMS = LIFT_SLOPE * _pressure * _WEIGHTS.T
_DRAG_SUMS = _pressure * _ALONG.T
_LIFT_DAMPING = ((_LIFT_SUMS[3:] * _SHAPES.T) @ _ALONG[:, 0])[:, None]
"""How fast each state's forcing falls as the state grows, for each rad/s of the rotor."""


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
    forcing: Floats
    """(states, rotors, flights): what drives each state of the wake."""


def blade_loads(speed: Floats, flow: HubFlow, inflow: Floats, health: Floats) -> RotorLoads:
    """``inflow`` is the wake's states, shape (states, rotors, flights).

    ``health`` scales a rotor's loads: 1 is healthy and 0 is lost.
    """
    along = _ALONG @ np.array([speed, SPIN * flow.forward, SPIN * flow.right]).reshape(3, -1)
    motion = np.broadcast_arrays(-flow.down, RADIUS * flow.pitch_rate, -RADIUS * flow.roll_rate)
    through = _THROUGH @ np.concatenate([motion, inflow]).reshape(3 + wake.STATES, -1)
    airspeed = np.abs(along)
    stall = STALL_ANGLE * airspeed
    incidence = np.maximum(np.minimum(_pitch * along - through, stall), -stall)
    drag = (LIFT_SLOPE * incidence * through + PROFILE_DRAG * along * along) * np.sign(along)
    lift = (_LIFT_SUMS @ (incidence * airspeed)).reshape(-1, *speed.shape) * health
    torque, against_x, against_y = (_DRAG_SUMS @ drag).reshape(-1, *speed.shape) * health
    return RotorLoads(lift[:3], torque, -SPIN * against_x, -SPIN * against_y, lift[3:])


def advance_inflow(
    inflow: Floats, loads: RotorLoads, speed: Floats, flow: HubFlow, step_s: float
) -> Floats:
    """One step. It is linearly implicit, as the wake settles within a few milliseconds."""
    states, forcing = (each.reshape(wake.STATES, -1) for each in (inflow, loads.forcing))
    hubs = (each.ravel() for each in (flow.forward, flow.right, flow.down))
    resistance, stiffness = wake.resistance(states, *hubs)
    mass = RADIUS * wake.APPARENT_MASS[:, None] / step_s
    change = (forcing - resistance) / (mass + stiffness + _LIFT_DAMPING * speed.ravel())
    return inflow + change.reshape(inflow.shape)
