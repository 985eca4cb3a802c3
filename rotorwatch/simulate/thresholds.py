"""A simulated helicopter fleet's condition indicators, with its faults and maintenance."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats, Times
from rotorwatch.core.progress import Progress
from rotorwatch.simulate.demo import DemoRequest, mark_simulated, write_table
from rotorwatch.simulate.offshore import write_programme

# Speed, power and climb, each on a scale of about -1 to 1; and how often the regime is flown.
_REGIMES = {
    "hover": ((-1.0, 0.6, 0.0), 0.15),
    "climb": ((-0.1, 0.9, 1.0), 0.15),
    "cruise": ((0.6, 0.0, 0.0), 0.35),
    "fast cruise": ((1.0, 0.7, 0.0), 0.2),
    "descent": ((0.2, -1.0, -1.0), 0.15),
}
_MANOEUVRE_CHANCE = 0.03

# Name: typical value, sensor noise, then the response to speed, power, climb, air temperature,
# weight and a manoeuvre.
_RESPONSES: dict[str, tuple[float, ...]] = {
    "airspeed_kt": (75, 2, 60, 0, 0, 0, 0, 0),
    "ground_speed_kt": (78, 7, 58, 0, 0, 0, 0, 0),
    "altitude_ft": (2600, 220, 1400, 0, 0, -250, 0, 0),
    "height_ft": (2100, 220, 1400, 0, 0, 0, 0, 0),
    "vertical_speed_fpm": (0, 50, 0, 0, 900, 0, 0, 0),
    "collective_pct": (55, 1, 2, 18, 2, 1, 2, 5),
    "cyclic_fore_pct": (50, 1, 16, 1, 0, 0, 1, -7),
    "cyclic_side_pct": (50, 0.5, -3, 3, 0, 0, 0, 9),
    "pedal_pct": (50, 1, 9, -11, 0, 0, -1, 6),
    "pitch_deg": (1, 0.3, -4, 0, 1.5, 0, 0.3, 4),
    "roll_deg": (-1, 0.3, 1.5, -0.7, 0, 0, 0, 24),
    "sideslip_deg": (0, 0.3, -1.5, 1.2, 0, 0, 0, 4),
    "load_factor_g": (1, 0.004, 0, 0, 0.02, 0, 0, 0.25),
    "rotor_speed_pct": (100, 0.05, 0, -0.5, 0, 0, 0, 0.7),
    "mast_moment_pct": (30, 1, 8, 3, 0, 0, 2, 16),
    "tail_rotor_power_kw": (70, 2, -22, 20, 0, 1, 2, 12),
    "outside_air_c": (12, 0.4, -2.5, 0, 0, 8, 0, 0),
    "air_density_kgm3": (1.13, 0.002, -0.04, 0, 0, -0.03, 0, 0),
    "static_pressure_hpa": (922, 7, -47, 0, 0, 8, 0, 0),
    "gross_weight_kg": (4600, 25, 0, 0, 0, 0, 320, 0),
    "fuel_kg": (520, 25, 0, 0, 0, 0, 150, 0),
    "main_gearbox_oil_c": (82, 0.8, -1, 6, 0, 4, 0.5, 0),
    "main_gearbox_oil_psi": (58, 0.4, 0, -2, 0, -1.5, 0, -2),
    "intermediate_gearbox_oil_c": (68, 0.8, -4, 4, 0, 4, 0, 0),
    "tail_gearbox_oil_c": (64, 0.8, -5, 4, 0, 4, 0, 0),
    "hydraulic_1_psi": (3000, 4, -8, -12, 0, 0, 0, -60),
    "hydraulic_2_psi": (3000, 4, -8, -12, 0, 0, 0, -55),
    "bus_voltage_v": (28, 0.02, 0, 0.06, 0, -0.08, 0, 0),
    "total_torque_pct": (60, 1, 1, 24, 2, 1, 3, 6),
}
_ENGINE: dict[str, tuple[float, ...]] = {
    "torque_pct": (60, 1.5, 1, 24, 2, 1, 3, 6),
    "gas_generator_pct": (90, 0.3, 0, 4.5, 0, 1, 0.5, 1),
    "power_turbine_pct": (100, 0.05, 0, -0.5, 0, 0, 0, 0.7),
    "turbine_c": (690, 6, 0, 75, 0, 22, 8, 10),
    "fuel_flow_kgh": (140, 3, 0, 38, 2, 2, 5, 7),
    "oil_c": (88, 0.8, -2, 6, 0, 4, 0, 0),
    "oil_psi": (70, 0.6, 0, 5, 0, -1.5, 0, -2),
    "compressor_psi": (105, 1.5, -3, 19, 0, -3, 2, 3),
}
_RESPONSES |= {f"engine_{n}_{name}": row for n in (1, 2) for name, row in _ENGINE.items()}
PARAMETERS = tuple(_RESPONSES)


@dataclass(frozen=True)
class FlightStates:
    causes: Floats
    """Shape (n, 6): speed, power, climb, air temperature, weight, and a manoeuvre's strength."""

    def readings(self, rng: np.random.Generator) -> Floats:
        """What the sensors show, shape (n, 45). Each call has fresh sensor noise."""
        table = np.array(list(_RESPONSES.values()), dtype=float)
        noise = rng.standard_normal((len(self.causes), len(table))) * table[:, 1]
        return table[:, 0] + self.causes @ table[:, 2:].T + noise


