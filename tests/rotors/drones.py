"""A quadcopter made of arithmetic: a linear mixer that trims out whatever it is given."""

import datetime as dt

import numpy as np
import pandas as pd

from rotorwatch.core.airframe import MULTICOPTER, Airframe, Motor
from rotorwatch.core.recording import Recording

QUAD = (Motor(1, 45, False), Motor(2, -135, False), Motor(3, -45, True), Motor(4, 135, True))
GEOMETRY = "motor_bearings_deg = [45, -135, -45, 135]\nclockwise_motors = [3, 4]\n"


def ring(motors):
    return tuple(
        Motor(n + 1, (360 * n / motors + 180) % 360 - 180, n % 2 == 0) for n in range(motors)
    )


def flight(seed, motors=QUAD, *, weak=None, loss=0.15, lean=0.0, twist=0.0, shake=1.0,
           during=(0, 99), rate_hz=10):  # fmt: skip
    """60 s. The moments are in units of one rotor's hover output, and act ``during`` that time."""
    random, times = np.random.default_rng(seed), np.arange(60 * rate_hz) / rate_hz
    bearings = np.radians([motor.bearing_deg for motor in motors])
    arms = np.array([np.cos(bearings), np.sin(bearings), [m.is_clockwise - 0.5 for m in motors]])
    arms[2] *= 2
    is_on = (times >= during[0]) & (times < during[1])
    wanted = np.array([lean, 0, twist]) + (loss * arms[:, weak - 1] if weak else 0)
    moments = np.outer(is_on, wanted) + random.normal(0, 0.08, (len(times), 3))
    outputs = 1000 + random.uniform(400, 600) * (1 + moments @ np.linalg.pinv(arms).T)
    frame = pd.DataFrame(outputs, columns=[motor.channel for motor in motors])
    frame[["roll_deg", "pitch_deg", "yaw_deg"]] = random.normal(size=(len(times), 3))
    level = random.lognormal(1, 0.2, len(times)) * np.where(is_on, shake, 1)
    return frame.assign(time_s=times, vibration_x_ms2=level, on_ground=0.0)


def recorded(frame, motors=QUAD, aircraft="A", day=1):
    channels = Recording.from_frame(frame).channels
    airframe = Airframe(MULTICOPTER, is_drone=True, motors=motors, motor_range=(1000, 2000))
    return Recording(aircraft, f"f{day}", dt.datetime(2026, 3, day), channels, airframe=airframe)
