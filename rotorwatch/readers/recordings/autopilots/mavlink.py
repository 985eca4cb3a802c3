"""Takes a MAVLink telemetry log apart into its types of message.

pymavlink defines the messages. They are found, checked and unpacked here, a whole type at once.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.text.wording import count, listing
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.readers.recordings.log import CUT_SHORT, Log, Loss
from rotorwatch.settings.ingest import IngestSettings

# Each packet follows the time at which it was received: microseconds since 1970, in eight bytes.
_RECORD = re.compile(rb"\x00[\x00-\x0e].{6}[\xfd\xfe]", re.DOTALL)
_STAMP_BYTES = 8
_VERSION_2 = 0xFD
_SIGNATURE_BYTES = 13
_RECORDS_TO_RECOGNISE = 3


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
        log.losses += [Loss(f"type {number}", r, None, "its type is unknown", True) for r in rows]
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
        log.losses.append(Loss("", 0, None, CUT_SHORT, is_harmless=True))
    if skipped:
        log.notes.append(f"it is damaged; {count(skipped, 'byte')} could not be read")
    return np.array(starts, dtype=np.int64)


def _unpack(data: np.ndarray, starts: Ints, definition: Any, log: Log) -> Packets:
    heads = np.where(data[starts] == _VERSION_2, 10, 6)
    lengths = data[starts + 1].astype(np.int64)
    is_sound = _has_checksum(data, starts, starts + heads + lengths, definition.crc_extra)
    for row in np.flatnonzero(~is_sound).tolist():
        log.losses.append(Loss(definition.msgname, row + 1, None, "its checksum is wrong", True))
    starts, heads, lengths = starts[is_sound], heads[is_sound], lengths[is_sound]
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
    """CRC-16/MCRF4XX of all but the first byte, and then of a byte that stands for the type."""

    def with_byte(crc: Ints, byte: Any) -> Ints:
        mixed = (crc ^ byte) & 0xFF
        mixed = (mixed ^ mixed << 4) & 0xFF
        return crc >> 8 ^ mixed << 8 ^ mixed << 3 ^ mixed >> 4

    crc = np.full(len(starts), 0xFFFF)
    for at in range(1, int((ends - starts).max())):
        crc = np.where(starts + at < ends, with_byte(crc, data[np.minimum(starts + at, ends)]), crc)
    return with_byte(crc, extra) == data[ends] + 256 * data[ends + 1].astype(np.int64)
