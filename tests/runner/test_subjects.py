"""One answer to what a name concerns, for every analysis and for the view unmatched."""

import re
from importlib.resources import files

import pandas as pd
import pytest

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import Naming
from rotorwatch.core.subjects import LOG_SUBJECTS, Subjects
from rotorwatch.rotors.model import RotorModel
from rotorwatch.thresholds.settings import Settings
from tests.events.flights import Hover
from tests.rotors import drones
from tests.support.small_fleet import write_small_fleet

MAINTENANCE = "aircraft,timestamp,component,event\n"


def log(frame, day):
    times = pd.Timestamp(2026, 3, day, 12) + pd.to_timedelta(frame.pop("time_s"), unit="s")
    return frame.assign(timestamp=times)


@pytest.mark.parametrize(
    ("name", "reached"),
    [
        *((name, ["rotors"]) for name in ("propeller", "motor 3", "Rear-left props", "Rotor #2")),
        *((name, []) for name in ("gimbal motor", "prop guard", "landing gear motor", "3")),
        ("gear 1.1", ["gear 1.1"]),
        ("Drive", ["gear 1.1", "drive"]),
        ("main", ["main.sun"]),
        ("pump", ["hydraulics", "pump"]),
    ],
)
def test_what_maintenance_reaches(name, reached):
    tables = {
        "assemblies": {"drive": ["Gear 1-1"]},
        "systems": {"hydraulics": {"components": ["pump"]}},
    }
    fleet = Fleet({"t": tables})
    subjects = Subjects(fleet, "t", ["gear 1.1", "gear 11", "main.sun"], has_logs=True)
    assert {fleet.key(each) for each in subjects.reached_by("A", name)} == set(
        map(fleet.key, reached)
    )


def test_the_subjects_of_every_shipped_rule_are_known():
    rules = "".join(
        file.read_text() for file in (files("rotorwatch.events") / "defaults").iterdir()
    )
    assert {"engine"} < set(re.findall(r'^subject = "(.*)"', rules, re.M)) <= set(LOG_SUBJECTS)


def test_assemblies_tell_numbers_and_names_that_are_kept_apart(tmp_path):
    path = tmp_path / "fleet.toml"
    path.write_text('[types.t.assemblies]\na = ["gear 1.1", "A-1"]\nb = ["gear 11", "A1"]')
    with pytest.raises(ConfigurationError, match="A1 is in both"):
        Fleet.read(path)
    fleet = Fleet.read(path, Naming(apart=["A-1", "A1"]))
    found = [fleet.assembly_of("t", name) for name in ("Gear 1-1", "gear11", "A-1", "A1")]
    assert found == ["a", "b", "a", "b"]


def test_a_direction_does_not_reach_a_name_that_is_kept_apart():
    settings = Settings(directions={"A-1/oil": "down"})
    assert settings.direction_of("A1", "oil") == "down"
    apart = settings.following(Naming(apart=["A-1", "A1"]))
    assert [apart.direction_of(name, "oil") == "down" for name in ("A-1", "A1")] == [True, False]


@pytest.mark.parametrize(
    ("component", "ended"), [("propeller", True), ("motor 3", True), ("gimbal motor", False)]
)
def test_work_on_a_rotor_ends_a_crash_alert_and_other_work_is_unmatched(bench, component, ended):
    crash = Hover().set(45, 48, motor_3=2000, motor_4=1100).set(46, 50, roll_deg=150)
    bench.write(
        "flights/A/f1.parquet", log(pd.DataFrame({"time_s": crash.time, **crash.channels}), 1)
    )
    bench.write("maintenance/log.csv", f"{MAINTENANCE}A,2026-03-02,{component},replacement\n")
    bench.ingest()
    bench.analyse("events")
    (finding,) = bench.outcome("events").findings
    assert (finding.subject, finding.ended == "maintained") == ("rotors", ended)
    assert bench.rows("SELECT name FROM unmatched") == [(component,)] * (not ended)


def test_labels_that_an_analysis_takes_are_not_unmatched(bench):
    bench.write("flights/A/f1.parquet", log(drones.flight(1), 1))
    rows = [f"A,f1,{name},healthy\n" for name in ("engine", "Engine 2", "take-off", "engin")]
    bench.write("labels/a.csv", "aircraft,flight,subject,label\n" + "".join(rows))
    bench.ingest()
    assert bench.rows("SELECT kind, name, nearest FROM unmatched") == [
        ("subject", "engin", "engine")
    ]


def test_a_fault_on_the_whole_aircraft_counts_once_and_any_part_may_have_warned(bench):
    times = write_small_fleet(bench, step=(135, 12))
    bench.write(
        "indicators/pump.csv",
        f"aircraft,operation,timestamp,component,RMS\nA0,0,{times[0]},pump,1\n",
    )
    bench.write("maintenance/log.csv", f"{MAINTENANCE}A0,{times[-1]},whole aircraft,fault\n")
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    assert bench.rows("SELECT faults, faults_alerted FROM alert_metrics") == [(1, 1)]


@pytest.mark.parametrize(
    ("part", "named", "state"),
    [
        ("tail gearbox", "aircraft", "open"),
        ("tail gearbox", "tail gearbox", "maintained"),
        ("main rotor", "aircraft", "maintained"),
    ],
)
def test_balancing_the_aircraft_ends_only_a_rotors_alert(bench, part, named, state):
    times = write_small_fleet(bench, step=(120, 12))
    export = bench.inbox / "indicators/fleet.csv"
    export.write_text(export.read_text().replace("gear", part))
    bench.write("maintenance/log.csv", f"{MAINTENANCE}A0,{times[-1]},{named},track and balance\n")
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    assert bench.rows("SELECT aircraft, state FROM alerts") == [("A0", state)]
    assert bench.rows("FROM unmatched") == []


def test_a_passing_error_in_rotor_scoring_fails_the_step_and_is_tried_again(bench, monkeypatch):
    for day in range(1, 5):
        bench.write(f"flights/A/f{day}.parquet", log(drones.flight(day), day))
    bench.write("fleet.toml", f"[types.quad.rotors]\n{drones.GEOMETRY}")
    bench.ingest()
    last = "SELECT status, note FROM rotor_findings WHERE flight = 'f4'"
    with monkeypatch.context() as patch:
        patch.setattr(RotorModel, "assess", lambda *_: 1 / 0)
        assert bench.analyse("rotors").has_failed
    assert bench.rows(last) == [("unusable", "scoring failed: ZeroDivisionError: division by zero")]
    assert not bench.analyse("rotors").has_failed
    assert bench.rows(last)[0][0] == "assessed"
