"""The desk as a web application."""

import logging
from http import HTTPStatus
from importlib.resources import files
from pathlib import Path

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
    dropping,
    fleet,
    flights,
    learning,
    series,
    signing,
)
from rotorwatch.desk.site import Site
from rotorwatch.desk.visit import Visit, check_form_token

log = logging.getLogger(__name__)


def create_app(site: Site) -> Guard:
    # FastAPI's own documentation pages load from the internet.
    app = FastAPI(openapi_url=None, dependencies=[Depends(check_form_token)])
    app.state.site = site
    for pages in (alerts, fleet, series, flights, acquisitions, dropping, learning, signing):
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
    return Visit(request).page("error.html", status, title=HTTPStatus(status).phrase, error=why)
