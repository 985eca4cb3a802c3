"""Serves a reports folder by itself, for programs that want no desk."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from rotorwatch.core.addresses import LOOPBACK


class _Handler(SimpleHTTPRequestHandler):
    def send_head(self) -> Any:
        # A web page can point a name of its own at loopback; its requests carry that name.
        if self.headers.get("Host", "").rsplit(":", 1)[0] not in {LOOPBACK, "localhost"}:
            self.send_error(HTTPStatus.FORBIDDEN)
            return None
        if urlsplit(self.path).path in {"/", "/report.html"}:
            self.path = "/report.html"
            if not Path(self.directory, "report.html").exists():
                self.send_error(HTTPStatus.NOT_FOUND, "No night has run yet")
                return None
        return super().send_head()

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")
        super().end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line each."""


@contextmanager
def serving_reports(folder: Path, port: int) -> Iterator[None]:
    with ThreadingHTTPServer((LOOPBACK, port), partial(_Handler, directory=str(folder))) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
