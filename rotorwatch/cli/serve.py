"""``rotorwatch serve``: its servers as child processes, and its watch for killed nights."""

import logging
import os
import signal
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self
from uuid import UUID

import httpx
from filelock import FileLock, Timeout

from rotorwatch.cli.prefect_session import keep_prefect_in
from rotorwatch.core import clock
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.text.wording import count
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk.app import desk_url, serving_desk
from rotorwatch.desk.site import Site
from rotorwatch.settings import addresses
from rotorwatch.settings.addresses import LOOPBACK
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import AlertSettings, ScheduleSettings, TrackingSettings
from rotorwatch.tracking.tracker import Tracker, shown_uri, tracking_uri
from rotorwatch.warehouse.draft import turn_to_write
from rotorwatch.warehouse.nights import Night, Nights

log = logging.getLogger(__name__)

_ASK_PREFECT_EVERY_S = 10

_START_TIMEOUT_S = 300
_STOP_TIMEOUT_S = 20
_MAX_LOG_BYTES = 20 * 2**20


class NightWatch:
    def __init__(self, site: Site, nightly: UUID | None = None) -> None:
        """With no ``nightly`` deployment, as for the desk alone, nothing is run again."""
        self._site, self._nightly, self._nights = site, nightly, Nights(site.workspace)
        self._crashes_seen_until = clock.now()
        self._next_asking_s = 0.0

    def check(self) -> None:
        with self._site.showing_problem("Killed nights are not being followed up"):
            self._follow_up()

    def _follow_up(self) -> None:
        crashes = self._ask_prefect()
        failure = self._nights.failure()
        is_retry_due = failure and failure.is_retry_due and self._nightly
        if not (crashes or is_retry_due or (failure and not failure.is_told)):
            return
        from rotorwatch.pipeline.conducting import tell_of_failure

        try:
            turn = FileLock(self._site.workspace.lock_file, is_singleton=True).acquire(timeout=0)
        except Timeout:  # a run is under way, and it may make up for the failure
            return
        with turn, self._site.published.turn():
            known = self._nights.settle()
            for crash in crashes:
                if not known or known.prefect_run_id != crash.prefect_run_id:
                    self._nights.fail(crash)
                self._crashes_seen_until = clock.now()
            settings = self._site.settings.of(AlertSettings)
            if failure := tell_of_failure(self._site.workspace, settings):
                self._retry(failure)

    def _ask_prefect(self) -> list[Night]:
        if self._nightly is None or time.monotonic() < self._next_asking_s:
            return []
        # Prefect reads its settings on import, and serve has yet to make them when it imports this.
        from rotorwatch.scheduling.flow_runs import mark_killed_runs
        from rotorwatch.scheduling.recovery import crashed_at_start

        self._next_asking_s = time.monotonic() + _ASK_PREFECT_EVERY_S
        if killed := mark_killed_runs(self._site.workspace):
            log.info("Marked %s as crashed", count(len(killed), "killed run"))
        return crashed_at_start(self._nightly, self._crashes_seen_until)

    def _retry(self, failure: Night) -> None:
        if self._nightly and failure.is_retry_due:
            from rotorwatch.scheduling.recovery import retry

            retry_id = retry(failure, self._nightly)
            self._nights.amend(is_retry_due=False, retry_id=retry_id)
            if retry_id:
                log.info("A night was killed, so it starts again now")


class Server:
    def __init__(
        self, name: str, arguments: Sequence[str], environment: Mapping[str, str], logs: Path
    ) -> None:
        """``arguments`` follow ``python -m``."""
        self.name, self.log = name, logs / f"{name}.log"
        self.log.unlink(missing_ok=True)
        with self.log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=logs,
                env={**os.environ, **environment},
                start_new_session=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._signal(signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_TIMEOUT_S)
        self._signal(getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.wait()

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):
            if sys.platform == "win32":
                self._process.terminate()
            else:
                os.killpg(self._process.pid, number)

    def check(self) -> None:
        """Raise if it has stopped. Also keeps its log from growing for ever."""
        if self._process.poll() is not None:
            last = self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-1:]
            raise RotorwatchError(f"{self.name} stopped: {''.join(last)} (see {self.log})")
        if self.log.stat().st_size > _MAX_LOG_BYTES:
            os.truncate(self.log, 0)

    def wait_until_answering(self, url: str) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        with httpx.Client(trust_env=False, timeout=5) as client:
            while time.monotonic() < deadline:
                self.check()
                with suppress(httpx.TransportError):
                    if not client.get(url).is_server_error:
                        return
                time.sleep(0.25)
        raise RotorwatchError(f"{self.name} did not start in time (see {self.log})")


Check = Callable[[], None]
"""Called every second. Raises if everything must stop."""


def serve(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    site = Site(workspace, given.host or LOOPBACK)
    ports = {
        "prefect": given.prefect_port,
        "mlflow": given.mlflow_port,
        "report": given.report_port,
    }
    # Servers that the user already runs are used, and not started again.
    if given.desk_only or os.environ.get("PREFECT_API_URL"):
        del ports["prefect"]
    if given.desk_only or tracking_uri(workspace).startswith(("http://", "https://")):
        del ports["mlflow"]
    _stop_on_signals()
    with suppress(KeyboardInterrupt), addresses.sole_server(workspace), ExitStack() as stack:
        addresses.check_ports(ports, site.host)
        stack.callback(log.info, "Stopped")
        checks = (_start_desk if given.desk_only else _start)(site, ports, stack)
        while True:
            time.sleep(1)
            for check in checks:
                check()
    return 0


def _stop_on_signals() -> None:
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]

    def stop(*_: object) -> None:
        for number in numbers:  # a second signal must not cut the stopping short
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        is_under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, stop)


