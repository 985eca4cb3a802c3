"""``rotorwatch serve`` from an installed wheel, with the real servers and Chromium."""

import datetime as dt
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from itertools import takewhile
from types import SimpleNamespace

import duckdb
import httpx
import psutil
import pytest

from rotorwatch.core import clock
from rotorwatch.settings.addresses import login_file
from rotorwatch.settings.sections import ScheduleSettings
from rotorwatch.warehouse.nights import Nights
from rotorwatch.warehouse.reading import open_trial
from tests.operations.conftest import CHECKOUT
from tests.support.servers import free_ports, wait_for, webhook_receiver
from tests.support.small_fleet import write_small_fleet

pytestmark = pytest.mark.integration
COMPARED = ("entrypoint", "parameters", "work_pool_name", "pull_steps")


class Patient(httpx.HTTPTransport):
    """Prefect answers 503 while its SQLite file is busy, and expects to be asked again."""

    def handle_request(self, request):
        while (response := super().handle_request(request)).status_code == 503:
            response.close()
            time.sleep(0.5)
        return response


@pytest.fixture(scope="module")
def hook():
    with webhook_receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def served(make_bench, installed, outside, hook):
    bench = make_bench()
    times = write_small_fleet(bench, step=(100, 12))
    bench.write(
        "maintenance/m.csv", f"aircraft,timestamp,component,event\nA0,{times[-1]},gear,fault"
    )
    with bench.running("nightly", inbox=bench.inbox):
        pass
    with duckdb.connect(bench.workspace.warehouse_file) as connection:
        connection.execute("UPDATE store.runs SET finished_at = finished_at - INTERVAL 3 DAY")
    # Far from now, so that the only scheduled run is the one that a test asks for.
    hour = (clock.now().hour + 12) % 24
    schedule = f'[schedule]\nnightly = "0 {hour} * * *"\nsweep = "0 {hour} * * 0"'
    bench.configure(f'{schedule}\n[alerts]\nwebhook_url = "{hook.url}"')

    ports = dict(zip(("prefect", "mlflow", "report"), free_ports(3), strict=True))
    options = [word for name, port in ports.items() for word in (f"--{name}-port", str(port))]
    command = [installed / "bin" / "rotorwatch", "serve", *options]
    environment = outside | {
        "PREFECT_WORKER_QUERY_SECONDS": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
    }
    with subprocess.Popen(
        command, cwd=bench.workspace.root, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            urls = {name: f"http://127.0.0.1:{port}" for name, port in ports.items()}
            for url in urls.values():
                assert url in process.stdout.readline()
            login = login_file(bench.workspace).read_text().strip()
            with httpx.Client(
                base_url=f"{urls['prefect']}/api",
                timeout=60,
                transport=Patient(),
                auth=tuple(login.split(":")),
            ) as api:
                yield SimpleNamespace(
                    bench=bench,
                    process=process,
                    ports=ports,
                    api=api,
                    environment=outside,
                    login=login,
                    **urls,
                )
        finally:
            process.terminate()


def deployments(served):
    return {found["name"]: found for found in served.api.post("/deployments/filter").json()}


def finished_run(served, deployment):
    def ended():
        wanted = {
            "deployments": {"name": {"any_": [deployment]}},
            "flow_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}},
        }
        return served.api.post("/flow_runs/filter", json=wanted).json()

    run = wait_for(ended)[0]
    assert run["state_type"] == "COMPLETED", run["state"]["message"]
    return run


def test_a_missed_night_catches_up_and_links_to_its_mlflow_run_and_report(served):
    run = finished_run(served, "nightly")
    assert re.fullmatch(r"catch-up: 3 files loaded; \d red, \d amber; \d new", run["name"])
    wanted = {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}}
    (artifact,) = served.api.post("/artifacts/filter", json=wanted).json()
    links = dict(re.findall(r"\[(\w+)\]\((\S+)\)", artifact["data"]))
    ((mlflow_id,),) = served.bench.rows(
        "SELECT mlflow_run_id FROM runs WHERE prefect_run_id = ?", run["id"]
    )
    assert links["MLflow"].startswith(served.mlflow)
    assert mlflow_id in links["MLflow"]
    assert re.search(r"/run-\d{8}T\d{6}-\w{4}\.html$", links["Report"])
    assert "What needs me today?" in httpx.get(links["Report"]).text
    assert httpx.get(links["Report"], headers={"Host": "elsewhere.example"}).status_code == 403


