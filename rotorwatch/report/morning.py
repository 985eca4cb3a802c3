"""Writes the morning report: one HTML file that opens offline, and the alerts as CSV."""

import base64
import datetime as dt
import hashlib
import json
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from markupsafe import Markup

from rotorwatch.alerts.desk import EXPORT_COLUMNS
from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.arrays import grouped
from rotorwatch.core.files import safe_name, write_atomically
from rotorwatch.core.text.labels import in_words
from rotorwatch.core.text.tables import records_to_csv
from rotorwatch.core.text.templating import render
from rotorwatch.core.text.wording import figure, listing, or_more
from rotorwatch.core.workspace import Workspace
from rotorwatch.report.fleet_status import STATE_TITLES
from rotorwatch.report.gathering import Morning
from rotorwatch.report.plain import plain_blocks, plain_chart
from rotorwatch.report.svg import to_svg

LIVE_REPORT = "report.html"


def write_report(workspace: Workspace, morning: Morning) -> Path:
    """A live report is also kept under its day. A trial's is kept apart."""
    page, folder = render_report(morning), workspace.reports_folder
    if morning.run["trial"]:
        path = workspace.trial_reports_folder(morning.run["run_id"]) / LIVE_REPORT
        write_atomically(path, page)
        if morning.run["as_of"]:
            write_atomically(path := folder / f"as-of-{morning.run['as_of']}.html", page)
        return path
    dated = folder / f"report-{morning.run['started_at']:%Y-%m-%d}.html"
    # A later night's failure is no part of that day's record.
    if morning.run["run_id"] and not ("night" in morning.failures and dated.exists()):
        write_atomically(dated, page)
    write_atomically(folder / "alerts.csv", records_to_csv(EXPORT_COLUMNS, morning.alerts))
    write_atomically(folder / LIVE_REPORT, page)
    return folder / LIVE_REPORT


def render_report(morning: Morning) -> str:
    script = files("rotorwatch.report").joinpath("templates/report.js").read_text(encoding="utf-8")

    def once(shown: object, variant: int = 0, *, caller: Callable[[], str]) -> str:
        if (key := (id(shown), variant)) not in morning.drawn:
            morning.drawn[key] = shown, caller()  # held, so that nothing else takes its identity
        return morning.drawn[key][1]

    return render(
        "report/report.html",
        **morning.first_page(),
        alerts_by_aircraft=grouped(morning.alerts, lambda alert: alert["aircraft"]),
        titles=STATE_TITLES,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        once=once,
        anchor=safe_name,
        from_json=json.loads,
        **PRESENTING,
    )


def cell_text(value: Any) -> str:
    """
    >>> [cell_text(value) for value in (None, True, 12.3456, ["a", "b"])]
    ['', 'yes', '12.35', 'a, b']
    """
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case float():
            return figure(value)
        case list():
            return ", ".join(map(cell_text, value))
        case dt.datetime():
            return f"{value:%Y-%m-%d %H:%M}"
    return str(value)


def seen_text(alert: Mapping[str, Any]) -> str:
    """When, and by which analyses.

    >>> noon = dt.datetime.fromisoformat("2026-03-01 12:00")
    >>> seen_text({"first_seen": noon, "last_seen": noon, "analyses": "prognosis"})
    '2026-03-01 12:00 UTC, by the remaining life analysis'
    """
    times = dict.fromkeys(cell_text(alert[end]) for end in ("first_seen", "last_seen"))
    titles = {analysis.name: analysis.title.lower() for analysis in ANALYSES}
    names = [titles.get(name, name) for name in alert["analyses"].split(", ")]
    noun = "analyses" if names[1:] else "analysis"
    return f"{' to '.join(times)} UTC, by the {listing(names, len(names))} {noun}"


PRESENTING: dict[str, Any] = {
    "svg": lambda chart: to_svg(plain_chart(chart)),
    "cell": cell_text,
    "seen": seen_text,
    "kind": lambda block: type(block).__name__.lower(),
    "in_words": in_words,
    "or_more": or_more,
    "plain_blocks": plain_blocks,
}
"""What the macros of ``parts.html`` call."""
