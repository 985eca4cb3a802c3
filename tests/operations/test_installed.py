import subprocess

import pytest

from rotorwatch.core.analyses import ANALYSES
from tests.operations.conftest import CHECKOUT, PACKAGED
from tests.operations.watchdog import LOOPBACK_ONLY
from tests.support.bench import Bench

pytestmark = pytest.mark.slow


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder).as_posix() for path in found}


def test_the_wheel_has_one_top_level_name_and_every_file(installed):
    assert {p.name for p in installed.iterdir() if p.suffix != ".dist-info"} == {
        "bin",
        "rotorwatch",
    }
    expected = files_in(CHECKOUT / "rotorwatch")
    expected |= {f"{top}/{name}" for top in PACKAGED[1:] for name in files_in(CHECKOUT / top)}
    assert files_in(installed / "rotorwatch") == expected


def test_the_installed_demo_runs_every_analysis_and_connects_only_to_loopback(
    installed, outside, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY)
    environment = outside | {
        "PYTHONPATH": f"{installed}:{tmp_path}",
        "CONNECTION_LOG": str(tmp_path / "connections"),
    }
    for name in [name for name in environment if "TELEMETRY" in name or "ANALYTICS" in name]:
        del environment[name]
    # Some libraries hold their telemetry back when they see that they are under test.
    for name in ("DO_NOT_TRACK", "CI", "PYTEST_CURRENT_TEST"):
        environment.pop(name, None)
    bench = Bench(tmp_path / "a folder's name")
    result = subprocess.run(
        [installed / "bin" / "rotorwatch", "demo"],
        cwd=bench.workspace.root,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    assert "Warning" not in result.stderr
    assert str(bench.workspace.reports_folder / "report.html") in result.stdout
    assert "simulated data" in (bench.workspace.reports_folder / "report.html").read_text()
    assert set((tmp_path / "connections").read_text().split()) - {"localhost"} == {"127.0.0.1"}

    names = {analysis.name for analysis in ANALYSES}
    done = {step for (step,) in bench.rows("SELECT step FROM steps WHERE status = 'done'")}
    assert names <= done
    assert {run.data.tags.get("analysis") for run in bench.mlflow_runs()} == {None, *names}
    live = bench.rows("SELECT analyses FROM alerts WHERE state = 'open'")
    # The gearbox's indicators raise their alerts through the thresholds.
    assert names - {"gearbox"} <= {name for (some,) in live for name in some.split(", ")}
    assert len(live) < 20
