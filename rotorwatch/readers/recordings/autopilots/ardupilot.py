"""ArduPilot DataFlash logs, and what their parameters say of the aircraft."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from rotorwatch.core.airframe import AEROPLANE, HELICOPTER, MULTICOPTER, Airframe
from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.recordings.autopilots.dataflash import (
    WEEK_S,
    Stream,
    message_times,
    read_streams,
    text_of,
    time_field,
)
from rotorwatch.readers.recordings.log import Block, Log
from rotorwatch.readers.recordings.messages import (
    BOOT_SPACING_S,
    MOTOR_COUNTS,
    Messages,
    commonest_instances,
    drop_messages,
    message_block,
    motors_of,
    out_of_sequence,
)
from rotorwatch.settings.ingest import IngestSettings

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
_TRICOPTER = (1, 2, 4)
"""Its rear motor is the fourth, and the seventh is its tail servo."""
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
        motors=tuple(
            replace(motor, number=_TRICOPTER[motor.number - 1]) if name == "Tri" else motor
            for motor in motors_of(name)
        ),
        motor_range=(low, high),
        motor_ceiling=float(round(low + (high - low) * top)) if 0.5 <= top <= 1 else high,
    )


def motor_outputs(parameters: Mapping[str, float], airframe: Airframe) -> dict[int, int]:
    """Each motor's number, and that of the output which drives it."""
    if airframe.aircraft_class == HELICOPTER:  # its "motors" are the swashplate's servos
        return {}
    frame_class = airframe.name.partition(" ")[0]
    most = MOTOR_COUNTS.get(frame_class, len(_MOTOR_FUNCTIONS))
    motors = _TRICOPTER if frame_class == "Tri" else range(1, most + 1)
    outputs: dict[int, int] = {}
    for output in range(1, _MAX_OUTPUTS + 1):
        function = parameters.get(f"SERVO{output}_FUNCTION", 0)
        motor = _MOTOR_FUNCTIONS.index(int(function)) + 1 if function in _MOTOR_FUNCTIONS else 0
        if motor in motors:
            outputs.setdefault(motor, output)
    if frame_class in MOTOR_COUNTS:
        # A motor that no parameter places is on the output of its own number, if that is free.
        for motor in motors:
            if parameters.get(f"SERVO{motor}_FUNCTION", 0) == 0:
                outputs.setdefault(motor, motor)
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


_NOT_READINGS = ("FMTU", "UNIT", "MULT", "PARM", "MSG", "FILE")
_ARMED, _DISARMED, _AUTO_ARMED, _LANDED, _NOT_LANDED = 10, 11, 15, 18, 28
_GPS_EPOCH_S = 315_964_800
_GPS_AHEAD_OF_UTC_S = 18
_FIX_3D = 3
_BANNER_BYTES = 4096
_FRAMES_BY_MOTORS = {4: "Quad", 6: "Hexa", 8: "Octa"}
# Volts are never this high, so a larger number is in hundredths, as early logs give it.
_MOST_VOLTS = 200
_BETWEEN_SCALES = 10
_WITH_THROTTLE = 0.5


def read_ardupilot(content: bytes, settings: IngestSettings) -> Log:
    log = Log("ardupilot", [], {})
    streams = read_streams(content, log)
    readings = {name: stream for name, stream in streams.items() if name not in _NOT_READINGS}
    if not readings:
        raise InputError("it is an ArduPilot log with no readable messages")
    check_unpacked_size(
        sum(8 * len(s.fields) * len(s.positions) for s in readings.values()), settings
    )
    times = message_times(readings, log)
    for name, stream in readings.items():
        for block in _blocks(stream, times[name], log):
            is_damaged = out_of_sequence(block.seconds)
            log.blocks.append(drop_messages(block, is_damaged, "its time is damaged", log))
    messages = Messages(log.blocks, log.format)
    _add_fast_attitude(messages)
    _declare_early_rates(messages)
    messages.copy_known()
    _add_on_ground(messages)
    _add_armed(messages)
    messages.add_heights()
    _add_battery(messages)
    _add_airframe(messages, _parameters(streams), _banner(content, streams), log)
    _add_clock(messages)
    return log


