"""The CSV exports of drones' logs.

DJI flight records come from Airdata and Litchi. The blackbox logs of Betaflight and its relatives
come from Explorer or blackbox_decode.
"""

import math
import re
from dataclasses import replace

import numpy as np

from rotorwatch.core.airframe import HELICOPTER, MULTICOPTER, Airframe
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key
from rotorwatch.core.units import factor
from rotorwatch.readers.recordings.exported import exports
from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.messages import Messages, motors_of
from rotorwatch.settings.ingest import IngestSettings

DJI_HEADER = re.compile(
    rb"^(?=.*\btime ?\(millisecond\))(?=.*datetime ?\(utc\))", re.IGNORECASE | re.MULTILINE
)
_LOCAL_TIME = re.compile(rb"datetime ?\(local\)", re.IGNORECASE)
_STICKS = {"roll": "aileron", "pitch": "elevator", "yaw": "rudder", "throttle": "throttle"}
_STICK_CENTRE, _STICK_THROW = 1024, 660

BETAFLIGHT_HEADER = re.compile(rb"loopIteration\W{1,6}time\b", re.IGNORECASE)
_CLOCK_PERIOD_S = 2**32 / 1e6
_GRAVITY_MS2 = 9.80665
_DSHOT_RANGE, _PULSE_RANGE, _SHORTEST_PULSE_US = (48.0, 2047.0), (1000.0, 2000.0), 900
# Its axes are forward, left and up, where ours are forward, right and down.
_AXES = (("roll", "x", 1), ("pitch", "y", -1), ("yaw", "z", -1))


def read_dji_export(content: bytes, settings: IngestSettings) -> Log:
    # Either column could be taken for the timestamp, and only one states its zone.
    text = _LOCAL_TIME.sub(b"local time", exports.plain_text(content, settings), count=1)
    _, grid = exports.read_grid(text, DJI_HEADER, settings, {"time": "time_s"})
    grid.units["time_s"] = "ms"
    names = {name_key(name): name for name in grid.cells.column_names}
    log = exports.export_log("litchi" if "isflying" in names else "airdata", grid, settings)
    # Airdata also exports other makers' drones, some of which have wings.
    is_dji = bool({"flycstate", "isflying"} & names.keys())
    log.airframe = Airframe(MULTICOPTER if is_dji else None, is_drone=True)
    exports.steady_dates(log.blocks[0])
    messages = Messages(log.blocks)
    left = names.get("batterypercent") or names.get("remainpowerpercent", "")
    messages.add_battery(names.get("voltagev", ""), names.get("currenta", ""), "", left)
    for axis, stick in _STICKS.items():
        if name := messages.first(names.get(f"rc{stick}percent", "")):
            messages.add(f"stick_{axis}_pct", name, messages.values(name), "%")
        elif name := messages.first(names.get(f"rc{stick}", "")):
            counts = messages.values(name)
            centre = _STICK_CENTRE * (np.nanmin(counts) >= _STICK_CENTRE - _STICK_THROW)
            shares = ((counts - centre) / _STICK_THROW).clip(-1, 1)
            messages.add(f"stick_{axis}_pct", name, shares, "fraction")
    return log


def read_betaflight(content: bytes, settings: IngestSettings) -> Log:
    if b"H Field I name:" in content[:4096]:
        raise InputError(
            "it is a raw blackbox log; export it as CSV with Blackbox Explorer or blackbox_decode"
        )
    text = exports.plain_text(content, settings)
    above, grid = exports.read_grid(text, BETAFLIGHT_HEADER, settings, {"time": "time_s"})
    grid.units["time_s"] = grid.units.get("time_s") or "us"
    log = exports.export_log("betaflight", grid, settings)
    (block,) = log.blocks
    is_timed = ~np.isnan(block.seconds)
    steps = np.diff(block.seconds[is_timed], prepend=0)
    block.seconds[is_timed] += _CLOCK_PERIOD_S * np.cumsum(steps < 60 - _CLOCK_PERIOD_S)
    rows = (exports.cells_of(line) for line in above.splitlines())
    stated = {row[0]: ",".join(filter(None, row[1:])) for row in rows if row}
    messages = Messages(log.blocks)
    _add_motion(messages, stated)
    _add_battery(messages, stated)
    log.airframe = _add_motors(messages, stated)
    return log


