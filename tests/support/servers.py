import json
import os
import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from rotorwatch.cli.prefect_session import prefect_session
from rotorwatch.core.workspace import Workspace


@contextmanager
def prefect_server(folder):
    before = dict(os.environ)
    os.environ["PREFECT_HOME"] = str(folder / "home")
    try:
        with prefect_session(Workspace.at(folder)) as wait:
            from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL

            wait()
            os.environ["PREFECT_API_URL"] = PREFECT_API_URL.value()
            os.environ["PREFECT_API_AUTH_STRING"] = PREFECT_API_AUTH_STRING.value()
            yield PREFECT_API_URL.value()
    finally:
        os.environ.clear()
        os.environ.update(before)


def free_ports(number):
    with ExitStack() as stack:
        probes = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(number)
        ]
        return [probe.getsockname()[1] for probe in probes]


def wait_for(condition, timeout_s=300):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.25)
    return found


@contextmanager
def webhook_receiver():
    """A server with ``url``, the ``messages`` that it accepted, and the ``status`` it answers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.messages.append(body)
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.messages, server.status = [], 200
        server.url = f"http://127.0.0.1:{server.server_port}/secret-token"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