def _blocks(stream: Stream, seconds: Floats, log: Log) -> Iterator[Block]:
    """One for each instance, such as ``IMU`` and ``IMU[1]``."""
    name, instance_field = stream.format.name, stream.format.instance_field
    fields = {
        field: values
        for field, values in stream.fields.items()
        if stream.is_numeric(field) and field not in (time_field(stream), instance_field)
    }
    units = {field: stream.format.get_unit(field) for field in fields}
    instances = stream.fields.get(instance_field, np.zeros(len(seconds), dtype=int))
    for instance in commonest_instances(name, instances, log):
        rows = instances == instance
        label = instance.decode("latin-1") if isinstance(instance, bytes) else instance
        part = f"{name}[{label}]" if instance else name
        yield message_block(part, seconds[rows], {f: v[rows] for f, v in fields.items()}, units)


def _parameters(streams: Mapping[str, Stream]) -> dict[str, float]:
    stream = streams.get("PARM")
    if stream is None or "Name" not in stream.fields or not stream.is_numeric("Value"):
        return {}
    pairs = zip(stream.fields["Name"], stream.fields["Value"].tolist(), strict=True)
    return {text_of(name): float(value) for name, value in pairs if math.isfinite(value)}


def _banner(content: bytes, streams: Mapping[str, Stream]) -> str:
    """What the firmware says as it starts, which an early text log has above its formats."""
    said = streams["MSG"].fields.get("Message", ()) if "MSG" in streams else ()
    return "\n".join([*map(text_of, said), content[:_BANNER_BYTES].decode("latin-1")])


def _add_fast_attitude(messages: Messages) -> None:
    """From 4.6 the fast attitude is in ANG, and ATT stays at 10 Hz."""
    if messages.fastest("ATT.Roll", "ANG.Roll") == "ANG.Roll":
        for axis in ("Roll", "Pitch", "Yaw"):
            for ours, field in ((axis, axis), (f"desired_{axis}", f"Des{axis}")):
                if name := messages.first(f"ANG.{field}"):
                    messages.add(f"{ours.lower()}_deg", name, messages.values(name), "deg")


def _declare_early_rates(messages: Messages) -> None:
    """Copter 3.3 logs RATE in hundredths of a degree, and does not say so.

    RATE repeats the gyros, whose unit never changed, so their sizes tell. With no gyros, the name
    of the throttle does: it changed in the same release.
    """
    own, gyro = messages.first("RATE.R"), messages.first("IMU.GyrX")
    is_early = not any(name in messages for name in ("CTUN.ThO", "RATE.AOutSlew"))
    if own and gyro and messages.moves(own) and messages.moves(gyro):
        size, true_size = (np.nanmean(np.abs(messages.values(name))) for name in (own, gyro))
        is_early = bool(size > _BETWEEN_SCALES * np.degrees(true_size))
    for field in ("R", "P", "Y", "RDes", "PDes", "YDes") if is_early else ():
        messages.declare(f"RATE.{field}", "cdeg/s")


def _add_on_ground(messages: Messages) -> None:
    if flying := messages.first("STAT.isFlying"):
        states = (messages.values(flying) == 0).astype(float)
        messages.add_state("on_ground", flying, messages.block(flying).seconds, states)
    elif name := messages.first("EV.Id"):
        events, times_s = messages.values(name), messages.block(name).seconds
        leaving = _NOT_LANDED if np.isin(events, (_LANDED, _NOT_LANDED)).any() else _ARMED
        is_change = np.isin(events, (leaving, _LANDED, _DISARMED))
        if is_change.any():
            states = (events[is_change] != leaving).astype(float)
            # A log that opens on arming, and ends with no lift-off, never left the ground.
            before = float(events[is_change][0] != _LANDED)
            times_s = np.r_[-np.inf, times_s[is_change]]
            messages.add_state("on_ground", name, times_s, np.r_[before, states])


