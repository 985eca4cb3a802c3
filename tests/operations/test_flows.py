import errno
import os

import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.flows.conduct import RunFailedError
from rotorwatch.flows.ingest import ingest
from rotorwatch.flows.sweep import sweep
from rotorwatch.flows.thresholds import thresholds
from rotorwatch.ingest.load import Ingest
from rotorwatch.pipeline.analyses import thresholds as thresholds_task
from rotorwatch.pipeline.run import StepStatus
from rotorwatch.simulate.demo import mark_simulated
from rotorwatch.tasks.policy import is_passing_fault
from rotorwatch.warehouse.decisions import Decisions
from tests.support.servers import wait_for
from tests.support.small_fleet import write_small_fleet

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("prefect_api")]
ONLY = ["thresholds"]


def latest_flow_run(bench):
    ((identifier,),) = bench.rows("SELECT arg_max(prefect_run_id, started_at) FROM runs")
    with get_client(sync_client=True) as client:
        only_ours = ArtifactFilter(flow_run_id={"any_": [identifier]})
        (artifact,) = client.read_artifacts(artifact_filter=only_ours)
        return client.read_flow_run(identifier), artifact.data


def test_a_night_with_a_bad_file_exits_3_skips_what_has_no_input_and_leaves_the_inbox(bench):
    write_small_fleet(bench)
    bench.write("indicators/broken.csv", b"\x89PNG\r\n")
    inbox = {path: path.stat().st_mtime_ns for path in bench.inbox.rglob("*")}
    result = bench.command("run", bench.inbox)
    assert result.returncode == 3
    assert "set aside: indicators/broken.csv" in result.stdout
    assert "4 aircraft, fully watched" in result.stdout
    assert "Traceback" not in result.stderr
    assert len(result.stdout.splitlines()) < 30
    assert {path: path.stat().st_mtime_ns for path in bench.inbox.rglob("*")} == inbox
    statuses = dict(bench.rows("SELECT step, status FROM steps"))
    assert (statuses["thresholds"], statuses["report"]) == ("done", "done")
    run, artifact = latest_flow_run(bench)
    assert run.state.is_completed()
    assert "indicators/broken.csv" in artifact


def test_a_failed_analysis_fails_the_night_but_keeps_its_alerts_and_the_other_steps(
    bench, monkeypatch
):
    write_small_fleet(bench, operations=145, step=(135, 12))
    bench.night(only=ONLY)
    alarms, calls = bench.rows("SELECT count(*) FROM alarms"), []
    write_small_fleet(bench, step=(135, 12))
    monkeypatch.setattr(thresholds_task, "log_method", lambda *_: calls.append(1) or 1 / 0)
    with pytest.raises(RunFailedError, match="thresholds: ZeroDivisionError") as failure:
        bench.night(only=ONLY)
    assert (failure.value.summary.exit_status, len(calls)) == (1, 1)
    run, artifact = latest_flow_run(bench)
    assert run.state.is_failed()
    assert "4 of 4 aircraft not fully watched: 4 not updated" in artifact
    assert bench.mlflow_runs()[-1].info.status == "FAILED"
    assert bench.rows("SELECT count(*) FROM alarms") == alarms
    assert bench.rows("SELECT count(*) FROM indicators") == [(4 * 150 * 2,)]
    assert bench.rows("SELECT state FROM alerts") == [("open",)]
    report = (bench.workspace.reports_folder / "report.html").read_text()
    assert "thresholds failed" in report
    assert "Nothing found" not in report


def test_only_a_passing_fault_is_retried(bench, monkeypatch):
    stale = OSError(errno.ESTALE, os.strerror(errno.ESTALE))
    faults, original = [stale], Ingest.run

    def flaky(self, *folders):
        if faults:
            raise faults.pop()
        return original(self, *folders)

    monkeypatch.setattr(Ingest, "run", flaky)
    assert ingest(bench.inbox, bench.workspace.root).exit_status == 0
    assert not faults
    assert not any(map(is_passing_fault, [OSError(errno.ENOSPC, ""), InputError(), KeyError()]))


def test_the_separate_flows_work_on_what_is_loaded(bench):
    write_small_fleet(bench)
    bench.ingest()
    bench.analyse("thresholds")
    bench.configure("[thresholds]\nalpha = 0.9")
    thresholds(bench.workspace.root)
    alarms = bench.rows("FROM alarms ORDER BY ALL")
    logged = [run.data.params for run in bench.mlflow_runs() if "alpha" in run.data.params]
    assert [params["alpha"] for params in logged] == ["0.5", "0.9"]

    summary = sweep(bench.workspace.root, alpha=[0.2, 0.9], trimming=[95, 97.5])
    *table, remark = summary.steps[0].summary
    assert (len(table), remark.startswith("No fault is recorded")) == (1 + 4, True)
    swept = bench.rows("SELECT bar FROM sweep WHERE alpha = 0.9 AND trimming = 97.5")
    assert swept == bench.rows("SELECT bar FROM method_metrics WHERE method = 'flight_state'")
    parent, *children = bench.mlflow_runs()[-5:]
    assert {child.data.tags["mlflow.parentRunId"] for child in children} == {parent.info.run_id}
    assert all("no fault" in child.data.tags["iac_absent"] for child in children)
    assert (bench.workspace.reports_folder / "sweep.png").stat().st_size > 5000
    assert bench.rows("FROM alarms ORDER BY ALL") == alarms


