"""However the same records are exported, the warehouse ends as it would from one clean file."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from tests.ingest.exports import START, load

DAYS = 10
STATIONS = 3
HISTORY = {
    "indicators": "SELECT * EXCLUDE (file, line) FROM indicators",
    "flight_state": "FROM flight_state",
    "maintenance": "FROM maintenance",
    "labels": "FROM labels",
    "flights": "SELECT aircraft, flight, channel, timestamp, value FROM recording_samples",
    "vibration": "SELECT aircraft, operation, timestamp, path FROM store.vibration_listed",
}


def records(rng, station):
    """Each kind's rows for two aircraft. ``at`` is the time by which an export picks them."""
    hours = [np.sort(rng.choice(8 * DAYS, 14, replace=False)) * 3 for _ in "AB"]
    flown = pd.DataFrame(
        {
            "aircraft": np.repeat([f"A{station}", f"B{station}"], 14),
            "timestamp": START + pd.to_timedelta(np.concatenate(hours), unit="h"),
        }
    )
    flown["at"] = flown["timestamp"]
    by_day = flown.groupby(["aircraft", flown["timestamp"].dt.date]).cumcount() + 1
    named = flown.assign(flight=[f"F{number}" for number in range(len(flown))])

    def spread(frame, seconds):
        steps = [pd.Timedelta(seconds=second) for second in seconds]
        parts = (frame.assign(timestamp=frame["at"] + step) for step in steps)
        return pd.concat(parts, ignore_index=True)

    def noisy(frame, *columns):
        return frame.assign(**{name: rng.normal(50, 5, len(frame)).round(3) for name in columns})

    numbered = flown.assign(operation=by_day, serial="S") if rng.random() < 0.7 else flown
    acquired = spread(numbered, [0, 600])
    return {
        "indicators": noisy(pd.concat(acquired.assign(component=c) for c in "xy"), "SO1", "SO2"),
        "flight_state": noisy(spread(flown, [0, 600]), "torque"),
        "maintenance": flown.sample(12, random_state=rng).assign(component="x", event="Replaced"),
        "labels": named.drop(columns="timestamp").assign(subject="rotors", label="healthy"),
        "flights": noisy(spread(named, range(4)), "torque"),
        "vibration": named.assign(file=named["flight"] + ".wav").drop(columns="flight"),
    }


class Station:
    """Exports all, the last days or only what is new; and renames, repeats or deletes its files."""

    def __init__(self, bench, rng, number):
        self.bench, self.rng, self.number = bench, rng, number
        self.records = records(rng, number)
        self.sent = {kind: [] for kind in self.records}
        self.until = dict.fromkeys(self.records, START)

    def path(self, kind, name="export"):
        return self.bench.inbox / kind / f"manifest-{self.number}-{name}.csv"

    def export(self, kind, until, night):
        rng, rows, path = self.rng, self.records[kind], self.path(kind)
        path.parent.mkdir(exist_ok=True)
        habit = rng.choice(
            ["overwrite", "rename", "copy", "delete", "repeat"], p=[0.4, *[0.15] * 4]
        )
        if path.exists() and habit == "rename":
            path.rename(self.path(kind, night))
        elif path.exists() and habit == "copy":
            self.path(kind, night).write_bytes(path.read_bytes())
        elif path.exists() and habit == "delete":
            path.unlink()
        elif self.sent[kind] and habit == "repeat" and night != "last":
            path.write_text(self.sent[kind][rng.integers(len(self.sent[kind]))])
            return
        since = [START, self.until[kind], self.until[kind] - dt.timedelta(days=rng.uniform(0, 4))]
        chosen = rows[rows["at"].between(since[rng.integers(3)], until, inclusive="left")]
        if len(chosen):
            order = [["at"], ["aircraft", "at"]][rng.integers(2)]
            chosen = chosen.sort_values(order, ascending=rng.random() < 0.8, kind="stable")
            self.sent[kind].append(chosen.drop(columns="at").to_csv(index=False))
            path.write_text(self.sent[kind][-1])
        self.until[kind] = until


def check_exports(make_bench, seed):
    rng, bench, clean = np.random.default_rng(seed), make_bench(), make_bench()
    stations = [Station(bench, rng, number) for number in range(STATIONS)]
    nights = dict(enumerate(np.sort(rng.uniform(1, DAYS, 4)))) | {"last": DAYS + 1}
    for night, day in nights.items():
        for station in stations:
            for kind in HISTORY:
                station.export(kind, START + dt.timedelta(days=day), night)
        assert load(bench).removals == []
    for station in stations:
        for kind, rows in station.records.items():
            clean.write(f"{kind}/manifest-{station.number}.csv", rows.drop(columns="at"))
    load(clean)
    for kind, query in HISTORY.items():
        expected = clean.rows(f"{query} ORDER BY ALL")
        assert len(expected) >= 12 * STATIONS
        assert bench.rows(f"{query} ORDER BY ALL") == expected, kind


@pytest.mark.parametrize("seed", range(2))
def test_any_sequence_of_exports_ends_as_one_clean_file_does(make_bench, seed):
    check_exports(make_bench, seed)