def _numbers(stated: dict[str, str], *names: str) -> list[float]:
    found = (re.findall(r"\d+\.?\d*(?:e-?\d{1,2})?", stated.get(name, "")) for name in names)
    return [float(text) for texts in found for text in texts]


def _add_motion(messages: Messages, stated: dict[str, str]) -> None:
    step = 0.1 if _numbers(stated, "blackbox_high_resolution") == [1] else 1.0
    # Explorer gives the size of a gyro's count in radians a microsecond.
    count_dps = math.degrees(size[0] * 1e6) if (size := _numbers(stated, "gyroScale")) else 1.0
    one_g = next(iter(_numbers(stated, "acc_1G")), 0)
    for at, (axis, letter, sign) in enumerate(_AXES):
        if name := messages.starting(f"gyroADC[{at}]"):
            scale = factor(messages.unit(name), "deg/s") or count_dps * step
            messages.add(f"{axis}_rate_dps", name, sign * scale * messages.values(name))
        if name := messages.first(f"setpoint[{at}]"):
            messages.add(f"desired_{axis}_rate_dps", name, sign * step * messages.values(name))
        if name := messages.starting(f"accSmooth[{at}]"):
            counted = _GRAVITY_MS2 / one_g if one_g else None
            if size_ms2 := {"g": _GRAVITY_MS2, "m/s/s": 1.0}.get(messages.unit(name), counted):
                values = sign * size_ms2 * messages.values(name)
                messages.add(f"accel_{letter}_ms2", name, values, "m/s²")
    if name := messages.first("setpoint[3]"):
        messages.add("throttle_pct", name, messages.values(name) / 10)


def _add_battery(messages: Messages, stated: dict[str, str]) -> None:
    if "vbatLatest (V)" in messages:
        messages.add_battery("vbatLatest (V)", "amperageLatest (A)", "energyCumulative (mAh)", "")
    elif next(iter(_numbers(stated, "firmwareVersion")), 0) >= 4:  # earlier scales vary
        messages.add_battery("vbatLatest", "amperageLatest", "", "", scales=(0.01, 0.01))


def _add_motors(messages: Messages, stated: dict[str, str]) -> Airframe:
    if "rotorflight" in " ".join(stated.values()).lower():
        return Airframe(HELICOPTER, is_drone=True)
    names = [name for at in range(8) if (name := messages.first(f"motor[{at}]"))]
    for number, name in enumerate(names, start=1):
        messages.add(f"motor_{number}", name, messages.values(name))
    airframe = Airframe(MULTICOPTER if len(names) > 2 else None, is_drone=True)
    limits = _numbers(stated, "motorOutput") or _numbers(stated, "minthrottle", "maxthrottle")
    if names and not limits:
        # blackbox_decode writes no header. No pulse is this short, so such a motor is on DShot.
        is_dshot = min(np.nanmin(messages.values(name)) for name in names) < _SHORTEST_PULSE_US
        limits = list(_DSHOT_RANGE if is_dshot else _PULSE_RANGE)
    if len(limits) == 2 and limits[0] < limits[1]:
        airframe = replace(airframe, motor_range=(limits[0], limits[1]), motor_ceiling=limits[1])
    if len(names) == 4:  # the log does not say which way the propellers turn
        motors = tuple(replace(m, is_clockwise=None) for m in motors_of("Quad Betaflight X"))
        airframe = replace(airframe, name="Quad Betaflight X", motors=motors)
    return airframe
