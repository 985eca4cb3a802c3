"""A simulated offshore operator's exports, with each kind of quantity that a HUMS gives.

One aircraft has each of these: a damaged gearbox that is moved to another, debris, a rotor whose
vector turns, iron in the oil, a falling power margin, and a fault that shows only in the hover.
"""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats, Times
from rotorwatch.simulate.demo import mark_simulated, write_table

TYPE = "sim-offshore"
AIRCRAFT = tuple(f"SIM-O{number}" for number in range(1, 9))
DONOR, RECIPIENT, DEBRIS, ROTOR, IRON, MARGIN, HOVER, HEALTHY = AIRCRAFT
FLIGHTS = 120
SWAPPED_AFTER, BALANCED_AFTER, RESET_AFTER = 99, 59, 70
"""Flights, counted from 0."""
_OIL_EVERY, _POWER_CHECK_EVERY = 12, 6


@dataclass(frozen=True)
class Programme:
    indicators: dict[str, pd.DataFrame]
    """By aircraft."""
    maintenance: pd.DataFrame
    limits: pd.DataFrame


def write_programme(inbox: Path, end: dt.date, seed: int = 0) -> None:
    mark_simulated(inbox)
    programme = simulate_programme(end, seed)
    for name, rows in programme.indicators.items():
        write_table(inbox, f"indicators/{name}.csv", rows)
    write_table(inbox, "maintenance/offshore.csv", programme.maintenance)
    write_table(inbox, "limits/offshore.csv", programme.limits.assign(type=TYPE))
    write_table(inbox, "aircraft/offshore.csv", pd.DataFrame({"aircraft": AIRCRAFT, "type": TYPE}))


def simulate_programme(end: dt.date, seed: int = 0) -> Programme:
    """Two flights a day, up to the day before ``end``."""
    day, flight = np.divmod(np.arange(FLIGHTS) - FLIGHTS, 2)
    times = np.datetime64(end, "us") + (24 * day + 7 + 6 * flight).astype("timedelta64[h]")
    evening = times + np.timedelta64(4, "h")
    work = [
        *((name, evening[SWAPPED_AFTER], "main gearbox", "swapped") for name in (DONOR, RECIPIENT)),
        *(
            (name, evening[BALANCED_AFTER], "main rotor", "track and balance")
            for name in (ROTOR, HEALTHY)
        ),
    ]
    limits = [
        ("main gearbox", "BE", 2.2, "amber", "max", None),
        ("main gearbox", "BE", 2.8, "red", "max", None),
        ("engine 1", "T45 margin", 10, "amber", "min", None),
        ("engine 1", "T45 margin", 0, "red", "min", None),
        ("tail drive shaft", "SO1", 0.9, "amber", "max", "hover"),
    ]
    return Programme(
        {name: _Aircraft(name, times, seed).rows() for name in AIRCRAFT},
        pd.DataFrame(work, columns=["aircraft", "timestamp", "component", "event"]),
        pd.DataFrame(
            limits, columns=["component", "indicator", "limit", "level", "side", "regime"]
        ),
    )


def _ramp(start: int, stop: int) -> Floats:
    return np.clip((np.arange(FLIGHTS) - start) / (stop - start), 0, 1)


class _Aircraft:
    def __init__(self, name: str, times: Times, seed: int) -> None:
        self._name, self._times, self._number = name, times, AIRCRAFT.index(name) + 1
        self._rng = np.random.default_rng([seed, 7, self._number])
        self._flights = np.arange(FLIGHTS)
        self._hours = 1000 * self._number + self._rng.uniform(1.5, 3, FLIGHTS).cumsum().round(1)

    def rows(self) -> pd.DataFrame:
        parts = [*self._gearbox(), *self._rotor(), *self._shaft(), self._oil(), self._power()]
        return pd.concat(parts).sort_values("timestamp", kind="stable")

    def _series(
        self, component: str, indicator: str, values: Floats, every: int = 1, **more: object
    ) -> pd.DataFrame:
        minutes = np.timedelta64(5 if more.get("regime") == "hover" else 30, "m")
        keys = {"aircraft": self._name, "operation": 1001 + self._flights}
        keys |= {"timestamp": self._times + minutes, "hours": self._hours, "component": component}
        columns = {"serial": None, "regime": None, "indicator": indicator, "value": values} | more
        return pd.DataFrame(keys | columns)[every - 1 :: every]

    def _level(self, typical: float, scatter: float = 0.06) -> Floats:
        return typical * np.exp(self._rng.normal(0, 0.05) + self._rng.normal(0, scatter, FLIGHTS))

    def _gearbox(self) -> list[pd.DataFrame]:
        is_swapped = (self._flights > SWAPPED_AFTER) & (self._name in (DONOR, RECIPIENT))
        part = np.where(is_swapped, 3 - self._number, self._number)
        damage = (part == 1) * _ramp(70, SWAPPED_AFTER)
        shedding = 0.3 + 4 * (self._name == DEBRIS) * _ramp(100, FLIGHTS)
        debris = self._rng.poisson(shedding).cumsum()
        debris -= (self._flights > RESET_AFTER) * debris[RESET_AFTER] * (self._number % 2)
        readings = {
            "BE": self._level(1.3) * (1 + 1.4 * damage),
            "RMS": self._level(9) * (1 + 0.6 * damage),
            "Fe count total": debris,
        }
        serials = [f"MGB-{4100 + each}" for each in part]
        return [self._series("main gearbox", *each, serial=serials) for each in readings.items()]

    def _rotor(self) -> list[pd.DataFrame]:
        # The healthy rotor ends near north, where its phase reads 355° as often as 5°.
        phase = np.full(FLIGHTS, 0.0 if self._name == HEALTHY else self._rng.uniform(0, 360))
        phase += 150 * (self._name == ROTOR) * _ramp(104, 114)
        vectors = 0.1 * np.exp(1j * np.radians(phase))
        if self._name in (ROTOR, HEALTHY):
            vectors += (self._flights <= BALANCED_AFTER) * 0.06 * vectors / np.abs(vectors) * 1j
        vectors += self._rng.normal(0, 0.006, (FLIGHTS, 2)) @ [1, 1j]
        return [
            self._series("main rotor", "1P amp", np.abs(vectors)),
            self._series("main rotor", "1P phase", np.degrees(np.angle(vectors)) % 360),
        ]

    def _shaft(self) -> list[pd.DataFrame]:
        fault = 1 + 1.0 * (self._name == HOVER) * _ramp(95, 110)
        return [
            self._series("tail drive shaft", "SO1", self._level(0.2) * fault, regime="hover"),
            self._series("tail drive shaft", "SO1", self._level(0.5), regime="cruise"),
        ]

    def _oil(self) -> pd.DataFrame:
        doublings = (self._name == IRON) * np.maximum(self._flights // _OIL_EVERY - 7, 0)
        iron = (self._level(2.2, 0.1) * 2.0**doublings).round(1)
        return self._series("tail gearbox oil", "Fe ppm", iron, _OIL_EVERY)

    def _power(self) -> pd.DataFrame:
        margin = self._level(28) - 34 * (self._name == MARGIN) * _ramp(80, FLIGHTS - 1)
        return self._series("engine 1", "T45 margin", margin.round(1), _POWER_CHECK_EVERY)
