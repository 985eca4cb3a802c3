"""What a release stored still opens, and what was written against it still runs.

One file, so that one worker builds each release's workspace once.
"""

import ast
import datetime as dt
import importlib
import io
import json
import pkgutil
import re
import shlex
import shutil
import tomllib
from collections import Counter

import duckdb
import numpy as np
import pandas as pd
import pytest

from rotorwatch.cli.parser import build_parser
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.model_state import pack, unpack
from rotorwatch.ingest.versions.withdrawal import withdraw
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.simulate.events import simulate_circuit
from rotorwatch.simulate.systems import simulate_flight
from rotorwatch.simulate.takeoffs import as_flights, simulate_takeoffs
from rotorwatch.takeoffs import Kind
from rotorwatch.warehouse.backup import restore_backup
from tests.operations.conftest import CHECKOUT
from tests.releases import predictions, surface
from tests.releases.conftest import PINNED, copy_of
from tests.support.small_fleet import write_small_fleet

pytestmark = pytest.mark.integration

documented = pytest.mark.documented
VIEWS = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal"
DECIDED = "SELECT id, aircraft, decided_by, finding FROM alerts WHERE decided_by IS NOT NULL"


def test_released_migrations_are_unchanged(release):
    for folder in ("migrations", "decisions"):
        for path in (release.source / "sql" / folder).iterdir():
            assert (CHECKOUT / "sql" / folder / path.name).read_bytes() == path.read_bytes()


def test_every_view_shows_the_same_rows(released_workspace, old):
    with duckdb.connect(released_workspace.workspace.warehouse_file, read_only=True) as before:
        queries = {}
        for (view,) in before.execute(VIEWS).fetchall():
            names = ", ".join(f'"{name}"' for name in before.sql(f"FROM {view}").columns)
            queries[view] = f"SELECT count(*), sum(hash({names})) FROM main.{view}"
        expected = {view: before.execute(query).fetchall() for view, query in queries.items()}
    assert all(expected[view][0][0] for view in ("alerts", "alarms", "sweep", "takeoffs"))
    old.rows("SELECT 1")  # migrates
    with duckdb.connect(old.workspace.warehouse_file, read_only=True) as after:
        assert {view: after.execute(sql).fetchall() for view, sql in queries.items()} == expected


def model_input(bench, name):
    """A frame of the workspace's own data that the model can judge."""
    analysis = name.split("-")[1]
    if analysis == "gearbox":
        shafts = bench.rows("SELECT shaft, sensors FROM gearbox_baselines")
        turn = np.random.default_rng(0).normal(size=1024)
        return pd.concat(
            pd.DataFrame({"shaft": shaft} | dict.fromkeys(sensors.split(", "), turn))
            for shaft, sensors in shafts
        )
    if analysis in ("thresholds", "prognosis"):
        return bench.query(
            "SELECT i.* EXCLUDE (file, line, serial), type FROM indicators i JOIN aircraft USING "
            "(aircraft) QUALIFY aircraft = min(aircraft) OVER (PARTITION BY type) ORDER BY ALL"
        ).pipe(
            lambda rows: (
                rows if analysis == "thresholds" else rows[rows["type"].map(name.__contains__)]
            )
        )
    view, column = {
        "systems": ("store.system_health", "registered_model"),
        "takeoffs": ("store.takeoffs", "model"),
        "rotors": ("rotor_findings", "model"),
    }[analysis]
    flights = f"SELECT DISTINCT aircraft, flight FROM {view} WHERE {column} = ?"
    flights += " ORDER BY flight DESC, aircraft LIMIT 2"
    samples = bench.query(
        f"FROM recording_samples SEMI JOIN ({flights}) USING (aircraft, flight)", f"{name}/1"
    )
    keys = ["aircraft", "flight", "time_s"]
    return samples.pivot_table("value", keys, "channel").rename_axis(columns=None).reset_index()


def test_every_model_predicts_what_it_did(release, old, tmp_path):
    names = [name for (name,) in old.rows("SELECT name FROM models")]
    done = {step for (step,) in old.rows("SELECT step FROM steps WHERE status = 'done'")}
    assert {name.split("-")[1] for name in names} == done & {a.name for a in ANALYSES} - {"events"}
    for folder in (inputs := tmp_path / "inputs", theirs := tmp_path / "theirs"):
        folder.mkdir()
    for name in names:
        model_input(old, name).to_parquet(inputs / f"{name}.parquet")
    release.python(predictions.__file__, old.workspace.root, inputs, theirs)
    for name, frame in predictions.predict(old.workspace.root, inputs):
        frame.to_parquet(tmp_path / "ours.parquet")
        ours, expected = pd.read_parquet(tmp_path / "ours.parquet"), pd.read_parquet(theirs / name)
        assert len(expected), name
        if "conditioned" in name:
            # Its flight-state correction is stored. The rules that judge above that are today's.
            assert (ours["expected"] / expected["expected"] - 1).abs().median() < 0.03
            assert (ours["alarm"] == expected["alarm"]).mean() > 0.9
            judged = ["expected", "threshold", "severity", "alarm", "is_learning", "health_index"]
            expected = expected.drop(columns=judged, errors="ignore")
        pd.testing.assert_frame_equal(ours[expected.columns], expected, obj=name, rtol=1e-6)


