import io
import tomllib

import numpy as np
import pandas as pd

from rotorwatch.gearbox.description import Gearbox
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
