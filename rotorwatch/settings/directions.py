"""The flight figures that become indicators, and the way in which a fault moves each."""

from typing import Literal

Direction = Literal["up", "down", "both"]

_CYLINDERS, _MOTORS = range(1, 19), range(1, 33)

FIGURE_DIRECTIONS: dict[str, Direction] = {
    # A cylinder runs hot when it is lean or badly cooled, and cool when it is weak.
    **{f"cht_{number}_offset_f": "both" for number in _CYLINDERS},
    **{f"egt_{number}_offset_f": "both" for number in _CYLINDERS},
    **{f"egt_{number}_swing_f": "up" for number in _CYLINDERS},
    **{f"motor_{number}_offset_pct": "up" for number in _MOTORS},
    "steady_cht_f": "up",
    "steady_oil_pressure_psi": "down",
    "steady_oil_temperature_f": "up",
    "steady_turbine_temperature_c": "up",
    "steady_gearbox_oil_pressure": "down",
    "steady_gearbox_oil_temperature_c": "up",
    "steady_vibration_ms2": "up",
    "steady_vibration_metric_ms2": "up",
    "takeoff_battery_sag_v": "up",
}