def _add_armed(messages: Messages) -> None:
    if name := messages.first("STAT.Armed"):
        messages.add_state("armed", name, messages.block(name).seconds, messages.values(name))
        return
    changes = []  # the time, the state after it and the state before
    if name := messages.first("ARM.ArmState"):
        pairs = zip(messages.block(name).seconds, messages.values(name) > 0, strict=True)
        changes += [(time_s, is_armed, not is_armed) for time_s, is_armed in pairs]
    if events := messages.first("EV.Id"):
        # A log usually opens just after arming, so other events must tell.
        for time_s, event in zip(
            messages.block(events).seconds, messages.values(events), strict=True
        ):
            if event in (_ARMED, _DISARMED, _AUTO_ARMED, _NOT_LANDED):
                changes.append((time_s, event != _DISARMED, event != _ARMED))
    if changes and (source := name or events):
        times_s, after, before = np.array(sorted(changes), dtype=float).T
        messages.add_state("armed", source, np.r_[-np.inf, times_s], np.r_[before[0], after])


def _add_battery(messages: Messages) -> None:
    if volts := messages.first("BAT.Volt", "CURR.Volt"):
        message = volts.partition(".")[0]
        scale = 0.01 if np.nanmedian(messages.values(volts)) > _MOST_VOLTS else 1
        messages.add_battery(
            volts, f"{message}.Curr", f"{message}.CurrTot", f"{message}.RemPct", scales=(scale,) * 2
        )


def _add_airframe(messages: Messages, parameters: dict[str, float], banner: str, log: Log) -> None:
    def output(number: int) -> str | None:
        fields = ("RCOU.C", "RCO2.C", "RCO3.C", "RCOU.Ch", "RCOU.Chan")
        return messages.first(*(f"{field}{number}" for field in fields))

    # Before Copter 3.2 the frame was compiled in, and shows only in how many motors are logged.
    logged = [name for number in range(1, 9) if (name := messages.first(f"MOT.Mot{number}"))]
    names = takewhile(bool, map(output, range(1, 9)))
    outputs = [messages.values(name) for name in names if name]
    motors = len(logged) or _motors_among(outputs)
    log.airframe = ardupilot_airframe(parameters, banner)
    if log.airframe.aircraft_class == MULTICOPTER and not log.airframe.name:
        log.airframe = ardupilot_airframe(parameters, banner, _FRAMES_BY_MOTORS.get(motors, ""))
    for motor, number in motor_outputs(parameters, log.airframe).items():
        if name := output(number) or messages.first(f"MOT.Mot{number}"):
            messages.add(f"motor_{motor}", name, messages.values(name), "us")
    if log.airframe.aircraft_class == MULTICOPTER:
        if name := messages.first("CTUN.ThO", "CTUN.ThrOut"):
            is_share = np.nanmax(messages.values(name)) <= 1  # thousandths before 3.4
            messages.add("throttle_pct", name, messages.values(name) * (100 if is_share else 0.1))
        if "motor_1" not in messages and output(1):
            log.notes.append("it does not say which outputs drive motors, so none is read as one")


def _motors_among(outputs: list[Floats]) -> int:
    """How many of the first outputs rise and fall with the throttle, as a gimbal's do not."""
    if len(outputs) < min(_FRAMES_BY_MOTORS) or len({len(each) for each in outputs}) > 1:
        return 0
    throttle = pd.Series(np.mean(outputs[: min(_FRAMES_BY_MOTORS)], axis=0))
    with np.errstate(invalid="ignore", divide="ignore"):
        follows = [throttle.corr(pd.Series(each)) > _WITH_THROTTLE for each in outputs]
    return max((n for n in _FRAMES_BY_MOTORS if n <= len(outputs) and all(follows[4:n])), default=0)


def _add_clock(messages: Messages) -> None:
    weeks, millis = messages.first("GPS.GWk", "GPS.Week"), messages.first("GPS.GMS", "GPS.TimeMS")
    if not (weeks and millis and messages.first("GPS.Status")):
        return
    block = messages.block(weeks)
    utc_s = messages.values(weeks) * WEEK_S + messages.values(millis) / 1e3
    boot_times_s = utc_s + _GPS_EPOCH_S - _GPS_AHEAD_OF_UTC_S - block.seconds
    has_fix = (messages.values("GPS.Status") >= _FIX_3D) & (messages.values(weeks) > 0)
    has_fix &= ~np.isnan(boot_times_s)
    boots = block.seconds // BOOT_SPACING_S
    block.epoch_s = np.full(len(block), np.nan)
    for boot in np.unique(boots[has_fix]):
        rows = boots == boot
        block.epoch_s[rows] = block.seconds[rows] + np.median(boot_times_s[rows & has_fix])
