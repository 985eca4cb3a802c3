"""What other settings would have done: back-tests, adopting one, and the paper's sweep."""

import json
import math
from typing import Annotated, Any

from fastapi import APIRouter, Form, Query
from fastapi.responses import Response

from rotorwatch.backtest import adoption, presentation, store
from rotorwatch.backtest.comparison import Comparison, Pair
from rotorwatch.backtest.results import Backtest
from rotorwatch.core.content import Chart, Line, Table
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.visit import Visiting, not_found
from rotorwatch.settings.changes import describe
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import SWEPT

router = APIRouter()

_CHARTS_ON_A_PAGE = 12
_LISTED = (
    Column("id", "Back-test", lambda row: f"/backtests/{row['id']}"),
    Column("label", "Setting", lambda row: f"/backtests/{row['id']}"),
    Column("rank", "Rank"),
    Column("started_at", "Run (UTC)"),
    Column("first_day", "From"),
    Column("last_day", "To"),
    Column("alerted", "Faults alerted"),
    Column("false_alerts", "False alerts"),
    Column("undecided_alerts", "Undecided"),
    Column("found", "Planted faults found"),
)
_SWEEP_FIGURES = {
    "faults_alerted": "Faults with an alert",
    "faults_missed": "Faults with no alert",
    "false_alerts": "False alerts",
    "false_alerts_per_1000_operations": "False alerts per 1,000 operations",
    "undecided_alerts": "Undecided alerts",
    "lead_operations": "Warning (operations)",
    "iac": "IAC",
    "bar": "BAR",
}
_DECIMALS = {"false_alerts_per_1000_operations": 1, "iac": 3, "bar": 4}
"""As a back-test shows them. The other figures are counts."""


@router.get("/backtests")
def backtests(visit: Visiting) -> Response:
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records("backtests.list")
    for row in rows:
        row["label"] = describe(json.loads(row["settings"])) or "in use then"
        row["alerted"] = f"{row['faults_alerted']} of {row['faults']}" if row["faults"] else None
        row["found"] = f"{row['planted_found']} of {row['planted']}" if row["planted"] else None
    standing = adoption.standing_adoptions(visit.workspace)
    return visit.page(
        "backtests.html",
        grid=Grid("backtests", "The newest first", _LISTED, rows, page_size=30),
        adopted=standing[-1] if standing else None,
        describe=describe,
    )


@router.get("/backtests/{number}")
def backtest(visit: Visiting, number: int, page: Annotated[int, Query(ge=1)] = 1) -> Response:
    with visit.published.warehouse() as warehouse:
        try:
            stored = store.load(warehouse, number, with_charts=True)
        except ConfigurationError:
            raise not_found(f"back-test {number}") from None
        ranks = dict(warehouse.execute("backtests.beside", in_use_id=stored.in_use_id).fetchall())
        every = {
            at: stored.backtest
            if at == number
            else store.load(warehouse, at, with_charts=at == stored.in_use_id).backtest
            for at in ranks
        }
    own, in_use = stored.backtest, every[stored.in_use_id]
    comparison = Comparison(in_use, own) if own.changes else None
    pairs = comparison.changed if comparison else [Pair(alert, None) for alert in own.alerts]
    pages = max(math.ceil(len(pairs) / _CHARTS_ON_A_PAGE), 1)
    page = min(page, pages)
    return visit.page(
        "backtest.html",
        stored=stored,
        own=own,
        comparison=comparison,
        words=presentation,
        measures=presentation.measures_table(in_use, own if comparison else None),
        planted=presentation.planted_table({each.label: each for each in (in_use, own)}),
        planted_chart=presentation.planted_chart({each.label: each for each in every.values()}),
        ranking=_ranking(presentation.ranking_table(every, list(ranks.values()))),
        is_among_others=len(every) > (2 if comparison else 1),
        pairs=pairs[(page - 1) * _CHARTS_ON_A_PAGE : page * _CHARTS_ON_A_PAGE],
        total=len(pairs),
        page=page,
        pages=pages,
        **_standing(visit, number, own),
    )


def _ranking(table: Table) -> Grid:
    columns = [
        Column(
            name,
            name,
            (lambda row: f"/backtests/{row['Back-test']}") if name == "Setting" else None,
        )
        for name in table.columns
    ]
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    return Grid("ranking", table.title, columns, rows)