def test_simulated_data_is_never_mixed_with_real(bench, tmp_path):
    write_small_fleet(bench)
    bench.ingest()
    mark_simulated(tmp_path)
    with pytest.raises(ConfigurationError, match="never mixed"):
        ingest(tmp_path, bench.workspace.root)


def test_each_runs_link_opens_its_own_report_until_that_expires(bench, monkeypatch):
    monkeypatch.setenv("ROTORWATCH_REPORTS_URL", "http://127.0.0.1:8100/")
    write_small_fleet(bench)
    reports, pages = bench.workspace.reports_folder, []
    for summary in [bench.night(only=ONLY) for _ in range(2)]:
        pages.append(reports / summary.links["Report"].removeprefix("http://127.0.0.1:8100/"))
        assert f"Run {summary.run_id}" in pages[-1].read_text()
    for newest in ("report.html", max(reports.glob("report-*.html"))):
        assert (reports / newest).read_bytes() == pages[-1].read_bytes()
    os.utime(pages[0], (0, 0))
    bench.night(only=ONLY)
    assert [page.exists() for page in pages] == [False, True]


def test_retention_bounds_what_nights_leave_behind(bench):
    name = "rotorwatch-thresholds-zscore"
    reports = bench.workspace.reports_folder
    for night in range(5):
        write_small_fleet(bench, operations=140 + night)
        if night == 4:
            Decisions(bench.workspace).write(
                "pin", name=name, version=1, pinned_by="", pinned_at=""
            )
            bench.configure("[retention]\ndays = 1e-9\nmodel_versions = 1")
            (reports / "report-2020-01-01.html").touch()
            os.utime(reports / "report-2020-01-01.html", (0, 0))
            expired = bench.rows(
                "SELECT mlflow_run_id, prefect_run_id FROM runs ORDER BY started_at"
            )
        summary = bench.night(only=ONLY)
    (step,) = (step for step in summary.steps if step.name == "retention")
    assert step.status is StepStatus.DONE
    versions = bench.mlflow.search_model_versions(f"name = '{name}'")
    assert sorted(int(version.version) for version in versions) == [1, 4]
    assert bench.rows("SELECT version FROM models WHERE name = ? ORDER BY 1", name) == [(1,), (4,)]
    assert bench.load_model(name, 1)
    kept = {run.info.run_id for run in bench.mlflow_runs()}
    assert [mlflow_id in kept for mlflow_id, _ in expired] == [True, False, False, True]
    folders = (bench.workspace.mlruns_folder / "artifacts").iterdir()
    assert {folder.name for folder in folders} <= kept
    with get_client(sync_client=True) as client:
        ours = FlowRunFilter(id={"any_": [prefect_id for _, prefect_id in expired]})
        assert len(client.read_flow_runs(flow_run_filter=ours)) == 2
    assert len(list(reports.glob("report-*"))) == 1
    assert bench.rows("SELECT count(*) FROM indicators") == [(4 * 144 * 2,)]


def test_a_part_that_fails_fails_the_step_and_keeps_its_alert(bench, monkeypatch):
    write_small_fleet(bench, step=(135, 12))
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    unseen = Coverage(aircraft="A0", subject="gear", status="not_assessed")
    broken = Outcome(summary=["1 of 2 done"], coverage=[unseen], failures=["gear broke"])
    with monkeypatch.context() as patch:
        patch.setattr(thresholds_task, "analyse", lambda context: broken)
        step = bench.analyse("thresholds", retrain=True, is_reported=True)
    assert (step.status, step.summary) == (StepStatus.FAILED, ["gear broke", "1 of 2 done"])
    assert bench.rows("SELECT state, is_showing FROM alerts") == [("open", True)]
    assert bench.analyse("thresholds").status is StepStatus.DONE


def test_an_analysis_that_fails_in_part_is_a_failed_task_with_its_cause(bench, monkeypatch):
    write_small_fleet(bench, operations=50)
    broken = Outcome(summary=["1 of 2 done"], failures=["gear broke"])
    monkeypatch.setattr(thresholds_task, "analyse", lambda context: broken)
    with pytest.raises(RunFailedError, match="thresholds: gear broke"):
        bench.night(only=ONLY)
    ours = FlowRunFilter(id={"any_": [latest_flow_run(bench)[0].id]})

    def ended_tasks():
        with get_client(sync_client=True) as client:
            states = {task.name: task.state for task in client.read_task_runs(flow_run_filter=ours)}
        return "notify" in states and all(state.is_final() for state in states.values()) and states

    states = wait_for(ended_tasks)
    assert [name for name, state in states.items() if not state.is_completed()] == ["thresholds"]
    assert "gear broke" in states["thresholds"].message
    assert set(states) == {
        "ingest",
        "thresholds",
        "sensors",
        "retention",
        "alerts",
        "report",
        "notify",
    }
