"""A workspace in which an earlier release took a swap for a repair, and misread its limits."""

import json

import pytest

from rotorwatch.core import clock
from rotorwatch.simulate import offshore

pytestmark = [pytest.mark.integration, pytest.mark.documented]


def test_its_alerts_and_decisions_go_on_with_their_parts(release, bench, prefect_api):
    offshore.write_programme(bench.inbox, clock.now().date())
    bench.ensure_mlflow()
    release.command(bench, "run", bench.inbox, "--only", "thresholds")
    before = json.loads(release.command(bench, "alerts", "--all", "--format", "json"))
    (gearbox, *_) = [
        each["id"]
        for each in before
        if (each["aircraft"], each["subject"]) == (offshore.DONOR, "main gearbox")
        and "BE" in each["reason"]
    ]
    release.command(bench, "alerts", "close", gearbox, "--finding", "Swapped", "--by", "line")
    kept = "SELECT serial, state, finding FROM alerts WHERE id = ?"
    assert bench.rows(kept, gearbox) == [("MGB-4101", "closed", "Swapped")]

    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    assert bench.rows(kept, gearbox) == [("MGB-4101", "closed", "Swapped")]
    assert {each["id"] for each in before} <= {id for (id,) in bench.rows("SELECT id FROM alerts")}
    showing = "SELECT aircraft, level FROM alerts WHERE is_showing AND subject = ?"
    assert (offshore.RECIPIENT, "red") in bench.rows(showing, "main gearbox")
    assert bench.rows(showing, "engine 1") == [(offshore.MARGIN, "red")]
    assert bench.rows("SELECT count(*) FROM limits") == [(5,)]
    assert bench.rows("SELECT DISTINCT indicator FROM indicators WHERE indicator = 'SO1'") == []
    wrong = "SELECT DISTINCT advice FROM alerts WHERE subject = 'engine 1' AND NOT is_showing"
    assert all("has been corrected" in advice for (advice,) in bench.rows(wrong))
    assert bench.rows(wrong)
