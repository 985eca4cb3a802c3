"""What a name in a record concerns. This is the only place where that is decided."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from rotorwatch.core.fleet import Fleet, gearbox_parts
from rotorwatch.core.names import spelling_key

ROTORS, TAKEOFF = "rotors", "takeoff"
ENGINES = ("engine", "engine 1", "engine 2", "engine 3", "engine 4")
LOG_SUBJECTS = ("airframe", "battery", "electrical", "main gearbox", "main rotor", ROTORS, *ENGINES)
"""Those of the shipped rules, which any aircraft with flight logs may have."""

_WHOLE_AIRCRAFT = {"aircraft", "wholeaircraft", "entireaircraft", "helicopter", "all", "*"}
_ROTOR_PIECE = re.compile(r"(rotor|prop|propeller|motor)s?")
_WHICH_ONE = re.compile(
    r"\d+|[a-z]|[fr][lr]|c?cw|no|nr|number|front|fwd|forward|rear|aft|back|left|right|lh|rh"
    r"|upper|lower|top|bottom|main|all|both|and|set|pair|blades?|bearings?|hub|assembly"
)

_BALANCED = re.compile(r"(rotor|prop|propeller|blade)s?|[mt]rh?")
_OF_A_ROTOR = re.compile(r"tail|head|track|balance|vertical|lateral|radial|axial")


def is_whole_aircraft(aircraft: str, name: str) -> bool:
    """
    >>> [is_whole_aircraft("G-ABCD", name) for name in ("Whole aircraft", "GABCD", "airframe")]
    [True, True, False]
    """
    key = spelling_key(name)
    return key in _WHOLE_AIRCRAFT or key == spelling_key(aircraft)


def is_piece_of_rotors(name: str) -> bool:
    """A rotor, propeller or motor, with no other words than those that say which.

    >>> [is_piece_of_rotors(name) for name in ("Front-left prop", "motor3", "gimbal motor")]
    [True, True, False]
    """
    words = _words(name)
    others = [word for word in words if not _ROTOR_PIECE.fullmatch(word)]
    return len(others) < len(words) and all(map(_WHICH_ONE.fullmatch, others))


def can_adjust(aircraft: str, name: str, subject: str) -> bool:
    """Whether an adjustment recorded on ``name`` can have changed a subject that the name reaches.

    What is adjusted on an aircraft as a whole is the track and balance of its rotors.

    >>> subjects = ("Tail rotor", "MR track", "tail rotor gearbox", "rotor bearing", "engine")
    >>> [can_adjust("G-ABCD", "aircraft", subject) for subject in subjects]
    [True, True, False, False, False]
    """
    if not is_whole_aircraft(aircraft, name) or is_whole_aircraft(aircraft, subject):
        return True
    words = _words(subject)
    others = [word for word in words if not _BALANCED.fullmatch(word)]
    return len(others) < len(words) and all(
        (_WHICH_ONE.fullmatch(word) or _OF_A_ROTOR.fullmatch(word)) and "bearing" not in word
        for word in others
    )


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def declared_subjects(fleet: Fleet, type_name: str) -> list[str]:
    """Every gearbox, system and assembly of a type in ``fleet.toml``, and all their parts."""
    groups = (pair for key in _GROUPS for pair in _groups(fleet, type_name, key))
    return [name for whole, parts in groups for name in (whole, *parts)]


def label_subjects(fleet: Fleet, name: str) -> list[str]:
    """What a label on ``name`` is about.

    >>> [label_subjects(Fleet(), name) for name in ("Take-offs", "Engine_2", "motor")]
    [['takeoff'], ['engine 2'], []]
    """
    systems = [name for kind in fleet.types for name, _ in _groups(fleet, kind, "systems")]
    key = TAKEOFF if fleet.key(name) == f"{TAKEOFF}s" else fleet.key(name)
    known = dict.fromkeys([*systems, *ENGINES, ROTORS, TAKEOFF])
    return [subject for subject in known if fleet.key(subject) == key]


class Subjects:
    """All that can be watched on aircraft of one type which report the same things.

    >>> fleet = Fleet({"t": {"assemblies": {"Drive": ["main", "gear 1.1"]}}})
    >>> subjects = Subjects(fleet, "t", ["main.sun", "gear 11"], has_logs=False)
    >>> subjects.reached_by("G-ABCD", "drive")
    ['main.sun', 'Drive', 'main', 'gear 1.1']
    """

    def __init__(
        self, fleet: Fleet, type_name: str, measured: Iterable[str], *, has_logs: bool
    ) -> None:
        self._fleet, self._type = fleet, type_name
        logged = [*LOG_SUBJECTS, *self._ruled()] if has_logs else []
        self.names = list(dict.fromkeys([*measured, *declared_subjects(fleet, type_name), *logged]))
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for subject in self.names:
            for key in {fleet.key(name) for name in (subject, *self._around(subject))}:
                self._by_key[key].append(subject)

    def reached_by(self, aircraft: str, name: str) -> list[str]:
        """The subjects that maintenance on ``name`` can have changed."""
        if is_whole_aircraft(aircraft, name):
            return self.names
        keys = [self._fleet.key(name), *[self._fleet.key(ROTORS)] * is_piece_of_rotors(name)]
        return list(dict.fromkeys(each for key in keys for each in self._by_key.get(key, ())))

    def _around(self, subject: str) -> Iterator[str]:
        """The gearbox and the assembly that it is in; and for a system, its components."""
        fleet, key = self._fleet, self._fleet.key(subject)
        wholes = [subject[:at] for at, mark in enumerate(subject) if mark == "." and at]
        for gearbox, parts in _groups(fleet, self._type, "gearboxes"):
            wholes += [gearbox] * (key in map(fleet.key, parts))
        for system, components in _groups(fleet, self._type, "systems"):
            wholes += components * (key == fleet.key(system))
        yield from wholes
        yield from filter(None, (fleet.assembly_of(self._type, n) for n in (subject, *wholes)))

    def _ruled(self) -> list[str]:
        rules = self._fleet.types.get(self._type, {}).get("events", {}).get("rules")
        tables = rules.values() if isinstance(rules, dict) else ()
        return [
            str(rule["subject"]) for rule in tables if isinstance(rule, dict) and "subject" in rule
        ]


_GROUPS = ("assemblies", "gearboxes", "systems")


def _groups(fleet: Fleet, type_name: str, key: str) -> Iterator[tuple[str, list[str]]]:
    """Each one's name and parts. A table that is written wrongly is its analysis's to refuse."""
    for name, table in fleet.types.get(type_name, {}).get(key, {}).items():
        if key == "gearboxes":
            yield name, gearbox_parts(name, table)
        else:
            parts = table.get("components") if isinstance(table, dict) else table
            yield name, list(map(str, parts)) if isinstance(parts, list) else []
