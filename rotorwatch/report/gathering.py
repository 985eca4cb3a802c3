"""Collects what the morning report shows from the warehouse."""

import datetime as dt
import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from rotorwatch.alerts.desk import LIVE_STATES
from rotorwatch.alerts.reconcile import NEWS_LASTS, is_news
from rotorwatch.core import clock
from rotorwatch.core.analyses import ANALYSES, Analysis
from rotorwatch.core.content import Block, Section, Table
from rotorwatch.core.outcome import Finding, Outcome
from rotorwatch.core.text.labels import remark_in_words
from rotorwatch.core.text.wording import count, listing
from rotorwatch.report.fleet_status import GAP_TITLES, AircraftStatus, read_fleet
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse

_NAMED = 2


def _data_quality(
    warehouse: Warehouse, run_started_at: dt.datetime
) -> tuple[dict[str, str], Section]:
    """Headlines, and the section. A record that was rejected is also a gap on its aircraft."""
    since = run_started_at - NEWS_LASTS
    rejected, unmatched, removals, spellings = (
        warehouse.frame(f"report_records.{name}", since=since)
        for name in ("rejected", "unmatched", "removals", "spellings")
    )
    # An inspection changes no result, and every log has many of parts that nothing measures.
    mattering = unmatched[unmatched.pop("matters")]
    fresh_removals, joined = (frame[frame.pop("is_news")] for frame in (removals, spellings))
    headlines = {
        "Unmatched records": _unmatched(mattering),
        "Rows removed": listing(
            (
                f"{count(row.Records, 'record')} {row.Why} in {row.File}"
                for row in fresh_removals.itertuples()
            ),
            _NAMED,
        ),
        "Names joined": listing(
            (f"{row.Spelling} is read as {row.Name}" for row in joined.itertuples()), _NAMED
        ),
    }
    remarked = warehouse.frame("report.files_with_remarks")
    remarked["Remarks"] = remarked["Remarks"].map(remark_in_words)
    tables = {
        "Maintenance records and limits that were rejected": rejected,
        "Records that match no data": unmatched,
        "Rows removed, which rotorwatch removed can restore": removals,
        "Spellings that are read as one name": spellings,
        "Files loaded with remarks": remarked,
        "Sensors and flight state": warehouse.frame("report.quality_flags"),
        "Conflicts between files": warehouse.frame("report.conflicts"),
    }
    (totals,) = warehouse.records("report.file_totals")
    blocks: list[Block] = [
        f"{count(totals['files'], 'file')} in the warehouse: {count(totals['loaded'], 'row')} "
        f"loaded and {totals['rejected']:,} rejected.",
        *(Table.of(title, frame) for title, frame in tables.items() if len(frame)),
    ]
    told = {title: text for title, text in headlines.items() if text}
    return told, Section(title="Data quality", blocks=blocks)


def _unmatched(rows: pd.DataFrame) -> str:
    names = [
        f"{row.Kind} {row.Name}" + ("" if pd.isna(row.Nearest) else f" (nearest: {row.Nearest})")
        for row in rows.drop_duplicates(["Kind", "Name"]).itertuples()
    ]
    return f"no data has {listing(names, _NAMED)}" if names else ""


_FAILED = ("failed", "misconfigured")
FINDINGS = TypeAdapter(list[Finding])
_SECTIONS = TypeAdapter(list[Section])
_MOST_CHARTED = 200
"""With the charts of more alerts than this, the report is slow to write and to open."""


@dataclass(frozen=True)
class Results:
    """The analyses' sections. They are slow to read, and the desk's first page needs none."""

    stored: Mapping[str, str]
    """As JSON, by analysis in running order."""
    maintenance: pd.DataFrame

    @cached_property
    def sections(self) -> dict[str, list[Section]]:
        """All that each analysis gave, by its name."""
        return {name: _SECTIONS.validate_json(text) for name, text in self.stored.items()}

    @cached_property
    def pages(self) -> dict[Analysis, list[Section]]:
        pages = {
            analysis: [each for each in self.sections.get(analysis.name, ()) if not each.aircraft]
            for analysis in ANALYSES
        }
        return {analysis: sections for analysis, sections in pages.items() if sections}

    @cached_property
    def by_aircraft(self) -> dict[str, list[Section]]:
        pages = defaultdict(list)
        for section in itertools.chain(*self.sections.values()):
            if section.aircraft is not None:
                pages[section.aircraft].append(section)
        events = self.maintenance.rename(columns=str.capitalize)
        whole = Table.of("", events, limit=len(events))
        for aircraft, rows in itertools.groupby(whole.rows, key=lambda row: str(row[0])):
            table = Table(title="", columns=whole.columns[1:], rows=[row[1:] for row in rows])
            pages[aircraft].append(Section(title="Latest maintenance", blocks=[table]))
        return dict(pages)


