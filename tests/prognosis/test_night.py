import datetime as dt

import numpy as np
import pandas as pd
import pytest

from benchmarks import reference_gearbox as reference
from rotorwatch.core.content import Chart
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.pipeline.run import StepStatus
from rotorwatch.prognosis.validation import score
from rotorwatch.simulate.demo import DemoRequest
from rotorwatch.simulate.prognosis import write_demo
from rotorwatch.warehouse.decisions import Decisions
from tests.prognosis.fleets import START, as_long, put_in_inbox, wearing_fleet

ESTIMATES = "SELECT * EXCLUDE (run_id, model_version) FROM remaining_life ORDER BY ALL"
STATED = "[types.x.prognosis.Gearbox]\noperation_hours = 0.1333\n" + "".join(
    f"[types.x.prognosis.Gearbox.{name}]\n"
    + "".join(f"{key} = {value}\n" for key, value in table.model_dump(mode="json").items())
    for name, table in (("model", reference.MODEL), ("costs", reference.COSTS))
)


def write_gearboxes(bench, component="gearbox"):
    """Two of the paper's gearboxes, of which B has been in warning for ten operations."""
    rng, ages = np.random.default_rng(0), np.arange(1, 61)
    for name, onset in (("A", 99), ("B", 51)):
        readings = reference.MODEL.in_hours().draw_readings(rng, ages >= onset)
        rows = pd.DataFrame(readings, columns=["a02", "a03"]).assign(
            aircraft=name, operation=ages, component=component
        )
        bench.write(
            f"indicators/{name}.csv", rows.assign(timestamp=START + pd.to_timedelta(ages, "h"))
        )


@pytest.fixture(scope="module")
def demo(make_bench):
    bench = make_bench()
    bench.write("fleet.toml", write_demo(bench.inbox, DemoRequest(dt.date(2026, 3, 1))))
    bench.ingest()
    bench.analyse("prognosis")
    return bench


def test_the_demo_has_one_part_to_inspect_now(demo):
    outcome = demo.outcome("prognosis")
    (live,) = [finding for finding in outcome.findings if finding.ended is None]
    assert (live.aircraft, live.subject, live.level) == ("SIM-U01", "tail_gearbox", "red")
    assert live.advice.startswith("Inspect now")
    assert [one.status for one in outcome.coverage] == ["monitored"] * 5
    titles = [b.title.split(":")[0] for b in outcome.sections[0].blocks if isinstance(b, Chart)]
    assert {"Control chart", "Cost against control limit", "Reliability"} <= set(titles)


@pytest.mark.parametrize("spelling", ['"Tail Gearbox"', "TGB"])
def test_costs_find_their_component_under_any_of_its_names(bench, spelling):
    write_gearboxes(bench, "tail_gearbox")
    bench.write("fleet.toml", STATED.replace("Gearbox", spelling))
    bench.configure('[ingest]\ncomponent_aliases = { TGB = "tail_gearbox" }')
    bench.ingest()
    bench.analyse("prognosis")
    assert bench.outcome("prognosis").notices == []
    assert bench.rows("SELECT DISTINCT component FROM maintenance_policies") == [("tail_gearbox",)]


def test_the_views_agree(demo):
    ((readings,),) = demo.rows("SELECT count(DISTINCT (aircraft, operation)) FROM indicators")
    counts = dict(demo.rows("SELECT model, count(*) FROM remaining_life GROUP BY ALL"))
    assert counts == dict.fromkeys(["age", "hsmm", "hmm", "learned"], readings)
    best = demo.rows("SELECT arg_min(model, rmse), 5 FROM prognosis_models")
    assert demo.rows("SELECT model, count(*) FROM remaining_life_now GROUP BY ALL") == best
    assert demo.rows(
        "SELECT control_limit, is_at_bound FROM maintenance_policies WHERE policy = 'hsmm_chart'"
    ) == demo.rows(
        "SELECT arg_min(control_limit, cost_per_hour), false FROM control_limit_costs "
        "WHERE policy = 'hsmm_chart'"
    )
    curve = demo.query(
        "FROM remaining_life_distributions WHERE model='hsmm' AND aircraft='SIM-U01'"
    )
    ((mean,),) = demo.rows(
        "SELECT mean_operations FROM remaining_life WHERE model = 'hsmm' AND aircraft = 'SIM-U01' "
        "ORDER BY timestamp DESC LIMIT 1"
    )
    assert np.trapezoid(curve["reliability"], curve["operations_ahead"]) == pytest.approx(
        mean, 0.02
    )
    assert demo.rows("SELECT count(normality_p) FROM prognosis_checks") == [(2,)]


def test_mlflow_has_each_model_and_the_policy(demo):
    runs = {run.info.run_name.split()[0]: run.data.metrics for run in demo.mlflow_runs()}
    assert all("rmse" in runs[name] for name in ("age", "hsmm", "hmm", "learned"))
    assert "em_log_likelihood" in runs["hsmm"]
    assert runs["policy"]["monte_carlo_disagreement"] < 0.02