def simulate_states(rng: np.random.Generator, day_of_year: np.ndarray) -> FlightStates:
    size = len(day_of_year)
    centres, shares = (np.array(column) for column in zip(*_REGIMES.values(), strict=True))
    regime = centres[rng.choice(len(centres), size, p=shares)] + rng.normal(0, 0.1, (size, 3))
    season = -np.cos(2 * np.pi * (day_of_year - 20) / 365)
    manoeuvre = (rng.random(size) < _MANOEUVRE_CHANCE) * rng.uniform(0.6, 1.6, size)
    air = 0.6 * season + rng.normal(0, 0.6, size)
    return FlightStates(np.column_stack([regime, air, rng.normal(0, 1, size), manoeuvre]))


TYPE = "sim-helicopter"
COMPONENTS = ("main gearbox input", "intermediate gearbox", "tail gearbox", "accessory drive")
# Typical level, scatter in logs, and how much the flight state moves it.
_INDICATORS = {
    "SO1": (0.25, 0.10, 1.0),
    "SO2": (0.12, 0.12, 0.9),
    "GE2": (3.0, 0.09, 1.2),
    "M6": (15.0, 0.14, 0.3),
    "WEA": (0.8, 0.09, 0.8),
    "STD": (5.0, 0.05, 1.0),
}
INDICATORS = tuple(_INDICATORS)
# What each fault adds to the log of each indicator by the time it is found.
_FAULTS = {
    "cracked tooth": (0.0, 0.0, 0.5, 1.5, 0.6, 0.35),
    "unbalance": (1.3, 0.4, 0.0, 0.0, 0.0, 0.25),
    "misalignment": (0.4, 1.3, 0.6, 0.0, 0.0, 0.2),
    "tooth wear": (0.0, 0.0, 0.9, 0.4, 1.0, 0.5),
}
_SPIKE_CHANCE = 0.003
_GROWTH_OPERATIONS = 55
_OPERATIONS_A_DAY = 2


@dataclass(frozen=True)
class FleetPlan:
    """The size of a simulated fleet. ``end`` is the day after its last flights."""

    aircraft: int = 12
    operations: int = 240
    components: int = len(COMPONENTS)
    acquisitions: int = 2
    """In each operation."""
    state_offsets_s: tuple[int, ...] = (-6, 0, 6)
    """When the flight state is sampled, around each acquisition."""
    seed: int = 0
    end: dt.date = dt.date(2026, 1, 1)

    @property
    def component_names(self) -> list[str]:
        extra = (f"gear {number}" for number in range(len(COMPONENTS) + 1, self.components + 1))
        return [*COMPONENTS[: self.components], *extra]


