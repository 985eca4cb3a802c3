import datetime as dt
import tomllib

import numpy as np

from rotorwatch.core.recording import Recording
from rotorwatch.simulate.systems import FLEET_TOML, TYPE, simulate_flight
from rotorwatch.systems.declaration import System
from rotorwatch.systems.preparation import Layout
from rotorwatch.systems.selection import SystemFlight
from rotorwatch.systems.settings import Settings

HYDRAULICS = System(**tomllib.loads(FLEET_TOML)["types"][TYPE]["systems"]["hydraulics"])
LAYOUT = Layout.of(HYDRAULICS, Settings())
QUICK = Settings(epochs=3, epoch_windows=128)
QUICK_TOML = "[systems]\nepochs = 3\nepoch_windows = 128\n"


def flight_frame(seed, lost_l=0):
    return simulate_flight(np.random.default_rng(seed), (lost_l, lost_l), phase_s=150)


def prepared(seed, lost_l=0):
    return LAYOUT.prepare(Recording.from_frame(flight_frame(seed, lost_l)))


def day(number):
    return dt.datetime(2024, 1, 1) + dt.timedelta(days=number)


def history(aircraft, number, labels=None):
    return [
        SystemFlight(aircraft, str(at), day(at), (labels or {}).get(at)) for at in range(number)
    ]
