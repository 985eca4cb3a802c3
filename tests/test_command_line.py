import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rotorwatch.cli import main
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.model_state import unpack
from rotorwatch.pipeline.run import StepStatus
from rotorwatch.settings.file import WorkspaceSettings
from tests.ingest.tables import table

CHECKOUT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def loaded(make_bench):
    bench = make_bench()
    bench.write("indicators/a.csv", table([1], aircraft="007"))
    bench.ingest()
    return bench


def query(bench, capsys, *arguments):
    status = main(["query", *arguments, "--workspace", str(bench.workspace.root)])
    return status, *capsys.readouterr()


def test_query_prints_only_the_result_with_times_in_utc(loaded, capsys):
    sql = "SELECT aircraft, timestamp, value, value > 0 AS up, 'nan'::DOUBLE AS gap FROM indicators"
    assert query(loaded, capsys, sql, "--format", "csv") == (
        0,
        "aircraft,timestamp,value,up,gap\n007,2024-01-01T00:01:00Z,0.1,true,\n",
        "",
    )
    assert json.loads(query(loaded, capsys, sql, "--format", "json")[1]) == [
        {
            "aircraft": "007",
            "timestamp": "2024-01-01T00:01:00Z",
            "value": 0.1,
            "up": True,
            "gap": None,
        }
    ]
    assert query(loaded, capsys, "FROM alerts", "--format", "json")[1] == "[]\n"
    assert "SO1" in query(loaded, capsys, "PIVOT indicators ON indicator USING max(value)")[1]


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM store.files",
        "SELECT 1; DROP VIEW files",
        "COPY files TO '{folder}/out.csv'",
        "FROM read_text('{folder}/indicators/a.csv')",
        "ATTACH '{folder}/other.duckdb'",
        "SET enable_external_access = true",
        "SELEC 1",
        "FROM no_such_view",
    ],
)
def test_query_only_reads_the_warehouse(loaded, capsys, sql):
    status, output, error = query(loaded, capsys, sql.format(folder=loaded.inbox))
    assert (status, output) == (2, "")
    assert error.startswith("rotorwatch: ")
    assert [path.name for path in loaded.inbox.iterdir()] == ["indicators"]


def test_help_and_query_import_nothing_heavy(loaded):
    script = (
        "import sys; from rotorwatch.cli import main; main(sys.argv[1:]);"
        "print({'pandas', 'prefect', 'mlflow', 'great_expectations', 'torch'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, *loaded.command_line("query", "FROM alerts")[3:]]
    assert subprocess.check_output(command, text=True).endswith("set()\n")


def test_a_template_counts_as_a_file_only_once_it_has_rows(bench):
    main(["init", "--workspace", str(bench.workspace.root)])
    inbox = bench.workspace.root / "inbox"
    assert bench.ingest(inbox).summary == ["0 files loaded (0 rows)"]
    assert bench.rows("SELECT path FROM files") == []
    with (inbox / "aircraft" / "template.csv").open("a") as file:
        file.write("G-ABCD,s76")
    assert bench.ingest(inbox).summary == ["1 file loaded (1 row)"]


def test_init_writes_templates_that_load_and_overwrites_nothing(bench, capsys):
    assert main(["init", "--workspace", str(bench.workspace.root)]) == 0
    assert f"then: rotorwatch run --workspace {bench.workspace.root}" in capsys.readouterr().out
    for template in list(bench.workspace.root.glob("inbox/*/template.csv")):
        template.rename(template.with_name("export.csv"))
    assert bench.ingest(bench.workspace.root / "inbox").status is StepStatus.DONE
    path = bench.workspace.settings_file
    uncommented = re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text())
    assert "\nalpha = 0.5\n" in uncommented
    bench.configure(uncommented)
    assert WorkspaceSettings.load(path).for_record() == WorkspaceSettings.defaults().for_record()
    main(["init", "--workspace", str(bench.workspace.root)])
    assert path.read_text() == uncommented


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[thresholds]\nalhpa = 1", r"thresholds.alhpa is not a setting \(did you mean alpha"),
        ("[thresholds]\nalpha = -1", "thresholds.alpha = -1: input should be greater"),
        ("[threshold]", "did you mean thresholds"),
        ("thresholds = 3", "thresholds = 3"),
        ('[ingest]\ntimezone = "Mars"', "ingest.timezone = 'Mars': not a time zone"),
        ("\n[ingest", "not valid TOML.*"),
    ],
)
def test_wrong_settings_name_the_file_the_key_and_the_cause(bench, toml, message):
    bench.workspace.settings_file.write_text(toml, encoding="utf-16")
    with pytest.raises(ConfigurationError, match=rf"rotorwatch\.toml: .*{message}"):
        WorkspaceSettings.load(bench.workspace.settings_file)


def test_a_misspelt_table_in_fleet_toml_is_refused(bench):
    with pytest.raises(ConfigurationError, match=r"types.s76.sytems .*did you mean systems"):
        Fleet.read(bench.write("fleet.toml", "[types.s76.sytems.oil]"))


def test_a_model_file_cannot_name_other_code():
    with pytest.raises(RotorwatchError, match="not a Rotorwatch model"):
        unpack(json.dumps({"format": 1, "class": "os:system"}), b"")


def imports_in(folder):
    trees = (ast.parse(path.read_text()) for path in folder.rglob("*.py"))
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("name", [analysis.name for analysis in ANALYSES])
def test_an_analysis_works_without_the_pipeline_or_another_analysis(name):
    others = [analysis.name for analysis in ANALYSES if analysis.name != name]
    layers = ["cli", "flows", "tasks", "warehouse", "tracking", "ingest", *others]
    barred = ("prefect.", "mlflow.", "duckdb.", *(f"rotorwatch.{layer}." for layer in layers))
    imported = set(imports_in(CHECKOUT / "rotorwatch" / name))
    assert "numpy" in imported
    assert [module for module in imported if f"{module}.".startswith(barred)] == []


def test_an_aircraft_is_found_in_any_spelling_and_an_unknown_one_is_said(bench, capsys):
    bench.write("indicators/a.csv", table([1], aircraft="G-ABCD"))
    bench.ingest()
    for name, is_known in (("gabcd", True), ("G-ABCE", False)):
        status = main(["alerts", "--aircraft", name, "--workspace", str(bench.workspace.root)])
        assert status == (0 if is_known else 2)
        assert ("no aircraft is called" not in capsys.readouterr().err) == is_known


def test_each_action_on_alerts_has_its_own_help(capsys):
    helps = {}
    for action in ("close", "record", "figures"):
        with pytest.raises(SystemExit):
            main(["alerts", action, "--help"])
        helps[action] = capsys.readouterr().out
    for flag, owner in {"--outcome": "close", "--event": "record", "--since": "figures"}.items():
        assert [action for action, text in helps.items() if flag in text] == [owner]
