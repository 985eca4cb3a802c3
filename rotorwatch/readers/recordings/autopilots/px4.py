"""PX4 ULog files, and what their parameters say of the aircraft."""

import contextlib
import io
import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rotorwatch.core.airframe import (
    AEROPLANE,
    HELICOPTER,
    MULTICOPTER,
    AircraftClass,
    Airframe,
    Motor,
)
from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.text.wording import listing
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.recordings.log import CUT_SHORT, EARLIEST_EPOCH_S, Block, Log
from rotorwatch.readers.recordings.messages import (
    MOTOR_COUNTS,
    Messages,
    drop_messages,
    message_block,
    motors_of,
    out_of_sequence,
)
from rotorwatch.settings.ingest import IngestSettings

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
_PORTS = ("MAIN", "AUX")
_DSHOT_TIMERS = (-2, -3, -4, -5)
_DSHOT_RANGE = (0.0, 1999.0)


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


class Wiring(NamedTuple):
    """Where the motors are plugged in."""

    port: str
    """``MAIN`` or ``AUX``."""
    outputs: dict[int, int]
    """Each motor's number, and that of the output which drives it."""


def wiring_of(parameters: Mapping[str, float], airframe: Airframe) -> Wiring:
    motors = len(airframe.motors) or MOTOR_COUNTS.get(airframe.name, 0)

    def stated(port: str) -> Wiring:
        functions = {n: parameters.get(f"PWM_{port}_FUNC{n}", 0) for n in range(16, 0, -1)}
        found = {int(f) - _FIRST_MOTOR_FUNCTION + 1: output for output, f in functions.items()}
        most = motors or _MAX_MOTORS
        return Wiring(port, {m: output for m, output in sorted(found.items()) if 0 < m <= most})

    wiring = max(map(stated, _PORTS), key=lambda each: len(each.outputs))
    return wiring if wiring.outputs else Wiring("MAIN", {m: m for m in range(1, motors + 1)})


def output_range(parameters: Mapping[str, float], wiring: Wiring) -> tuple[float, float]:
    port, output = wiring.port, wiring.outputs.get(1, 1)
    # A timer drives a group of outputs, and motors are not mixed with servos on the first.
    timers = (parameters.get(f"PWM_{port}_TIM{n}", 0) for n in range(1 + (output > 4) * 3))
    if parameters.get("DSHOT_CONFIG", 0) > 0 or any(timer in _DSHOT_TIMERS for timer in timers):
        return _DSHOT_RANGE

    def limit(end: str, usual: float) -> float:
        names = (f"PWM_{port}_{end}{output}", f"PWM_{port}_{end}", f"PWM_{end}")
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


_HEADER_BYTES = 16
_MAX_MESSAGE_BYTES = 65_535
_MAX_OUTPUTS, _MAX_INSTANCES = 16, 4
_POSITION = "vehicle_local_position"
# The log opens with each topic's latest message, which in a live topic is no older than this.
_LEAD_S = 2
_VERSION_1_13 = 0x010D0000
_USUAL_IMU_STEP_S = 0.004


def is_ulog(content: bytes) -> bool:
    return content.startswith(b"ULog\x01\x12\x35")


