"""The benchmark's fleets. Each is ``folder/inbox``, and ``folder/new`` is the next night's."""

import datetime as dt
import re
import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from rotorwatch.simulate.demo import mark_simulated, write_table
from rotorwatch.simulate.thresholds import (
    TYPE,
    FleetPlan,
    legacy_limits,
    simulate_fleet,
    write_fleet,
)

OPERATIONS = 1000
NEW_OPERATIONS = 10
BULKY = ("indicators", "flight_state")
_LOG_AIRCRAFT = 20
_ROW_DATE = re.compile(rb"^\d{4}-\d\d-\d\d", re.MULTILINE)
_LAST_END = dt.date(2026, 1, 1)
_FIRST_DAY = dt.date(2024, 1, 1)


def plan_for(aircraft: int) -> FleetPlan:
    """300 series and 45 flight parameters, with one acquisition in each operation."""
    return FleetPlan(
        aircraft, OPERATIONS + NEW_OPERATIONS, components=50, acquisitions=1, state_offsets_s=(0,)
    )


def write_three_years(folder: Path, components: int = 50) -> dt.date:
    """Simulated: as many values on fewer aircraft, which fly twice a day. Gives the last day."""
    plan = replace(plan_for(46), operations=2 * 3 * 365, components=components, end=_LAST_END)
    if not (folder / "inbox").exists():
        write_fleet(folder / "inbox", plan, suffix="parquet")
    return _LAST_END - dt.timedelta(days=1)


def write_benchmark_fleet(folder: Path, aircraft: int, suffix: str) -> None:
    """Simulated: two files for each aircraft, and 1% more."""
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


def write_logs(folder: Path, data: Path, number: int, *, first: int = 0) -> None:
    """The ten real Garmin logs, redated so that each of 20 aircraft flies one every day."""
    logs = [path.read_bytes() for path in sorted(data.glob("garmin/inbox/flights/*/*.csv"))]
    for position in range(first, first + number):
        day, aircraft = divmod(position, _LOG_AIRCRAFT)
        date = str(_FIRST_DAY + dt.timedelta(days=day))
        path = folder / "flights" / f"N{aircraft:02}" / f"log_{date}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        log = logs[(day + aircraft) % len(logs)]
        for original in set(_ROW_DATE.findall(log)):
            log = log.replace(original, date.encode())
        path.write_bytes(log)


def write_acquisitions(inbox: Path, data: Path, number: int) -> None:
    """The IMS rig's real four-channel life, a file for each acquisition, on as many aircraft."""
    source, rows = data / "bearings-on-one-shaft" / "inbox", []
    (inbox / "vibration").mkdir(parents=True)
    shutil.copyfile(source / "fleet.toml", inbox / "fleet.toml")
    with np.load(source / "vibration" / "ims.npz") as archive:
        ((name, life),) = archive.items()
    for position in range(number):
        aircraft, day = divmod(position, len(life))
        file = f"{aircraft}-{day}.npz"
        np.savez_compressed(inbox / "vibration" / file, **{name: life[day : day + 1]})
        rows.append((f"R{aircraft:02}", _FIRST_DAY + dt.timedelta(days=day), file))
    manifest = pd.DataFrame(rows, columns=["aircraft", "timestamp", "file"])
    write_table(inbox, "vibration/manifest.csv", manifest)
    write_table(
        inbox, "aircraft/fleet.csv", manifest[["aircraft"]].drop_duplicates().assign(type="ims")
    )
