"""Each walk-through's commands, as written, from an empty folder."""

import datetime as dt
import gzip
import json
import os
import re
import string
import subprocess
import sys
from pathlib import Path

import pytest

from rotorwatch.simulate.offshore import AIRCRAFT, simulate_programme

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("prefect_api")]
DOCS = Path(__file__).parents[1] / "docs" / "start"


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


def test_a_helicopters_exports_lead_to_a_signed_review(bench, tmp_path):
    names = [f"G-{string.ascii_uppercase[at : at + 4]}" for at in range(len(AIRCRAFT))]
    headers = {"aircraft": "Tail No", "operation": "Flight", "timestamp": "Date"}
    headers |= {"hours": "Airframe Hours", "serial": "S/N", "regime": "Regime"}
    exports = simulate_programme(dt.date(2026, 5, 1)).indicators.values()
    for name, rows in zip(names, exports, strict=True):
        export = rows.assign(aircraft=name).rename(columns=headers)
        export.to_csv(tmp_path / f"{name}.csv", index=False)
    alerts = follow("helicopters.md", bench, EXPORTS=str(tmp_path))
    assert sorted(alerts) == [
        ("G-BCDE", "main gearbox", "acknowledged"),
        ("G-CDEF", "main gearbox", "open"),
        ("G-DEFG", "main rotor", "open"),
        ("G-EFGH", "tail gearbox oil", "open"),
        ("G-FGHI", "engine 1", "open"),
        ("G-GHIJ", "tail drive shaft", "open"),
    ]
    assert bench.rows("SELECT aircraft, serial, state FROM alerts WHERE NOT is_showing") == [
        ("G-ABCD", "MGB-4101", "moved")
    ]
    assert bench.rows("SELECT aircraft FROM fleet_status WHERE status = 'red' ORDER BY 1") == [
        ("G-BCDE",), ("G-FGHI",),
    ]  # fmt: skip
    stays = bench.rows("SELECT operations, hours FROM parts WHERE serial = 'MGB-4101' ORDER BY 1")
    assert [(flights, 1.5 < hours / flights < 3) for flights, hours in stays] == [
        (20, True), (100, True),
    ]  # fmt: skip
    (evidence,) = bench.workspace.root.glob("alert-*-G-BCDE.html")
    assert all(each in evidence.read_text("utf-8") for each in ("WO-20418", "MGB-4101", "G-ABCD"))
    reviews = json.loads(bench.command("review", "--format", "json").stdout)
    assert [(each["aircraft"], each["reviewed_by"]) for each in reviews if not each["is_due"]] == [
        ("G-BCDE", "Duty engineer")
    ]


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
    alerts = follow("flying-school.md", bench, LOGS=str(tmp_path))
    assert ("N123AB", "engine", "open") in alerts
    assert subjects_with_events(bench) == [("engine", "red")]


def test_a_drone_fleets_logs(bench, shared_data, tmp_path):
    folder = shared_data / "quad-ardupilot" / "inbox" / "flights" / "quad"
    (tmp_path / "X1").mkdir()
    for number, log in enumerate([*sorted(folder.glob("cut00*")), *sorted(folder.glob("cut25*"))]):
        (tmp_path / "X1" / f"{41 + number:08}.BIN").write_bytes(gzip.decompress(log.read_bytes()))
    bench.ensure_mlflow()
    assert ("X1", "rotors", "open") in follow("drones.md", bench, LOGS=str(tmp_path))
    assert [subject for subject, _ in subjects_with_events(bench)] == ["rotors"]