def test_the_warehouse_holds_the_same_models_as_mlflow(old):
    for name, version, *saved in old.rows(
        "SELECT name, version, description, arrays FROM store.models"
    ):
        assert pack(old.load_model(name, version)._model_impl).digest == pack(unpack(*saved)).digest


def test_every_old_setting_is_read(old):
    def assert_within(written, read):
        for key, value in written.items():
            if isinstance(value, dict):
                assert_within(value, read[key])
            else:
                assert read[key] == value, key

    sections = WorkspaceSettings.load(old.workspace.settings_file).sections
    written = tomllib.loads(old.workspace.settings_file.read_text())
    assert len(written["thresholds"]) > 5
    assert_within(written, {name: each.model_dump(mode="json") for name, each in sections.items()})


def test_a_night_keeps_alert_ids_decisions_and_pins(release, old, upgraded):
    before = json.loads(release.command(old, "query", "FROM alerts", "--format", "json"))
    decided, decisions = old.rows(DECIDED), old.rows("FROM alert_decisions ORDER BY ALL")
    assert len(decided) == 2
    after = upgraded.query("FROM alerts").set_index("id")
    for alert in before:
        assert after.loc[alert["id"], "aircraft"] == alert["aircraft"]
        if alert["state"] in ("watching", "closed"):
            assert after.loc[alert["id"], "state"] == alert["state"]
    live = [alert["id"] for alert in before if alert["is_showing"] and alert["level"] == "red"]
    assert live
    assert not set(after.loc[live, "state"]) & {"withdrawn", "cleared"}
    assert Counter(upgraded.rows(DECIDED)) == Counter(decided)
    assert upgraded.rows("FROM alert_decisions ORDER BY ALL") == decisions
    used = upgraded.rows("SELECT DISTINCT model FROM thresholds WHERE method = 'flight_state'")
    assert used == [(f"{PINNED}/1",)]


@documented
def test_every_documented_name_imports(release):
    """Dotted names; and the tables and sentences that give names within a package."""
    text = "\n".join(release.docs.values())
    names = set(re.findall(r"`(rotorwatch\.(?!toml|service)[a-z_]+(?:\.\w+)*)`", text))
    names.remove("rotorwatch.flows.NAME.NAME")
    for page, package in (("decisions.md", "alerts"), ("prognosis.md", "prognosis")):
        table = release.docs[page].rpartition("| Module")[2].partition("\n\n")[0]
        for _, modules, members, _ in (row.split("|") for row in table.splitlines()[2:]):
            modules = re.findall(r"`(\w+)`", modules)
            groups = members.split(";") if len(modules) > 1 else [members.partition(". An")[0]]
            for module, group in zip(modules, groups, strict=True):
                names |= {
                    f"rotorwatch.{package}.{module}.{n}" for n in re.findall(r"`(\w+)`", group)
                }
    steps = release.docs["gearbox.md"].partition("The steps are public too")[2].partition(" in ")[0]
    names |= {f"rotorwatch.gearbox.{name}" for name in re.findall(r"`([\w.]+)`", steps)}
    assert len(names) > 40
    assert all(pkgutil.resolve_name(name) for name in names)


@documented
def test_flags_and_flow_parameters_keep_their_places_and_defaults(release):
    released = json.loads(release.python(surface.__file__))
    assert min(map(len, released.values())) > 30
    assert released["flags"].items() <= surface.flags().items()
    assert released["flow_parameters"].items() <= surface.flow_parameters().items()


@documented
def test_each_released_flow_takes_its_parameters(release, bench, prefect_api):
    write_small_fleet(bench)
    bench.night()
    flows = {}
    for key, default in json.loads(release.python(surface.__file__))["flow_parameters"].items():
        flow, _, parameter = key.split()
        is_workspace = parameter == "workspace"
        value = bench.workspace.root if is_workspace else ast.literal_eval(default)
        flows.setdefault(flow, {})[parameter] = value
    for name, parameters in flows.items():
        flow = getattr(importlib.import_module(f"rotorwatch.flows.{name}"), name)
        assert flow(**parameters).exit_status == 0, name


