"""Small simulated recorder files, written from the formats' descriptions."""

import datetime as dt
import io
import struct

import numpy as np
import pandas as pd
from scipy.io import savemat

START = dt.datetime(2024, 3, 1, 10)


def flight_frame(start=START, seconds=60, seed=0, **constants):
    generator = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "timestamp": pd.date_range(start, periods=seconds, freq="s"),
            "airspeed_kt": generator.uniform(50, 100, seconds).round(2),
            "torque": generator.uniform(20, 80, seconds).round(2),
        }
        | constants
    )


def g1000(rows):
    head = (
        '#airframe_info, log_version="1.00", airframe_name="Test"\n'
        "#yyy-mm-dd, hh:mm:ss,   hh:mm,  ident, ft Baro,     kt,  deg F\n"
        "  Lcl Date, Lcl Time, UTCOfst, AtvWpt,    AltB,    IAS, E1 CHT1\n"
    )
    return head + "".join(rows)


def g1000_row(second, altitude=700.0):
    return f"2024-03-01, 05:00:{second:02},  -05:00,   KABC, {altitude:7.1f},  60.00, 300.00\n"


def ulog(quaternion=(1, 0, 0, 0), *, extra_format=None):
    """Ten seconds from 100 s after boot: lift-off at 2 s, then 1 m/s upwards."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    formats = {
        "vehicle_attitude": "float[4] q;float rollspeed;",
        "vehicle_local_position": "float z;float vz;",
        "vehicle_land_detected": "bool landed;",
        "vehicle_gps_position": "uint64_t time_utc_usec;",
    }
    content = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 100_000_000)
    for name, fields in (formats | (extra_format or {})).items():
        content += message("F", f"{name}:uint64_t timestamp;{fields}".encode())
    for number, name in enumerate(formats):
        content += message("A", struct.pack("<BH", 0, number) + name.encode())

    def data(number, seconds, layout, *values):
        return message("D", struct.pack(f"<HQ{layout}", number, round(seconds * 1e6), *values))

    content += data(2, 3, "?", True)
    epoch_s = START.replace(tzinfo=dt.UTC).timestamp()
    for step in range(101):
        time = step / 10
        content += data(0, 100 + time, "5f", *quaternion, 0.5)
        content += data(1, 100 + time, "2f", -5 - max(time - 1.9, 0), -float(time >= 2))
        if step == 20:
            content += data(2, 102, "?", False)
        if step % 10 == 5:
            content += data(3, 100 + time, "Q", round((epoch_s + time) * 1e6))
    return content


_DATAFLASH = {
    "ATT": (1, "QccC", "<QhhH", "TimeUS,Roll,Pitch,Yaw"),
    "EV": (2, "QB", "<QB", "TimeUS,Id"),
    "GPS": (3, "QBIH", "<QBIH", "TimeUS,Status,GMS,GWk"),
}


def _dataflash_messages(late_s):
    gps_s = (START - dt.datetime(1980, 1, 6)).total_seconds() + 18 + late_s
    for step in range(200):
        micros = 50_000_000 + step * 100_000
        yield "ATT", (micros, step, -250, 9000)
        if step in (20, 180):
            yield "EV", (micros, 28 if step == 20 else 18)
        if step % 10 == 0:
            weeks, seconds = divmod(gps_s + step / 10, 604_800)
            yield "GPS", (micros, 3, round(seconds * 1000), int(weeks))


def dataflash(late_s=0):
    """Twenty seconds, in the air from 2 s to 18 s, with roll growing by 0.1° a second."""
    content = b""
    for name, (number, codes, layout, columns) in _DATAFLASH.items():
        texts = (text.encode() for text in (name, codes, columns))
        content += b"\xa3\x95\x80" + struct.pack(
            "<BB4s16s64s", number, struct.calcsize(layout) + 3, *texts
        )
    for name, values in _dataflash_messages(late_s):
        number, _, layout, _ = _DATAFLASH[name]
        content += b"\xa3\x95" + bytes([number]) + struct.pack(layout, *values)
    return content


def dataflash_text():
    lines = ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
    for name, (number, codes, layout, columns) in _DATAFLASH.items():
        lines.append(f"FMT, {number}, {struct.calcsize(layout) + 3}, {name}, {codes}, {columns}")
    for name, (micros, *values) in _dataflash_messages(0):
        values = [value / 100 for value in values] if name == "ATT" else values
        lines.append(", ".join(map(str, [name, micros, *values])))
    return "\r\n".join(lines) + "\r\n"


def dashlink(*, is_packed=True, **more):
    def channel(values, rate, unit=""):
        return {"data": np.array(values)[:, None], "Rate": rate, "Units": unit}

    seconds = np.arange(40)
    channels = {
        "ALT": channel(np.arange(160, dtype=np.uint16), 4, "FEET"),
        "WOW": channel((seconds >= 10).astype(np.uint8), 1),
        "VRTG": channel([1.0, -3.375] * 160, 8, "G"),
        "DATE_YEAR": channel([2165] + [2024] * 9, 0.25),
        "DATE_MONTH": channel([25] + [3] * 9, 0.25),
        "DATE_DAY": channel([45] + [1] * 9, 0.25),
        "GMT_HOUR": channel([10] * 40, 1),
        "GMT_MINUTE": channel([0] * 40, 1),
        "GMT_SEC": channel(seconds // 6 * 6, 1),
    }
    file = io.BytesIO()
    savemat(file, channels | more, do_compression=is_packed)
    return file.getvalue()
