"""Each walk-through's commands, as written, from an empty folder."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("prefect_api")]
DOCS = Path(__file__).parents[1] / "docs"


def follow(page, bench, **variables):
    """The live alerts, after the page's shell blocks have run in the empty workspace."""
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "-euc", "".join(blocks)],
        cwd=bench.workspace.root,
        env=os.environ | variables | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert (bench.workspace.reports_folder / "report.html").exists()
    return bench.rows("SELECT aircraft, subject, state FROM alerts WHERE is_showing ORDER BY id")


def subjects_with_events(bench):
    return bench.rows("SELECT subject, level FROM alerts WHERE analyses LIKE '%events%'")


def test_a_helicopters_ground_station(bench, tmp_path):
    random, flights = np.random.default_rng(0), np.arange(150)
    times = pd.date_range("2026-03-02 08:15", periods=150, freq="D")
    levels = {
        "G-ABCD": np.where(times > "2026-04-20", 0.8, 1),
        "G-BCDE": 1 + np.clip(flights - 130, 0, None) / 8,
        "G-CDEF": 1,
    }
    for name, level in levels.items():
        keys = {"Tail No": name, "Flight": 1041 + flights, "Date": times}
        noise = random.normal(1, 0.04, (2, 150))
        readings = {"SO1": 0.2 * level * noise[0], "M6": 15 * noise[1]}
        export = pd.DataFrame(keys | {"Component": "Tail Gearbox"} | readings)
        export.to_csv(tmp_path / f"{name}.csv", index=False)
    alerts = follow("start-helicopters.md", bench, EXPORTS=str(tmp_path))
    assert alerts == [("G-BCDE", "Tail Gearbox", "acknowledged")]


def test_a_flying_schools_garmin_logs(bench, shared_data, tmp_path):
    logs = sorted((shared_data / "garmin" / "inbox" / "flights").glob("*/*.csv"))
    (tmp_path / "N123AB").mkdir()
    for day, log in enumerate(logs, 1):
        lines = log.read_text("latin-1").splitlines()
        oil = [name.strip() for name in lines[2].split(",")].index("E1 OilP")
        rows = [line.split(",") for line in lines[3:-1]]
        for row in rows:
            row[0] = row[0].strip() and f"2026-03-{day:02}"
            if log == logs[-1] and row[oil].strip():  # an injected loss of oil pressure
                row[oil] = f"{float(row[oil]) / 4:.2f}"
        text = "\n".join([*lines[:3], *map(",".join, rows), ""])
        (tmp_path / "N123AB" / log.name).write_text(text, "latin-1")
    bench.ensure_mlflow()  # the first walk-through makes its own, which takes seconds
    alerts = follow("start-flying-school.md", bench, LOGS=str(tmp_path))
    assert ("N123AB", "engine", "open") in alerts
    assert subjects_with_events(bench) == [("engine", "red")]


def test_a_drone_fleets_logs(bench, shared_data, tmp_path):
    folder = shared_data / "quad-ardupilot" / "inbox" / "flights" / "quad"
    (tmp_path / "X1").mkdir()
    for number, log in enumerate([*sorted(folder.glob("cut00*")), *sorted(folder.glob("cut25*"))]):
        (tmp_path / "X1" / f"{41 + number:08}.BIN").write_bytes(gzip.decompress(log.read_bytes()))
    bench.ensure_mlflow()
    assert ("X1", "rotors", "open") in follow("start-drones.md", bench, LOGS=str(tmp_path))
    assert [subject for subject, _ in subjects_with_events(bench)] == ["rotors"]