def test_a_scheduled_run_fires_and_finishes(served):
    soon = (dt.datetime.now(dt.UTC) + dt.timedelta(seconds=15)).isoformat()
    schedule = {"schedule": {"interval": 86_400, "anchor_date": soon}, "active": True}
    path = f"/deployments/{deployments(served)['weekly-sweep']['id']}/schedules"
    served.api.post(path, json=[schedule]).raise_for_status()
    run = finished_run(served, "weekly-sweep")
    assert run["auto_scheduled"]
    assert re.fullmatch(r"sweep [\d :-]+: done", run["name"])
    assert len(served.bench.rows("FROM sweep")) >= 8


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1800, "height": 1600})
    page.set_default_timeout(120_000)
    page.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())
    yield page
    page.close()


def test_a_rerun_starts_from_the_prefect_ui_with_another_alpha_and_date(served, page):
    rerun = deployments(served)["rerun"]["id"]
    page.goto(f"{served.prefect}/v2/login")
    page.locator("input[type=password]").fill(served.login)
    page.keyboard.press("Enter")
    page.wait_for_url(lambda url: "login" not in url)
    page.goto(f"{served.prefect}/v2/deployments/deployment/{rerun}/run")
    page.get_by_role("tab", name="float").first.click()
    page.get_by_role("spinbutton").fill("0.7")
    page.get_by_role("tab", name="date", exact=True).click()
    page.get_by_role("button", name="Pick a date").click()
    page.get_by_role("gridcell").get_by_text("15", exact=True).click()
    page.keyboard.press("Escape")

    def submit():
        with page.expect_response("**/create_flow_run") as answer:
            page.get_by_role("button", name="Submit").click()
        return answer.value.status != 503 and answer.value

    assert wait_for(submit).ok
    run = finished_run(served, "rerun")
    with open_trial(served.bench.workspace, "latest") as trial:
        ((day, alpha),) = trial.connection.execute(
            "SELECT as_of, settings ->> '$.thresholds.alpha' FROM runs WHERE prefect_run_id = ?",
            [run["id"]],
        ).fetchall()
    assert (day.day, alpha) == (15, "0.7")
    assert re.fullmatch(
        rf"trial of nightly [\d :-]+ as of {day}, thresholds.alpha 0.7: .* amber on that day",
        run["name"],
    )
    page.goto(f"{served.prefect}/v2/runs/flow-run/{run['id']}")
    page.get_by_text(run["name"]).first.wait_for()


def test_two_sweep_runs_compare_on_iac_and_bar_in_the_mlflow_ui(served, page):
    finished_run(served, "weekly-sweep")
    challenged = []
    page.on("response", lambda answer: answer.status == 401 and challenged.append(answer.url))
    page.goto(f"{served.mlflow}/#/experiments/1/runs?workflowType=machine_learning")
    page.locator("[role=row]", has_text="sweep 20").first.get_by_role("button").last.click()
    for method in ("density", "conditioned"):
        row = page.locator("[role=row]", has_text=f"{method} baseline").first
        row.get_by_role("checkbox").first.check()
    page.get_by_role("button", name="Compare", exact=True).click()
    page.get_by_role("link", name="window_share").wait_for()
    # The table's text is its names, and then a pair of figures for each.
    words = page.inner_text("body").rpartition("Metrics\nShow diff only")[2].split()
    names = list(takewhile(str.isidentifier, words))
    shown = {name: words[len(names) + 2 * at :][:2] for at, name in enumerate(names)}
    stored = served.bench.query(
        "FROM sweep WHERE setting = 'baseline' AND method IN ('density', 'conditioned')"
    )
    for metric in ("iac", "bar"):
        assert sorted(map(float, shown[metric])) == pytest.approx(sorted(stored[metric]), abs=1e-3)
    assert challenged == []


def test_prefect_and_changes_to_mlflow_need_the_password_and_our_commands_have_it(served):
    assert login_file(served.bench.workspace).stat().st_mode & 0o777 == 0o600
    assert httpx.post(f"{served.prefect}/api/deployments/filter").status_code == 401
    api, owner = f"{served.mlflow}/api/2.0/mlflow", tuple(served.login.split(":"))
    assert httpx.post(f"{api}/runs/search", json={"experiment_ids": ["1"]}).json()["runs"]
    for auth, status in ((None, 401), ((owner[0], "guess"), 401), (owner, 200)):
        answer = httpx.post(f"{api}/registered-models/create", json={"name": "mine"}, auth=auth)
        assert answer.status_code == status
    assistant = f"{served.mlflow}/ajax-api/3.0/mlflow/assistant/config"
    assert httpx.get(assistant, auth=owner).status_code == 404

    command = served.bench.command_line("ingest")
    done = subprocess.run(command, env=served.environment, capture_output=True, check=True)
    assert b"temporary" not in done.stderr
    for log in served.bench.workspace.prefect_folder.glob("*.*"):
        assert log.is_dir() or owner[1].encode() not in log.read_bytes(), log


