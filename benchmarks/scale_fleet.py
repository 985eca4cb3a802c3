"""The simulated benchmark fleet, split into its history and its newest 1%."""

from pathlib import Path

import duckdb
import pandas as pd

from rotorwatch.simulate.demo import mark_simulated, write_table
from rotorwatch.simulate.thresholds import TYPE, FleetPlan, legacy_limits, simulate_fleet

OPERATIONS = 1000
NEW_OPERATIONS = 10
BULKY = ("indicators", "flight_state")


def plan_for(aircraft: int) -> FleetPlan:
    """300 series and 45 flight parameters, with one acquisition in each operation."""
    return FleetPlan(
        aircraft, OPERATIONS + NEW_OPERATIONS, components=50, acquisitions=1, state_offsets_s=(0,)
    )


def write_benchmark_fleet(folder: Path, aircraft: int, suffix: str) -> None:
    """``folder/inbox`` gets two files for each aircraft, and ``folder/new`` the next night's."""
    inbox, plan = folder / "inbox", plan_for(aircraft)
    mark_simulated(inbox)
    names, events = [], []
    newest: dict[str, list[pd.DataFrame]] = {kind: [] for kind in BULKY}
    for simulated in simulate_fleet(plan):
        cut = simulated.flight_state["timestamp"].iloc[OPERATIONS]
        for kind in BULKY:
            frame = getattr(simulated, kind)
            _write(inbox / kind / f"{simulated.name}.{suffix}", frame[frame["timestamp"] < cut])
            newest[kind].append(frame[frame["timestamp"] >= cut])
        names.append(simulated.name)
        events.append(simulated.maintenance)
    for kind, frames in newest.items():
        _write(folder / "new" / kind / f"newest.{suffix}", pd.concat(frames))
    write_table(inbox, "maintenance/log.csv", pd.concat(events))
    write_table(inbox, "aircraft/fleet.csv", pd.DataFrame({"aircraft": names, "type": TYPE}))
    write_table(inbox, "limits/fleet.csv", legacy_limits(plan))


def _write(path: Path, frame: pd.DataFrame) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # DuckDB writes CSV many times faster than pandas.
    rows = duckdb.from_df(frame.round(dict.fromkeys(frame.select_dtypes("float"), 5)))
    if path.suffix == ".csv":
        rows.write_csv(str(path), timestamp_format="%Y-%m-%dT%H:%M:%SZ")
    else:
        rows.write_parquet(str(path))