def _standing(visit: Visiting, number: int, own: Backtest) -> dict[str, Any]:
    """How its settings stand to the workspace's today."""
    workspace = visit.workspace
    try:
        is_written = adoption.is_in_use(workspace, own.changes)
        pins = adoption.overriding_pins(workspace, own.changes)
    except ConfigurationError as error:
        return {"obstacle": str(error)}
    newest = [each.subject for each in adoption.standing_adoptions(workspace)[-1:]]
    can_undo = newest == [f"back-test {number}"]
    return {"obstacle": None, "is_written": is_written, "pins": pins, "can_undo": can_undo}


@router.post("/backtests/{number}/adopt")
def adopt(visit: Visiting, number: int, by: Annotated[str, Form()] = "") -> Response:
    with visit.published.turn():
        said = adoption.adopt(visit.workspace, number, by=visit.name(by))
    return visit.see(f"/backtests/{number}", " ".join(said))


@router.post("/backtests/{number}/undo")
def undo(visit: Visiting, number: int, by: Annotated[str, Form()] = "") -> Response:
    said = adoption.undo(visit.workspace, by=visit.name(by), number=number)
    return visit.see(f"/backtests/{number}", " ".join(said))


@router.get("/sweep")
def sweep(visit: Visiting, method: str = "", setting: str = "") -> Response:
    settings = visit.site.settings.of(Settings)
    with visit.published.warehouse() as warehouse:
        rows = warehouse.records("desk_pages.sweep")
        (last_night,) = warehouse.records("backtests.live_figures", method=settings.alert_method)
    for row in rows:
        row["changes"] = _changes(row, settings)
        row["label"] = row["setting"] + " (in use)" * (not row["changes"])
    in_use = next((row for row in rows if not row["changes"]), None)
    asked = (row for row in rows if (row["method"], row["setting"]) == (method, setting))
    # The best is shown unasked only if it ranks above the settings in use.
    best = (row for row in rows[:1] if row["rank"] or not in_use)
    chosen = next(asked, None) or next(best, in_use)
    columns = (
        Column("rank", "Rank"),
        Column("method", "Method"),
        Column("label", "Setting", lambda r: visit.here({k: r[k] for k in ("method", "setting")})),
        *(
            Column(key, title, decimals=_DECIMALS.get(key, 0))
            for key, title in _SWEEP_FIGURES.items()
        ),
    )
    return visit.page(
        "sweep.html",
        grid=Grid("sweep", "Choose a setting to compare", columns, rows, page_size=50),
        chosen=chosen,
        in_use=in_use or last_night,
        is_from_last_night=not in_use,
        alert_method=settings.alert_method,
        pins=adoption.overriding_pins(visit.workspace, _stated(chosen)) if chosen else [],
        figures=_SWEEP_FIGURES,
        decimals=_DECIMALS,
        chart=_sweep_chart(rows, in_use or last_night),
    )


def _stated(row: dict[str, Any]) -> dict[str, Any]:
    """The settings that would alert as this row does."""
    wanted = {"alert_method": row["method"], **{name: row[name] for name in SWEPT}}
    return {f"thresholds.{name}": value for name, value in wanted.items() if value is not None}


def _changes(row: dict[str, Any], settings: Settings) -> dict[str, Any]:
    stated = _stated(row).items()
    return {key: v for key, v in stated if v != getattr(settings, key.partition(".")[2])}


def _sweep_chart(rows: list[dict[str, Any]], in_use: dict[str, Any]) -> Chart | None:
    scored = [row for row in rows if row["iac"] is not None and row["bar"] is not None]
    methods = {row["method"]: [r for r in scored if r["method"] == row["method"]] for row in scored}
    lines = [
        Line(label=name, x=[r["bar"] for r in own], y=[r["iac"] for r in own], style="points")
        for name, own in methods.items()
    ]
    if lines and in_use["iac"] is not None and in_use["bar"] is not None:
        own = {"x": [in_use["bar"]], "y": [in_use["iac"]]}
        lines.append(Line(label="in use", role="reference", style="points", **own))
    title = "Alarms before faults against alarms in healthy service: up and left is better"
    return Chart(title=title, x_label="BAR", y_label="IAC", lines=lines) if lines else None