def read_ulog(content: bytes, settings: IngestSettings) -> Log:
    log, ulog = Log("px4", [], {}), _parse(content)
    if ulog.file_corruption:
        log.notes.append("it is damaged; the messages that could be read were kept")
    elif not ulog.has_data_appended and _is_cut_short(content):
        log.lose("", 0, CUT_SHORT, is_harmless=True)
        log.notes.append("it ends within a message, so it may be only partly copied")
    if lost_s := sum(dropout.duration for dropout in ulog.dropouts) // 1000:
        log.notes.append(f"the logger fell behind and lost about {lost_s} s")
    topics = [topic for topic in ulog.data_list if "timestamp" in topic.data]
    if untimed := [topic.name for topic in ulog.data_list if "timestamp" not in topic.data]:
        log.notes.append(f"topics with no time were not read: {listing(untimed)}")
    if not topics:
        raise InputError("it is a PX4 log with no readable messages")
    cells = sum(len(topic.data) * len(topic.data["timestamp"]) for topic in topics)
    check_unpacked_size(cells * 8, settings)
    blocks = [_block(topic) for topic in topics]
    # A damaged header must not cost the whole log.
    busiest = max(blocks, key=lambda block: np.count_nonzero(block.seconds))
    start_s = min(
        ulog.start_timestamp / 1e6,
        float(np.median(busiest.seconds[busiest.seconds > 0])) if busiest.seconds.any() else 0,
    )
    log.blocks = [_within_log(block, start_s, log) for block in blocks]
    messages = Messages(log.blocks, log.format)
    messages.add_angles("vehicle_attitude.q")
    messages.add_angles("vehicle_attitude_setpoint.q_d", "desired_")
    messages.copy_known()
    _add_motion(messages)
    _add_vibration(messages, ulog.msg_info_dict.get("ver_sw_release"))
    fields = ("voltage_v", "current_a", "discharged_mah", "remaining")
    volts, amps, used, remaining = (f"battery_status.{field}" for field in fields)
    messages.add_battery(volts, amps, used, remaining, scales=(1, 1, 1, 100))
    _add_airframe(messages, _parameters(ulog), log)
    _add_clock(messages, ulog.msg_info_dict.get("boot_time_utc_us"), log)
    return log


class _Stream(io.BytesIO):
    """Never steps back from the end, where pyulog's search for a message would loop for ever."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self._size = len(content)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_CUR and self.tell() >= self._size:
            return self.tell()
        return super().seek(offset, whence)


def _parse(content: bytes) -> Any:
    from pyulog import ULog

    try:
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its warnings
            _check_formats(ULog(_Stream(content), parse_header_only=True).message_formats)
            return ULog(_Stream(content))
    except Exception as error:  # damage raises any of a dozen types
        raise InputError(f"it is a damaged PX4 log ({explain(error)})") from error


def _check_formats(formats: dict[str, Any]) -> None:
    """pyulog lays out each field that a format declares, however many that is."""

    @cache
    def fields_in(name: str) -> int:
        if name not in formats:
            return 1
        return max(1, sum(max(size, 1) * fields_in(kind) for kind, size, _ in formats[name].fields))

    if any(fields_in(name) > _MAX_MESSAGE_BYTES for name in formats):
        raise InputError("it declares more fields than a message can hold")


def _is_cut_short(content: bytes) -> bool:
    position, read_size = _HEADER_BYTES, struct.Struct("<H").unpack_from
    while position + 3 <= len(content):
        position += 3 + read_size(content, position)[0]
    return position != len(content)


def _block(topic: Any) -> Block:
    name = f"{topic.name}[{topic.multi_id}]" if topic.multi_id else topic.name
    fields = {
        field.field_name: topic.data[field.field_name]
        for field in topic.field_data
        if field.type_str != "char"
        and "_padding" not in field.field_name
        and not field.field_name.endswith(("timestamp", "timestamp_sample"))
    }
    return message_block(name, topic.data["timestamp"] / 1e6, fields, {})


def _within_log(block: Block, start_s: float, log: Log) -> Block:
    """An old message gives its topic's state at the start. The ones before it give nothing."""
    if np.count_nonzero(block.seconds == 0) > 1:
        block = drop_messages(block, block.seconds == 0, "its time is 0", log)
    block = drop_messages(block, out_of_sequence(block.seconds), "its time is damaged", log)
    is_old = block.seconds < start_s - _LEAD_S
    if is_old.any():
        latest = np.flatnonzero(is_old)[-1]
        block.seconds[latest], is_old[latest] = start_s, False
    return drop_messages(block, is_old, "its time is from before the log began", log)


def _parameters(ulog: Any) -> dict[str, float]:
    values = ulog.initial_parameters.items()
    return {k: float(v) for k, v in values if isinstance(v, int | float) and math.isfinite(v)}