def test_a_killed_night_is_on_the_desk_is_notified_and_is_run_again(served, hook, page):
    bench = served.bench
    finished_run(served, "nightly")
    write_small_fleet(bench, operations=152, step=(100, 12))
    path = f"/deployments/{deployments(served)['nightly']['id']}/create_flow_run"
    night = served.api.post(path, json={}).json()["id"]

    def tasks():
        wanted = {"flow_runs": {"id": {"any_": [night]}}}
        return {
            task["state_type"] for task in served.api.post("/task_runs/filter", json=wanted).json()
        }

    def runs():
        wanted = {"deployments": {"name": {"any_": ["nightly"]}}}
        found = served.api.post("/flow_runs/filter", json=wanted).json()
        return [(run["name"].partition(":")[0], run["state_type"]) for run in found]

    wait_for(lambda: "RUNNING" in tasks())
    # The process that holds the night's lock is the one that runs the flow.
    lock = str(bench.workspace.warehouse_folder / "night.lock")
    (process,) = (
        child
        for child in psutil.Process(served.process.pid).children(recursive=True)
        if lock in {file.path for file in child.open_files()}
    )
    os.kill(process.pid, signal.SIGKILL)
    wait_for(Nights(bench.workspace).failure, 5)
    page.goto(served.report)
    assert "was killed" in page.locator(".banner").inner_text()
    assert bench.rows("SELECT status FROM fleet_status WHERE aircraft = 'A1'") == [("not updated",)]

    wait_for(lambda: ("retry", "COMPLETED") in runs())
    (message,) = (each for each in hook.messages if each["event"] == "run_failed")
    assert "was killed" in message["failures"]["night"]
    assert served.api.get(f"/flow_runs/{night}").json()["state_type"] == "CRASHED"
    assert "RUNNING" not in tasks()
    assert [name for name, _ in runs()].count("retry") == 1
    page.reload()
    assert page.locator(".banner").count() == 0
    assert bench.rows("SELECT count(DISTINCT operation) FROM indicators") == [(152,)]


def test_prefect_yaml_deploys_what_serve_does(served, tmp_path):
    ours = deployments(served)
    for deployment in ours.values():
        served.api.delete(f"/deployments/{deployment['id']}").raise_for_status()
    shutil.copy(CHECKOUT / "prefect.yaml", tmp_path)
    environment = served.environment | {
        "PREFECT_API_URL": f"{served.prefect}/api",
        "PREFECT_API_AUTH_STRING": served.login,
        "PREFECT_HOME": str(tmp_path),
        "ROTORWATCH_WORKSPACE": str(served.bench.workspace.root),
    }
    command = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    theirs = deployments(served)
    assert theirs.keys() == ours.keys()
    for name, deployment in theirs.items():
        served.api.post(f"/deployments/{deployment['id']}/pause_deployment")
        assert [deployment[key] for key in COMPARED] == [ours[name][key] for key in COMPARED]
        described = [
            {key: entry["description"] for key, entry in schema["properties"].items()}
            for schema in (found["parameter_openapi_schema"] for found in (deployment, ours[name]))
        ]
        assert described[0] == described[1]
    crons = {
        name: (entry["schedule"]["cron"], entry["schedule"]["timezone"])
        for name, deployment in theirs.items()
        for entry in deployment["schedules"]
    }
    default = ScheduleSettings()
    assert crons == {"nightly": (default.nightly, "UTC"), "weekly-sweep": (default.sweep, "UTC")}


def test_a_port_in_use_is_explained(served, bench, outside):
    port = served.ports["mlflow"]
    free = free_ports(2)
    options = ["--mlflow-port", port, "--prefect-port", free[0], "--report-port", free[1]]
    result = subprocess.run(
        bench.command_line("serve", *options),
        env=outside,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 2
    assert re.search(rf"port {port} is in use.*--mlflow-port", result.stderr)


def test_it_stops_cleanly(served):
    served.process.send_signal(signal.SIGINT)
    assert served.process.wait(timeout=120) == 0
    for port in served.ports.values():
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))
