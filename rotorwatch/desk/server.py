"""Runs the desk in the background of ``rotorwatch serve``."""

import logging
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import uvicorn

from rotorwatch.core import addresses
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.desk.app import create_app
from rotorwatch.desk.site import Site

log = logging.getLogger(__name__)

_TEND_EVERY_S = 0.5


@dataclass(frozen=True)
class RunningDesk:
    thread: threading.Thread

    def check(self) -> None:
        if not self.thread.is_alive():
            raise RotorwatchError("the desk stopped")


def desk_url(site: Site, port: int) -> str:
    settings = site.desk_settings
    host = addresses.name_to_reach(site.host)
    host = next(iter(settings.host_names), host) if site.is_exposed else host
    return f"{'https' if settings.certificate else 'http'}://{host}:{port}"


@contextmanager
def serving_desk(site: Site, port: int) -> Iterator[RunningDesk]:
    server, stopping = uvicorn.Server(_config(site)), threading.Event()
    if site.is_exposed and not site.desk_settings.certificate:
        log.warning("Passwords cross the network in the clear; see certificate under [desk]")

    def tend() -> None:
        while not stopping.is_set():
            site.tend()
            stopping.wait(_TEND_EVERY_S)

    with addresses.listening(site.host, port) as listener:
        answering = threading.Thread(target=server.run, args=([listener],), daemon=True)
        tending = threading.Thread(target=tend, daemon=True)
        answering.start()
        tending.start()
        try:
            yield RunningDesk(answering)
        finally:
            stopping.set()
            server.should_exit = True
            site.runner.stop()
            answering.join(10)
            tending.join(10)


def _config(site: Site) -> uvicorn.Config:
    settings, root = site.desk_settings, site.workspace.root
    config = uvicorn.Config(
        create_app(site),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="critical",
        server_header=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=root / settings.certificate if settings.certificate else None,
        ssl_keyfile=root / settings.private_key if settings.private_key else None,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise ConfigurationError(
            f"desk.certificate {settings.certificate} or its key cannot be used: {explain(error)}"
        ) from error
    return config