@dataclass(frozen=True)
class SimulatedAircraft:
    name: str
    indicators: pd.DataFrame
    flight_state: pd.DataFrame
    maintenance: pd.DataFrame


def write_demo(inbox: Path, request: DemoRequest) -> str:
    plan = FleetPlan(request.aircraft, request.operations, seed=request.seed, end=request.today)
    write_fleet(inbox, plan)
    write_programme(inbox, request.today, request.seed)
    return ""


def write_fleet(inbox: Path, plan: FleetPlan, *, suffix: str = "csv") -> None:
    """Write the fleet as an inbox, with a ``csv`` or ``parquet`` file for each aircraft."""
    mark_simulated(inbox)
    names, events = [], []
    progress = Progress("Simulating", plan.aircraft, "aircraft")
    for aircraft in progress.over(simulate_fleet(plan)):
        write_table(inbox, f"indicators/{aircraft.name}.{suffix}", aircraft.indicators)
        write_table(inbox, f"flight_state/{aircraft.name}.{suffix}", aircraft.flight_state)
        names.append(aircraft.name)
        events.append(aircraft.maintenance)
    write_table(inbox, "maintenance/helicopters.csv", pd.concat(events))
    write_table(inbox, "aircraft/helicopters.csv", pd.DataFrame({"aircraft": names, "type": TYPE}))
    write_table(inbox, "limits/helicopters.csv", legacy_limits(plan))


def legacy_limits(plan: FleetPlan) -> pd.DataFrame:
    """Set once from a few aircraft, as such limits are: some far too tight, some too slack."""
    design = _Design(plan)
    keys = pd.MultiIndex.from_product([design.components, INDICATORS])
    limits = keys.to_frame(index=False, name=["component", "indicator"])
    values = np.exp(design.log_level + design.margin).ravel()
    return limits.assign(type=TYPE, limit=[float(f"{value:.3g}") for value in values])


def simulate_fleet(plan: FleetPlan) -> Iterator[SimulatedAircraft]:
    """One aircraft at a time. An aircraft is the same whatever the size of its fleet."""
    design = _Design(plan)
    for number in range(plan.aircraft):
        yield _simulate_aircraft(plan, design, number)


class _Design:
    """What the aircraft of the type have in common, for each component and indicator."""

    def __init__(self, plan: FleetPlan) -> None:
        rng = np.random.default_rng([plan.seed, 0])
        self.components = plan.component_names
        shape = (len(self.components), len(INDICATORS))
        level, self.scatter, sensitivity = np.array(list(_INDICATORS.values())).T
        self.log_level = np.log(level) + rng.normal(0, 0.3, shape)
        # To speed, power, climb, air temperature, weight and a manoeuvre.
        typical = np.array([0.08, 0.16, 0.0, -0.02, 0.02, 0.6])
        self.response = typical * rng.uniform(0.5, 1.5, (*shape, 6)) * sensitivity[:, None]
        self.margin = rng.uniform(0.15, 0.7, shape)


def _simulate_aircraft(plan: FleetPlan, design: _Design, number: int) -> SimulatedAircraft:
    rng = np.random.default_rng([plan.seed, 1, number])
    name = f"SIM-H{number + 1:02d}"
    operation = np.repeat(np.arange(plan.operations), plan.acquisitions)
    times = _acquisition_times(plan, operation, rng)
    states = simulate_states(rng, pd.DatetimeIndex(times).day_of_year.to_numpy())

    logs = design.log_level + np.einsum("nk,cik->nci", states.causes, design.response)
    logs += rng.standard_normal(logs.shape) * design.scatter
    logs += (rng.random(logs.shape) < _SPIKE_CHANCE) * rng.uniform(0.6, 1.4, logs.shape)
    logs += _wander(rng, (plan.operations, *logs.shape[1:]))[operation] * design.scatter
    offsets, events = _life_story(plan, design, number, rng)
    values = np.exp(logs + offsets[operation])
    if number % 12 == 7 and plan.operations >= 60:
        values[-24:, 0, 0] = values[-24, 0, 0]  # a stuck sensor

    last_time = times[plan.acquisitions - 1 :: plan.acquisitions]
    maintenance = pd.DataFrame(events, columns=["component", "event", "at", "from", "note"])
    maintenance = maintenance.assign(
        aircraft=name,
        timestamp=last_time[maintenance.pop("at").to_numpy(int)] + np.timedelta64(1, "h"),
        onset=pd.Series(times[:: plan.acquisitions]).reindex(maintenance.pop("from")).to_numpy(),
    )
    return SimulatedAircraft(
        name,
        _indicator_rows(name, operation + 1, times, design.components, values),
        _state_rows(name, times, states, plan, rng),
        maintenance[["aircraft", "timestamp", "component", "event", "onset", "note"]],
    )


