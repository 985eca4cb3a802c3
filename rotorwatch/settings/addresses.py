"""Where a workspace is being served, so that other commands use the same Prefect server."""

import errno
import json
import os
import secrets
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path

from filelock import FileLock, Timeout

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.files import write_atomically
from rotorwatch.core.workspace import Workspace

LOOPBACK = "127.0.0.1"
MLFLOW_UI_VARIABLE = "ROTORWATCH_MLFLOW_UI_URL"
REPORTS_URL_VARIABLE = "ROTORWATCH_REPORTS_URL"
LOGIN_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"
"""Holds the ``user:password`` that our servers ask for."""
_OWN_SERVER = "has_own_prefect"


def is_ip_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    """
    >>> [is_loopback(host) for host in ("localhost", "::1", "0.0.0.0", "127.0.0.1.example", "")]
    [True, True, False, False, False]
    """
    return ip_address(host).is_loopback if is_ip_address(host) else host.lower() == "localhost"


def name_to_reach(host: str) -> str:
    """What goes in a link to a server that listens on ``host``."""
    if not host or (is_ip_address(host) and ip_address(host).is_unspecified):
        return socket.gethostname()
    return f"[{host}]" if ":" in host else host


def listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family)


def check_ports(ports: Mapping[str, int], desk_host: str = LOOPBACK) -> None:
    """``ports`` is by server, as its option has it: ``prefect`` for ``--prefect-port``."""
    if len(set(ports.values())) < len(ports):
        raise ConfigurationError("each server needs a port of its own")
    for name, port in ports.items():
        host = desk_host if name == "report" else LOOPBACK
        try:
            listening(host, port).close()
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise ConfigurationError(f"{host} is not an address of this machine") from error
            raise ConfigurationError(
                f"port {port} is in use or not allowed ({os.strerror(error.errno)}); stop what is "
                f"using it, or choose another with --{name}-port"
            ) from error


@contextmanager
def sole_server(workspace: Workspace) -> Iterator[None]:
    workspace.prefect_folder.mkdir(exist_ok=True)
    try:
        held = FileLock(_lock_file(workspace)).acquire(timeout=2)
    except Timeout:
        raise ConfigurationError(
            f"{workspace.root} is already being served, and its ports are in use"
        ) from None
    with held:
        _addresses_file(workspace).unlink(missing_ok=True)
        try:
            yield
        finally:
            _addresses_file(workspace).unlink(missing_ok=True)


def login_file(workspace: Workspace) -> Path:
    return workspace.prefect_folder / "login"


def new_login() -> str:
    return f"rotorwatch:{secrets.token_urlsafe(24)}"


def keep_login(workspace: Workspace) -> str:
    """What the servers of ``serve`` ask for: the user's own, else the last one, else a new one."""
    path = login_file(workspace)
    try:
        # One that others could read, or that another account left, is no secret.
        is_secret = sys.platform == "win32" or not path.stat().st_mode & 0o077
        kept = path.read_text(encoding="utf-8").strip() if is_secret else None
    except OSError:
        kept = None
    login = os.environ.get(LOGIN_VARIABLE) or kept or new_login()
    write_atomically(path, f"{login}\n", is_private=True)
    return login


def announce(workspace: Workspace, variables: Mapping[str, str], *, has_own_prefect: bool) -> None:
    served = {**variables, _OWN_SERVER: has_own_prefect}
    write_atomically(_addresses_file(workspace), json.dumps(served))


def served_addresses(workspace: Workspace) -> dict[str, str]:
    """Environment variables that lead into the running servers; none if there are none."""
    if not _addresses_file(workspace).exists():
        return {}
    try:
        # A server that was killed leaves its file, but not its lock.
        with FileLock(_lock_file(workspace), timeout=0):
            return {}
    except Timeout:
        variables = json.loads(_addresses_file(workspace).read_text(encoding="utf-8"))
    # The password goes to no server but the one that it is for.
    is_used = os.environ.get("PREFECT_API_URL") in (None, variables["PREFECT_API_URL"])
    if (
        variables.pop(_OWN_SERVER, False)
        and is_used
        and "PREFECT_API_AUTH_STRING" not in os.environ
    ):
        variables["PREFECT_API_AUTH_STRING"] = _served_login(workspace)
    return variables


def _served_login(workspace: Workspace) -> str:
    try:
        return login_file(workspace).read_text(encoding="utf-8").strip()
    except OSError as error:
        raise ConfigurationError(
            f"{workspace.root} is being served, and its password in {login_file(workspace)} cannot "
            f"be read ({error.strerror}); run this as the user who started serve, or set "
            "PREFECT_API_AUTH_STRING"
        ) from error


def _lock_file(workspace: Workspace) -> Path:
    return workspace.prefect_folder / "serve.lock"


def _addresses_file(workspace: Workspace) -> Path:
    return workspace.prefect_folder / "serve.json"
