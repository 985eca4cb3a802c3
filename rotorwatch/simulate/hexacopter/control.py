"""Trim, and a fixed-gain controller that holds velocity, height and heading."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.simulate.hexacopter import airframe as frame
from rotorwatch.simulate.hexacopter.dynamics import State, respond
from rotorwatch.simulate.hexacopter.rotor import advance_inflow
from rotorwatch.simulate.hexacopter.wake import STATES

MIXER = np.hstack(
    [-np.sin(frame.BEARING), np.cos(frame.BEARING), frame.SPIN, np.ones((frame.ROTORS, 1))]
)
"""Rotor speeds from the roll, pitch, yaw and collective controls."""

# For those four controls, in rad/s of rotor speed for each radian or metre.
_PROPORTIONAL = np.array([[450.0], [450.0], [520.0], [90.0]])
_INTEGRAL = np.array([[500.0], [500.0], [200.0], [40.0]])
_DERIVATIVE = np.array([[65.0], [65.0], [260.0], [80.0]])
# Yaw has the least authority: when a rotor is lost, heading is given up before level flight.
_AUTHORITY = np.array([[600.0], [600.0], [190.0], [300.0]])
_TILT_PER_SPEED, _TILT_PER_DISTANCE, _MAX_TILT = 0.08, 0.015, 0.35


@dataclass(frozen=True)
class Trim:
    """Steady, level flight to the north in still air."""

    airspeed: float
    attitude: Floats
    controls: Floats
    inflow: Floats

    def state(self, flights: int = 1) -> State:
        def each(values: Floats) -> Floats:
            return np.repeat(values, flights, axis=-1)

        return State(
            position=np.zeros((3, flights)),
            velocity=each(np.array([[self.airspeed], [0.0], [0.0]])),
            attitude=each(self.attitude),
            rates=np.zeros((3, flights)),
            speed=each(MIXER @ self.controls),
            inflow=each(self.inflow),
        )


@cache
def trim(airspeed: float) -> Trim:
    """Solve for the controls, attitude and inflow at which nothing accelerates."""
    from scipy.optimize import root

    def candidate(values: Floats) -> Trim:
        attitude = np.append(values[:2], 0.0)[:, None]
        return Trim(airspeed, attitude, values[2:6, None], values[6:].reshape(-1, frame.ROTORS, 1))

    def imbalance(values: Floats) -> Floats:
        state = candidate(values).state()
        response = respond(state, np.zeros((6, 1)), np.ones((frame.ROTORS, 1)))
        inflow = advance_inflow(state.inflow, response.loads, state.speed, response.flow, 1.0)
        parts = (response.acceleration, response.angular_acceleration, inflow - state.inflow)
        return np.concatenate([part.ravel() for part in parts])

    guess = np.concatenate([[0, 0, 0, 0, 0, 550], np.repeat(3 * np.eye(STATES)[0], frame.ROTORS)])
    solution = root(imbalance, guess, method="lm")
    if np.abs(solution.fun).max() > 1e-6 or solution.x[5] > frame.SPEED_RANGE[1]:
        raise ValueError(f"the hexacopter cannot be trimmed at {airspeed:g} m/s")
    return candidate(solution.x)


class Controller:
    """It sees only the measured motion. A lost rotor goes on being commanded like the rest."""

    def __init__(self, trimmed: Trim, flights: int, step_s: float) -> None:
        self._trim, self._step_s = trimmed, step_s
        self._wanted_velocity = np.array([[trimmed.airspeed], [0.0]])
        self._lag: Floats = np.zeros((2, flights))
        self._integral: Floats = np.zeros((4, flights))

    def command(self, attitude: Floats, rates: Floats, velocity: Floats, down: Floats) -> Floats:
        """Each rotor's speed."""
        slow = self._wanted_velocity - velocity[:2]
        self._lag = _within(self._lag + self._step_s * slow, _MAX_TILT / _TILT_PER_DISTANCE)
        north, east = _within(_TILT_PER_SPEED * slow + _TILT_PER_DISTANCE * self._lag, _MAX_TILT)
        roll, pitch, yaw = attitude
        east, north = east + self._trim.attitude[0], north - self._trim.attitude[1]
        sin, cos = np.sin(yaw), np.cos(yaw)
        error = np.array(
            [
                east * cos - north * sin - roll,
                -north * cos - east * sin - pitch,
                -np.arctan2(sin, cos),
                down,
            ]
        )
        self._integral = _within(self._integral + self._step_s * _INTEGRAL * error, _AUTHORITY)
        damping = _DERIVATIVE * np.concatenate([-rates, velocity[2:]])
        controls = _within(_PROPORTIONAL * error + self._integral + damping, _AUTHORITY)
        return np.clip(MIXER @ (self._trim.controls + controls), *frame.SPEED_RANGE)


def _within(values: Floats, limit: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, -limit), limit)
