"""Where each part has been fitted, from the serials in the data and in the maintenance record."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rotorwatch.core.clock import END_OF_TIME

OVERHAUL, REMOVAL, REMOVED_FOR_GOOD = ACTIONS = ("overhaul", "removal", "removed for good")
"""The kinds of replacement that a record can name."""
_INSTANT = dt.timedelta(microseconds=1)
_NO_SERIAL = re.compile(r"0*|na|nil|none|null|unk|unknown|tb[acd]|xxx+")
_POSITION = re.compile(r"\d+|\b(left|right|[lr]h|port|starboard|no|nr)\b|[\W_]")


def serial_key(serial: str) -> str | None:
    """The same for all spellings of a serial, and ``None`` for what only stands in for one.

    >>> [serial_key(each) for each in ("MGB-0042", "mgb 0042", "N/A", "0000")]
    ['mgb0042', 'mgb0042', None, None]
    """
    key = re.sub(r"[\W_]+", "", serial.casefold())
    return None if _NO_SERIAL.fullmatch(key) else key


def kind_of_part(component: str) -> str:
    """The same for positions that one part can be fitted in.

    >>> kind_of_part("Engine 1") == kind_of_part("No. 2 engine") != kind_of_part("Engine oil")
    True
    """
    return _POSITION.sub("", component.casefold())


class Stay(NamedTuple):
    """When one serial was read in one place."""

    key: Hashable | None
    first: Any
    last: Any
    is_over: bool
    """Something else has taken its place."""


def predecessors(stays: Sequence[Stay]) -> dict[int, int]:
    """For each stay of a part that was seen before, the stay that it continues.

    A serial that is read on two aircraft at once is not one part, and continues nothing. An export
    may go on giving the old serial for the last quarter of a stay, as when it is told late.

    >>> predecessors([Stay("x", 0, 8, True), Stay("x", 7, 20, False), Stay("x", 9, 20, False)])
    {1: 0}
    """
    latest: dict[Hashable, int] = {}
    found = {}
    for at in sorted(range(len(stays)), key=lambda at: stays[at].first):
        stay = stays[at]
        if stay.key is None:
            continue
        before = stays[latest.setdefault(stay.key, at)]
        overlap = (before.last - before.first) / 4 * before.is_over
        if before.first < stay.first and before.last - stay.first <= overlap:
            found[at] = latest[stay.key]
        if stay.last > before.last or at in found:
            latest[stay.key] = at
    return found


class Run(NamedTuple):
    """Consecutive readings with one serial."""

    serial: str
    first: dt.datetime
    last: dt.datetime


class Record(NamedTuple):
    """A fault, a failure or a replacement."""

    time: dt.datetime
    event: str
    action: str | None = None
    serial: str | None = None

    @property
    def renews(self) -> bool:
        return self.event != "replacement" or self.action == OVERHAUL

    def names(self, serial: str) -> bool:
        return self.serial is not None and serial_key(self.serial) == serial_key(serial)


@dataclass
class Installation:
    component: str
    serial: str
    aircraft: str
    fitted_at: dt.datetime
    starts_at: dt.datetime
    """With ``ends_at``, the half-open span of its readings: one at a record's time precedes it."""
    first_read: dt.datetime | None = None
    last_read: dt.datetime | None = None
    """Both are unset where only the records name it."""
    removed_at: dt.datetime | None = None
    ends_at: dt.datetime = END_OF_TIME
    number: int = 0
    follows: int | None = None
    """The ``number`` of the same part's installation before this one."""
    is_repaired: bool = False
    """The part was overhauled or repaired after this installation, and before any next."""

    @property
    def place(self) -> tuple[str, str]:
        return self.aircraft, self.component

    @property
    def first_seen(self) -> dt.datetime:
        return self.first_read or self.starts_at

    def remove(self, time: dt.datetime, ends_at: dt.datetime) -> None:
        self.removed_at, self.ends_at = time, ends_at


@dataclass(frozen=True)
class Position:
    """One component of one aircraft. Its runs and records are in order of time."""

    aircraft: str
    component: str
    runs: Sequence[Run]
    records: Sequence[Record]
    first_data: dt.datetime | None = None


