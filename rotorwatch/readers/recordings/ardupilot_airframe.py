"""What ArduPilot's parameters and start-up messages say of the aircraft."""

import re
from collections.abc import Mapping
from dataclasses import replace

from rotorwatch.core.airframe import AEROPLANE, HELICOPTER, MULTICOPTER, Airframe
from rotorwatch.readers.recordings.frames import MOTOR_COUNTS, motors_of

_CLASSES: dict[float, str] = {
    1: "Quad", 2: "Hexa", 3: "Octa", 4: "OctaQuad", 5: "Y6", 6: "Heli", 7: "Tri", 8: "Single",
    9: "Coax", 10: "Bicopter", 11: "Heli", 12: "DodecaHexa", 13: "Heli", 14: "Deca",
}  # fmt: skip
_TYPES: dict[float, str] = {
    0: "+", 1: "X", 2: "V", 3: "H", 4: "V-tail", 5: "A-tail", 6: "+ reversed", 10: "B", 11: "F",
    12: "Betaflight X", 13: "DJI X", 14: "clockwise X", 15: "I", 18: "Betaflight X reversed",
    19: "Y4",
}  # fmt: skip
_FIRMWARE = re.compile(r"(?:Ardu|APM:)(Copter|Plane|Rover|Sub)\b")
_FRAME = re.compile(r"Frame: ?(OCTA_?QUAD|[A-Z]+6?)")
_MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))
"""The values of ``SERVOn_FUNCTION`` for motors 1 to 12."""
_MAX_OUTPUTS = 32
_FIRST_DSHOT_TYPE = 4
_USUAL_RANGE = (1000.0, 2000.0)


def ardupilot_airframe(
    parameters: Mapping[str, float], banner: str, frame_class: str = ""
) -> Airframe:
    """``frame_class`` serves where neither the parameters nor the banner give one."""
    capacity = parameters.get("BATT_CAPACITY", 0)
    airframe = Airframe(is_drone=True, battery_capacity_mah=capacity if capacity > 0 else None)
    firmware = found[1] if (found := _FIRMWARE.search(banner)) else _firmware_of(parameters)
    if firmware == "Plane":
        if parameters.get("Q_ENABLE"):
            return replace(airframe, name="QuadPlane")
        return replace(airframe, aircraft_class=AEROPLANE)
    if firmware in ("Rover", "Sub"):
        return replace(airframe, name=firmware)
    frame_class = _frame_class(parameters, banner) or frame_class
    if frame_class == "Heli":
        return replace(airframe, aircraft_class=HELICOPTER)
    if not frame_class and firmware != "Copter":
        return airframe
    name = _frame_name(frame_class, parameters.get("FRAME_TYPE", parameters.get("FRAME", -1)))
    low, high = _motor_range(parameters)
    # Before MOT_SPIN_MAX, the whole range was used.
    top = parameters.get("MOT_SPIN_MAX", parameters.get("MOT_THST_MAX", 1.0))
    return replace(
        airframe,
        aircraft_class=MULTICOPTER,
        name=name,
        motors=motors_of(name),
        motor_range=(low, high),
        motor_ceiling=float(round(low + (high - low) * top)) if 0.5 <= top <= 1 else high,
    )


def motor_outputs(parameters: Mapping[str, float], airframe: Airframe) -> dict[int, int]:
    """Each motor's number, and that of the output which drives it."""
    if airframe.aircraft_class == HELICOPTER:  # its "motors" are the swashplate's servos
        return {}
    frame_class = airframe.name.partition(" ")[0]
    motors = range(1, MOTOR_COUNTS.get(frame_class, len(_MOTOR_FUNCTIONS)) + 1)
    # A tricopter's rear motor is ArduPilot's fourth, and its seventh is the tail servo.
    theirs = {1: 1, 2: 2, 4: 3} if frame_class == "Tri" else dict(zip(motors, motors, strict=True))
    outputs: dict[int, int] = {}
    for output in range(1, _MAX_OUTPUTS + 1):
        function = parameters.get(f"SERVO{output}_FUNCTION", 0)
        if function in _MOTOR_FUNCTIONS and (
            motor := theirs.get(_MOTOR_FUNCTIONS.index(int(function)) + 1)
        ):
            outputs.setdefault(motor, output)
    if frame_class in MOTOR_COUNTS:
        # A motor that no parameter places is on the output of its own number, if that is free.
        for output, motor in theirs.items():
            if parameters.get(f"SERVO{output}_FUNCTION", 0) == 0:
                outputs.setdefault(motor, output)
    return dict(sorted(outputs.items()))


def _firmware_of(parameters: Mapping[str, float]) -> str:
    signs = {
        "Plane": ("TECS_CLMB_MAX", "Q_ENABLE"),
        "Rover": ("CRUISE_SPEED",),
        "Sub": ("SURFACE_DEPTH",),
        "Copter": ("FRAME_CLASS", "FRAME", "ANGLE_MAX"),
    }
    return next((name for name, keys in signs.items() if any(k in parameters for k in keys)), "")


def _frame_class(parameters: Mapping[str, float], banner: str) -> str:
    if stated := _CLASSES.get(parameters.get("FRAME_CLASS", 0)):
        return stated
    if "H_COL_MAX" in parameters:
        return "Heli"
    spellings = {name.upper(): name for name in _CLASSES.values()}
    return spellings.get(found[1].replace("_", ""), "") if (found := _FRAME.search(banner)) else ""


def _frame_name(frame_class: str, frame_type: float) -> str:
    shape = _TYPES.get(frame_type, "")
    if frame_class == "Y6" and shape:
        return f"Y6 {shape if shape in ('B', 'F') else 'A'}"
    has_shapes = frame_class in MOTOR_COUNTS and frame_class != "Tri"
    return f"{frame_class} {shape}".strip() if has_shapes else frame_class


def _motor_range(parameters: Mapping[str, float]) -> tuple[float, float]:
    if parameters.get("MOT_PWM_TYPE", 0) < _FIRST_DSHOT_TYPE:
        for prefix in ("MOT_PWM", "RC3"):
            low, high = (parameters.get(f"{prefix}_{end}", 0) for end in ("MIN", "MAX"))
            if 0 < low < high:
                return low, high
    return _USUAL_RANGE
