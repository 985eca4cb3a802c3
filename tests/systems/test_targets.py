import datetime as dt
import shutil

import pandas as pd
import pytest

from rotorwatch.simulate.demo import DemoRequest
from rotorwatch.simulate.systems import write_demo
from tests.systems.support import QUICK_TOML

pytestmark = pytest.mark.integration


def test_the_hydraulic_rigs_leaks_are_found(bench, shared_data):
    rig = shared_data / "hydraulic-rig"
    bench.ingest(rig / "inbox")
    bench.analyse("systems")
    health = bench.query("FROM system_health")
    judged = health.groupby("model")["abnormal"].count().to_dict()
    assert judged == {"lstm_ae": 489, "pca": 489, "regression": 489}
    unseen = health.merge(pd.read_csv(rig / "truth.csv"))
    assert unseen["role"].isna().all()
    flagged = unseen.groupby([unseen["pump_leakage"] > 0, "model"])["abnormal"].mean()
    assert flagged[True].min() >= 0.95
    assert flagged[False].max() <= 0.10


def test_the_garmin_engines_are_judged_in_their_real_phases(bench, shared_data):
    shutil.copytree(shared_data / "garmin" / "inbox", bench.inbox, dirs_exist_ok=True)
    channels = '["E1 RPM", "E1 FFlow", "E1 OilT", "E1 OilP", "E1 CHT1", "E1 EGT1"]'
    bench.write("fleet.toml", f"[types.c172.systems.engine]\nchannels = {channels}\n")
    bench.configure(QUICK_TOML)
    bench.ingest()
    bench.analyse("systems")
    health = bench.query("FROM system_health WHERE model = 'lstm_ae'").set_index("flight")
    assert health.loc["log_02", "status"] == "missing_phase"
    assert health["health_index"].between(0, 1).sum() >= 8


def test_the_demos_leak_is_flagged_before_its_repair_and_clears_after(bench):
    bench.write("fleet.toml", write_demo(bench.inbox, DemoRequest(dt.date(2025, 6, 1))))
    bench.ingest()
    bench.analyse("systems")
    flags = bench.query(
        "SELECT abnormal FROM system_health WHERE model = 'lstm_ae' AND aircraft = 'SIM-B01' "
        "ORDER BY timestamp"
    )["abnormal"]
    assert flags[25:30].all()
    assert not flags[:19].any()
    assert not flags[30:].any()
    outcome = bench.outcome("systems")
    found = [(finding.aircraft, finding.ended) for finding in outcome.findings]
    assert found == [("SIM-B01", "maintained"), ("SIM-B02", None)]
    assert all("oil_quantity_a reads low" in finding.reason for finding in outcome.findings)
    assert {coverage.status for coverage in outcome.coverage} == {"monitored"}
