"""Lift-offs found within 20 s, and those that are put where the aircraft is parked or taxiing.

The plain method takes each moment at which the aircraft passes 50 ft on its way up from under
10 ft; with no height, 55 kt on its way up from under 20 kt.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scoreboard.product import night
from benchmarks.scoreboard.row import Row
from benchmarks.takeoffs import LIFTOFFS_S
from rotorwatch.core.clock import now
from rotorwatch.core.recording import Recording
from rotorwatch.warehouse.recordings import list_flights, load_recording

_WITHIN_S = 20
_TAXI_KT = 25
_CHANNELS = ("height_ft", "airspeed_kt")

Times = Mapping[tuple[str, str], Sequence[float]]


def plain_liftoffs(recording: Recording) -> list[float]:
    for name, low, high in (("height_ft", 10, 50), ("airspeed_kt", 20, 55)):
        if channel := recording.channels.get(name):
            is_clear = (channel.values < low) | (channel.values > high)
            is_up = (channel.values[is_clear] > high).astype(int)
            return list(channel.times_s[is_clear][1:][np.diff(is_up) > 0])
    return []


def _rows(name: str, inbox: Path, listed: Times | None) -> Iterator[Row]:
    """With nothing ``listed`` they are the helicopters, all of whose lift-offs are known."""
    with night(inbox, "takeoffs") as warehouse:
        takeoffs = warehouse.connection.sql("FROM takeoffs").df()
        recordings = {
            (entry.aircraft, entry.flight): load_recording(warehouse, entry, _CHANNELS)
            for entry in list_flights(warehouse, now())
        }
    truth = listed or {key: LIFTOFFS_S[key[0]] for key in recordings}
    kinds = ", ".join(f"{n} {kind}" for kind, n in takeoffs["kind"].value_counts().items())
    found: dict[str, Times] = {
        "takeoffs": takeoffs.groupby(["aircraft", "flight"])["liftoff_s"].agg(list).to_dict(),
        "plain: passes 50 ft or 55 kt": {key: plain_liftoffs(r) for key, r in recordings.items()},
    }
    remarks = [f"lift-offs; {kinds}; {takeoffs['outlier'].sum()} outliers", "lift-offs"]
    for (method, times), remark in zip(found.items(), remarks, strict=True):
        hits = [_is_near(at, times.get(key, ())) for key in truth for at in truth[key]]
        false = [
            recordings[key].resample("airspeed_kt", [at])[0] < _TAXI_KT
            if listed
            else not _is_near(at, truth[key])
            for key in times
            for at in times[key]
        ]
        yield Row(
            name,
            "design",
            method,
            len(hits),
            sum(hits),
            len(recordings),
            int(sum(false)),
            remark=remark,
        )


def _is_near(time_s: float, others: Sequence[float]) -> bool:
    return any(abs(time_s - other) <= _WITHIN_S for other in others)


def aeroplanes(data: Path, name: str) -> Iterator[Row]:
    truth = pd.read_csv(data / name / "truth.csv").groupby(["aircraft", "flight"])
    return _rows(name, data / name / "inbox", truth["passes_55_kt_s"].agg(list).to_dict())


SETS = {
    "light-aircraft": lambda data: aeroplanes(data, "light-aircraft"),
    "garmin": lambda data: aeroplanes(data, "garmin"),
    "helicopters": lambda data: _rows("helicopters", data / "helicopters/inbox", None),
}
