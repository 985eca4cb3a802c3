"""Simulated autopilot logs with any messages and parameters."""

import datetime as dt
import struct

from tests.recordings.samples import START

EPOCH_S = START.replace(tzinfo=dt.UTC).timestamp()


def dataflash_lines(formats, rows, parameters=None, banner="ArduCopter V4.6.0"):
    """A text log. ``formats`` gives each message's fields, which all hold floats."""
    lines = [banner, "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
    lines.append("FMT, 129, 23, PARM, Nf, Name,Value")
    for number, (name, fields) in enumerate(formats.items(), start=1):
        lines.append(f"FMT, {number}, 0, {name}, {'d' * len(fields.split(','))}, {fields}")
    lines += [f"PARM, {name}, {value}" for name, value in (parameters or {}).items()]
    return "\n".join([*lines, *(", ".join(map(str, row)) for row in rows), ""])


def ulog_of(topics, parameters=None, release=None):
    """``topics`` gives each one's rows of seconds and a dict of floats or lists of floats."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    def keyed(kind, key, layout, value):
        return message(kind, bytes([len(key)]) + key.encode() + struct.pack(layout, value))

    content = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 100_000_000)
    if release:
        content += keyed("I", "uint32_t ver_sw_release", "<I", release)
    for name, value in (parameters or {}).items():
        kind, layout = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        content += keyed("P", f"{kind} {name}", layout, value)
    for name, rows in topics.items():
        fields = "".join(
            f"float[{len(value)}] {field};" if isinstance(value, list) else f"float {field};"
            for field, value in rows[0][1].items()
        )
        content += message("F", f"{name}:uint64_t timestamp;{fields}".encode())
    for number, (name, rows) in enumerate(topics.items()):
        content += message("A", struct.pack("<BH", 0, number) + name.encode())
        for seconds, fields in rows:
            values = [x for v in fields.values() for x in (v if isinstance(v, list) else [v])]
            body = struct.pack(f"<HQ{len(values)}f", number, round(seconds * 1e6), *values)
            content += message("D", body)
    return content


def tlog(*, version=2, autopilot=3, parameters=None, systems=(1,), is_signed=False):
    """Twenty seconds of a quadcopter, encoded by pymavlink: armed from 2 s, flying from 4 s."""
    from pymavlink.dialects.v20 import ardupilotmega as dialect

    content = bytearray()

    def send(seconds, message, system=1):
        link = dialect.MAVLink(None, system, 1)
        link.signing.secret_key, link.signing.sign_outgoing = bytes(32), is_signed
        content.extend(struct.pack(">Q", round((EPOCH_S + seconds) * 1e6)))
        content.extend(message.pack(link, force_mavlink1=version == 1))

    make = dialect.MAVLink(None)
    for name, value in (parameters or {}).items():
        is_whole = autopilot == 12 and isinstance(value, int)
        value = struct.unpack("<f", struct.pack("<i", value))[0] if is_whole else value
        send(0, make.param_value_encode(name.encode(), value, 6 if is_whole else 9, 1, 0))
    for step in range(200):
        time, boot_ms = step / 10, 50_000 + step * 100
        late = time + 0.08 * (step % 4 == 1)
        send(late, make.attitude_encode(boot_ms, step / 1000, 0, 1, 0.5, 0, 0))
        if step % 10 == 0:
            for system in systems:
                mode, status = 128 * (time >= 2), 4 if time >= 4 else 3
                send(time, make.heartbeat_encode(2, autopilot, mode, 0, status), system)
            send(time, make.heartbeat_encode(6, 8, 0, 0, 0), 255)
            up_mm = 1000 * max(step // 10 - 3, 0)
            send(time, make.global_position_int_encode(boot_ms, 0, 0, up_mm, up_mm, 0, 0, 0, 0))
            outputs = [1100 + step + 100 * at for at in range(8)]
            send(time, make.servo_output_raw_encode(boot_ms * 1000, 0, *outputs))
            send(time, make.sys_status_encode(0, 0, 0, 0, 15_200, 1250, 80, 0, 0, 0, 0, 0, 0))
            send(time, make.vibration_encode(boot_ms * 1000, 5, 6, 7, 3, 0, 0))
    return bytes(content)
