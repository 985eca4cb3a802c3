"""ArduPilot DataFlash logs."""

from collections.abc import Iterator

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.recordings.dataflash import Stream, read_streams
from rotorwatch.readers.recordings.log import Block, Log
from rotorwatch.readers.recordings.messages import (
    Messages,
    drop_messages,
    message_block,
    out_of_sequence,
)

_NOT_READINGS = ("FMTU", "UNIT", "MULT", "PARM", "MSG", "FILE")
_MAX_INSTANCES = 32
_ARMED, _DISARMED, _LANDED, _NOT_LANDED = 10, 11, 18, 28
_MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))
"""The values of ``SERVOn_FUNCTION`` for motors 1 to 12."""
_GPS_EPOCH_S = 315_964_800
_GPS_AHEAD_OF_UTC_S = 18
_WEEK_S = 604_800
_FIX_3D = 3
# Each boot is moved this much later than the last, so that it becomes a recording of its own.
_BOOT_SPACING_S = 1e6
_REBOOT_STEP_S = 5
_MAX_REBOOTS = 1000


def read_ardupilot(content: bytes, settings: IngestSettings) -> Log:
    log = Log("ardupilot", [], {})
    streams = read_streams(content, log)
    timed = [s for name, s in streams.items() if name not in _NOT_READINGS and _time_field(s)]
    if not timed:
        raise InputError("it is an ArduPilot log with no readable messages")
    check_unpacked_size(sum(8 * len(s.fields) * len(s.positions) for s in timed), settings)
    reboots = _reboots(max(timed, key=lambda stream: len(stream.positions)))
    for stream in timed:
        for block in _blocks(stream, reboots):
            is_damaged = out_of_sequence(block.seconds)
            log.blocks.append(drop_messages(block, is_damaged, "its time is damaged", log))
    messages = Messages(log.blocks)
    _add_attitude(messages)
    _add_on_ground(messages)
    _add_motion(messages)
    _add_motors(messages, streams.get("PARM"))
    _add_clock(messages)
    return log


def _time_field(stream: Stream) -> str | None:
    # In early logs a GPS message's TimeMS is the time of week, and T the time since boot.
    names = ("TimeUS", "T" if "Week" in stream.fields else "TimeMS")
    return next((name for name in names if _is_numeric(stream.fields.get(name))), None)


def _is_numeric(values: np.ndarray | None) -> bool:
    return values is not None and values.dtype.kind in "iuf"


def _seconds(stream: Stream) -> Floats:
    field = str(_time_field(stream))
    return stream.fields[field] / (1e6 if field == "TimeUS" else 1e3)


def _reboots(stream: Stream) -> Ints:
    """The places in the file after which time starts again."""
    seconds = _seconds(stream)
    reboots = []
    for row in np.flatnonzero(np.diff(seconds) < -_REBOOT_STEP_S)[:_MAX_REBOOTS] + 1:
        # After a damaged time the clock goes on from where it was.
        before, after = seconds[max(row - 20, 0) : row], seconds[row : row + 20]
        if min(len(before), len(after)) == 20 and np.median(after) < np.median(before):
            reboots.append(stream.positions[row - 1])
    return np.array(reboots, dtype=int)


def _blocks(stream: Stream, reboots: Ints) -> Iterator[Block]:
    """One for each instance, such as ``IMU`` and ``IMU[1]``."""
    name, instance_field = stream.format.name, stream.format.instance_field
    seconds = _seconds(stream) + _BOOT_SPACING_S * np.searchsorted(reboots, stream.positions)
    fields = {
        field: values
        for field, values in stream.fields.items()
        if _is_numeric(values) and field not in (_time_field(stream), instance_field)
    }
    units = {field: stream.format.get_unit(field) for field in fields}
    instances = stream.fields.get(instance_field, np.zeros(len(seconds), dtype=int))
    found, sizes = np.unique(instances, return_counts=True)
    for instance in np.sort(found[np.argsort(-sizes)[:_MAX_INSTANCES]]):
        rows = instances == instance
        label = instance.decode("latin-1") if isinstance(instance, bytes) else instance
        part = f"{name}[{label}]" if instance else name
        yield message_block(part, seconds[rows], {f: v[rows] for f, v in fields.items()}, units)


