"""Dropping files on the desk, and what was made of every file."""

from http import HTTPStatus
from pathlib import Path, PurePosixPath
from typing import Annotated

from fastapi import APIRouter, Form
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from rotorwatch.alerts.audit import note_change
from rotorwatch.core.errors import InputError, explain
from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.uploads import Uploads, upload_path
from rotorwatch.desk.visit import Visit, Visiting
from rotorwatch.settings.ingest import IngestSettings

router = APIRouter()

_DROPS_SHOWN = 20
_FILES = (
    Column("path", "File"),
    Column("verdict", "Status"),
    Column("aircraft", "Aircraft"),
    Column("rows_loaded", "Rows read"),
    Column("rows_rejected", "Rows refused"),
    Column("remarks", "Remarks"),
)


@router.get("/files")
def every_file(visit: Visiting) -> Response:
    is_busy = visit.site.runner.is_busy  # asked first, so that a finished run's results are shown
    morning = visit.site.morning()
    with visit.published.warehouse() as warehouse:
        dropped = _uploads(visit).listed(warehouse)
        rows = _uploads(visit).every_file(warehouse)
    refused = [row for row in dropped[_DROPS_SHOWN:] if row["may_discard"]]
    return visit.page(
        "files.html",
        morning=morning,
        is_busy=is_busy,
        dropped=dropped[:_DROPS_SHOWN] + refused,
        grid=Grid("files", "Every file", _FILES, rows, "No file has been read."),
    )


@router.get("/files/running")
def is_running(visit: Visiting) -> Response:
    return JSONResponse(visit.site.runner.is_busy)


@router.put(links.UPLOAD)
async def upload(
    visit: Visiting, kind: str, name: str, aircraft: str = "", more: bool = False
) -> Response:
    """The body is the file. With ``more``, others follow, and the run waits for the last."""
    uploads = _uploads(visit)
    try:
        wanted = upload_path(kind, name, aircraft)
        length = visit.request.headers.get("content-length")
        if length is None or "transfer-encoding" in visit.request.headers:
            return PlainTextResponse("an upload must give its length", HTTPStatus.LENGTH_REQUIRED)
        try:
            uploads.check_size(int(length))
        except InputError as error:
            return PlainTextResponse(str(error), 413)
        with uploads.arriving() as partial:
            with partial.open("wb") as file:
                async for chunk in visit.request.stream():
                    file.write(chunk)
            path = await run_in_threadpool(_place, visit, partial, wanted)
    except (InputError, OSError, ClientDisconnect) as error:
        return PlainTextResponse(explain(error), HTTPStatus.BAD_REQUEST)
    if not more:
        visit.site.runner.ask()
    return PlainTextResponse(path, HTTPStatus.ACCEPTED)


@router.post("/files/run")
def run_now(visit: Visiting) -> Response:
    note_change(visit.workspace, "run started", by=visit.name())
    visit.site.runner.ask()
    return visit.see("/files", "A run has been asked for.")


@router.post("/files/discard")
def discard(visit: Visiting, path: Annotated[str, Form()]) -> Response:
    with visit.published.warehouse() as warehouse:
        _uploads(visit).discard(path, warehouse)
    note_change(visit.workspace, "upload discarded", by=visit.name(), subject=path)
    return visit.see("/files", f"{path} is discarded; the next run stops reporting it.")


def _uploads(visit: Visit) -> Uploads:
    return Uploads(visit.workspace, visit.site.settings.of(IngestSettings))


def _place(visit: Visit, partial: Path, wanted: PurePosixPath) -> str:
    with visit.published.warehouse() as warehouse:
        path = _uploads(visit).place(partial, wanted, warehouse)
    note_change(visit.workspace, "uploaded", by=visit.name(), subject=path)
    return path
