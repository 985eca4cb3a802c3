"""A simulated fleet's takeoffs: five kinds, several pilots, and a few that go wrong."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd

from rotorwatch.simulate.demo import DemoRequest, write_table
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Kind

Fault = Literal["descent_80", "descent_210", "level_off"]

_STEP_S = 0.25
_RECORDED_EVERY = 2
_LAST_HEIGHT_FT = 520


@dataclass(frozen=True)
class Pilot:
    """Habits, as multiples of the textbook's figures."""

    acceleration: float = 1
    climb: float = 1
    speed: float = 1
    height: float = 1

    @classmethod
    def drawn(cls, rng: np.random.Generator, spread: float = 1) -> Self:
        return cls(*np.exp(rng.normal(size=4) * spread * np.array([0.12, 0.1, 0.04, 0.12])))

    def on_the_day(self, rng: np.random.Generator) -> "Pilot":
        return Pilot(*np.multiply(astuple(self), astuple(Pilot.drawn(rng, 0.6))))


@dataclass(frozen=True)
class SimulatedTakeoff:
    frame: pd.DataFrame
    """``time_s`` and the channels, at 2 Hz."""
    kind: Kind
    fault: Fault | None
    liftoff_s: float


def simulate_takeoff(
    kind: Kind, rng: np.random.Generator, pilot: Pilot | None = None, fault: Fault | None = None
) -> SimulatedTakeoff:
    pilot = (pilot or Pilot.drawn(rng)).on_the_day(rng)
    headwind_kt = rng.uniform(0, 14)
    parked_s, hover_s = rng.uniform(12, 20), 0 if kind is Kind.ROLLING else rng.uniform(5, 12)
    ground_speed, height = _fly(kind, pilot, fault, headwind_kt, rng)
    before = np.arange(0, parked_s + hover_s, _STEP_S)
    hover = height[0] * np.clip((before - parked_s) / 2.5, 0, 1)
    height = np.concatenate([hover, height])
    ground_speed = np.concatenate([np.zeros(len(before)), ground_speed])
    times_s = np.arange(len(height)) * _STEP_S
    liftoff_s = float(times_s[np.argmax(height > 0)])
    peak_s = parked_s + hover_s + rng.uniform(7, 12)

    def noise(sd: float) -> np.ndarray:
        return rng.normal(0, sd, len(height))

    climb_fpm = np.gradient(height, _STEP_S) * 60
    airspeed = ground_speed + headwind_kt + _gusts(len(height), 0.5 + 0.1 * headwind_kt, rng)
    # Rotor wash makes a pitot tube wild until the helicopter has left it behind.
    wash = np.interp(airspeed, [15, 30], [3, 0.7])
    collective = np.interp(
        times_s, [liftoff_s - 4, liftoff_s, peak_s - 6, peak_s, peak_s + 6], [10, 56, 60, 76, 66]
    ) + np.where(times_s > peak_s + 6, np.minimum(climb_fpm - 500, 0) / 70, 0)
    channels = {
        "on_ground": (height <= 0).astype(float),
        "height_ft": height + noise(0.4) * (1 + height / 150),
        "altitude_ft": height + rng.uniform(50, 900) + _gusts(len(height), 1.5, rng) + noise(1),
        "vertical_speed_fpm": climb_fpm + noise(30),
        "airspeed_kt": np.maximum(airspeed + noise(1) * wash, 0),
        "ground_speed_kt": np.abs(ground_speed + noise(0.3)),
        "collective_pct": collective + noise(0.5),
        "pitch_deg": np.where(height > 0, 3 - 3 * np.gradient(ground_speed, _STEP_S), 0)
        + noise(0.3),
        "roll_deg": _gusts(len(height), 1.5, rng) * (height > 0) + noise(0.1),
        "torque_pct": 1.15 * collective + noise(1),
    }
    frame = pd.DataFrame({"time_s": times_s} | channels).round(2)[::_RECORDED_EVERY]
    return SimulatedTakeoff(frame.reset_index(drop=True), kind, fault, liftoff_s)


def _fly(
    kind: Kind, pilot: Pilot, fault: Fault | None, headwind_kt: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Ground speed and height from the start of the manoeuvre."""
    fault_ft = {"descent_80": 80, "descent_210": 210, "level_off": 175, None: np.inf}[fault]
    fault_ft += rng.uniform(-1, 1) * (25 if fault == "level_off" else 8)
    fault_left_s = rng.uniform(12, 30) if fault == "level_off" else rng.uniform(5, 10)
    fault_fpm = 0 if fault == "level_off" else -rng.uniform(250, 450)
    bumps = _gusts(800, 35 + 4 * headwind_kt, rng)
    speed, height = 0.0, 0.0 if kind is Kind.ROLLING else rng.uniform(3.5, 7)
    acceleration = climb_fpm = highest = 0.0
    path = []
    for bump in bumps:
        path.append((speed, height))
        airspeed, highest = speed + headwind_kt, max(highest, height)
        wanted_acceleration, wanted_fpm = _technique(kind, pilot, airspeed, speed, highest)
        if highest >= fault_ft and fault_left_s > 0:
            fault_left_s -= _STEP_S
            # The power that no longer goes into the climb goes into speed.
            wanted_fpm = fault_fpm if height > 25 else 0
            wanted_acceleration = max(wanted_acceleration, 0.8 * (airspeed < 100))
        acceleration += (wanted_acceleration - acceleration) * _STEP_S / 1.2
        climb_fpm += (wanted_fpm - climb_fpm) * _STEP_S / 1.5
        speed += acceleration * _STEP_S
        height += (climb_fpm + bump * min(height / 40, 1)) / 60 * _STEP_S
        if height > _LAST_HEIGHT_FT:
            break
    speeds, heights = np.array(path).T
    return speeds, heights


def _technique(
    kind: Kind, pilot: Pilot, airspeed: float, ground_speed: float, highest_ft: float
) -> tuple[float, float]:
    """The acceleration, in knots a second, and the rate of climb that the pilot is aiming for."""
    indicated = airspeed / pilot.speed

    def towards(climb_kt: float, most: float) -> float:
        return min(most * pilot.acceleration, (climb_kt * pilot.speed - airspeed) / 4)

    def climb(knots: list[float], fpm: list[float], at: float = indicated) -> float:
        return float(np.interp(at, knots, fpm)) * pilot.climb

    if kind is Kind.NORMAL:
        return towards(65, 2), climb([14, 28, 55], [0, 280, 700])
    if kind is Kind.CATEGORY_B:
        return towards(72, 2.4), climb([10, 42, 54], [0, 25, 850])
    if kind is Kind.ROLLING:
        is_fast_enough = indicated > 32 and ground_speed > 20
        return towards(60, 1.6), climb([32, 52], [150, 550]) * is_fast_enough
    if kind is Kind.MAXIMUM_PERFORMANCE:
        is_clear = highest_ft > 65 * pilot.height
        return towards(62, 2 if is_clear else 1.1), (600 if is_clear else 520) * pilot.climb
    if highest_ft < 45 * pilot.height:
        return 0, 380 * pilot.climb
    return towards(68, 2.8), climb([0, 6, 30, 42], [100, -50, -30, 900], ground_speed)


def _gusts(length: int, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Noise that changes over about three seconds."""
    window = np.hanning(round(6 / _STEP_S))
    white = rng.normal(0, sd, length + len(window) - 1)
    return np.convolve(white, window / np.linalg.norm(window), "valid")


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
