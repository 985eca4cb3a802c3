"""The daily review: which aircraft are due, and each one's download with the form that signs it."""

from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Form
from fastapi.responses import Response

from rotorwatch.alerts.desk import MAX_FINDING_LENGTH, ConflictError
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.text.labels import in_words, label_of
from rotorwatch.core.text.wording import listing
from rotorwatch.desk import links
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.visit import Visit, Visiting, csv_download, not_found
from rotorwatch.report import review as daily
from rotorwatch.report.fleet_status import STATE_TITLES

router = APIRouter()

Text = Annotated[str, Form()]
_SIGNED = (
    Column("reviewed_at", "Signed (UTC)"),
    Column("reviewed_by", "By"),
    Column("summary", "What was reviewed"),
    Column("note", "Note"),
)


@router.get("/reviews")
def every_review(visit: Visiting) -> Response:
    reviews = _in_order(visit)
    rows = [
        {
            "aircraft": each.aircraft,
            "state": each.status.state,
            "why": each.why_due,
            "last_data": each.status.last_data,
            **{
                name: (each.last or {}).get(name) for name in ("reviewed_at", "reviewed_by", "note")
            },
        }
        for each in reviews
    ]
    columns = (
        Column("aircraft", "Aircraft", links.review),
        Column("state", "Status", is_badge=True),
        Column("why", "Due for"),
        Column("last_data", "Newest data (UTC)"),
        Column("reviewed_at", "Last signed (UTC)"),
        Column("reviewed_by", "By"),
        Column("note", "Note"),
    )
    none = "Nothing waits for a review." if rows else "No aircraft has any data."
    grids = [
        Grid("due", "Due", columns, [row for row in rows if row["why"]], none, 100),
        Grid("done", "Reviewed", columns, [row for row in rows if not row["why"]], page_size=100),
    ]
    return visit.page("tables.html", title="Daily review", grids=grids, download="/reviews.csv")


@router.get("/reviews.csv")
def signatures_as_csv(visit: Visiting) -> Response:
    with visit.published.turn():
        return csv_download("reviews", daily.SIGNATURE_COLUMNS, daily.signatures(visit.workspace))


@router.get("/review")
def one_review(visit: Visiting, aircraft: str) -> Response:
    if typed := visit.resumed():
        why = "nothing has been signed yet. What you typed is in the form: send it again"
        return _page(visit, aircraft, typed=typed, error=why)
    return _page(visit, aircraft)


@router.post("/review/sign")
def sign(visit: Visiting, aircraft: str, seen: Text, note: Text = "", by: Text = "") -> Response:
    text, name = note.replace("\r\n", "\n").strip() or None, visit.name(by)
    try:
        with visit.published.turn():
            daily.sign(visit.workspace, aircraft, by=name, note=text, seen=seen)
    except ConfigurationError as error:
        status = HTTPStatus.CONFLICT if isinstance(error, ConflictError) else HTTPStatus.BAD_REQUEST
        return _page(visit, aircraft, status, typed={"note": note, "by": by}, error=str(error))
    return visit.see(links.review({"aircraft": aircraft}), f"{name} has signed for {aircraft}.")


def _in_order(visit: Visit) -> list[daily.Review]:
    """The most pressing first."""
    reviews = visit.published.reviews(visit.site.morning())
    return sorted(reviews, key=lambda each: list(STATE_TITLES).index(each.status.state))


def _page(visit: Visit, aircraft: str, status: int = HTTPStatus.OK, **refusal: Any) -> Response:
    morning = visit.site.morning()
    if aircraft not in morning.fleet:
        raise not_found(f"aircraft {aircraft}")
    waiting = [each for each in _in_order(visit) if each.why_due and each.aircraft != aircraft]
    with visit.published.warehouse() as warehouse:
        shown = daily.download_of(visit.workspace, warehouse, morning.fleet[aircraft])
    columns = (
        Column("subject", "Component", _subject_link),
        Column("on", "Flights"),
        Column("readings", "Readings", decimals=0),
        Column("missing", "Indicators missing"),
        Column("gap", "Status", is_badge=True),
        Column("reason", "Why", words=in_words),
        Column("last_judged", "Last judged (UTC)"),
        Column("hours_since", "Flying hours since"),
    )
    absent, present = (
        [_subject_row(each, shown) for each in subjects]
        for subjects in (shown.not_acquired, shown.acquired)
    )
    flights = [
        row | {key: row[key] or None for key in ("readings", "logs", "acquisitions")}
        for row in reversed(shown.flights)
    ]
    return visit.page(
        "review.html",
        status,
        shown=shown,
        closed=morning.fleet[aircraft].closed,
        waiting=waiting,
        grids=[
            Grid("absent", "Not acquired", columns, absent, "Every component has data.", 50),
            Grid("acquired", "Acquired", columns, present, "Nothing was acquired.", 50),
            Grid("flights", "Flights", _FLIGHTS, flights, page_size=8),
            Grid("signed", "Signed reviews", _SIGNED, shown.review.signatures[::-1], page_size=5),
        ],
        not_a_release=daily.NOT_A_RELEASE,
        max_note=MAX_FINDING_LENGTH,
        **{"typed": {}, **refusal},
    )


def _subject_row(each: daily.Acquired, shown: daily.Download) -> dict[str, Any]:
    return vars(each.entry) | {
        "aircraft": shown.review.aircraft,
        "has_series": each.flights is not None,
        "on": f"{each.flights:,} of {len(shown.flights):,}" if each.flights else None,
        "readings": each.readings or None,
        "missing": listing(label_of(n, has_unit=False) for n in each.missing)
        if each.is_acquired
        else None,
        "reason": each.why,
        "hours_since": round(each.hours_since, 1) if each.hours_since else None,
    }


def _subject_link(row: links.Row) -> str | None:
    return links.component({**row, "component": row["subject"]}) if row["has_series"] else None


_FLIGHTS = (
    Column("flight", "Flight", lambda row: links.flight(row) if row["logs"] else None),
    Column("starts_at", "Start (UTC)"),
    Column("readings", "Readings", decimals=0),
    Column("logs", "Logs"),
    Column("acquisitions", "Vibration acquisitions"),
)