def _start_desk(site: Site, ports: dict[str, int], stack: ExitStack) -> list[Check]:
    url = desk_url(site, ports["report"])
    os.environ.setdefault(addresses.REPORTS_URL_VARIABLE, url)
    check_desk = stack.enter_context(serving_desk(site, ports["report"]))
    print(f"Desk     {url}/")
    print("No night is scheduled. Ctrl-C stops the desk.", flush=True)
    return [check_desk, NightWatch(site).check]


def _start(site: Site, ports: dict[str, int], stack: ExitStack) -> list[Check]:
    workspace, settings = site.workspace, site.settings
    keep_prefect_in(workspace)
    urls = {name: f"http://{LOOPBACK}:{port}" for name, port in ports.items()}
    urls["report"] = desk_url(site, ports["report"])
    variables = {
        "PREFECT_API_URL": os.environ.get("PREFECT_API_URL") or f"{urls['prefect']}/api",
        addresses.MLFLOW_UI_VARIABLE: urls.get("mlflow") or shown_uri(tracking_uri(workspace)),
        addresses.REPORTS_URL_VARIABLE: urls["report"],
    }
    for name, value in variables.items():
        os.environ.setdefault(name, value)
    login = addresses.keep_login(workspace) if ports.keys() & {"prefect", "mlflow"} else ""
    if "prefect" in ports:
        os.environ["PREFECT_API_AUTH_STRING"] = login
    from rotorwatch.scheduling import deployments, recovery

    deployments.check_schedules(settings.of(ScheduleSettings))
    log.info("Starting the servers; their logs are in %s", workspace.prefect_folder)
    servers = {}
    # A run that is under way has its own server on the same databases, and is waited for.
    with turn_to_write(workspace):
        if "prefect" in ports:
            servers["prefect"] = stack.enter_context(_prefect(workspace, ports["prefect"], login))
        if "mlflow" in ports:
            servers["mlflow"] = stack.enter_context(
                _mlflow(workspace, settings, ports["mlflow"], login)
            )
        for name, server in servers.items():
            server.wait_until_answering(urls[name] + ("/api" * (name == "prefect")) + "/health")
        deployed = deployments.deploy(
            workspace, settings.of(ScheduleSettings), is_own_server="prefect" in ports
        )
        addresses.announce(workspace, variables, has_own_prefect="prefect" in ports)
    # First, so that a retry is the one night that catches up.
    watch = NightWatch(site, deployed.ids["nightly"])
    watch.check()
    for line in recovery.catch_up(workspace, deployed.ids):
        log.info("%s", line)
    worker = ["prefect", "worker", "start", "--pool", deployed.work_pool, "--type", "process"]
    worker += ["--install-policy", "never", "--limit", "4"]
    servers["worker"] = stack.enter_context(Server("worker", worker, {}, workspace.prefect_folder))
    # Last, so that a run that it starts finds the servers, and is stopped before them.
    check_desk = stack.enter_context(serving_desk(site, ports["report"]))
    print(f"Prefect  {shown_uri(variables['PREFECT_API_URL']).removesuffix('/api')}")
    tracker = Tracker(workspace, settings.of(TrackingSettings).experiment)
    print(f"MLflow   {tracker.runs_page(variables[addresses.MLFLOW_UI_VARIABLE])}")
    print(f"Report   {urls['report']}/report.html")
    print(f"Desk     {urls['report']}/")
    if login:
        print(f"Login    user:password is in {addresses.login_file(workspace)}")
    print(f"Serving {len(deployed.ids)} deployments. Ctrl-C stops everything.", flush=True)
    return [*(server.check for server in servers.values()), check_desk, watch.check]


def _prefect(workspace: Workspace, port: int, login: str) -> Server:
    origins = f"http://{LOOPBACK}:{port},http://localhost:{port}"
    defaults = {
        # Prefect's own default would let any web page in the analyst's browser start a run.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origins,
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(workspace.prefect_folder / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_UI_API_URL": "/api",
    }
    arguments = ["prefect", "server", "start", "--host", LOOPBACK, "--port", str(port)]
    environment = defaults | dict(os.environ) | {addresses.LOGIN_VARIABLE: login}
    return Server("prefect", arguments, environment, workspace.prefect_folder)


def _mlflow(workspace: Workspace, settings: WorkspaceSettings, port: int, login: str) -> Server:
    # Two processes that create the store at once race, so it is made before the server starts.
    tracker = Tracker(workspace, settings.of(TrackingSettings).experiment)
    tracker.prepare()
    if tracker.problem:
        raise RotorwatchError(tracker.problem)
    artifacts = (workspace.mlruns_folder / "artifacts").as_uri()
    arguments = ["rotorwatch.cli.mlflow_server", tracker.uri, artifacts, str(port)]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", addresses.LOGIN_VARIABLE: login}
    return Server("mlflow", arguments, environment, workspace.prefect_folder)