def installations(positions: Iterable[Position]) -> list[Installation]:
    own_records: dict[tuple[str, str], Sequence[Record]] = {}
    repairs: dict[tuple[str, str | None], list[dt.datetime]] = defaultdict(list)
    found: list[Installation] = []
    for position in positions:
        own_records[position.aircraft, position.component] = position.records
        for record in position.records:
            if record.renews and record.serial:
                part = kind_of_part(position.component), serial_key(record.serial)
                repairs[part].append(record.time)
        found += _with_recorded(position, _as_read(position))
    for number, each in enumerate(found):
        each.number = number
    next_of = {}
    for before, after in _moves(found):
        after.follows, next_of[before.number] = before.number, after
        if not before.removed_at:  # taken from an aircraft that has not flown since
            before.remove(after.fitted_at, after.starts_at)
    for each, following in zip(found, [*found[1:], None], strict=False):
        successor = following if following and following.place == each.place else None
        named = repairs[kind_of_part(each.component), serial_key(each.serial)]
        each.is_repaired = _is_repaired(
            each, next_of.get(each.number), successor, named, own_records
        )
    return found


def _as_read(position: Position) -> list[Installation]:
    found: list[Installation] = []
    for run in position.runs:
        since = found[-1].last_read if found else None
        between = [
            each.time
            for each in position.records
            if each.time < run.first
            and (each.time >= since if since else each.event == "replacement")
        ]
        fitted_at = between[-1] if between else run.first
        starts_at = fitted_at + _INSTANT * bool(between)
        if found:
            found[-1].remove(*((between[0], between[0] + _INSTANT) if between else [run.first] * 2))
        found.append(
            Installation(
                position.component, run.serial, position.aircraft, fitted_at, starts_at,
                run.first, run.last,
            )
        )  # fmt: skip
    return found


def _with_recorded(position: Position, found: list[Installation]) -> list[Installation]:
    """After the last reading that has a serial, the records say what came off and what went on."""
    component, aircraft = position.component, position.aircraft
    read_until = found[-1].last_read if found else None
    fitted, unnamed_since = found[-1] if found else None, position.first_data
    for record in position.records:
        if record.renews or (read_until and record.time < read_until):
            continue
        comes_off = bool(record.action or (fitted and record.names(fitted.serial)))
        if comes_off and record.serial and not fitted and unnamed_since:
            since = min(unnamed_since, record.time)
            found.append(fitted := Installation(component, record.serial, aircraft, since, since))
        if fitted:
            fitted.remove(record.time, record.time + _INSTANT)
        fitted, unnamed_since = None, None if comes_off else record.time + _INSTANT
        if record.serial and unnamed_since:
            fitted = Installation(component, record.serial, aircraft, record.time, unnamed_since)
            found.append(fitted)
    return found


def _moves(found: Sequence[Installation]) -> list[tuple[Installation, Installation]]:
    """Within one component first, since the parts of a gearbox all have its serial."""
    firsts = [each.first_seen for each in found]
    serials = [serial_key(each.serial) for each in found]
    links = predecessors(
        [
            Stay(
                key and (each.component, key), first, each.last_read or first, bool(each.removed_at)
            )
            for each, key, first in zip(found, serials, firsts, strict=True)
        ]
    )
    taken = set(links.values())
    spare: dict[tuple[str, str | None], list[int]] = defaultdict(list)
    for at in sorted(range(len(found)), key=firsts.__getitem__):
        each = found[at]
        others = spare[kind_of_part(each.component), serials[at]]
        fitting = [
            other
            for other in others
            if found[other].component != each.component
            and found[other].ends_at <= firsts[at]
            and other not in taken
        ]
        if fitting and serials[at] and at not in links:
            taken.add(links.setdefault(at, fitting[-1]))
        others.append(at)
    return [(found[before], found[after]) for after, before in links.items()]


def _is_repaired(
    left: Installation,
    fitted: Installation | None,
    successor: Installation | None,
    named: Sequence[dt.datetime],
    records: Mapping[tuple[str, str], Sequence[Record]],
) -> bool:
    """``fitted`` is where the part went, and ``successor`` what took its place.

    A record with no serial concerns the part that came off; an overhaul, also the one that went on.
    """
    if not (off := left.removed_at):
        return False
    arrived = fitted.first_seen if fitted else END_OF_TIME
    refilled = successor.first_seen if successor else arrived
    if any(min(off, left.last_read or off) <= time < arrived for time in named):
        return True
    if any(r.renews and not r.serial and off <= r.time < refilled for r in records[left.place]):
        return True
    return (
        fitted is not None
        and Record(fitted.fitted_at, "replacement", OVERHAUL) in records[fitted.place]
    )