def _add_motion(messages: Messages) -> None:
    if state := messages.first("vehicle_land_detected.landed", "actuator_armed.armed"):
        is_set = messages.values(state) > 0
        is_on_ground = is_set if state.endswith("landed") else ~is_set
        times_s = messages.block(state).seconds
        messages.add_state("on_ground", state, times_s, is_on_ground.astype(float))
    if state := messages.first("actuator_armed.armed", "vehicle_status.arming_state"):
        is_armed = messages.values(state) == (1 if state.endswith("armed") else 2)
        messages.add_state("armed", state, messages.block(state).seconds, is_armed.astype(float))
    messages.add_heights()
    north, east = messages.first(f"{_POSITION}.vx"), messages.first(f"{_POSITION}.vy")
    if north and east:
        speed = np.hypot(messages.values(north), messages.values(east))
        messages.add("ground_speed_kt", north, speed, "m/s", f"{north}, vy")


def _add_vibration(messages: Messages, release: Any) -> None:
    if name := messages.first("vehicle_imu_status.accel_vibration_metric"):
        step_s = 1.0
        if isinstance(release, int) and 0 < release < _VERSION_1_13:
            # Until then the metric was a change of velocity over one step of the IMU.
            steps = messages.first("sensor_combined.accelerometer_integral_dt")
            step_s = float(np.nanmedian(messages.values(steps))) / 1e6 if steps else 0
        messages.add(
            "vibration_metric_ms2",
            name,
            messages.values(name) / (step_s or _USUAL_IMU_STEP_S),
            "m/s²",
        )
    axes = [f"vehicle_imu_status.accel_clipping[{at}]" for at in range(3)]
    if all(map(messages.first, axes)):
        total = np.sum([messages.values(axis) for axis in axes], axis=0)
        messages.add("clipping_count", axes[0], total, "", axes[0].removesuffix("[0]"))
    elif name := messages.first("sensor_combined.accelerometer_clipping"):
        messages.add("clipping_count", name, np.cumsum(messages.values(name) > 0, dtype=float))


def _add_airframe(messages: Messages, parameters: dict[str, float], log: Log) -> None:
    airframe = px4_airframe(parameters)
    every = {motor: motor for motor in range(1, _MAX_OUTPUTS + 1)}
    if messages.first("actuator_motors.control[0]"):
        field, limits = "actuator_motors.control", (0.0, 1.0)
        outputs = {motor.number: motor.number for motor in airframe.motors}
    else:
        wiring = wiring_of(parameters, airframe)
        field, outputs = _driving_instance(messages, wiring), wiring.outputs
        limits = output_range(parameters, wiring)
    # An aeroplane's or a helicopter's outputs are mostly servos.
    may_guess = field.startswith("actuator_motors") or airframe.aircraft_class in (
        None,
        MULTICOPTER,
    )
    names = {
        motor: name
        for motor, output in (outputs or (every if may_guess else {})).items()
        if (name := messages.first(f"{field}[{output - 1}]")) and (outputs or messages.moves(name))
    }
    if any(map(messages.moves, names.values())):
        for motor, name in names.items():
            messages.add(f"motor_{motor}", name, messages.values(name))
        airframe = replace(airframe, motor_range=limits, motor_ceiling=limits[1])
    if airframe.aircraft_class == MULTICOPTER:
        messages.copy("throttle_pct")
    log.airframe = airframe


def _driving_instance(messages: Messages, wiring: Wiring) -> str:
    """Instances are numbered as their drivers start, so only movement shows the motors'."""

    def moving(field: str) -> int:
        names = (messages.first(f"{field}[{n - 1}]") for n in wiring.outputs.values() or (1, 2, 3))
        return sum(messages.moves(name) for name in names if name)

    fields = [f"actuator_outputs{f'[{n}]' * bool(n)}.output" for n in range(_MAX_INSTANCES)]
    return max(fields[::-1] if wiring.port == "AUX" else fields, key=moving)


def _add_clock(messages: Messages, boot_us: Any, log: Log) -> None:
    if found := messages.read("utc"):
        block, utc_s = messages.block(found[0]), found[1] / 1e6
        if (is_set := utc_s >= EARLIEST_EPOCH_S).any():
            block.epoch_s = block.seconds + np.median((utc_s - block.seconds)[is_set])
            return
    if isinstance(boot_us, int) and boot_us / 1e6 >= EARLIEST_EPOCH_S:
        block = max(log.blocks, key=len)
        block.epoch_s = block.seconds + boot_us / 1e6
