"""Today's alerts, each alert with its evidence, and the forms that decide on it."""

import datetime as dt
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from http import HTTPStatus
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Path
from fastapi.responses import HTMLResponse, Response
from pydantic import BaseModel, ValidationError

from rotorwatch.alerts import desk
from rotorwatch.alerts.audit import audit_trail
from rotorwatch.alerts.watching import Watch, watched
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.history import EVENTS
from rotorwatch.core.outcome import Finding
from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.pages import tables
from rotorwatch.desk.visit import Visit, Visiting, csv_download, not_found
from rotorwatch.report.evidence import evidence_for
from rotorwatch.report.gathering import FINDINGS
from rotorwatch.warehouse.connection import Warehouse

router = APIRouter()

AlertId = Annotated[int, Path(ge=0, lt=2**31)]


class Entry(BaseModel):
    """What any of an alert's forms may send."""

    seen: str
    """The alert's revision when its page was made."""
    by: str = ""
    note: str = ""
    on: str = ""
    state: Literal["acknowledged", "watching", "closed", "open", ""] = ""
    outcome: str = ""
    event: str = ""
    component: str = ""
    serial: str = ""
    entry_id: int = 0
    work_order: str | None = None

    @property
    def text(self) -> str | None:
        return self.note.replace("\r\n", "\n").strip() or None

    @property
    def when(self) -> dt.date | None:
        parse = dt.datetime.fromisoformat if "T" in self.on else dt.date.fromisoformat
        try:
            return parse(self.on) if self.on else None
        except ValueError:
            raise ConfigurationError(f"{self.on!r} is not a date like 2026-03-31") from None


Entered = Annotated[Entry, Form()]


@router.api_route("/", methods=["GET", "HEAD"])
def today(visit: Visiting) -> Response:
    morning = visit.site.morning()
    watches = visit.published.watches(morning)
    return visit.page(
        "home.html",
        **morning.first_page(),
        watches={watch.alert["id"]: watch for watch in watches},
        unreviewed=[each for each in visit.published.reviews(morning) if each.why_due],
    )


@router.get("/alerts")
def every_alert(visit: Visiting, aircraft: str | None = None) -> Response:
    with visit.published.turn():
        rows = desk.ranked_alerts(visit.workspace, everything=True)
    rows = [row for row in rows if aircraft in {None, row["aircraft"]}]
    grid = tables.alerts_grid(rows, "No alert has been raised.", page_size=50)
    unanswered = tables.alerts_grid([row for row in rows if desk.lacks_outcome(row)])
    asked = replace(unanswered, name="unanswered", title="Ended by work: say what was found")
    grid = replace(grid, title="Every alert") if asked.rows else grid
    return visit.page(
        "tables.html",
        title="Alerts",
        aircraft=aircraft,
        grids=[asked, grid],
        download="/alerts/all.csv",
    )


@router.get("/alerts/all.csv")
def alerts_as_csv(visit: Visiting) -> Response:
    """With the decisions made since the last run, which the report's own file lacks."""
    with visit.published.turn():
        rows = desk.ranked_alerts(visit.workspace, everything=True)
    return csv_download("alerts", desk.EXPORT_COLUMNS, rows)


@router.get("/watching")
def watching(visit: Visiting) -> Response:
    watches = visit.published.watches(visit.site.morning())
    return visit.page("watching.html", watches=[(each, _readings(each)) for each in watches])


@router.get("/alerts/{alert_id}")
def one_alert(visit: Visiting, alert_id: AlertId) -> Response:
    if typed := visit.resumed():
        with suppress(ValidationError):
            why = "nothing has been recorded yet. What you typed is in its form: send it again"
            return _alert_page(
                visit, alert_id, typed=Entry.model_validate(typed | {"seen": ""}), error=why
            )
    return _alert_page(visit, alert_id)


@router.post("/alerts/{alert_id}/decide")
def decide(visit: Visiting, alert_id: AlertId, entry: Entered) -> Response:
    def change() -> str:
        if not entry.state:
            raise ConfigurationError("choose to acknowledge, watch, close or reopen")
        if entry.state == "closed" and not entry.outcome:
            raise ConfigurationError("choose an outcome to close with")
        (alert,) = desk.decide(
            visit.workspace, [alert_id], entry.state,
            by=visit.name(entry.by), finding=entry.text, outcome=entry.outcome or None,
            on=entry.when, seen=entry.seen,
        )  # fmt: skip
        state = "being watched" if entry.state == "watching" else entry.state
        return f"Alert {alert_id} is {state}. {alert['effect']}"

    return _attempt(visit, alert_id, entry, change)


@router.post("/alerts/{alert_id}/maintenance")
def record_maintenance(visit: Visiting, alert_id: AlertId, entry: Entered) -> Response:
    def change() -> str:
        desk.record_maintenance(
            visit.workspace, alert_id, entry.event,
            by=visit.name(entry.by), note=entry.text, on=entry.when,
            component=entry.component or None, serial=entry.serial or None, seen=entry.seen,
        )  # fmt: skip
        return f"The {entry.event} is recorded, and the next run takes it into account."

    return _attempt(visit, alert_id, entry, change)


