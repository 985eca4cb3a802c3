import shutil

import numpy as np
import pandas as pd

from rotorwatch.core import clock

NAMES = ("A0", "A1", "A2", "A3")
FLIGHT_HOURS = 2.5
_FLOWN, _ONSET, _MOST = 90, 70, 100


class Programme:
    """A simulated fleet with a rolling export and airframe hours. A0's gear is alert 1, amber."""

    def __init__(self, bench):
        self.bench, self.workspace = bench, bench.workspace
        start = pd.Timestamp(clock.now().date()) - pd.Timedelta(days=_MOST // 2 - 1)
        self.times = start + pd.to_timedelta(np.arange(_MOST) * 12, unit="h")
        self._reset()
        self.fly(0)
        self._kept = bench.inbox.parent.with_suffix(".kept")
        shutil.copytree(bench.inbox.parent, self._kept)

    def _reset(self):
        self._flown, self._silent = dict.fromkeys(NAMES, _FLOWN), {}

    def afresh(self):
        for name in ("inbox", "workspace/warehouse"):
            shutil.rmtree(self.bench.inbox.parent / name)
            shutil.copytree(self._kept / name, self.bench.inbox.parent / name)
        self.bench.configure("")
        self._reset()
        return self

    def fly(self, flights, *, only=None, without=()):
        """``without`` names the components and indicators that give nothing on these flights."""
        for name in [only] if only else NAMES:
            self._flown[name] += flights
            self._silent[name] = without
        self.bench.write("indicators/fleet.csv", pd.concat(map(self._export, NAMES)))
        self.night()

    def night(self):
        self.bench.ingest()
        self.bench.analyse("thresholds", is_reported=True)

    def _export(self, name):
        number = np.arange(_MOST)
        noise = np.random.default_rng(NAMES.index(name)).normal(size=(4, _MOST))
        noise[:2, _ONSET:] += 14 * (name == "A0")
        keys = {"aircraft": name, "operation": number, "timestamp": self.times}
        keys = pd.DataFrame(keys).assign(hours=1000 + FLIGHT_HOURS * number)
        series = [("gear", "SO1"), ("gear", "M6"), ("shaft", "SO2"), ("shaft", "oil")]
        rows = pd.concat(
            keys.assign(component=component, indicator=indicator, value=50 + values)
            for (component, indicator), values in zip(series, noise, strict=True)
        )
        is_silent = rows[["component", "indicator"]].isin(self._silent.get(name, ())).any(axis=1)
        is_lost = is_silent & (rows["operation"] >= _FLOWN)
        return rows[(rows["operation"] < self._flown[name]) & ~is_lost]
