"""Alerts and pins from night to night, through the flows and the command line."""

import csv
import io
import json

import pytest

from rotorwatch.cli import main
from rotorwatch.flows.sweep import sweep
from rotorwatch.pipeline.run import summary_lines
from tests.support.small_fleet import write_small_fleet

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("prefect_api")]
ONLY = ["thresholds"]


@pytest.fixture
def cli(bench, capsys):
    def run(*arguments):
        capsys.readouterr()
        status = main([arguments[0], "--workspace", str(bench.workspace.root), *arguments[1:]])
        output = capsys.readouterr()
        return status, output.out + output.err

    return run


def test_decisions_survive_reprocessing_replays_and_sweeps_until_the_alert_worsens(bench, cli):
    times = write_small_fleet(bench, step=(135, 100))
    bench.night(only=ONLY)
    (alert,) = json.loads(cli("alerts", "--format", "json")[1])
    assert (alert["aircraft"], alert["level"], alert["state"]) == ("A0", "red", "open")
    identifier = str(alert["id"])

    assert cli("alerts", "close", identifier, "999")[0] == 2
    for action, state in (
        ("acknowledge", "acknowledged"),
        ("watch", "watching"),
        ("close", "closed"),
    ):
        assert cli("alerts", action, identifier, "--by", "shift 2", "--finding", "=1+1")[0] == 0
        assert bench.rows("SELECT state, decided_by FROM alerts") == [(state, "shift 2")]
    (exported,) = csv.DictReader(io.StringIO(cli("alerts", "--all", "--format", "csv")[1]))
    assert exported["finding"] == "'=1+1"
    assert cli("alerts", "show", identifier)[1].count("by shift 2") == 3

    live = "SELECT * EXCLUDE (run_id) FROM alerts"
    before, report = bench.rows(live), (bench.workspace.reports_folder / "report.html").read_text()
    bench.night(only=ONLY, as_of=times[120].date())
    sweep(bench.workspace.root, alpha=[0.1, 0.9])
    assert bench.rows("FROM as_of_alerts") == []
    assert (bench.workspace.reports_folder / "report.html").read_text() == report
    assert bench.rows(live) == before
    bench.night(only=ONLY)
    assert bench.rows(live) == before

    write_small_fleet(bench, operations=153, step=(135, 400))
    bench.night(only=ONLY)
    assert bench.rows("SELECT id, state, finding FROM alerts") == [(alert["id"], "open", "=1+1")]


def test_a_pinned_version_brings_its_thresholds_back(bench, cli):
    name = "rotorwatch-thresholds-conditioned"
    thresholds = "SELECT threshold, model FROM thresholds WHERE method = 'conditioned' ORDER BY 1"
    write_small_fleet(bench)
    bench.night(only=ONLY)
    first = bench.rows(thresholds)
    bench.configure(looser := "[thresholds]\nfalse_alarm_rate = 0.1\n")
    summary = bench.night(only=ONLY)
    assert any("moved from" in line for line in summary_lines(summary))
    assert bench.rows(thresholds)[0][1] == f"{name}/2"

    assert cli("models", "pin", name, "9")[0] == 2
    assert cli("models", "pin", name, "1")[0] == 0
    bench.night(only=ONLY)
    assert bench.rows(thresholds) == first
    ((component,),) = bench.rows("SELECT min(component) FROM thresholds")
    bench.configure(
        f'{looser}[ingest]\ncomponent_aliases = {{ "{component}" = "{component.upper()}" }}'
    )
    bench.night(only=ONLY)
    assert bench.rows("FROM thresholds WHERE component = ?", component.upper())
    assert bench.rows(thresholds) == first
    bench.configure(looser)
    assert cli("models", "unpin", name)[0] == 0
    bench.night(only=ONLY)
    assert bench.rows(thresholds)[0][1] == f"{name}/2"