def _acquisition_times(plan: FleetPlan, operation: np.ndarray, rng: np.random.Generator) -> Times:
    day, flight = np.divmod(operation - plan.operations, _OPERATIONS_A_DAY)
    start_s = (
        day * 86_400 + (7 + 6 * flight) * 3600 + rng.integers(0, 5400, plan.operations)[operation]
    )
    within_s = np.arange(len(operation)) % plan.acquisitions * (3000 // plan.acquisitions)
    return np.datetime64(plan.end, "us") + (start_s + within_s).astype("timedelta64[s]")


def _wander(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """A slow drift, in units of the scatter, such as a healthy part shows."""
    memory, drift = 0.95, rng.normal(0, 0.25, shape)
    for step in range(1, shape[0]):
        drift[step] = memory * drift[step - 1] + np.sqrt(1 - memory**2) * drift[step]
    return drift


def _life_story(
    plan: FleetPlan, design: _Design, number: int, rng: np.random.Generator
) -> tuple[Floats, list[tuple[str, str, int, int, str]]]:
    """Each operation's offset in logs, from the part fitted and its fault; and the events.

    In every twelve aircraft, four have had a fault repaired, two have one growing now, and three
    have had a healthy part replaced.
    """
    size, part = plan.operations, number % len(design.components)
    offsets = np.tile(rng.normal(0, 0.08, design.log_level.shape), (size, 1, 1))
    events: list[tuple[str, str, int, int, str]] = []
    fault, signature = list(_FAULTS.items())[(number + number // 4) % len(_FAULTS)]
    role, component = number % 12, design.components[part]
    found = {2: size + 2, 9: size + 34}.get(role, int(size * rng.uniform(0.55, 0.85)))
    if size < 2 * _GROWTH_OPERATIONS:
        return offsets, events
    if role in {0, 2, 3, 5, 9, 10}:
        onset = found - _GROWTH_OPERATIONS
        growth = np.clip((np.arange(size) - onset) / _GROWTH_OPERATIONS, 0, None) ** 1.5
        offsets[:, part] += np.outer(growth * (np.arange(size) <= found), signature)
        if found < size:
            events.append((component, "fault", found, onset, f"{fault} found; part changed"))
    elif role in {1, 6, 11}:
        events.append((component, "replacement", found, -1, "time expired"))
    if events:
        offsets[found + 1 :, part] = rng.normal(0, 0.08, len(INDICATORS))
    events.append((design.components[0], "inspection", size // 3, -1, "no defect"))
    return offsets, events


def _indicator_rows(
    name: str, operation: np.ndarray, times: Times, components: list[str], values: Floats
) -> pd.DataFrame:
    acquisition, component, indicator = np.indices(values.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "aircraft": name,
            "operation": operation[acquisition],
            "timestamp": times[acquisition],
            "component": pd.Categorical.from_codes(component, components),
            "indicator": pd.Categorical.from_codes(indicator, INDICATORS),
            "value": values.ravel(),
        }
    )


def _state_rows(
    name: str, times: Times, states: FlightStates, plan: FleetPlan, rng: np.random.Generator
) -> pd.DataFrame:
    samples = [
        pd.DataFrame(states.readings(rng), times + np.timedelta64(offset, "s"), PARAMETERS)
        for offset in plan.state_offsets_s
    ]
    rows = pd.concat(samples).sort_index().rename_axis("timestamp").reset_index()
    rows.insert(0, "aircraft", name)
    return rows
