"""The ``aircraft/``, ``maintenance/``, ``limits/`` and ``labels/`` folders.

Only whole phrases are known: "oil changed" and "replacement due" hold the right word, and are no
replacement. To take them for one would start a new baseline on a part that is going bad.
"""

import re
from collections.abc import Mapping

import numpy as np

from rotorwatch.core.parts import ACTIONS, OVERHAUL, REMOVAL, REMOVED_FOR_GOOD
from rotorwatch.ingest.kinds.records import Records, read_columns
from rotorwatch.ingest.kinds.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.names import Source

_PHRASES = {
    "replacement": (
        "replacement, replace, replaced, change, changed, exchange, exchanged, swap, swapped, "
        "renew, renewed, renewal, r r, rr, r2, remove replace, removed replaced, "
        "removal replacement, install, installed, installation, fitted, refitted, new, "
        "new installed, new fitted, time expired, life expired"
    ),
    OVERHAUL: "overhaul, overhauled, oh, o h, rebuilt, rebuild",
    REMOVAL: "removed, removal, robbed, cannibalised, cannibalized",
    # Not "retired", which is said of a part that reaches its life and is replaced.
    REMOVED_FOR_GOOD: (
        "removed for good, permanently removed, removed permanently, decommissioned, "
        "not fitted, no longer fitted, not installed, no longer installed"
    ),
    "fault": (
        "fault, faulty, fault found, defect, defective, defect found, damage, damaged, "
        "damage found, repair, repaired, rectified, fixed, mended"
    ),
    "failure": "failure, failed, fail, broke, broken, breakdown, seized",
    "adjustment": (
        "adjustment, adjust, adjusted, balance, balanced, balancing, rebalance, rebalanced, "
        "track balance, tracked balanced, rtb, aligned, alignment, realigned, realignment, "
        "shimmed, reshimmed, rigged, rerigged, calibrated, calibration, recalibrated, recalibration"
    ),
    "inspection": (
        "inspection, inspect, inspected, insp, check, checked, examined, borescope, borescoped, "
        "visual inspection, borescope inspection, inspected ok, checked ok, no fault found, nff, "
        "no defect found, no defects found"
    ),
}
_EVENT_OF = {phrase: event for event, phrases in _PHRASES.items() for phrase in phrases.split(", ")}
_FILLERS = {"and", "the", "was", "part", "unit", "component", "scheduled", "routine", "completed"}
_SENSORS = {"sensor", "sensors", "accelerometer", "transducer", "tachometer", "pickup"}


def event_of(text: str, own_words: Mapping[str, str]) -> str:
    """The event that ``text`` means, or else the text.

    >>> [event_of(text, {}) for text in ("R&R", "Sensor change", "Oil changed")]
    ['replacement', 'adjustment', 'oil changed']
    >>> event_of("GETAUSCHT.", {"getauscht": "replacement"})
    'replacement'
    """
    meaning = _meaning(text, own_words)
    return "replacement" if meaning in ACTIONS else meaning


def action_of(text: str, own_words: Mapping[str, str]) -> str | None:
    """The kind of replacement, where ``text`` says.

    >>> [action_of(text, {}) for text in ("O/H", "Not fitted", "swapped")]
    ['overhaul', 'removed for good', None]
    """
    meaning = _meaning(text, own_words)
    return meaning if meaning in ACTIONS else None


def _meaning(text: str, own_words: Mapping[str, str]) -> str:
    words = _words(text)
    for phrase, own in own_words.items():
        if (_words(phrase) or phrase) == (words or text):
            return own
    words = [word for word in words if word not in _FILLERS]
    event = _EVENT_OF.get(" ".join(word for word in words if word not in _SENSORS))
    if event in {"replacement", *ACTIONS, "fault", "failure"} and _SENSORS.intersection(words):
        return "adjustment"
    return event or text.lower()


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"^re-", "re", text.casefold()))


_ALIASES = {"aircraft_id": "aircraft", "aircraft_type": "type", "serial_number": "serial"}


class Aircraft(TableKind):
    folder = "aircraft"
    tables = ("aircraft",)
    layout = Layout(required=("aircraft", "type"), aliases=_ALIASES)
    template_columns = layout.known
    keys = ("aircraft",)
    is_register = True

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        return read_columns(grid, settings, names=("aircraft", "type"))


class Maintenance(TableKind):
    folder = "maintenance"
    tables = ("maintenance",)
    layout = Layout(
        required=("aircraft", "timestamp", "component", "event"),
        optional=("onset", "serial", "note"),
        aliases=_ALIASES | {"notes": "note"},
    )
    template_columns = layout.known
    keys = ("aircraft", "timestamp", "component", "event")
    variants = ("action",)
    names_source = Source.RECORD
    read_with = frozenset({"event_words"})

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        records = read_columns(
            grid,
            settings,
            names=("aircraft", "component", "serial", "event"),
            prose=("note",),
            times=("timestamp", "onset"),
            optional=self.layout.optional,
        )
        events = records.frame["event"]
        for column, read in {"event": event_of, "action": action_of}.items():
            meanings = {text: read(text, settings.event_words) for text in events.cat.categories}
            meant = events.astype(object).map(meanings)
            records.frame[column] = meant.astype("str").astype("category")
        # A known fault is worth more than its onset, so a wrong onset does not lose the event.
        is_late = records.frame["onset"] > records.frame["timestamp"]
        records.frame["onset"] = records.frame["onset"].mask(is_late)
        late_rows = np.flatnonzero(is_late).tolist()
        records.lost_cells += [(row, "onset", "onset is after the event") for row in late_rows]
        return records


_SIDES = dict.fromkeys(("maximum", "upper", "high"), "max") | dict.fromkeys(
    ("minimum", "lower", "low"), "min"
)


class Limits(TableKind):
    folder = "limits"
    tables = ("limits",)
    layout = Layout(
        required=("component", "indicator", "limit"),
        optional=("type", "level", "side", "regime"),
        aliases=_ALIASES | {"flight_regime": "regime"},
    )
    template_columns = layout.known
    keys = ("type", "component", "indicator")
    variants = ("level", "side", "regime")
    is_register = True
    names_source = Source.RECORD

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        records = read_columns(
            grid,
            settings,
            names=self.keys,
            keywords=dict.fromkeys(self.variants),
            numbers=("limit",),
            optional=("level",),
        )
        sides = records.frame["side"].astype("str")
        records.frame["side"] = sides.replace(_SIDES).astype("category")
        return records


class Labels(TableKind):
    folder = "labels"
    tables = ("labels",)
    layout = Layout(required=("aircraft", "flight", "subject", "label"), aliases=_ALIASES)
    template_columns = layout.known
    keys = ("aircraft", "flight", "subject")
    names_source = Source.RECORD

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        keywords = {"subject": None, "label": ("healthy",)}
        return read_columns(grid, settings, names=("aircraft", "flight"), keywords=keywords)