def give_it_something_to_remove(bench, line):
    """Two versions of an export, and the other files that the examples name."""
    export = "aircraft,operation,timestamp,component,indicator,value\n"
    number = len(bench.rows("FROM files"))
    for operation in (number, number + 1):
        time = pd.Timestamp(2026, 1, 1) + pd.Timedelta(days=operation)
        bench.write("indicators/export.csv", f"{export}G-TEST,{operation},{time},fan,rms,1\n")
        bench.write(
            "labels/trial-1.csv", "aircraft,flight,subject,label\nG-TEST,1,rotors,healthy\n"
        )
        bench.write("flights/G-TEST/1.csv", simulate_circuit(0, step_s=4).assign(timestamp=time))
        bench.ingest()
    if line.startswith("removed  "):
        withdraw(bench.workspace, ["indicators/export.csv"], "all")


@documented
def test_the_documented_commands_run(release, upgraded, tmp_path, monkeypatch, capsys):
    old = copy_of(upgraded, tmp_path)
    ids = [str(row[0]) for row in old.rows("SELECT id FROM alerts WHERE state = 'open'")]
    stand_ins = {"INBOX": "demo-inbox", "34": ids[0], "48": ids[1], "12": "1", "7": ids[2]}
    stand_ins |= {"3": "1", "/mnt/safe": str(tmp_path / "safe"), "/srv/fleet": "fleet"}
    (tmp_path / "safe").mkdir()
    monkeypatch.setattr("sys.stdin", io.StringIO("a password of some length\n"))
    old.configure(old.workspace.settings_file.read_text().replace('"inbox"', '"demo-inbox"'))
    old.inbox = old.workspace.root / "demo-inbox"
    monkeypatch.chdir(old.workspace.root)
    pages = [text for name, text in release.docs.items() if not name.startswith("start")]
    lines = re.findall(r"^(?:\$ |    )?rotorwatch ([a-z].*)", "\n".join(pages), re.MULTILINE)
    assert len(lines) > 30
    for line in lines:
        words = [stand_ins.get(word, word) for word in shlex.split(line, comments=True)]
        given = build_parser().parse_args(words)
        # Serving never ends, and has tests of its own.
        if words[0] != "serve":
            if words[0] in ("removed", "withdraw"):
                give_it_something_to_remove(old, line)
            if words[0] == "run" and given.workspace.name:
                shutil.copytree(old.workspace.mlruns_folder, given.workspace / "mlruns")
            assert given.command(given) == 0, (line, capsys.readouterr())


@documented
def test_the_documented_python_runs(release, old, shared_data, monkeypatch, tmp_path):
    import mlflow

    monkeypatch.chdir(tmp_path)
    write_small_fleet(old)
    shutil.copytree(old.inbox, "exports")
    old.write("fleet.toml", re.findall(r"```toml\n(.*?)```", release.docs["gearbox.md"], re.S)[0])
    (old.inbox / "vibration").symlink_to(shared_data / "gearbox-rig")
    shutil.copytree(shared_data / "garmin" / "inbox" / "flights" / "C172-A", "flights/N123")
    shutil.copytree("flights/N123", "flights/N123AB")
    flights = as_flights(
        simulate_takeoffs([(Kind.ROLLING, None)] * 3, 0), dt.datetime(2026, 1, 1), ["A"]
    )
    readings = old.query(
        "SELECT i.* EXCLUDE (file, line, serial), type FROM indicators i JOIN aircraft "
        "USING (aircraft) WHERE aircraft = (SELECT min(aircraft) FROM alarms)"
    )
    systems = "SELECT min(name) FROM models WHERE name LIKE '%-systems-%-lstm_ae'"
    frames = {
        "takeoffs.md": flights,
        "thresholds.md": readings,
        "systems.md": simulate_flight(np.random.default_rng(0)),
    }

    monkeypatch.setenv("MLFLOW_TRACKING_URI", old.mlflow_uri)
    examples = [
        (page, code)
        for page, text in release.docs.items()
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    ]
    assert len(examples) >= 7
    for page, code in examples:
        paths = sorted(tmp_path.glob("flights/N123/*"))
        code = re.sub(r"rotorwatch-systems-[\w-]+", old.rows(systems)[0][0], code)
        exec(
            compile(code, page, "exec"),
            {"mlflow": mlflow, "paths": paths, "frame": frames.get(page)},
        )


@documented
def test_a_release_s_backup_restores_whole(release, released_workspace, old, bench, tmp_path):
    release.command(released_workspace, "backup", tmp_path / "safe")
    restore_backup(tmp_path / "safe", bench.workspace)
    for query in (DECIDED, "SELECT count(*) FROM indicators", "SELECT name, version FROM models"):
        assert Counter(bench.rows(query)) == Counter(old.rows(query))
    assert bench.workspace.settings_file.read_text() == old.workspace.settings_file.read_text()
    assert bench.load_model(PINNED, 1)
