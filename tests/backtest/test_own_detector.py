"""Installed detectors, and the guide to them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rotorwatch.backtest import load_readings, score_alarms
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.model_state import pack, unpack
from rotorwatch.thresholds.detectors import DetectorError
from rotorwatch.thresholds.model import ThresholdModel
from tests.support.histories import history_of
from tests.support.small_fleet import write_small_fleet

GUIDE = (Path(__file__).parents[2] / "docs" / "guides" / "detectors.md").read_text("utf-8")


class Falling:
    def fit(self, readings):
        self.usual_ = {
            "by aircraft": readings.values.groupby("aircraft").median(),
            (1, 2): np.ones(2),
        }

    def predict(self, readings):
        usual = self.usual_["by aircraft"].reindex(readings.values.index, level="aircraft")
        return usual, (usual - 5 * self.usual_[1, 2][0]).iloc[::-1]


class Unsaveable:
    def fit(self, readings):
        self.estimator_ = object()


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(**classes):
        (folder := tmp_path / "own-1.dist-info").mkdir()
        (folder / "METADATA").write_text("Name: own\nVersion: 1\n")
        lines = [f"{name} = {__name__}:{kind}" for name, kind in classes.items()]
        (folder / "entry_points.txt").write_text("\n".join(["[rotorwatch.detectors]", *lines]))
        monkeypatch.syspath_prepend(tmp_path)

    return install


def test_the_guide_runs_as_written(bench, prefect_api, tmp_path, monkeypatch):
    times = write_small_fleet(bench, operations=60, step=(50, 60))
    found = times[-1] + pd.Timedelta(days=1)
    bench.write("maintenance/m.csv", f"aircraft,timestamp,component,event\nA0,{found},gear,fault")
    bench.ingest()
    detector, notebook, project, shell = re.findall(r"```\w+\n(.*?)```", GUIDE, re.DOTALL)
    assert len((detector + notebook + project + shell).splitlines()) < 40
    (tmp_path / "robust.py").write_text(detector)
    (tmp_path / "pyproject.toml").write_text(project)
    install, *commands = map(shlex.split, shell.splitlines())
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site"
    subprocess.run([sys.executable, "-m", *install, *offline], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=":")
    monkeypatch.chdir(bench.workspace.root)

    printed = []
    exec(notebook, {"print": printed.append})
    assert printed[0].loc[["faults_caught", "lead_operations", "iac", "bar"], "value"].tolist() == [
        1, 10, pytest.approx(1 / 3), 0,
    ]  # fmt: skip
    for command in commands:
        done = bench.command(*command[1:])
        assert done.returncode == 0, done.stdout + done.stderr
    raised = bench.rows(
        "SELECT aircraft, raised_on, is_true FROM backtest_alerts WHERE backtest_id = 2"
    )
    assert raised == [("A0", times[50].date(), True)]

    bench.analyse("thresholds", is_reported=True)
    assert bench.rows("SELECT aircraft, level FROM alerts") == [("A0", "red")]
    assert bench.rows("SELECT count(*) FROM alarms WHERE method = 'robust' AND alarm") == [(20,)]
    name = "rotorwatch-thresholds-robust"
    champion = bench.mlflow.get_model_version_by_alias(name, "champion")
    assert bench.mlflow.get_run(champion.run_id).data.params["detectors.robust"] == "{'sigmas': 6}"
    frame = bench.query(
        "SELECT aircraft, operation, timestamp, component, indicator, value FROM indicators"
    )
    assert bench.load_model(name, champion.version).predict(frame)["alarm"].sum() == 20


def test_a_saved_detector_judges_each_operation_by_its_worst_acquisition(install):
    install(falling="Falling")
    values = np.random.default_rng(0).normal(20, 0.5, (240, 2))
    values[[7, 8, 9, 10], [0, 0, 1, 1]] = 10, 30, np.nan, 14
    history, model = history_of(values, aircraft=2, acquisitions=3), ThresholdModel("falling")
    model.learn(history)
    packed = pack(model)
    verdicts = unpack(packed.description, packed.arrays).judge(history)
    assert np.argwhere(verdicts.alarms).tolist() == [[2, 0], [3, 1]]
    assert verdicts.values[verdicts.alarms].tolist() == [10, 14]
    assert verdicts.severity[2, 0] == pytest.approx(2, abs=0.05)
    assert verdicts.directions == ["down", "down"]


def test_a_broken_detector_stops_the_night_only_if_it_raises_the_alerts(bench, install):
    install(broken="Unsaveable", missing="Gone")
    write_small_fleet(bench, operations=100, step=(90, 300))
    bench.ingest()
    said = "\n".join(bench.analyse("thresholds", is_reported=True).summary)
    assert "the detector broken failed on gear" in said
    assert "estimator_ holds a" in said
    assert "the detector missing failed" in said
    assert bench.rows("SELECT aircraft FROM alerts") == [("A0",)]
    bench.configure('[thresholds]\nalert_method = "broken"')
    with pytest.raises(DetectorError):
        bench.analyse("thresholds")


def test_a_notebook_scores_alarms_as_the_night_does(tested):
    readings = load_readings(tested.workspace.root, "Gear")
    assert (readings.values.shape, sorted(readings.state)) == ((600, 2), ["speed", "torque"])
    assert readings.baseline.nunique() == 5
    alarms = tested.query("FROM alarms WHERE method = 'zscore'").pivot(
        index=["aircraft", "operation", "timestamp"], columns="indicator", values="alarm"
    )
    scores = score_alarms(readings, alarms)["value"]
    night = tested.query("FROM method_metrics WHERE method = 'zscore'").iloc[0]
    assert scores.tolist() == pytest.approx(night[scores.index].tolist())
    assert score_alarms(readings, np.ones(600, bool)).loc["bar", "value"] == 1
    with pytest.raises(ValueError, match="true or false"):
        score_alarms(readings, readings.values)
    with pytest.raises(ConfigurationError, match="there are gear"):
        load_readings(tested.workspace.root, "shaft")