@router.post("/alerts/{alert_id}/work-order")
def work_order(visit: Visiting, alert_id: AlertId, entry: Entered) -> Response:
    def change() -> str:
        number, by = entry.work_order or "", visit.name(entry.by)
        alert = desk.set_work_order(visit.workspace, alert_id, number, by=by, seen=entry.seen)
        told = f"work order {alert['work_order']}" if alert["work_order"] else "no work order"
        return f"Alert {alert_id} has {told}."

    return _attempt(visit, alert_id, entry, change)


@router.get("/alerts/{alert_id}/evidence.html")
def evidence(visit: Visiting, alert_id: AlertId) -> Response:
    with visit.published.warehouse() as warehouse:
        if warehouse.value("desk_pages.findings", id=alert_id) is None:
            raise not_found(f"alert {alert_id}")
        file = evidence_for(visit.workspace, alert_id)
    headers = {"Content-Disposition": f'attachment; filename="{file.name}"'}
    return HTMLResponse(file.page, headers=headers)


@router.post("/alerts/{alert_id}/undo")
def undo(visit: Visiting, alert_id: AlertId, entry: Entered) -> Response:
    def change() -> str:
        own = desk.alert_with_history(visit.workspace, alert_id)[0]["maintenance"]
        if not any(each["id"] == entry.entry_id for each in own):
            raise ConfigurationError(f"alert {alert_id} has no entry {entry.entry_id}")
        by = visit.name(entry.by)
        desk.undo(visit.workspace, entry.entry_id, by=by, note=entry.text, seen=entry.seen)
        return "The entry is undone, and the next run judges the readings without it."

    return _attempt(visit, alert_id, entry, change)


def _attempt(visit: Visit, alert_id: int, entry: Entry, change: Callable[[], str]) -> Response:
    """A refusal shows the alert as it now stands, with what was typed still in its form."""
    try:
        with visit.published.turn():
            return visit.see(f"/alerts/{alert_id}", change())
    except ConfigurationError as error:
        is_conflict = isinstance(error, desk.ConflictError)
        status = HTTPStatus.CONFLICT if is_conflict else HTTPStatus.BAD_REQUEST
        return _alert_page(visit, alert_id, status, error=str(error), typed=entry)


def _alert_page(
    visit: Visit, alert_id: int, status: int = HTTPStatus.OK, **refusal: Any
) -> Response:
    with visit.published.warehouse() as warehouse:
        stored = warehouse.value("desk_pages.findings", id=alert_id)
        if stored is None:
            raise not_found(f"alert {alert_id}")
        alert, _ = desk.alert_with_history(visit.workspace, alert_id)
        is_watched = alert["state"] == "watching"
        watches = watched(visit.workspace, alert_id=alert_id) if is_watched else []
        return visit.page(
            "alert.html",
            status,
            alert=alert,
            aircraft=alert["aircraft"],
            findings=_distinct(FINDINGS.validate_json(stored)),
            life=warehouse.records(
                "desk_overview.lives", aircraft=alert["aircraft"], component=alert["subject"]
            ),
            sources=_sources(warehouse, alert),
            watches=[(each, _readings(each)) for each in watches],
            trail=audit_trail(visit.workspace, alert_id=alert_id)[::-1],
            lacks_outcome=desk.lacks_outcome(alert),
            outcomes=desk.OUTCOMES,
            events=EVENTS,
            max_note=desk.MAX_FINDING_LENGTH,
            **{"typed": Entry(seen=""), **refusal},
        )


def _distinct(findings: list[Finding]) -> list[Finding]:
    """An amber limit has the same chart as its red one, and adds nothing to it."""
    return [
        each
        for at, each in enumerate(findings)
        if not (each.limit and each.charts and any(each.charts == e.charts for e in findings[:at]))
    ]


def _sources(warehouse: Warehouse, alert: dict[str, Any]) -> list[Grid]:
    """The series, flights and acquisitions that the alert rests on."""
    span = {"aircraft": alert["aircraft"], "start": alert["first_seen"], "end": alert["last_seen"]}
    parts = warehouse.records("desk_pages.alert_series", id=alert["id"], aircraft=alert["aircraft"])
    columns = (
        Column("component", "Component", links.component),
        tables.INDICATOR,
    )
    events = warehouse.records("desk_flights.events", flight=None, **span)
    flights = warehouse.records("desk_flights.flights", **span)
    acquisitions = warehouse.records("desk_flights.acquisitions", component=None, **span)
    return [
        Grid("series", "Series, the likeliest source first", columns, parts, page_size=8),
        tables.events_grid(events if "events" in alert["analyses"] else []),
        tables.flights_grid(flights),
        tables.acquisitions_grid(acquisitions),
    ]


def _readings(watch: Watch) -> Grid:
    rows = [vars(each) | {"aircraft": watch.alert["aircraft"]} for each in watch.readings[::-1]]
    columns = (
        Column("timestamp", "Time (UTC)"),
        Column("operation", "Operation"),
        Column("component", "Component"),
        tables.INDICATOR,
        Column("value", "Reading"),
        Column("threshold", "Threshold"),
    )
    name = f"readings-{watch.alert['id']}"
    return Grid(name, "Readings since the decision", columns, rows, page_size=10)
