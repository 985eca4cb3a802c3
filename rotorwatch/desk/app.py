"""The desk as a web application, run in the background of ``rotorwatch serve``."""

import logging
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from importlib.resources import files
from pathlib import Path

import uvicorn
from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, Response
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.desk.guard import Guard
from rotorwatch.desk.pages import (
    acquisitions,
    alerts,
    analyses,
    dropping,
    fleet,
    flights,
    learning,
    parts,
    reviews,
    series,
    signing,
)
from rotorwatch.desk.site import Site
from rotorwatch.desk.visit import OutdatedFormError, Visit, check_form_token
from rotorwatch.settings import addresses

log = logging.getLogger(__name__)


def create_app(site: Site) -> Guard:
    # FastAPI's own documentation pages load from the internet.
    app = FastAPI(openapi_url=None, dependencies=[Depends(check_form_token)])
    app.state.site = site
    looking = (alerts, reviews, fleet, analyses, series, parts, flights, acquisitions)
    for pages in (*looking, dropping, learning, signing):
        app.include_router(pages.router)
    app.add_api_route("/static/plotly.min.js", _plotly)
    app.mount("/static", StaticFiles(packages=[("rotorwatch.desk", "static")]))
    # Whatever is no page of the desk is a file of the report, at the address it has always had.
    site.workspace.reports_folder.mkdir(exist_ok=True)
    app.mount("/", StaticFiles(directory=site.workspace.reports_folder, html=True))
    for kind in (HTTPException, RequestValidationError, RotorwatchError, Exception):
        app.add_exception_handler(kind, _explain)
    return Guard(app, site)


def _plotly() -> FileResponse:
    path = Path(str(files("plotly").joinpath("package_data/plotly.min.js")))
    return FileResponse(path, headers={"Cache-Control": "private, max-age=86400"})


def _explain(request: Request, error: Exception) -> Response:
    status: int
    if isinstance(error, HTTPException):
        status, why = error.status_code, error.detail
        if why == HTTPStatus.NOT_FOUND.phrase:
            is_report = request.url.path == "/report.html"
            why = "no night has run yet" if is_report else "there is nothing at this address"
    elif isinstance(error, RequestValidationError):
        problems = (f"{each['loc'][-1]}: {each['msg'].lower()}" for each in error.errors())
        status, why = HTTPStatus.BAD_REQUEST, "; ".join(problems)
    else:
        is_usage = isinstance(error, ConfigurationError)
        status = HTTPStatus.BAD_REQUEST if is_usage else HTTPStatus.INTERNAL_SERVER_ERROR
        why = explain(error)
        if not is_usage:
            log.warning("%s could not be shown: %s", request.url.path, why)
            log.debug("Traceback", exc_info=error)
    back = error.back if isinstance(error, OutdatedFormError) else None
    title = HTTPStatus(status).phrase
    return Visit(request).page("error.html", status, title=title, error=why, back=back)


_TEND_EVERY_S = 0.5


def desk_url(site: Site, port: int) -> str:
    settings = site.desk_settings
    host = addresses.name_to_reach(site.host)
    host = next(iter(settings.host_names), host) if site.is_exposed else host
    return f"{'https' if settings.certificate else 'http'}://{host}:{port}"


@contextmanager
def serving_desk(site: Site, port: int) -> Iterator[Callable[[], None]]:
    """Yields a check, which raises if the desk has stopped."""
    server, stopping = uvicorn.Server(_config(site)), threading.Event()
    if site.is_exposed and not site.desk_settings.certificate:
        log.warning("Passwords cross the network in the clear; see certificate under [desk]")

    def tend() -> None:
        while not stopping.is_set():
            site.tend()
            stopping.wait(_TEND_EVERY_S)

    def check() -> None:
        if not answering.is_alive():
            raise RotorwatchError("the desk stopped")

    with addresses.listening(site.host, port) as listener:
        answering = threading.Thread(target=server.run, args=([listener],), daemon=True)
        tending = threading.Thread(target=tend, daemon=True)
        answering.start()
        tending.start()
        try:
            yield check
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
