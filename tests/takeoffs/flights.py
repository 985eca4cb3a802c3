"""Small recordings drawn with straight lines, so that each test states its own truth."""

import numpy as np
import pandas as pd

from rotorwatch.core.recording import Recording
from rotorwatch.takeoffs.search import find_takeoffs


def drawn(until_s, *, rate_hz=2, noise=0.0, **channels):
    """Each channel is a dict of time to value. ``on_ground`` holds its value until the next."""
    times = np.arange(0, until_s, 1 / rate_hz)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time_s": times})
    for name, knots in channels.items():
        at, values = np.array(list(knots)), np.array(list(knots.values()), dtype=float)
        if name == "on_ground":
            frame[name] = values[np.searchsorted(at, times, side="right") - 1]
        else:
            frame[name] = np.interp(times, at, values) + rng.normal(0, noise, len(times))
    return frame


def takeoffs_in(frame, *dropped):
    return find_takeoffs(Recording.from_frame(frame.drop(columns=list(dropped)))).takeoffs


def liftoffs_in(frame, *dropped):
    return [takeoff.liftoff_s for takeoff in takeoffs_in(frame, *dropped)]


def recordings_of(simulated):
    return [
        Recording.from_frame(takeoff.frame, "SIM-T01", str(number))
        for number, takeoff in enumerate(simulated)
    ]
