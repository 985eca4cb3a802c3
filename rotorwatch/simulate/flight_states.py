"""Simulated helicopter flight states: 45 correlated parameters, in regimes, with manoeuvres."""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats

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
