"""Gives a command a Prefect API: the configured one, or else a temporary server of its own."""

import logging
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.addresses import LOGIN_VARIABLE, LOOPBACK, new_login, served_addresses

log = logging.getLogger(__name__)

_START_TIMEOUT_S = 300


def keep_prefect_in(workspace: Workspace) -> None:
    """Call before importing Prefect. The user's own home and profile, if any, still apply."""
    if "PREFECT_HOME" not in os.environ:
        with suppress(RuntimeError):  # an account with no home folder has no profile
            profiles = Path.home() / ".prefect" / "profiles.toml"
            if profiles.exists():
                os.environ.setdefault("PREFECT_PROFILES_PATH", str(profiles))
        os.environ["PREFECT_HOME"] = str(workspace.prefect_folder)
        _spell_out_database(workspace.prefect_folder / "prefect.db")
    Path(os.environ["PREFECT_HOME"]).expanduser().mkdir(parents=True, exist_ok=True)
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = ",".join(filter(None, [exempt, LOOPBACK, "localhost"]))


def _spell_out_database(path: Path) -> None:
    """Prefect puts the path in an address as it is, where SQLAlchemy reads % and ? as syntax."""
    is_chosen = any(re.match(r"PREFECT_(API|SERVER)_DATABASE_", name) for name in os.environ)
    if re.search(r"%[0-9A-Fa-f]{2}|\?", str(path)) and not is_chosen:
        address = "sqlite+aiosqlite:///" + quote(path.as_posix(), safe="/: ")
        os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = address


@contextmanager
def prefect_session(workspace: Workspace) -> Iterator[Callable[[], None]]:
    """Yields a function that waits for the server, so that imports can be done meanwhile."""
    keep_prefect_in(workspace)
    for name, value in served_addresses(workspace).items():
        os.environ.setdefault(name, value)
    login = new_login()
    with ExitStack() as stack:
        # Where nothing could name a server, ours need not wait for Prefect's settings to say so.
        own = (
            None
            if _may_name_a_server(workspace)
            else stack.enter_context(_temporary_server(workspace, login))
        )
        from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

        url, server = PREFECT_API_URL.value(), None
        if not url:
            server = own or stack.enter_context(_temporary_server(workspace, login))
            assert server.stdout is not None
            url = f"http://{LOOPBACK}:{server.stdout.readline().decode().strip()}/api"
            stack.enter_context(
                temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: login})
            )
        _silence_console()
        stack.callback(_flush_to_server)
        yield partial(_wait_for, url, server, workspace)


def _may_name_a_server(workspace: Workspace) -> bool:
    files = (workspace.prefect_folder / "profiles.toml", Path(".env"), Path("prefect.toml"))
    return (
        any(name in os.environ for name in ("PREFECT_API_URL", "PREFECT_PROFILES_PATH"))
        or os.environ["PREFECT_HOME"] != str(workspace.prefect_folder)
        or any(map(Path.exists, files))
    )


@contextmanager
def _temporary_server(workspace: Workspace, login: str) -> Iterator["subprocess.Popen[bytes]"]:
    """It asks for ``login``, which is made for this command and written nowhere."""
    log.info("Starting a temporary Prefect server")
    workspace.prefect_folder.mkdir(exist_ok=True)
    with _server_log(workspace).open("wb") as errors:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "rotorwatch.cli.temporary_server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {LOGIN_VARIABLE: login},
            start_new_session=True,
        )
    with server:
        assert server.stdin is not None
        try:
            yield server
        finally:
            server.stdin.close()
            try:
                server.wait(timeout=20)
            except subprocess.TimeoutExpired:
                server.kill()


def _server_log(workspace: Workspace) -> Path:
    return workspace.prefect_folder / "temporary-server.log"


def _wait_for(
    url: str,
    server: "subprocess.Popen[bytes] | None",
    workspace: Workspace,
) -> None:
    from prefect.client.orchestration import get_client

    if server is None:
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise RotorwatchError(
                    f"the Prefect server at {url} does not answer ({error}); start it, or unset "
                    "PREFECT_API_URL to use a temporary one"
                )
        return
    port = int(url.removesuffix("/api").rpartition(":")[2] or 0)
    deadline = time.monotonic() + _START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        if _is_listening(port):
            return
        time.sleep(0.05)
    raise RotorwatchError(
        f"the temporary Prefect server did not start; see {_server_log(workspace)}"
    )


def _is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


def _silence_console() -> None:
    """Prefect's log, tracebacks and all, goes to its server. The terminal gets our summary."""
    import prefect.main  # noqa: F401  (importing it sets logging up)

    if not os.environ.get("ROTORWATCH_DEBUG"):
        logging.getLogger().handlers = [logging.NullHandler()]


def _flush_to_server() -> None:
    """Leaving before the last states and log lines are sent would lose them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=30)
    APILogWorker.drain_all(timeout=30)
