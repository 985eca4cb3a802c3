"""Maintenance events as people write them.

Only whole phrases are known: "oil changed" and "replacement due" hold the right word, and are no
replacement. To take them for one would start a new baseline on a part that is going bad.
"""

import re
from collections.abc import Mapping

_PHRASES = {
    "replacement": (
        "replacement, replace, replaced, change, changed, exchange, exchanged, swap, swapped, "
        "renew, renewed, renewal, r r, rr, r2, remove replace, removed replaced, "
        "removal replacement, removed, removal, install, installed, installation, fitted, new, "
        "new installed, new fitted, overhaul, overhauled, oh, o h, rebuilt, rebuild, "
        "time expired, life expired"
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
    words = _words(text)
    for phrase, own in own_words.items():
        if (_words(phrase) or phrase) == (words or text):
            return own
    words = [word for word in words if word not in _FILLERS]
    event = _EVENT_OF.get(" ".join(word for word in words if word not in _SENSORS))
    if event in {"replacement", "fault", "failure"} and _SENSORS.intersection(words):
        return "adjustment"
    return event or text.lower()


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"^re-", "re", text.casefold()))
