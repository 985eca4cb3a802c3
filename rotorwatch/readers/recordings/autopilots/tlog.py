"""MAVLink telemetry logs, as a ground station records them from ArduPilot or PX4.

pymavlink defines the messages. They are found, checked and unpacked here, a whole type at once.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rotorwatch.core.airframe import MULTICOPTER
from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.errors import InputError
from rotorwatch.core.text.wording import count, listing
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.recordings.autopilots import ardupilot, px4
from rotorwatch.readers.recordings.autopilots.dataflash import text_of
from rotorwatch.readers.recordings.log import CUT_SHORT, Block, Log
from rotorwatch.readers.recordings.messages import (
    MAX_INSTANCES,
    Messages,
    commonest_instances,
    drop_messages,
    message_block,
    out_of_sequence,
)
from rotorwatch.settings.ingest import IngestSettings

# Each packet follows the time at which it was received: microseconds since 1970, in eight bytes.
_RECORD = re.compile(rb"\x00[\x00-\x0e].{6}[\xfd\xfe]", re.DOTALL)
_STAMP_BYTES = 8
_VERSION_2 = 0xFD
_SIGNATURE_BYTES = 13
_RECORDS_TO_RECOGNISE = 3

_NOT_READINGS = (
    "PARAM_", "MISSION_ITEM", "MISSION_REQUEST", "MISSION_COUNT", "MISSION_ACK", "COMMAND_", "LOG_",
    "STATUSTEXT", "FILE_TRANSFER", "TIMESYNC", "AUTOPILOT_VERSION", "SERIAL_CONTROL", "REMOTE_LOG",
)  # fmt: skip
_BOOT_CLOCKS = {"time_boot_ms": 1e3, "time_usec": 1e6, "usec": 1e6}
_LATEST_DELIVERY_S = 2
_ARDUPILOT, _NO_AUTOPILOT, _PX4 = 3, 8, 12
_ARMED_BIT, _STANDBY, _LANDED, _UNKNOWN_VOLTS, _FLOAT_PARAMETER = 128, 3, 1, 65_535, 9
_REPORTS = {"crash": b"crash", "thrust_loss": b"potential thrust loss"}
"""How ArduPilot's messages to the ground station begin."""
_FIRMWARE = {1: "Plane", 10: "Rover", 11: "Rover", 12: "Sub"} | dict.fromkeys(
    range(19, 26), "Plane"
)


@dataclass(frozen=True)
class Packets:
    """Every healthy message of one type."""

    definition: Any
    """pymavlink's class for it."""
    received_s: Floats
    senders: Ints
    """256 times the system, plus the component."""
    records: np.ndarray


def is_tlog(content: bytes) -> bool:
    head = content[:4096]
    for first in _RECORD.finditer(head, 0, 1024):
        at, whole = first.start(), 0
        while whole < _RECORDS_TO_RECOGNISE and _RECORD.match(head, at) and at + 12 < len(head):
            at, whole = _end(head, at), whole + 1
        if whole == _RECORDS_TO_RECOGNISE:
            return True
    return False


