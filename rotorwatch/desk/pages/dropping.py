"""Dropping files on the desk, and what was made of every file."""

from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Form
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from rotorwatch.alerts.audit import note_change
from rotorwatch.core.errors import InputError, explain
from rotorwatch.core.text.labels import remark_in_words
from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.sorting import FLIGHTS, Drop, Question
from rotorwatch.desk.uploads import Uploads, upload_path
from rotorwatch.desk.visit import Visit, Visiting, not_found
from rotorwatch.ingest.ledger import LOADED
from rotorwatch.ingest.versions import withdrawal
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.draft import turn_to_write

router = APIRouter()

_DROPS_SHOWN = 20
_FILES = (
    Column("path", "File"),
    Column("verdict", "Status"),
    Column("aircraft", "Aircraft"),
    Column("rows_read", "Rows read", decimals=0),
    Column("rows_rejected", "Rows rejected", decimals=0),
    Column("remarks", "Remarks"),
    Column("action", "", lambda row: links.address("/files/withdraw", path=row["path"])),
)


@router.get("/files")
def every_file(visit: Visiting) -> Response:
    is_busy = visit.site.runner.is_busy  # asked first, so that a finished run's results are shown
    morning = visit.site.morning()
    with visit.published.warehouse() as warehouse:
        dropped = _uploads(visit).listed(warehouse)
        rows = _uploads(visit).every_file(warehouse)
    for row in rows:
        row["action"] = "Withdraw" if row["holds_data"] and visit.visitor.may_decide else None
    for row in (*rows, *dropped):
        if row["status"] == LOADED:  # why a file was refused is told in its own columns' names
            row["remarks"] = remark_in_words(row["remarks"])
    refused = [row for row in dropped[_DROPS_SHOWN:] if row["may_discard"]]
    return visit.page(
        "files.html",
        morning=morning,
        is_busy=is_busy,
        dropped=dropped[:_DROPS_SHOWN] + refused,
        withdrawn=[row for row in rows if row["removal_id"]],
        grid=Grid("files", "Every file", _FILES, rows, "No file has been read."),
    )


@router.get("/files/running")
def is_running(visit: Visiting) -> Response:
    return JSONResponse(visit.site.runner.is_busy)


@router.put(links.UPLOAD)
async def upload(
    visit: Visiting,
    name: str,
    folder: str = "",
    kind: str = "",
    aircraft: str = "",
    confirmed: bool = False,
    more: bool = False,
) -> Response:
    """The body is the file. With ``more``, others follow, and the run waits for the last."""
    drop = Drop(name, tuple(filter(None, folder.split("/"))), kind, aircraft, confirmed)
    uploads = _uploads(visit)
    try:
        upload_path(kind or FLIGHTS, name, drop.folders)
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
            lines = await run_in_threadpool(_take, visit, partial, drop)
    except Question as question:
        return PlainTextResponse(str(question), HTTPStatus.CONFLICT, {"X-Needs": question.needs})
    except (InputError, OSError, ClientDisconnect) as error:
        return PlainTextResponse(explain(error), HTTPStatus.BAD_REQUEST)
    if not more:
        visit.site.runner.ask()
    return PlainTextResponse("\n".join(lines), HTTPStatus.ACCEPTED)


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


@router.get("/files/withdraw")
def ask_to_withdraw(visit: Visiting, path: str) -> Response:
    return visit.page("withdraw.html", file=_holding(visit, path))


@router.post("/files/withdraw")
def withdraw(visit: Visiting, path: Annotated[str, Form()]) -> Response:
    _holding(visit, path)  # a folder or a pattern would take more than was shown
    with turn_to_write(visit.workspace, may_wait=False):
        withdrawal.withdraw(visit.workspace, [path])
    note_change(visit.workspace, "file withdrawn", by=visit.name(), subject=path)
    visit.site.runner.ask()
    return visit.see("/files", f"{path} is withdrawn, and a run judges the fleet without it.")


@router.post("/files/restore")
def put_back(visit: Visiting, removal_id: Annotated[int, Form(ge=1, lt=2**31)]) -> Response:
    with turn_to_write(visit.workspace, may_wait=False):
        (removal,) = withdrawal.restore_removed(visit.workspace, [removal_id])
    note_change(visit.workspace, "file restored", by=visit.name(), subject=removal.path)
    visit.site.runner.ask()
    return visit.see("/files", f"{removal.path} is put back, and a run judges it.")


def _holding(visit: Visit, path: str) -> dict[str, Any]:
    with visit.published.warehouse() as warehouse:
        for row in warehouse.records("desk_files.all"):
            if row["path"] == path and row["holds_data"]:
                return row
    raise not_found(f"loaded file called {path}")


def _uploads(visit: Visit) -> Uploads:
    return Uploads(visit.workspace, visit.site.settings.of(IngestSettings))


def _take(visit: Visit, partial: Path, drop: Drop) -> list[str]:
    with visit.published.warehouse() as warehouse:
        paths, refusals = _uploads(visit).take(partial, drop, warehouse)
    for path in paths:
        note_change(visit.workspace, "uploaded", by=visit.name(), subject=path)
    return [*paths, *(f"✗ {each}" for each in refusals)]
