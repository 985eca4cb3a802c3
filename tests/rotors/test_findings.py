import datetime as dt
from dataclasses import replace

import pytest

from rotorwatch.core.content import Chart
from rotorwatch.rotors.findings import FlightResult, coverage, findings
from rotorwatch.rotors.settings import Settings

FLAGGED = {"status": "assessed", "fault": True, "onset_s": 3.0, "detected_by": "signature"}
KINDS = {
    ".": {"status": "assessed", "score": 0.4, "fault": False},
    "a": FLAGGED | {"score": 1.5},
    "R": FLAGGED | {"score": 1.5, "is_sudden": True, "detected_by": "vibration"},
    "m": FLAGGED | {"score": 300.0, "is_sudden": True, "detected_by": "variance"},
    "t": FLAGGED | {"score": 5.0, "identified": "several", "extra_output": 0.1},
    "K": FLAGGED | {"score": 5.0, "label": "rotor_1"},
    "H": FLAGGED | {"score": 5.0, "label": "healthy"},
    "?": {"status": "unusable", "note": "it lacks yaw_deg"},
    "g": {"status": "on_ground"},
    "z": {"status": "frozen", "note": "roll_deg froze in flight"},
}


def day(number):
    return dt.datetime(2026, 1, 1) + dt.timedelta(number)


def history(story, is_dated=True):
    return [
        FlightResult("A", str(at), day(at * is_dated), is_dated, **KINDS[letter])
        for at, letter in enumerate(story)
    ]


def told(flights, repairs=()):
    chart = Chart(title="", x_label="", y_label="", lines=[])
    return [(f.level, f.ended) for f in findings(flights, repairs, Settings(), lambda _: chart)]


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        ("..H", []),
        (".a", [("amber", None)]),
        ("mmm", [("amber", None)]),
        ("t", [("amber", None)]),
        ("a.R..", [("red", None)]),
        ("R???gg", [("red", None)]),
        ("R...a", [("red", "cleared"), ("amber", None)]),
        ("K", [("amber", "cleared")]),
        (".zz", [("amber", None)]),
    ],
)
def test_episodes(story, expected):
    assert told(history(story)) == expected


def test_a_repair_ends_only_what_came_before_it():
    assert told(history("Ra"), [day(0.5)]) == [("red", "maintained"), ("amber", None)]
    assert told(history(".R"), [day(0.5), day(1.5)]) == [("red", "maintained")]


def test_the_advice_names_the_rotor_of_the_newest_flights_and_the_reason_the_earlier_one():
    weak = [
        replace(flight, rotor=rotor, identified=f"rotor_{rotor}", extra_output=0.1, score=score)
        for flight, rotor, score in zip(history("aaa"), (4, 1, 1), (9, 3, 2), strict=True)
    ]
    (finding,) = findings(weak, (), Settings())
    assert "motor 1 " in finding.advice
    assert finding.evidence["Worst flight"] == "1"
    assert finding.reason.endswith("Earlier ones point to rotor 4.")


def test_flights_of_one_day_with_no_clock_clear_nothing():
    assert told(history("R....", is_dated=False), [day(0.5)]) == [("red", None)]


@pytest.mark.parametrize(
    ("story", "status"),
    [("", "no_data"), ("g", "no_data"), (".g", "monitored"), (".?", "not_assessed"),
     (".z", "not_assessed"), (".K", "not_assessed"), ("K.", "monitored")],
)  # fmt: skip
def test_coverage_follows_the_newest_flight(story, status):
    assert coverage("A", history(story)).status == status
