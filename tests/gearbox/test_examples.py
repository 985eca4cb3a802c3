"""The docs' two worked examples on their public data, and the demo."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.gearbox import TEETH, mesh_prominence, plain_load, plain_script, rig
from benchmarks.planetary_stage import Stage, simulate_stage
from benchmarks.scoreboard import vibration
from rotorwatch.core import clock
from rotorwatch.gearbox.measure import measure_acquisition
from rotorwatch.readers.vibration import read_raw
from rotorwatch.simulate.demo import DemoRequest
from rotorwatch.simulate.gearbox import write_demo
from tests.gearbox.support import WHEEL, night, write_days

DOCS = Path(__file__).parents[2] / "docs" / "guides" / "vibration.md"


def follow_example(bench, number, raw_files):
    for language, path in (("csv", "vibration/manifest.csv"), ("toml", "fleet.toml")):
        blocks = re.findall(f"```{language}\n(.*?)```", DOCS.read_text("utf-8"), re.DOTALL)
        bench.write(path, blocks[number])
    for path in raw_files:
        (bench.inbox / "vibration" / path.name).symlink_to(path)


def test_the_rig_example_runs_as_written(bench, shared_data):
    follow_example(bench, 0, (shared_data / "gearbox-rig").glob("*.zip"))
    bench.configure("[gearbox]\nbaseline_acquisitions = 1\n")
    assert night(bench).summary == ["6 acquisitions, 6 newly measured"]
    speeds = bench.query("SELECT speed_rpm FROM vibration_acquisitions ORDER BY timestamp")
    assert list(speeds["speed_rpm"]) == pytest.approx([1800, 3000, *[1800] * 4], rel=0.02)
    scored = "SELECT count(DISTINCT timestamp) FROM indicators WHERE indicator = 'VAR_STD.input'"
    assert bench.rows(scored) == [(4,)]


@pytest.mark.parametrize(("kind", "runs"), [("spur", 4), ("helical", 2)])
def test_the_documented_mesh_orders_stand_out(shared_data, kind, runs):
    paths, teeth = list((shared_data / "gearbox-rig").glob(f"{kind}*.zip")), TEETH[kind]
    assert len(paths) == runs
    for path in paths:
        channels = read_raw(path).channels(rig(teeth).channels)
        assert min(mesh_prominence(channels, teeth, reach=200)) > 3
        assert max(mesh_prominence(channels, teeth, reach=10)) > 2


def test_real_data_agrees_with_a_plain_scipy_script(shared_data):
    path, gearbox = shared_data / "gearbox-rig" / "spur1_50hz_Low.zip", rig(TEETH["spur"])
    plain = plain_script(plain_load(path), gearbox)
    compared = 0
    for each in measure_acquisition(read_raw(path).channels(gearbox.channels), gearbox).readings:
        if each.indicator in ("RMS", "STD", "FM0", "FM4", "NA4", "GE2", "ENERGY_RATIO"):
            expected = plain[each.component.partition(".")[2], each.indicator, each.sensor]
            assert each.value == pytest.approx(expected, rel=0.05), each
            compared += 1
    assert compared == 50


def test_the_failing_bearing_raises_an_alert(bench, shared_data):
    follow_example(bench, 1, [shared_data / "bearing-raw" / "Bearing3_1.npz"])
    assert night(bench).summary == ["515 acquisitions, 515 newly measured"]
    bench.analyse("thresholds")
    failure = pd.Timestamp("2025-01-01 09:00") + pd.Timedelta(seconds=514 * 10)
    live = [each for each in bench.outcome("thresholds").findings if each.ended is None]
    (alert,) = [each for each in live if each.subject == "rig.bearing"]
    assert (alert.cause, alert.level) == ("component", "red")
    assert pd.Timedelta(minutes=1) < failure - alert.first_seen < pd.Timedelta(minutes=20)


def test_the_planetary_example_names_a_simulated_cracked_planet(bench):
    bench.write(
        "fleet.toml", re.findall("```toml\n(.*?)```", DOCS.read_text("utf-8"), re.DOTALL)[2]
    )
    stages = [Stage(), Stage(planet_damage=3)]
    write_days(bench, [simulate_stage(each, np.random.default_rng(0), 4) for each in stages])
    night(bench)
    outcome = bench.outcome("gearbox")
    (finding,) = outcome.findings
    assert (finding.subject, finding.first_seen.day) == ("main.stage1-planets", 2)
    assert {each.status for each in outcome.coverage} == {"monitored"}
    assert bench.rows("FROM indicators WHERE indicator = 'SEPARATED_FM4.ring'")


def test_the_demo_alerts_on_the_damaged_wheel(bench):
    bench.write(
        "fleet.toml", write_demo(bench.inbox, DemoRequest(dt.date(2025, 6, 1), operations=70))
    )
    night(bench)
    bench.analyse("thresholds")
    findings = bench.outcome("gearbox").findings + bench.outcome("thresholds").findings
    live = {(each.aircraft, each.subject) for each in findings if each.ended is None}
    assert ("SIM-G02", WHEEL) in live
    assert len(live) <= 2


def test_real_damaged_races_are_named_and_the_healthy_bearing_is_quiet(shared_data):
    cwru, mfpt = next(vibration.damaged(shared_data)), next(vibration.mfpt(shared_data))
    assert (cwru.false_alerts, mfpt.remark) == (0, "2 named as labelled; 2 alerts")
    assert cwru.faults_alerted >= 2
    assert not re.search("[IO]R007", cwru.remark)


def test_of_four_real_bearings_on_a_shaft_only_the_damaged_one_is_named(shared_data):
    row = next(vibration.one_shaft(shared_data))
    assert row.faults_alerted == row.faults
    assert int(re.search(r"first named at (\d+)", row.remark)[1]) <= 571
    assert (row.false_alerts, row.remark.endswith("defect in 0")) == (0, True)


def test_real_pillow_blocks_are_named_only_as_far_as_the_evidence_goes(shared_data):
    row = next(vibration.pillow_block(shared_data))
    races, alerts, *others = row.remark.split("; ")
    assert (row.false_alerts, races, alerts) == (0, "8 named as labelled", "6 alerts")
    assert [(each[0], each.partition(": ")[2]) for each in others] == [("B", "damage")] * 4


@pytest.mark.parametrize("score", [vibration.four_sensors, vibration.rig])
def test_real_gearboxes_get_no_name_on_a_healthy_gear(shared_data, score):
    row = next(score(shared_data))
    assert row.false_alerts == 0
    assert not re.search("eccentricity|tooth", row.remark)


def test_real_gearboxes_as_histories_get_no_name_when_healthy_and_one_alert_when_faulty(
    shared_data,
):
    row = next(vibration.rig_histories(shared_data))
    assert (row.healthy, row.false_alerts) == (60, 0)
    assert row.true_alerts == row.faults_alerted >= 2


def test_a_real_faint_ball_fault_never_reads_as_healthy(bench, shared_data):
    folder = shared_data / "bearings-damaged"
    bench.configure("[alerts]\nstale_after_days = 3650\n")
    bench.ingest(folder / "inbox")
    bench.analyse("gearbox")
    ((ball, part),) = bench.rows(
        "SELECT aircraft, component FROM diagnoses WHERE defect = 'element'"
    )
    waiting = "SELECT status, reason FROM coverage WHERE aircraft = ? AND subject = ?"
    bench.analyse("thresholds", is_reported=True)
    ((status, reason),) = bench.rows(waiting, ball, part)
    assert (status, "faint sign" in reason) == ("not assessed", True)
    assert bench.rows("SELECT status FROM fleet_status WHERE aircraft = ?", ball) == [
        ("not assessed",)
    ]
    with bench.opened() as warehouse:
        warehouse.execute("coverage.set_basis", now=clock.now(), stale_after_days=1)
        ((status, reason),) = warehouse.connection.execute(waiting, [ball, part]).fetchall()
    assert (status, "faint sign" in reason) == ("stale data", True)
