"""What PX4's parameters, and MAVLink's type of vehicle, say of the aircraft."""

import math
from collections.abc import Mapping

from rotorwatch.core.airframe import (
    AEROPLANE,
    HELICOPTER,
    MULTICOPTER,
    AircraftClass,
    Airframe,
    Motor,
)
from rotorwatch.readers.recordings.frames import MOTOR_COUNTS, motors_of

FRAME_CLASSES: dict[float, str] = {
    2: "Quad", 4: "Heli", 13: "Hexa", 14: "Octa", 15: "Tri", 29: "DodecaHexa", 35: "Deca",
}  # fmt: skip
"""By ``MAV_TYPE``."""
FIXED_WING = 1
_VTOL_TYPES = range(19, 26)
_CLASSES: dict[float, AircraftClass] = {
    0: MULTICOPTER, 1: AEROPLANE, 8: MULTICOPTER, 10: HELICOPTER, 11: HELICOPTER, 12: HELICOPTER,
}  # fmt: skip
"""By ``CA_AIRFRAME``."""
# Before control allocation the airframe's number chose a mixer, by thousands but for these.
_MIXERS = {4: "Quad X", 5: "Quad +", 6: "Hexa X", 7: "Hexa +", 8: "Octa X", 9: "Octa +", 14: "Tri"}
_ODD_MIXERS = {4040: "Quad H", 4041: "Quad H", 11001: "Y6 B", 12001: "OctaQuad X"}
_MAX_MOTORS = 12
_FIRST_MOTOR_FUNCTION = 101


def px4_airframe(parameters: Mapping[str, float]) -> Airframe:
    """With no range for the motors, which depends on the topic that they are read from."""
    vehicle = parameters.get("MAV_TYPE", 0)
    is_allocated = "CA_ROTOR_COUNT" in parameters and parameters.get("SYS_CTRL_ALLOC", 1) != 0
    frame_class = FRAME_CLASSES.get(vehicle, "")
    aircraft_class: AircraftClass | None = None
    name, motors = "", motors_of("")
    if vehicle in _VTOL_TYPES:
        name = "VTOL"
    elif vehicle == FIXED_WING:
        aircraft_class = AEROPLANE
    elif frame_class:
        aircraft_class = HELICOPTER if frame_class == "Heli" else MULTICOPTER
    elif is_allocated:
        aircraft_class = _CLASSES.get(parameters.get("CA_AIRFRAME", -1))
    if aircraft_class == MULTICOPTER:
        motors = _allocated_motors(parameters) if is_allocated else ()
        if motors:
            # Simulators leave MAV_TYPE at a quadcopter's, whatever they fly.
            name = frame_class if MOTOR_COUNTS.get(frame_class) == len(motors) else ""
        else:
            name = _mixer(int(parameters.get("SYS_AUTOSTART", 0)), frame_class)
            motors = motors_of(name)
    cells, capacity = (
        max(parameters.get(f"BAT1_{key}", 0), parameters.get(f"BAT_{key}", 0))
        for key in ("N_CELLS", "CAPACITY")
    )
    return Airframe(
        aircraft_class,
        name,
        is_drone=True,
        motors=motors,
        battery_cells=int(cells) if 0 < cells < 100 else None,
        battery_capacity_mah=capacity if capacity > 0 else None,
    )


def motor_outputs(parameters: Mapping[str, float], airframe: Airframe) -> dict[int, int]:
    """Each motor's number, and that of the main output which drives it."""
    stated = {
        int(function) - _FIRST_MOTOR_FUNCTION + 1: output
        for output in range(16, 0, -1)
        if 0
        <= (function := parameters.get(f"PWM_MAIN_FUNC{output}", 0)) - _FIRST_MOTOR_FUNCTION
        < _MAX_MOTORS
    }
    motors = len(airframe.motors) or MOTOR_COUNTS.get(airframe.name, 0)
    if stated:
        return {m: output for m, output in sorted(stated.items()) if m <= (motors or _MAX_MOTORS)}
    return {motor: motor for motor in range(1, motors + 1)}


def output_range(parameters: Mapping[str, float], output: int) -> tuple[float, float]:
    if parameters.get("DSHOT_CONFIG", 0) > 0:
        return 0.0, 1999.0

    def limit(end: str, usual: float) -> float:
        names = (f"PWM_MAIN_{end}{output}", f"PWM_MAIN_{end}", f"PWM_{end}")
        return next((parameters[name] for name in names if parameters.get(name, 0) > 0), usual)

    low, high = limit("MIN", 1000.0), limit("MAX", 2000.0)
    return (low, high) if low < high else (1000.0, 2000.0)


def _allocated_motors(parameters: Mapping[str, float]) -> tuple[Motor, ...]:
    motors = []
    for at in range(min(int(parameters["CA_ROTOR_COUNT"]), _MAX_MOTORS)):
        forward, right, moment = (
            parameters.get(f"CA_ROTOR{at}_{key}", 0) for key in ("PX", "PY", "KM")
        )
        if not (forward or right):
            return ()
        bearing = round(math.degrees(math.atan2(right, forward)), 1)
        motors.append(Motor(at + 1, bearing, moment < 0 if moment else None))
    return tuple(motors)


def _mixer(autostart: int, frame_class: str) -> str:
    name = _ODD_MIXERS.get(autostart) or _MIXERS.get(autostart // 1000, "")
    if MOTOR_COUNTS.get(name.partition(" ")[0]) == MOTOR_COUNTS.get(frame_class):
        return name
    # The other quadcopters, simulated and wide ones among them, all have the order of an X.
    return "Quad X" if frame_class == "Quad" else frame_class
