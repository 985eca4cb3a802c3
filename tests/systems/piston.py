"""A simulated piston engine, small enough that each test states its own truth."""

import numpy as np
import pandas as pd

CYLINDERS = range(1, 5)


def piston_flight(tail, number, *, air_c=None, seconds=900, engine="E1", **faults):
    """``faults`` adds to channels, such as ``EGT2=80``. Each ``tail`` has its own offsets."""
    rng, own = np.random.default_rng([tail, number]), np.random.default_rng(tail)
    time_s = np.arange(seconds)
    air = rng.uniform(0, 25) if air_c is None else air_c
    power = 0.7 + 0.2 * np.sin(time_s / rng.uniform(40, 90)) + rng.uniform(-0.05, 0.05)
    lean = rng.uniform(0, 80) + 30 * np.sin(time_s / 130)

    def probe(value, offset, scatter):
        return (
            value + own.normal(0, offset) + rng.normal(0, scatter) + rng.normal(0, scatter, seconds)
        )

    channels = {
        "RPM": 1900 + 700 * power,
        "FFlow": probe(13 * power - lean / 60, 0.1, 0.05),
        "OilT": probe(130 + 30 * power + air, 3, 1),
        "OilP": probe(62 + 12 * power - air / 8, 1.5, 0.3),
        **{f"EGT{n}": probe(1200 + 200 * power + lean, 35, 4) for n in CYLINDERS},
        **{f"CHT{n}": probe(240 + 100 * power + air + lean / 5, 15, 2) for n in CYLINDERS},
    }
    named = {f"{engine} {name}": v + faults.get(name, 0) for name, v in channels.items()}
    weather = {"OAT": air + rng.normal(0, 0.2, seconds), "airspeed_kt": 60 + 50 * power}
    return pd.DataFrame({"time_s": time_s, **weather, **named})
