import numpy as np
import pandas as pd

from rotorwatch.core import clock

NAMES = ("A0", "A1", "A2", "A3")


def write_small_fleet(bench, *, operations=150, step=None, names=NAMES, seed=0):
    """Two flights a day, the 150th about now. ``step`` is added to the first aircraft.

    ``step`` is (from operation, size in standard deviations). A longer history has the same start.
    """
    start = pd.Timestamp(clock.now().date()) - pd.Timedelta(days=76)
    times = start + pd.to_timedelta(np.arange(operations) * 12, unit="h")
    indicators, states = [], []
    for number, name in enumerate(names):
        noise = np.random.default_rng([seed, number]).normal(size=(operations, 4))
        values = 50 + 3 * noise[:, :1] + noise[:, 2:]
        if step and number == 0:
            values[step[0] :] += step[1]
        keys = pd.DataFrame({"aircraft": name, "timestamp": times})
        states.append(keys.assign(torque=60 + 10 * noise[:, 0], speed=90 + 10 * noise[:, 1]))
        keys = keys.assign(operation=np.arange(operations), component="gear")
        indicators.append(keys.assign(SO1=values[:, 0], M6=values[:, 1]))
    bench.write("indicators/fleet.csv", pd.concat(indicators))
    bench.write("flight_state/fleet.csv", pd.concat(states))
    return times
