"""Small simulated fleets whose wear grows smoothly, under a load that hides it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rotorwatch.core.history import ComponentHistory
from rotorwatch.prognosis.lives import lives_of

START = pd.Timestamp("2025-01-01 08:00")


def wearing_part(rng, aircraft, *, left=0, life=None):
    """Wide readings that stop ``left`` operations before the failure."""
    life = life or int(rng.integers(70, 130))
    ages = np.arange(1, life - left + 1)
    load = rng.choice([-1.0, 0, 1], len(ages))
    wear = 12 * np.exp((ages - life) / 20)
    return pd.DataFrame(
        {
            "aircraft": aircraft,
            "operation": ages,
            "timestamp": START + pd.to_timedelta(ages, "D"),
            "component": "pump",
            "heat": wear + 30 * load**2 + rng.normal(0, 1, len(ages)) + rng.normal(0, 2),
            "flow": -wear + 20 * load + rng.normal(0, 1, len(ages)) + rng.normal(0, 2),
            "load": load,
        }
    )


def wearing_fleet(failed, left=(), seed=0):
    """Readings and events. Aircraft F.. have failed; S.. are in service with ``left`` to go."""
    rng = np.random.default_rng(seed)
    parts = [wearing_part(rng, f"F{n:02}") for n in range(failed)]
    events = pd.DataFrame(
        [(part["aircraft"][0], part["timestamp"].max(), "pump", "failure") for part in parts],
        columns=["aircraft", "timestamp", "component", "event"],
    )
    parts += [wearing_part(rng, f"S{n:02}", left=k, life=100) for n, k in enumerate(left)]
    return pd.concat(parts, ignore_index=True), events


def as_long(readings):
    others = [name for name in readings if name not in {"heat", "flow"}]
    return readings.melt(others, var_name="indicator")


def lives_from(readings, events, numbering="auto"):
    (history,) = ComponentHistory.from_frame(as_long(readings))
    return lives_of(replace(history, events=events), numbering)


def put_in_inbox(bench, readings, events, name="fleet"):
    bench.write(f"indicators/{name}.csv", readings.drop(columns="load"))
    bench.write(f"flight_state/{name}.csv", readings[["aircraft", "timestamp", "load"]])
    if len(events):
        bench.write(f"maintenance/{name}.csv", events)
