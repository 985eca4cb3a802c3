"""The demo's hexacopters: labelled flights to learn from, and one rotor lost yesterday."""

import datetime as dt
import itertools
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rotorwatch.simulate.demo import DemoRequest, write_table
from rotorwatch.simulate.hexacopter.airframe import GEOMETRY
from rotorwatch.simulate.hexacopter.flights import MOTORS, FlightPlan, fly
from rotorwatch.simulate.hexacopter.turbulence import LEVELS, Level

TYPE = "sim-hexacopter"
_TEST_AIRCRAFT, *_LINE_AIRCRAFT = (f"SIM-X{number}" for number in range(1, 5))
_DURATION_S = 40
_CHANNELS = ["roll_deg", "pitch_deg", "yaw_deg", "height_ft", *MOTORS]


@dataclass(frozen=True)
class _Sortie:
    aircraft: str
    days_ago: int
    turbulence: Level
    failed_rotor: int | None = None
    failure_s: float = 3.0
    label: str | None = None


def write_demo(inbox: Path, request: DemoRequest) -> str:
    sorties = _sorties()
    plans = [
        FlightPlan(
            seed=1000 * request.seed + number,
            turbulence=sortie.turbulence,
            failed_rotor=sortie.failed_rotor,
            failure_s=sortie.failure_s,
        )
        for number, sortie in enumerate(sorties)
    ]
    frames, labels = [], []
    for sortie, flown in zip(sorties, fly(plans, duration_s=_DURATION_S), strict=True):
        start = dt.datetime.combine(request.today - dt.timedelta(sortie.days_ago), dt.time(14))
        names = {"aircraft": sortie.aircraft, "flight": f"{start:%Y%m%d}"}
        times = start + pd.to_timedelta((flown["time_s"] * 1000).round(), unit="ms")
        frames.append(flown[_CHANNELS].astype("float32").assign(**names, timestamp=times))
        if sortie.label:
            labels.append(names | {"subject": "rotors", "label": sortie.label})
    for aircraft, rows in pd.concat(frames).groupby("aircraft"):
        write_table(inbox, f"flights/rotors-{aircraft}.parquet", rows)
    write_table(inbox, "labels/rotors.csv", pd.DataFrame(labels))
    fleet = pd.DataFrame({"aircraft": [_TEST_AIRCRAFT, *_LINE_AIRCRAFT], "type": TYPE})
    write_table(inbox, "aircraft/rotors.csv", fleet)
    geometry = "".join(f"{key} = {value}\n" for key, value in GEOMETRY.items())
    return f'[types.{TYPE}.rotors]\nchannels = ["roll_deg", "pitch_deg", "yaw_deg"]\n{geometry}'


def _sorties() -> list[_Sortie]:
    """A test aircraft flies each known fault and then healthy flights; three others are in use."""
    trials = list(itertools.product((1, 2, 6, None, None, None), LEVELS))
    sorties = [
        _Sortie(_TEST_AIRCRAFT, len(trials) - day, level, rotor, label=_label(rotor))
        for day, (rotor, level) in enumerate(trials)
    ]
    for (number, aircraft), days_ago in itertools.product(enumerate(_LINE_AIRCRAFT), (3, 2, 1)):
        rotor = 2 if (aircraft, days_ago) == (_LINE_AIRCRAFT[-1], 1) else None
        sorties.append(
            _Sortie(aircraft, days_ago, LEVELS[(number + days_ago + 1) % 3], rotor, 17.0)
        )
    return sorties


def _label(rotor: int | None) -> str:
    return f"rotor_{rotor}" if rotor else "healthy"