def read_packets(content: bytes, settings: IngestSettings, log: Log) -> dict[str, Packets]:
    """By message name. What cannot be read is noted in ``log``."""
    from pymavlink.dialects.v20.ardupilotmega import mavlink_map

    data = np.frombuffer(content, dtype=np.uint8)
    starts = _find_packets(content, log)
    is_new = data[starts] == _VERSION_2
    wide = data[np.minimum(starts[:, None] + (7, 8, 9), len(data) - 1)] @ (1, 2**8, 2**16)
    numbers = np.where(is_new, wide, data[starts + 5])
    places: dict[int, list[int]] = defaultdict(list)
    for start, number in zip(starts.tolist(), numbers.tolist(), strict=True):
        places[number].append(start)
    known = {number: mavlink_map[number] for number in places if number in mavlink_map}
    size = sum(8 * known[number].unpacker.size * len(places[number]) for number in known)
    check_unpacked_size(size // 2, settings)
    if unknown := sorted(places.keys() - known.keys()):
        log.notes.append(f"messages of unknown types were not read: {listing(map(str, unknown))}")
    for number in unknown:
        rows = range(1, len(places[number]) + 1)
        log.lose(f"type {number}", rows, "its type is unknown", is_harmless=True)
    found = (_unpack(data, np.array(places[number]), known[number], log) for number in known)
    return {packets.definition.msgname: packets for packets in found if len(packets.records)}


def _end(content: bytes, at: int) -> int:
    marker, length, flags = content[at + _STAMP_BYTES : at + _STAMP_BYTES + 3]
    around = 12 + _SIGNATURE_BYTES * (flags & 1) if marker == _VERSION_2 else 8
    return at + _STAMP_BYTES + length + around


def _find_packets(content: bytes, log: Log) -> Ints:
    starts, at, skipped, size = [], 0, 0, len(content)
    while found := _RECORD.search(content, at):
        skipped, at = skipped + found.start() - at, found.start()
        end = _end(content, at) if at + _STAMP_BYTES + 3 <= size else size + 1
        if end <= size:
            starts.append(at + _STAMP_BYTES)
        if end <= size and (end + _STAMP_BYTES >= size or _RECORD.match(content, end)):
            at = end
        # Its length may be damaged, which its checksum will show, so look on from within it.
        elif following := _RECORD.search(content, at + _STAMP_BYTES + 1):
            skipped, at = skipped + max(following.start() - end, 0), following.start()
        else:
            at = end if end <= size else at
            break
    if content[at:].strip(b"\0"):
        log.lose("", 0, CUT_SHORT, is_harmless=True)
    if skipped:
        log.notes.append(f"it is damaged; {count(skipped, 'byte')} could not be read")
    return np.array(starts, dtype=np.int64)


def _unpack(data: np.ndarray, starts: Ints, definition: Any, log: Log) -> Packets:
    heads = np.where(data[starts] == _VERSION_2, 10, 6)
    lengths = data[starts + 1].astype(np.int64)
    is_intact = _has_checksum(data, starts, starts + heads + lengths, definition.crc_extra)
    damaged = np.flatnonzero(~is_intact) + 1
    log.lose(definition.msgname, damaged, "its checksum is wrong", is_harmless=True)
    starts, heads, lengths = starts[is_intact], heads[is_intact], lengths[is_intact]
    # A sender leaves out the zeros at a message's end, and the fields that it does not know.
    bodies = np.zeros((len(starts), definition.unpacker.size), dtype=np.uint8)
    for at in range(min(bodies.shape[1], lengths.max(initial=0))):
        is_sent = lengths > at
        bodies[is_sent, at] = data[(starts + heads)[is_sent] + at]
    codes = re.findall(r"(\d*)(\w)", definition.unpacker.format)
    layout = [
        (name, f"S{size or 1}" if code in "sc" else f"{size}<{code}")
        for name, (size, code) in zip(definition.ordered_fieldnames, codes, strict=True)
    ]
    stamps = data[starts[:, None] + np.arange(-_STAMP_BYTES, 0)].view(">u8")[:, 0]
    system = starts + np.where(heads == 10, 5, 3)
    senders = data[system].astype(np.int64) * 256 + data[system + 1]
    return Packets(definition, stamps / 1e6, senders, bodies.view(layout)[:, 0])


def _has_checksum(data: np.ndarray, starts: Ints, ends: Ints, extra: int) -> Bools:
    """It covers all but the first byte, and then a byte that stands for the type."""
    from pymavlink.dialects.v20.ardupilotmega import x25crc

    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    found = [x25crc(data[start + 1 : end].tobytes() + bytes([extra])).crc for start, end in spans]
    return np.asarray(found == data[ends] + 256 * data[ends + 1].astype(np.int64))


def read_tlog(content: bytes, settings: IngestSettings) -> Log:
    log = Log("mavlink", [], {})
    streams = _from_the_aircraft(read_packets(content, settings, log), log)
    for name, packets in streams.items():
        for block in () if name.startswith(_NOT_READINGS) else _blocks(packets, log):
            block.epoch_s = block.seconds
            log.blocks.append(block)
    if said := streams.get("STATUSTEXT"):
        log.blocks += _reports(said)
    messages = Messages(log.blocks, log.format)
    messages.add_angles("ATTITUDE_TARGET.q", "desired_")
    messages.copy_known()
    _add_airframe(messages, streams, log)
    _add_states(messages)
    _add_motion(messages, log)
    _add_health(messages)
    return log


def _from_the_aircraft(streams: Mapping[str, Packets], log: Log) -> dict[str, Packets]:
    """The link also carries the ground station, its radios and perhaps other aircraft."""
    if not streams:
        raise InputError("it is a MAVLink log with no readable messages")
    senders, sizes = np.unique(
        np.concatenate([packets.senders for packets in streams.values()]), return_counts=True
    )
    if beats := streams.get("HEARTBEAT"):
        sizes *= np.isin(senders, beats.senders[beats.records["autopilot"] != _NO_AUTOPILOT])
        if not sizes.any():
            raise InputError("it is a MAVLink log with no message from an aircraft")
    aircraft = senders[sizes.argmax()]
    others = senders[(sizes > 0) & (senders != aircraft)] if beats else senders[:0]
    if len(others):
        log.notes.append(
            f"it holds more than one aircraft; system {aircraft // 256} was read, "
            f"and not {listing(map(str, others // 256))}"
        )
    kept = {}
    for name, packets in streams.items():
        foreign = np.flatnonzero(np.isin(packets.senders, others)) + 1
        log.lose(name, foreign, "it is from another aircraft", is_harmless=True)
        if (rows := packets.senders == aircraft).any():
            kept[name] = Packets(
                packets.definition,
                packets.received_s[rows],
                packets.senders[rows],
                packets.records[rows],
            )
    return kept


def _blocks(packets: Packets, log: Log) -> Iterator[Block]:
    definition, records = packets.definition, packets.records
    key = "port" if definition.msgname == "SERVO_OUTPUT_RAW" else definition.instance_field
    instances = records[key] if key else np.zeros(len(records), dtype=int)
    for instance in commonest_instances(definition.msgname, instances, log):
        rows = instances == instance
        fields = {}
        for name in definition.fieldnames:
            values = records[name][rows]
            if values.dtype.kind in "iuf" and name != key and name not in _BOOT_CLOCKS:
                if values.ndim == 1:
                    fields[name] = values
                elif values.shape[1] <= MAX_INSTANCES:  # longer ones are blocks of bytes
                    fields |= {f"{name}[{at}]": column for at, column in enumerate(values.T)}
        part = f"{definition.msgname}[{text_of(instance)}]" if instance else definition.msgname
        block = message_block(part, packets.received_s[rows], fields, definition.fieldunits_by_name)
        is_damaged = out_of_sequence(block.seconds)
        block = drop_messages(block, is_damaged, "its time is damaged", log)
        if clock := next((name for name in _BOOT_CLOCKS if name in definition.fieldnames), None):
            sent_s = records[clock][rows][~is_damaged] / _BOOT_CLOCKS[clock]
            block.seconds = _as_sent(block.seconds, sent_s)
        yield block


def _reports(said: Packets) -> list[Block]:
    """The autopilot's own checks, which it reports only in words."""
    texts = np.char.lower(said.records["text"])
    # "CrashDump data detected" is about its software.
    is_about_flight = ~np.char.startswith(texts, b"crashdump")
    flags = {
        name: np.char.startswith(texts, how) & is_about_flight for name, how in _REPORTS.items()
    }
    rows = np.logical_or.reduce(list(flags.values()))
    raised = {name: values[rows] for name, values in flags.items()}
    block = message_block("STATUSTEXT", said.received_s[rows], raised, {})
    block.epoch_s = block.seconds
    return [block] if rows.any() else []


def _as_sent(received_s: Floats, since_boot_s: Floats) -> Floats:
    """A radio delivers in bursts, so the aircraft's own clock spaces the samples where it can."""
    seconds = received_s.copy()
    for rows in np.split(np.arange(len(seconds)), np.flatnonzero(np.diff(since_boot_s) < 0) + 1):
        if len(rows) > 1 and np.ptp(since_boot_s[rows]) > 0:
            sent_s = since_boot_s[rows] + np.median(received_s[rows] - since_boot_s[rows])
            if np.quantile(np.abs(sent_s - received_s[rows]), 0.99) < _LATEST_DELIVERY_S:
                seconds[rows] = sent_s
    return seconds


def _parameters(packets: Packets | None, is_px4: bool) -> dict[str, float]:
    if packets is None:
        return {}
    values = packets.records["param_value"].copy()
    # PX4 sends a whole number's own bytes in the place of the float's.
    is_whole = (packets.records["param_type"] != _FLOAT_PARAMETER) & is_px4
    with np.errstate(invalid="ignore"):
        numbers = np.where(is_whole, values.view("<i4"), values)
    pairs = zip(packets.records["param_id"], numbers.tolist(), strict=True)
    return {text_of(name): number for name, number in pairs if np.isfinite(number)}


def _add_airframe(messages: Messages, streams: Mapping[str, Packets], log: Log) -> None:
    autopilot = vehicle = 0
    if beats := streams.get("HEARTBEAT"):
        autopilot, vehicle = (int(beats.records[field][-1]) for field in ("autopilot", "type"))
    parameters = _parameters(streams.get("PARAM_VALUE"), autopilot == _PX4)
    servos = "SERVO_OUTPUT_RAW"
    if autopilot == _ARDUPILOT:
        frame_class = px4.FRAME_CLASSES.get(vehicle, "")
        said = streams["STATUSTEXT"].records["text"] if "STATUSTEXT" in streams else ()
        firmware = _FIRMWARE.get(vehicle, "Copter" if frame_class else "")
        banner = "\n".join([f"Ardu{firmware}", *map(text_of, said)])
        airframe = ardupilot.ardupilot_airframe(parameters, banner, frame_class)
        outputs = ardupilot.motor_outputs(parameters, airframe)
    else:
        airframe = px4.px4_airframe({**parameters, "MAV_TYPE": vehicle})
        wiring = px4.wiring_of(parameters, airframe)
        outputs = wiring.outputs if autopilot == _PX4 else {}
        if wiring.port == "AUX" and messages.first("SERVO_OUTPUT_RAW[1].servo1_raw"):
            servos = "SERVO_OUTPUT_RAW[1]"
        if outputs:
            limits = px4.output_range(parameters, wiring)
            airframe = replace(airframe, motor_range=limits, motor_ceiling=limits[1])
    for motor, output in outputs.items():
        name = messages.first(f"{servos}.servo{output}_raw")
        if name and messages.values(name).any():
            messages.add(f"motor_{motor}", name, messages.values(name), "us")
    if not parameters:
        airframe = replace(airframe, motors=(), motor_ceiling=None)
        if "motor_1" in messages:
            log.notes.append("it has no parameters, so the first outputs were taken as the motors")
    log.airframe = airframe


def _add_states(messages: Messages) -> None:
    if modes := messages.first("HEARTBEAT.base_mode"):
        is_armed = messages.values(modes) >= _ARMED_BIT
        messages.add_state("armed", modes, messages.block(modes).seconds, is_armed.astype(float))
    landed = messages.first("EXTENDED_SYS_STATE.landed_state")
    if landed and (is_told := messages.values(landed) > 0).any():
        states = (messages.values(landed)[is_told] == _LANDED).astype(float)
        messages.add_state("on_ground", landed, messages.block(landed).seconds[is_told], states)
    elif modes:
        status = "HEARTBEAT.system_status"
        states = (~is_armed | (messages.values(status) == _STANDBY)).astype(float)
        messages.add_state("on_ground", status, messages.block(status).seconds, states)


def _add_motion(messages: Messages, log: Log) -> None:
    messages.add_heights()
    # A multicopter's airspeed is its ground speed again.
    messages.copy("throttle_pct" if log.airframe.aircraft_class == MULTICOPTER else "airspeed_kt")


def _add_health(messages: Messages) -> None:
    # PX4 puts three other measures in these fields.
    beats = messages.first("HEARTBEAT.autopilot")
    for letter in "xyz" if beats and messages.values(beats)[-1] == _ARDUPILOT else ():
        messages.copy(f"vibration_{letter}_ms2")
    if volts := messages.first("SYS_STATUS.voltage_battery"):
        messages.values(volts)[messages.values(volts) == _UNKNOWN_VOLTS] = np.nan
        messages.add_battery(
            volts,
            "SYS_STATUS.current_battery",
            "BATTERY_STATUS.current_consumed",
            "SYS_STATUS.battery_remaining",
            scales=(0.001, 0.01),
        )