def test_models_are_kept_retrained_and_replayed(make_bench):
    def version():
        return bench.rows("SELECT DISTINCT model_version FROM remaining_life")[0][0]

    bench, (readings, events) = make_bench(), wearing_fleet(3, left=(20, 50))
    day = (events["timestamp"].nsmallest(2).max() + pd.Timedelta(days=1)).normalize()
    early = readings["timestamp"] < day
    put_in_inbox(bench, readings[early], events[events["timestamp"] < day])
    bench.ingest()
    assert "no policy" in bench.analyse("prognosis").summary[0]
    assert "No costs are stated" in bench.rows("SELECT policy_note FROM prognosis_status")[0][0]
    cut, first = bench.query(ESTIMATES), version()

    put_in_inbox(bench, readings[~early], events[:0], "later")
    bench.ingest()
    bench.analyse("prognosis", as_of=(day - pd.Timedelta(days=1)).date())
    pd.testing.assert_frame_equal(bench.query(ESTIMATES), cut)
    bench.analyse("prognosis")
    assert version() == first
    assert len(bench.query(ESTIMATES)) > len(cut)
    bench.analyse("prognosis", retrain=True)
    second = version()
    assert second != first
    bench.write("maintenance/later.csv", events[events["timestamp"] >= day])
    bench.ingest()
    bench.analyse("prognosis")
    assert version() not in {first, second}

    part = as_long(readings[readings["aircraft"] == "S00"])
    predicted = bench.load_model(*version().split("/")).predict(part)
    stored = bench.query("FROM remaining_life WHERE aircraft = 'S00' ORDER BY model, timestamp")
    assert predicted["mean_operations"].to_numpy() == pytest.approx(stored["mean_operations"], 1e-2)

    name, number = first.split("/")
    pin = {"name": name, "version": int(number), "pinned_by": "test", "pinned_at": "2026-01-01"}
    Decisions(bench.workspace).write("pin", **pin)
    bench.analyse("prognosis", retrain=True)
    assert version() == first
    ((component,),) = bench.rows("SELECT DISTINCT component FROM remaining_life")
    bench.configure(f'[ingest]\ncomponent_aliases = {{ "{component}" = "renamed" }}')
    bench.ingest()
    bench.analyse("prognosis")
    assert bench.rows("SELECT DISTINCT component, model_version FROM remaining_life") == [
        ("renamed", first)
    ]


def test_stated_parameters_and_costs_through_the_flow(bench, prefect_api):
    from rotorwatch.flows.prognosis import prognosis

    write_gearboxes(bench)
    bench.write("fleet.toml", STATED)
    bench.ingest()
    bench.analyse("prognosis")
    (live,) = [one for one in bench.outcome("prognosis").findings if one.ended is None]
    assert (live.aircraft, live.advice) == ("B", "Inspect now, before the next flight")
    ((new,),) = bench.rows(
        "SELECT mean_operations FROM remaining_life "
        "WHERE model = 'hsmm' AND aircraft = 'A' AND age_operations = 1"
    )
    assert new * 0.1333 == pytest.approx(19.333 - 0.1333, abs=0.01)
    bench.try_out(prognosis, objective="elapsed_hour")
    costs = dict(bench.rows("SELECT policy, cost_per_hour FROM maintenance_policies"))
    assert costs["run_to_failure"] == pytest.approx(849.3, abs=0.05)


def test_with_only_faults_it_says_that_it_cannot_predict(bench, monkeypatch):
    assert bench.analyse("prognosis").status == StepStatus.SKIPPED
    readings, events = wearing_fleet(3)
    put_in_inbox(bench, readings, events.assign(event="fault"))
    bench.ingest()
    monkeypatch.delattr("rotorwatch.pipeline.analyses.prognosis.Histories")
    assert bench.analyse("prognosis").summary[0].startswith("cannot predict 1 component")
    assert bench.rows("SELECT component, status FROM prognosis_status") == [
        ("pump", "cannot_predict")
    ]
    outcome = bench.outcome("prognosis")
    assert (outcome.findings, outcome.coverage, outcome.notices) == ([], [], [])
    assert "cannot be predicted" in outcome.sections[0].blocks[0]


def test_one_bad_component_does_not_stop_another(bench):
    write_gearboxes(bench)
    put_in_inbox(bench, *wearing_fleet(2, left=(30,)))
    unused = "[types.x.prognosis.pumps]\noperation_hours = 1\n"
    bench.write("fleet.toml", STATED.replace("A03", "A04") + unused)
    bench.ingest()
    bench.analyse("prognosis")
    statuses = dict(bench.rows("SELECT component, status FROM prognosis_status"))
    assert statuses == {"gearbox": "failed", "pump": "fitted"}
    outcome = bench.outcome("prognosis")
    assert "did you mean pump?" in outcome.notices[0]
    assert "reads A04" in outcome.notices[1]
    assert {c.status for c in outcome.coverage if c.subject == "gearbox"} == {"not_assessed"}

    bench.write("fleet.toml", STATED.replace("failure_hours", "failure_hour"))
    bench.ingest()
    with pytest.raises(ConfigurationError, match=r"Gearbox\.costs\.failure_hours is required"):
        bench.analyse("prognosis")


@pytest.mark.integration
def test_the_engines_in_service(bench, shared_data):
    bench.ingest(shared_data / "engines-life" / "inbox")
    bench.analyse("prognosis")
    now = bench.query("FROM remaining_life_now")
    now = now.merge(pd.read_csv(shared_data / "engines-life" / "truth.csv"))
    assert (len(now), set(now["model"])) == (100, {"learned"})
    found = score(now, now["operations_left"].to_numpy(), 125)
    assert found["rmse"] <= 10.5
    assert 0.85 <= found["coverage"] <= 0.95
    live = {one.aircraft for one in bench.outcome("prognosis").findings if one.ended is None}
    assert set(now.loc[now["operations_left"] <= 15, "aircraft"]) <= live
    assert live <= set(now.loc[now["operations_left"] <= 45, "aircraft"])