def _add_attitude(messages: Messages) -> None:
    for axis, gyro in zip(("Roll", "Pitch", "Yaw"), "XYZ", strict=True):
        sources = ((f"{name}.{axis}", "deg") for name in ("ATT", "ANG", "AHR2"))
        messages.copy(f"{axis.lower()}_deg", *sources)
        messages.copy(
            f"{axis.lower()}_rate_dps", (f"IMU.Gyr{gyro}", "rad/s"), (f"RATE.{axis[0]}", "deg/s")
        )


def _add_on_ground(messages: Messages) -> None:
    if flying := messages.first("STAT.isFlying"):
        states = (messages.values(flying) == 0).astype(float)
        messages.add_on_ground(flying, messages.block(flying).seconds, states)
    elif name := messages.first("EV.Id"):
        events, times_s = messages.values(name), messages.block(name).seconds
        leaving = _NOT_LANDED if np.isin(events, (_LANDED, _NOT_LANDED)).any() else _ARMED
        is_change = np.isin(events, (leaving, _LANDED, _DISARMED))
        if is_change.any():
            states = (events[is_change] != leaving).astype(float)
            # A log that opens on arming, and ends with no lift-off, never left the ground.
            before = float(events[is_change][0] != _LANDED)
            messages.add_on_ground(name, np.r_[-np.inf, times_s[is_change]], np.r_[before, states])


def _add_motion(messages: Messages) -> None:
    if up := messages.first("POS.RelOriginAlt", "CTUN.Alt", "POS.RelHomeAlt", "BARO.Alt"):
        messages.add_height(up, messages.values(up))
    messages.copy("altitude_ft", ("POS.Alt", "m"))
    messages.copy("airspeed_kt", ("ARSP.Airspeed", "m/s"))
    messages.copy("ground_speed_kt", ("GPS.Spd", "m/s"))
    filters = ((f"{name}.VD", "m/s") for name in ("XKF1", "NKF1", "EKF1"))
    messages.copy("vertical_speed_fpm", *filters, sign=-1)
    messages.copy("vertical_speed_fpm", ("CTUN.CRt", "cm/s"), ("BARO.CRt", "m/s"))


def _add_motors(messages: Messages, parameters: Stream | None) -> None:
    if parameters is None or not {"Name", "Value"} <= parameters.fields.keys():
        return
    names = [n.decode("latin-1") if isinstance(n, bytes) else n for n in parameters.fields["Name"]]
    values = dict(zip(names, parameters.fields["Value"], strict=True))
    for output in range(1, 15):
        function = values.get(f"SERVO{output}_FUNCTION")
        if function in _MOTOR_FUNCTIONS:
            motor = _MOTOR_FUNCTIONS.index(function) + 1
            messages.copy(f"motor_{motor}", (f"RCOU.C{output}", "us"))


def _add_clock(messages: Messages) -> None:
    weeks, millis = messages.first("GPS.GWk", "GPS.Week"), messages.first("GPS.GMS", "GPS.TimeMS")
    if not (weeks and millis and messages.first("GPS.Status")):
        return
    block = messages.block(weeks)
    utc_s = messages.values(weeks) * _WEEK_S + messages.values(millis) / 1e3
    boot_times_s = utc_s + _GPS_EPOCH_S - _GPS_AHEAD_OF_UTC_S - block.seconds
    has_fix = (messages.values("GPS.Status") >= _FIX_3D) & (messages.values(weeks) > 0)
    has_fix &= ~np.isnan(boot_times_s)
    boots = block.seconds // _BOOT_SPACING_S
    block.epoch_s = np.full(len(block), np.nan)
    for boot in np.unique(boots[has_fix]):
        rows = boots == boot
        block.epoch_s[rows] = block.seconds[rows] + np.median(boot_times_s[rows & has_fix])
