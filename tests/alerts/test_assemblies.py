"""One fault gives one alert, through the warehouse. All data is simulated."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rotorwatch.alerts import desk
from rotorwatch.alerts.episodes import episodes_of, gather
from rotorwatch.alerts.metrics import Judge
from rotorwatch.alerts.reconcile import Reconciler
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.pipeline.steps.sweep import sweep_settings
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import plan_trials
from tests.alerts.test_levels import SIZE, between, fleet_with, ramp
from tests.alerts.test_levels import found_in as findings_in
from tests.alerts.test_reconcile import day, found, night

TABLES = {"assemblies": {"tail drive": ["gear", "bearing", "hanger"]}}
TOML = '[types.s76.assemblies]\n"tail drive" = ["Gear", "bearing", "hanger"]\n'
TIMES = pd.date_range("2025-01-01", periods=SIZE, freq="D")


def joined(tables=TABLES, **changes):
    findings = [
        finding.model_copy(update={"subject": name})
        for seed, (name, change) in enumerate(changes.items())
        for finding in findings_in(fleet_with(change, change, seed=seed))
    ]
    coverage = [Coverage(aircraft="A000", subject=name, status="monitored") for name in changes]
    outcome = Outcome(summary=[], findings=findings, coverage=coverage)
    return episodes_of({"thresholds": outcome}, Fleet({"s76": tables}))


def sources(episodes):
    return [list(dict.fromkeys(part for part, _ in each.parts)) for each in episodes]


def test_neighbours_that_echo_a_fault_late_join_it_and_the_source_is_first():
    source = ramp(150, SIZE, 30)
    episodes = joined(hanger=1 + (source - 1) / 15, bearing=source, gear=1 + (source - 1) / 6)
    assert sources(episodes) == [["bearing", "gear", "hanger"]]


@pytest.mark.parametrize("first", [between(100, SIZE, 6), ramp(60, SIZE, 8)])
def test_a_later_separate_fault_is_its_own_alert(first):
    assert sources(joined(bearing=first, gear=ramp(250, 280, 3))) == [["bearing"], ["gear"]]


def test_a_part_that_goes_quiet_while_its_gearbox_does_not_has_one_alert():
    twice = between(60, 100, 3) * between(250, SIZE, 3)
    assert len(joined(bearing=twice)) == 2
    episodes = joined(bearing=twice, **{"tail drive": between(60, SIZE, 3)})
    assert sources(episodes) == [["bearing", "tail drive"]]


@pytest.mark.parametrize(
    ("change", "is_suspected"), [(between(200, SIZE, 1.4), True), (ramp(200, 240, 9), False)]
)
def test_the_acquisition_unit_is_suspected_only_when_unrelated_parts_step(change, is_suspected):
    episodes = joined({}, a=change, b=change, c=change)
    assert ["acquisition unit" in each.remark for each in episodes] == [is_suspected] * 3
    (episode,) = joined(gear=change, bearing=change, hanger=change)
    assert "acquisition unit" not in episode.remark


GEARBOX = Fleet({"fleet": {"gearboxes": {"box": {"gears": {"pinion": {}, "wheel": {}}}}}})


@pytest.mark.parametrize(
    ("wheel", "other", "subject"),
    [
        ({}, "box.pinion", "box"),
        ({"names_defect": True, "is_faint": True}, "box.pinion", "box"),
        ({"names_defect": True}, "box.pinion", "box.wheel"),
        ({}, "box", "box.wheel"),
    ],
)
def test_trends_on_several_parts_of_a_gearbox_blame_none_of_them(wheel, other, subject):
    findings = [
        found(1, 5, subject=name, indicators=["FM4"], **own).finding
        for name, own in (("box.wheel", wheel | {"severity": 9}), (other, {}))
    ]
    episodes = episodes_of({"thresholds": Outcome(summary=[], findings=findings)}, GEARBOX)
    (alert,) = Reconciler("", day(6), {}, AlertSettings()).reconcile([], episodes)
    assert alert.subject == subject
    opening = "Damage in the gearbox, to one or more of box.wheel and box.pinion."
    assert alert.reason.startswith(opening) == (subject == "box")


def test_work_on_any_candidate_bears_on_a_gearboxs_alert(bench):
    source = ramp(200, 260, 12)
    for seed, (name, change) in enumerate({"wheel": source, "pinion": (1 + source) / 2}.items()):
        history = fleet_with(change, change, seed=seed)
        values = history.values / np.exp(0.5 * history.acquisitions.state)
        rows = history.acquisitions.operations.assign(timestamp=np.tile(TIMES, 6))
        bench.write(
            f"indicators/{name}.parquet", rows.assign(component=f"box.{name}", FM4=values[:, 0])
        )
    bench.write("fleet.toml", "[types.s76.gearboxes.box]\ngears = { pinion = {}, wheel = {} }\n")
    repaired = TIMES[259] + dt.timedelta(hours=5)
    bench.write(
        "maintenance/m.csv",
        f"aircraft,timestamp,component,event\nA000,{repaired},box.pinion,replacement",
    )
    bench.configure("[alerts]\nstale_after_days = 3650\n")
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    ((subject, reason),) = bench.rows("SELECT subject, reason FROM alerts")
    assert (subject, reason.startswith("It is still there after the replacement")) == ("box", True)


def test_a_named_defect_ranks_first_with_the_indicator_that_shows_it():
    named = found(1, 5, "gearbox", names_defect=True)
    (episode,) = gather([found(1, 5, indicators=["BPFO", "BPFI"]), named])
    assert episode.parts == [("gear", "BPFO"), ("gear", "BPFI")]
    assert gather([named])[0].parts == [("gear", None)]


def test_a_component_is_in_one_assembly_at_most(tmp_path):
    (tmp_path / "fleet.toml").write_text(TOML + 'other = ["GEAR"]')
    with pytest.raises(ConfigurationError, match="GEAR is in both tail drive and other"):
        Fleet.read(tmp_path / "fleet.toml")


def test_alerts_are_scored_against_faults():
    alerts = night(
        [],
        found(5, 9, ended="cleared"),
        found(40, 60, ended="maintained", raised_at=day(45)),
        found(80, 99),
        found(90, 99, subject="pump"),
        found(10, 20, cause="sensor", ended="cleared"),
    )
    times = np.array([day(number) for number in range(100)], "datetime64[us]")
    judge = Judge(Fleet(), {"A": times}, window_operations=10)
    events = {"timestamp": [day(60), day(75)], "component": ["gear", "pump"], "onset": pd.NaT}
    faults = judge.faults_in(pd.DataFrame(events).assign(aircraft="A", event="fault"))
    closed = {alert.id: None for alert in alerts if alert.subject == "pump"}
    assert judge.score(alerts, faults, closed).measures() == {
        "faults": 2, "faults_alerted": 1, "false_alerts": 2, "lead_operations": 16,
        "false_alerts_per_1000_operations": 25, "alerts_per_fault": 1, "undecided_alerts": 1,
        "sound_operations": 80,
    }  # fmt: skip


def test_a_declared_assembly_joins_alerts_keeps_a_decision_and_is_measured(bench):
    source = ramp(240, SIZE, 10)
    changes = {"gear": 1 + (source - 1) / 3, "bearing": source, "hanger": 1 + (source - 1) / 4}
    for seed, (name, change) in enumerate(changes.items()):
        history = fleet_with(change, change, seed=seed)
        values = history.values / np.exp(0.5 * history.acquisitions.state)
        rows = history.acquisitions.operations.assign(timestamp=np.tile(TIMES, 6), component=name)
        bench.write(f"indicators/{name}.parquet", rows.assign(SO1=values[:, 0], M6=values[:, 2]))

    def run():
        bench.ingest()
        bench.analyse("thresholds", is_reported=True)
        return bench.query("FROM alerts").set_index("id")

    apart = run()
    (watched,) = apart.index[apart["subject"] == "hanger"]
    desk.decide(bench.workspace, [int(watched)], "watching", by="line", finding="Oil sample")
    bench.write("fleet.toml", TOML.replace("hanger", "HB"))
    bench.configure('[ingest]\ncomponent_aliases = { HB = "hanger" }')
    found_at = TIMES[-1] + dt.timedelta(hours=5)
    bench.write(
        "maintenance/m.csv", f"aircraft,timestamp,component,event\nA001,{found_at},gear,fault"
    )
    together = run()
    assert list(together.index) == list(apart.index) == [1, 2, 3]
    assert together.loc[watched, ["subject", "finding"]].tolist() == ["bearing", "Oil sample"]
    assert together.drop(watched)["state"].tolist() == ["merged"] * 2
    parts = "SELECT component, indicator, rank FROM alert_parts WHERE alert_id = ? ORDER BY rank"
    assert bench.rows(parts, int(watched)) == [
        ("bearing", "SO1", 1), ("gear", "SO1", 2), ("hanger", "SO1", 3),
    ]  # fmt: skip
    measures = "SELECT faults, faults_alerted, false_alerts, undecided_alerts FROM alert_metrics"
    assert bench.rows(measures) == [(1, 0, 0, 1)]
    parent = [run for run in bench.mlflow_runs() if "analysis" not in run.data.tags][-1]
    assert (parent.data.metrics["faults"], parent.data.metrics["faults_alerted"]) == (1, 0)
    alarming = "SELECT DISTINCT aircraft FROM component_health WHERE health_index > 2"
    assert bench.rows(alarming) == [("A000",)]

    with bench.running("sweep") as sweep:
        sweep_settings(sweep, plan_trials(Settings()), "alerts")
    table = bench.query("FROM sweep ORDER BY rank")
    assert table["undecided_alerts"].notna().all()
    others = (table["false_alerts"] + table["undecided_alerts"]).tolist()
    assert others == sorted(others)
    assert set(table.query("method == 'conditioned'")["undecided_alerts"]) == {1}
