"""From verdicts to views, findings, coverage and pages."""

import json

import pandas as pd
import pytest

from rotorwatch.core.content import Chart
from rotorwatch.core.digests import digest_of
from rotorwatch.gearbox import Gearbox, Settings
from rotorwatch.gearbox.findings import defect_findings
from rotorwatch.gearbox.history import Acquisition, Event, GearboxHistory
from rotorwatch.gearbox.readings import ChannelFault, Measurement, PartVerdict, Summary
from rotorwatch.report.svg import to_svg
from tests.gearbox.support import (
    BEARING,
    ORDERS,
    RATE,
    SPEED_HZ,
    START,
    impacts,
    indicators,
    night,
    noise,
    turning,
)
from tests.gearbox.test_formats import mat, tdms

FLEET = f"""\
[types.motor.gearboxes.box]
sensors.top = "top"
shafts.shaft = 1
[types.motor.gearboxes.box.bearings.bearing1]
shaft = "shaft"
orders = {{ outer = {ORDERS["BPFO"]}, inner = {ORDERS["BPFI"]} }}
"""
PART = "box.bearing1"
TURNS = turning(1)
BAD = 20 * impacts(TURNS, ORDERS["BPFO"]) + noise(TURNS)


def write_fleet(bench):
    bench.write("fleet.toml", FLEET)
    for name, samples in (("BAD", BAD), ("GONE", BAD), ("SHORT", BAD[:1000])):
        run = {"top": samples, "sr": RATE, "rpm": 60 * SPEED_HZ}
        bench.write(f"vibration/{name}.dat", mat(run=run))
    bench.write("vibration/GOOD.dat", tdms(("run", "top", noise(TURNS), RATE)))
    names = ["BAD", "GONE", "SHORT", "GOOD"]
    manifest = {"aircraft": names, "timestamp": START, "file": [f"{name}.dat" for name in names]}
    manifest["speed_rpm"] = [None, None, None, 60 * SPEED_HZ]
    bench.write("vibration/manifest.csv", pd.DataFrame(manifest))
    return bench


def statuses(bench):
    return {c.aircraft: c.status for c in bench.outcome("gearbox").coverage if c.subject == PART}


def answers(bench):
    return dict(
        bench.rows("SELECT aircraft, verdict FROM vibration_verdicts WHERE component = ?", PART)
    )


@pytest.fixture(scope="module")
def first_night(make_bench):
    bench = write_fleet(make_bench())
    night(bench, is_reported=True)
    return bench


def test_a_defect_alerts_on_its_first_acquisition(first_night):
    rows = first_night.rows("SELECT aircraft, subject, reason FROM alerts ORDER BY aircraft")
    assert [row[:2] for row in rows] == [("BAD", PART), ("GONE", PART)]
    assert "outer race of bearing 1" in rows[0][2]
    found = first_night.query("FROM diagnoses WHERE aircraft = 'BAD'")
    assert list(found)[:6] == [
        "aircraft",
        "operation",
        "timestamp",
        "component",
        "defect",
        "strength",
    ]
    assert (found["defect"].item(), found["strength"].item() > 1) == ("outer race", True)


def test_the_alerts_picture_marks_the_lines(first_night):
    chart = first_night.outcome("gearbox").findings[0].charts[0]
    (line,) = chart.lines
    assert [mark.x for mark in chart.marks[:2]] == pytest.approx(
        [ORDERS["BPFO"], 2 * ORDERS["BPFO"]], rel=0.01
    )
    assert line.x[line.y.index(max(line.y))] == pytest.approx(chart.marks[0].x, abs=0.05)
    assert "outer race" in to_svg(chart)


def test_too_short_is_not_quiet(first_night):
    assert answers(first_night) == {
        "BAD": "defect", "GONE": "defect", "GOOD": "nothing stands out", "SHORT": "cannot tell",
    }  # fmt: skip
    assert statuses(first_night)["GOOD"] == "monitored"
    assert statuses(first_night)["SHORT"] == "not_assessed"


def test_the_gearbox_page_has_pictures(first_night):
    sections = first_night.outcome("gearbox").sections
    assert len({None, "SHORT"} | {section.aircraft for section in sections}) == len(sections) > 2
    for section in sections:
        charts = [block for block in section.blocks if isinstance(block, Chart)]
        assert len(charts) == {None: 2, "SHORT": 0}.get(section.aircraft, 1)


def test_measurements_with_no_diagnosis_get_one_if_their_files_remain(bench):
    night(write_fleet(bench))
    before = indicators(bench)
    with bench.running("gearbox", is_tracked=False) as run, run.open_warehouse() as warehouse:
        table, sql = "store.vibration_measurements", warehouse.connection.execute
        for source, *saved in sql(f"SELECT source, summary, details FROM {table}").fetchall():
            summary, details = map(json.loads, saved)
            del summary["verdicts"], details["pictures"]
            values = [json.dumps(summary), json.dumps(details), source]
            sql(f"UPDATE {table} SET summary = ?, details = ? WHERE source = ?", values)
    (bench.inbox / "vibration/GONE.dat").unlink()
    assert night(bench, retrain=True).summary[0] == "4 acquisitions, 3 newly measured"
    assert (answers(bench)["BAD"], answers(bench)["GONE"]) == ("defect", "cannot tell")
    assert statuses(bench)["GONE"] == "not_assessed"
    assert bench.rows("SELECT DISTINCT status FROM vibration_acquisitions") == [("measured",)]
    pd.testing.assert_frame_equal(indicators(bench), before)


BOX = Gearbox(sensors={"top": 1}, shafts={"shaft": 1}, bearings={"bearing1": BEARING})


def test_a_description_keeps_the_digest_that_its_measurements_are_stored_under():
    released = {"sensors": {"top": {"channel": 1}}, "shafts": {"shaft": {}}}
    released["bearings"] = {"bearing1": BEARING}
    assert digest_of(BOX.model_dump(exclude_defaults=True)) == digest_of(released)


def findings(days, events=(), serials=""):
    """A day is a defect's strength, or ``.`` quiet, ``?`` untold, ``x`` a dead sensor."""
    acquisitions = []
    for day, mark in enumerate(days):
        answer = {".": "nothing stands out", "?": "cannot tell"}.get(mark, "defect")
        verdict = PartVerdict(PART, answer, "cage", int(mark) if mark.isdigit() else 0, "top")
        faults = {"top": ChannelFault("dead", "")} if mark == "x" else {}
        summary = Summary("box", 1, faults=faults, verdicts=[verdict])
        when, serial = START + pd.Timedelta(days=day), serials[day : day + 1] or None
        acquisitions.append(Acquisition("A", str(day), when, str(day), serial, summary))
    history = GearboxHistory("motor", "box", BOX, acquisitions, {"A": list(events)})

    def load(sources):
        return {source: Measurement(acquisitions[int(source)].summary) for source in sources}

    return [(f.level, f.ended) for f in defect_findings(history, Settings(), load)]


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("..1..1", [("amber", None)]),
        ("1...2", [("amber", "cleared"), ("amber", None)]),
        ("1?????", [("amber", None)]),
        ("1521", [("red", None)]),
        ("..x", []),
    ],
)
def test_only_quiet_acquisitions_clear_a_defect(days, expected):
    assert findings(days) == expected


def test_a_new_part_ends_the_defect():
    event = Event("box", "replacement", START + pd.Timedelta(hours=30))
    assert findings("55.", [event]) == findings("55.", serials="aab") == [("red", "maintained")]
