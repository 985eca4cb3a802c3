"""A simulated fleet's takeoffs: five kinds, several pilots, and a few that go wrong."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rotorwatch.simulate.demo import DemoRequest, write_table
from rotorwatch.simulate.takeoffs_flight import Fault, Pilot, SimulatedTakeoff, simulate_takeoff
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Kind

TYPE = "sim-light-twin"
_AIRCRAFT = 3
_PER_KIND = 24
_HOURS_APART = 8
_LABELLED = 10


def simulate_takeoffs(
    plan: Sequence[tuple[Kind, Fault | None]], seed: int, pilots: int = 8
) -> list[SimulatedTakeoff]:
    """One takeoff for each entry of ``plan``, each by one of the same few pilots."""
    rng = np.random.default_rng(seed)
    crew = [Pilot.drawn(rng) for _ in range(pilots)]
    return [simulate_takeoff(kind, rng, crew[rng.integers(pilots)], fault) for kind, fault in plan]


def as_flights(
    takeoffs: Sequence[SimulatedTakeoff], first: dt.datetime, aircraft: Sequence[str]
) -> pd.DataFrame:
    """A table for ``flights/``: the aircraft take turns, and a flight is named after its start."""
    flights = []
    for number, takeoff in enumerate(takeoffs):
        start = first + dt.timedelta(hours=_HOURS_APART * number)
        names = {"aircraft": aircraft[number % len(aircraft)], "flight": f"{start:%Y%m%d-%H%M}"}
        times = pd.Timestamp(start) + pd.to_timedelta(takeoff.frame["time_s"], unit="s")
        flights.append(takeoff.frame.drop(columns="time_s").assign(**names, timestamp=times))
    return pd.concat(flights, ignore_index=True)


def write_demo(inbox: Path, request: DemoRequest) -> str:
    plan: list[tuple[Kind, Fault | None]] = [(kind, None) for kind in KNOWN_KINDS * _PER_KIND]
    plan.insert(30, (Kind.CATEGORY_B, "descent_210"))
    plan.insert(len(plan) - 9, (Kind.CATEGORY_B, "level_off"))
    plan.insert(len(plan) - 2, (Kind.CATEGORY_B, "descent_80"))
    takeoffs = simulate_takeoffs(plan, request.seed)
    aircraft = [f"SIM-T{number + 1:02}" for number in range(_AIRCRAFT)]
    midnight = dt.datetime.combine(request.today, dt.time())
    first = midnight - dt.timedelta(hours=_HOURS_APART * len(plan) - 1)
    flights = as_flights(takeoffs, first, aircraft)
    for name, rows in flights.groupby("aircraft"):
        write_table(inbox, f"flights/takeoffs-{name}.parquet", rows)
    labelled = flights[["aircraft", "flight"]].drop_duplicates().head(_LABELLED)
    kinds = [takeoff.kind.value for takeoff in takeoffs[:_LABELLED]]
    write_table(inbox, "labels/takeoffs.csv", labelled.assign(subject="takeoff", label=kinds))
    write_table(inbox, "aircraft/takeoffs.csv", pd.DataFrame({"aircraft": aircraft, "type": TYPE}))
    return ""
