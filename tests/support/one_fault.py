import shutil

import pandas as pd

from tests.support.small_fleet import write_small_fleet

HEALTHY, AMBER, RED, FAR_WORSE = 0, 14, 170, 600
"""Added to readings of about 50."""
ONSET = 70
LONG_ENOUGH = 60
"""So many healthy flights bring the health index down, and then clear its alert."""


class OneFault:
    """A simulated fleet in which A0's gear has had a fault for 20 flights, and is alert 1."""

    def __init__(self, bench, rise):
        self.bench, self.workspace, self._rise = bench, bench.workspace, rise
        self.rises = []
        self.fly(rise, 20)
        self._kept = bench.inbox.parent.with_suffix(".kept")
        shutil.copytree(bench.inbox.parent, self._kept)

    def afresh(self):
        for name in ("inbox", "workspace/warehouse"):
            shutil.rmtree(self.bench.inbox.parent / name)
            shutil.copytree(self._kept / name, self.bench.inbox.parent / name)
        self.rises = [self._rise] * 20
        return self

    def load(self, rise, flights):
        self.rises += [rise] * flights
        self.times = write_small_fleet(self.bench, operations=ONSET + len(self.rises))
        frame = pd.read_csv(self.bench.inbox / "indicators/fleet.csv")
        own = (frame["aircraft"] == "A0") & (frame["operation"] >= ONSET)
        for indicator in ("SO1", "M6"):
            frame.loc[own, indicator] += self.rises
        self.bench.write("indicators/fleet.csv", frame)
        self.bench.ingest()

    def fly(self, rise, flights):
        self.load(rise, flights)
        self.night()

    def night(self):
        self.bench.analyse("thresholds", is_reported=True)

    def alerts(self, columns="id, state, condition"):
        return self.bench.rows(f"SELECT {columns} FROM alerts WHERE aircraft = 'A0' ORDER BY id")

    def figures(self):
        return self.bench.rows("SELECT faults, false_alerts, undecided_alerts FROM alert_metrics")[
            0
        ]