@dataclass(frozen=True, eq=False)
class Morning:
    run: dict[str, Any]
    steps: list[dict[str, Any]]
    failures: dict[str, str]
    """Step to cause."""
    alerts: list[dict[str, Any]]
    """All of them, ranked, each with ``is_live`` and ``news``; the first also with ``findings``."""
    fleet: dict[str, AircraftStatus]
    files_set_aside: list[dict[str, Any]]
    notices: list[str]
    results: Results
    data_quality: Section
    headlines: dict[str, str]
    """What is odd about the records, for the first screen: a few words, and a sentence."""
    drawn: dict[tuple[int, int], tuple[object, str]] = field(default_factory=dict)
    """The report's parts, by the identity of what each shows. A decision changes few of them."""

    def first_page(self) -> dict[str, Any]:
        """What the report and the desk both open with, for their templates."""
        fleet, rest = list(self.fleet.values()), [a for a in self.alerts if not a["is_live"]]
        return {
            "morning": self,
            "live": [alert for alert in self.alerts if alert["is_live"]],
            "closed": [alert for alert in rest if alert["is_showing"]],
            "ended": [alert for alert in rest if alert["news"] == "ended"],
            "fleet": fleet,
            "gaps": {gap: [each for each in fleet if gap in each.gaps] for gap in GAP_TITLES},
        }


def stored_outcomes(warehouse: Warehouse, known: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """The latest outcome of each analysis, in running order. Those ``known`` are not read again."""
    found = {}
    for name in (analysis.name for analysis in ANALYSES):
        if name in known:
            found[name] = known[name]
        elif stored := warehouse.value("runs.outcome", analysis=name):
            found[name] = Outcome.model_validate_json(stored)
    return found


def gather_morning(
    warehouse: Warehouse, settings: AlertSettings, *, run_id: str | None = None
) -> Morning:
    """The report of a run; by default the newest live one, if there has been one."""
    failed_night = warehouse.value("coverage.failed_night")
    run = next(iter(warehouse.records("report.run", run_id=run_id)), None) or _no_run()
    run_id = run["run_id"]
    until = clock.end_of(run["as_of"])
    lasting = ["ingest", "sensors", *(analysis.name for analysis in ANALYSES)]
    steps = warehouse.records("report.steps", run_id=run_id, lasting=lasting)
    failures = {"night": failed_night} if failed_night else {}
    failures |= {step["step"]: step["summary"][0] for step in steps if step["status"] in _FAILED}
    stored = {row["analysis"]: row for row in warehouse.records("report.outcomes_to_show")}
    outcomes = {a.name: stored[a.name] for a in ANALYSES if a.name in stored}
    files_set_aside = warehouse.records("report.files_set_aside")
    alerts = _alerts(warehouse, run)
    fleet = read_fleet(warehouse, settings, alerts)
    notices = [notice for outcome in outcomes.values() for notice in outcome["notices"]]
    if run_id is None:
        notices.append("No night has run yet.")
    elif unrun := [a.name for a in ANALYSES if a.name not in outcomes and a.name not in failures]:
        notices.append(f"Not run: {', '.join(unrun)}.")
    results = Results(
        {name: outcome["sections"] for name, outcome in outcomes.items()},
        warehouse.frame("report.maintenance", until=until),
    )
    headlines, quality = _data_quality(warehouse, run["started_at"])
    return Morning(
        run, steps, failures, alerts, fleet, files_set_aside, notices, results, quality, headlines
    )


def _no_run() -> dict[str, Any]:
    return {
        "run_id": None,
        "started_at": clock.now(),
        "as_of": None,
        "trial": None,
        "is_simulated": False,
    }


def _alerts(warehouse: Warehouse, run: dict[str, Any]) -> list[dict[str, Any]]:
    alerts = warehouse.records("alerts.ranked", everything=True)
    shown = [
        alert["id"] for alert in alerts if alert["state"] in LIVE_STATES or alert["is_showing"]
    ]
    charted = warehouse.execute("alerts.findings", ids=shown[:_MOST_CHARTED])
    findings = dict(charted.fetchall())
    changes = {"ended_at": "ended", "raised_at": "new", "worsened_at": "worse"}
    for alert in alerts:
        alert["is_live"] = alert["state"] in LIVE_STATES
        is_shown = alert["is_live"] or alert["is_showing"]
        alert["findings"] = (
            FINDINGS.validate_json(findings[alert["id"]]) if alert["id"] in findings else []
        )
        news = [word for at, word in changes.items() if is_news(alert[at], run["started_at"])]
        alert["news"] = news[0] if news and (is_shown or news[0] == "ended") else None
    return alerts
