import io
import tomllib

import numpy as np
import pandas as pd

from rotorwatch.gearbox.description import Bearing, Gearbox
from rotorwatch.simulate.gearbox import FLEET_TOML, TYPE, Condition, simulate_acquisition

NAME = "tail-gearbox"
WHEEL = f"{NAME}.wheel"
GEARBOX = Gearbox.model_validate(tomllib.loads(FLEET_TOML)["types"][TYPE]["gearboxes"][NAME])
START = pd.Timestamp("2025-03-01 12:00")


def simulated(seed=0, seconds=0.4, **condition):
    """In the recorder's counts, as the demo's files hold them."""
    return 1000 * simulate_acquisition(Condition(**condition), np.random.default_rng(seed), seconds)


def channels(samples):
    return dict(zip(("axial", "radial", "tachometer"), samples.T, strict=True))


def values(measurement):
    return {f"{r.component} {r.indicator}.{r.sensor}": r.value for r in measurement.readings}


def npz(**arrays):
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()


def write_days(bench, days, aircraft="A", first_day=0):
    """One acquisition a day, in one raw file with a manifest of its own."""
    stem = f"{aircraft}-{first_day}"
    bench.write(f"vibration/{stem}.npz", npz(samples=np.array(days, dtype=np.float32)))
    row = {"aircraft": aircraft, "timestamp": START + pd.Timedelta(days=first_day)}
    row |= {"file": f"{stem}.npz", "count": len(days), "interval_s": 86_400}
    bench.write(f"vibration/manifest-{stem}.csv", pd.DataFrame([row]))


def prepare(bench):
    bench.write("fleet.toml", FLEET_TOML)
    bench.configure("[gearbox]\nbaseline_acquisitions = 6\nmax_var_order = 6\n")
    return bench


def night(bench, **options):
    bench.ingest()
    return bench.analyse("gearbox", **options)


def indicators(bench, before="9999-01-01"):
    return bench.query(
        "SELECT aircraft, operation, timestamp, component, indicator, value FROM indicators "
        "WHERE timestamp < ?::TIMESTAMP ORDER BY ALL",
        before,
    )


RATE, SPEED_HZ = 20_000, 29.3
BEARING = {"shaft": "shaft", "elements": 9, "element_mm": 7.94, "pitch_mm": 39.04}
ORDERS = Bearing(**BEARING).fault_orders


def turning(seconds):
    """A shaft's turns at each sample."""
    return np.arange(int(seconds * RATE)) * SPEED_HZ / RATE


def noise(turns, seed=0):
    return np.random.default_rng([seed, 1]).normal(size=len(turns))


def impacts(turns, order, seed=0, load=0, ringing_hz=4000, jitter=0.005):
    """Ringing impacts whose spacing slips at random, and that swell ``load`` times in a turn."""
    steps = np.random.default_rng([seed, 2]).normal(1, jitter, int(turns[-1] * order) - 1)
    places = np.searchsorted(turns, steps.cumsum() / order).clip(max=len(turns) - 1)
    knocks, since_s = np.zeros(len(turns)), np.arange(100) / RATE
    knocks[places] = 0.55 + 0.45 * np.cos(2 * np.pi * load * turns[places])
    ringing = np.exp(-since_s / 0.0006) * np.sin(2 * np.pi * ringing_hz * since_s)
    return np.convolve(knocks, ringing)[: len(turns)]
