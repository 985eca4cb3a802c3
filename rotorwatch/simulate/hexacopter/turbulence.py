"""Dryden turbulence: the forming filters and low-altitude intensities of MIL-F-8785C."""

from typing import Literal

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.simulate.hexacopter.airframe import SPAN

Level = Literal["none", "light", "moderate", "severe"]
LEVELS: tuple[Level, ...] = ("light", "moderate", "severe")

HEIGHT = 5.0
LENGTH_SCALE = SPAN
"""As Dutta et al. (2020) set it. The standard's own scales are 5 to 37 m at this height."""

_WIND_AT_20_FT_KT = {"none": 0.0, "light": 15.0, "moderate": 30.0, "severe": 45.0}


def intensities(level: Level) -> tuple[float, float]:
    """The standard deviations of the horizontal and vertical gusts, in m/s."""
    vertical = 0.1 * _WIND_AT_20_FT_KT[level] * 1852 / 3600
    return vertical / (0.177 + 0.000823 * HEIGHT / 0.3048) ** 0.4, vertical


def gusts(
    level: Level, airspeed: float, steps: int, step_s: float, random: np.random.Generator
) -> Floats:
    """The air's three velocities and three rates of rotation; shape (steps, 6)."""
    from scipy.signal import bilinear, lfilter

    def shaped(signal: Floats, numerator: list[float], denominator: list[float]) -> Floats:
        return lfilter(*bilinear(numerator, denominator, 1 / step_s), signal)

    horizontal, vertical = intensities(level)
    if not vertical:
        return np.zeros((steps, 6))
    lag = LENGTH_SCALE / airspeed
    pitch_lag, yaw_lag = 4 * SPAN / (np.pi * airspeed), 3 * SPAN / (np.pi * airspeed)
    # Unit one-sided density in rad/s, which is what the standard's filters assume.
    noise = random.standard_normal((steps, 4)).T * np.sqrt(np.pi / step_s)
    across = [np.sqrt(3) * lag, 1.0], [lag**2, 2 * lag, 1.0]
    u = horizontal * np.sqrt(2 * lag / np.pi) * shaped(noise[0], [1.0], [lag, 1.0])
    v = horizontal * np.sqrt(lag / np.pi) * shaped(noise[1], *across)
    w = vertical * np.sqrt(lag / np.pi) * shaped(noise[2], *across)
    roll_gain = np.sqrt(0.8 / airspeed) * (np.pi / (4 * SPAN)) ** (1 / 6) / LENGTH_SCALE ** (1 / 3)
    p = vertical * roll_gain * shaped(noise[3], [1.0], [pitch_lag, 1.0])
    q = shaped(w, [1 / airspeed, 0.0], [pitch_lag, 1.0])
    r = shaped(v, [-1 / airspeed, 0.0], [yaw_lag, 1.0])
    return np.column_stack([u, v, w, p, q, r])
