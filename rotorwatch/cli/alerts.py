"""``rotorwatch alerts`` and ``rotorwatch report``."""

import datetime as dt
import getpass
import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from rotorwatch.alerts import desk
from rotorwatch.alerts.audit import AUDIT_COLUMNS, audit_trail
from rotorwatch.alerts.entries import described
from rotorwatch.alerts.states import SHOWING
from rotorwatch.cli.output import print_rows
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.files import write_atomically
from rotorwatch.core.names import AIRCRAFT
from rotorwatch.core.text.tables import rows_to_csv
from rotorwatch.core.text.wording import printable
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.reading import open_published

_STATES = {
    "acknowledge": "acknowledged",
    "watch": "watching",
    "close": "closed",
    "reopen": "open",
}
_BRIEF_COLUMNS = ("id", "level", "state", "aircraft", "subject", "cause", "first_seen", "advice")
_READING_COLUMNS = ("timestamp", "operation", "component", "indicator", "value", "threshold")


def alerts(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    if given.aircraft is not None:
        _resolve_aircraft(workspace, given)
        _check_ids_are_its(workspace, given)
    actions = {
        "list": _list, "show": _show_each, "record": _record, "undo": _undo, "watched": _watched,
        "audit": _audit, "figures": _figures, "work-order": _work_order, "export": _export,
    }  # fmt: skip
    actions.get(given.action, _decide)(workspace, given)
    return 0


def _resolve_aircraft(workspace: Workspace, given: Namespace) -> None:
    """A misspelt aircraft has no alerts, which must not pass for a healthy one."""
    from rotorwatch.core.sections import suggestion
    from rotorwatch.warehouse.names import Names

    with open_published(workspace) as warehouse:
        known = [row["aircraft"] for row in warehouse.records("desk.aircraft")]
        spelling, given.aircraft = (
            given.aircraft,
            Names(warehouse).name_of(AIRCRAFT, given.aircraft),
        )
    if given.aircraft not in known:
        said = f"no aircraft is called {spelling}{suggestion(spelling, known)}"
        raise ConfigurationError(printable(said))


def _check_ids_are_its(workspace: Workspace, given: Namespace) -> None:
    for alert_id in given.ids:
        owner = desk.alert_with_history(workspace, alert_id)[0]["aircraft"]
        if owner != given.aircraft:
            raise ConfigurationError(
                printable(f"alert {alert_id} is on {owner}, not {given.aircraft}")
            )


def _decide(workspace: Workspace, given: Namespace) -> None:
    state = _STATES[given.action]
    for alert in desk.decide(
        workspace, given.ids, state, by=user_name(given.by), finding=given.finding,
        outcome=given.outcome, on=given.on, seen=given.seen,
    ):  # fmt: skip
        told = ", ".join(filter(None, (state, given.outcome)))
        print(printable(f"#{alert['id']} {alert['aircraft']} {alert['subject']}: {told}"))
        if alert["effect"]:
            print(printable(f"  {alert['effect']}"))


def _record(workspace: Workspace, given: Namespace) -> None:
    entry_id = desk.record_maintenance(
        workspace, given.ids[0], given.event, by=user_name(given.by), note=given.finding,
        on=given.on, component=given.component, serial=given.serial, seen=given.seen,
    )  # fmt: skip
    alert = desk.alert_with_history(workspace, given.ids[0])[0]
    entry = next(each for each in alert["maintenance"] if each["id"] == entry_id)
    print(printable(f"#{alert['id']} {alert['aircraft']}: recorded {described(entry)}"))


def _undo(workspace: Workspace, given: Namespace) -> None:
    alert = desk.alert_with_history(workspace, given.ids[0])[0]
    if not (standing := [each for each in alert["maintenance"] if not each["undone_at"]]):
        raise ConfigurationError(
            f"alert {alert['id']} has no fault, baseline or maintenance to undo; try reopen"
        )
    seen, who = given.seen or alert["revision"], user_name(given.by)
    entry = desk.undo(workspace, standing[-1]["id"], by=who, note=given.finding, seen=seen)
    print(printable(f"#{alert['id']} {alert['aircraft']}: undid the {described(entry)}"))


def _work_order(workspace: Workspace, given: Namespace) -> None:
    by = user_name(given.by)
    alert = desk.set_work_order(workspace, given.ids[0], given.number, by=by, seen=given.seen)
    told = f"work order {alert['work_order']}" if alert["work_order"] else "no work order"
    print(printable(f"#{alert['id']} {alert['aircraft']} {alert['subject']}: {told}"))


def _export(workspace: Workspace, given: Namespace) -> None:
    from rotorwatch.report.evidence import evidence_for

    evidence, path = evidence_for(workspace, given.ids[0]), given.output or Path()
    path = path / evidence.name if path.is_dir() else path
    write_atomically(path, evidence.page)
    print(path)


def _watched(workspace: Workspace, given: Namespace) -> None:
    from rotorwatch.alerts.watching import watched

    watches = [
        watch
        for watch in watched(workspace)
        if watch.alert["id"] in (given.ids or [watch.alert["id"]])
        and given.aircraft in {None, watch.alert["aircraft"]}
    ]
    if given.ids:
        if others := set(given.ids) - {watch.alert["id"] for watch in watches}:
            raise ConfigurationError(f"alert {min(others)} is not being watched")
        rows = [[w.alert["id"], *astuple(reading)] for w in watches for reading in w.readings]
        _print(("id", *_READING_COLUMNS), rows, given.format)
    else:
        names = ("id", "aircraft", "subject")
        own = ("is_overdue", "status", "hours_without_data")
        rows = [[*(w.alert[n] for n in names), *(getattr(w, n) for n in own)] for w in watches]
        _print((*names, *own), rows, given.format)


def _audit(workspace: Workspace, given: Namespace) -> None:
    rows = [
        [row[name] for name in AUDIT_COLUMNS]
        for row in audit_trail(workspace)
        if (not given.ids or row["alert_id"] in given.ids)
        and given.aircraft in {None, row["aircraft"]}
    ]
    _print(AUDIT_COLUMNS, rows, given.format)


def _figures(workspace: Workspace, given: Namespace) -> None:
    from rotorwatch.alerts.programme import programme_figures

    figures = programme_figures(
        workspace,
        type_name=given.type,
        aircraft=given.aircraft,
        since=given.since,
        until=given.until,
    )
    if given.type not in {None, *figures.types}:
        raise ConfigurationError(f"the types are {', '.join(figures.types) or 'not known yet'}")
    if given.format == "json":
        print_rows(list(vars(figures)), [list(vars(figures).values())], "json")
    else:
        _print(("figure", "value", "meaning"), figures.rows(), given.format)


def _print(columns: Sequence[str], rows: Sequence[Sequence[Any]], form: str) -> None:
    if form == "csv":
        sys.stdout.write(rows_to_csv(columns, rows))
    elif form == "table":
        print_rows(columns, [list(map(_to_the_minute, row)) for row in rows], form)
    else:
        print_rows(columns, rows, form)


def _to_the_minute(cell: Any) -> Any:
    return f"{cell:%Y-%m-%d %H:%M}" if isinstance(cell, dt.datetime) else cell


def user_name(given: str | None) -> str:
    try:
        return given or getpass.getuser()
    except (KeyError, OSError):
        raise ConfigurationError("this account has no name; say who you are with --by") from None


def _list(workspace: Workspace, given: Namespace) -> None:
    found = desk.ranked_alerts(workspace, everything=given.all)
    found = [alert for alert in found if given.aircraft in {None, alert["aircraft"]}]
    columns = _BRIEF_COLUMNS if given.format == "table" else desk.EXPORT_COLUMNS
    rows = [[alert[name] for name in columns] for alert in found]
    if rows or given.format != "table":
        _print(columns, rows, given.format)
        return
    with open_published(workspace) as warehouse:
        has_analysed = warehouse.value("runs.has_analysed")
    if not has_analysed:
        print("No night has run in this workspace yet, so nothing is being watched.")
    else:
        print("No alert is open. The report says which aircraft are not being watched.")


def _show_each(workspace: Workspace, given: Namespace) -> None:
    for alert_id in given.ids:
        _show(workspace, alert_id)


def _show(workspace: Workspace, alert_id: int) -> None:
    alert, history = desk.alert_with_history(workspace, alert_id)
    with open_published(workspace) as warehouse:
        place = {"aircraft": alert["aircraft"], "component": alert["subject"]}
        lives = warehouse.records("desk_overview.lives", **place) if alert["is_showing"] else []
    lines = [
        f"#{alert_id} {alert['aircraft']} {alert['subject']}: {alert['level']}, {alert['state']}"
        + (
            f" ({alert['condition']})"
            if alert["condition"] not in (SHOWING, alert["state"])
            else ""
        ),
        f"  {alert['reason']}",
        f"  {alert['advice']}",
        f"  Seen: {alert['first_seen']} to {alert['last_seen']} UTC, by {alert['analyses']}",
        *([f"  Likeliest sources: {', '.join(alert['sources'])}"] if alert["sources"][1:] else []),
        *([f"  Work order: {alert['work_order']}"] if alert["work_order"] else []),
        *(
            "  Flying hours left: about {mean_hours:,.0f} "
            "(90% interval {p05_hours:,.0f} to {p95_hours:,.0f})".format(**life)
            for life in lives
            if life["mean_hours"] is not None
        ),
        *(f"  {label}: {text}" for label, text in json.loads(alert["evidence"]).items()),
        *(
            f"  {row['decided_at']} {row['state']} by {row['decided_by']}: {row['finding'] or '-'}"
            + (f" ({row['outcome']})" if row["outcome"] else "")
            for row in history
        ),
        *(
            f"  Recorded by {entry['recorded_by']}: {described(entry)}"
            + (f"; undone by {entry['undone_by']}" if entry["undone_at"] else "")
            for entry in alert["maintenance"]
        ),
        f"  Revision: {alert['revision']}",
    ]
    print("\n".join(map(printable, lines)))


def report(given: Namespace) -> int:
    from rotorwatch.report.gathering import gather_morning
    from rotorwatch.report.morning import write_report
    from rotorwatch.settings.file import WorkspaceSettings
    from rotorwatch.settings.sections import AlertSettings

    workspace = Workspace.at(given.workspace)
    settings = WorkspaceSettings.load(workspace.settings_file).of(AlertSettings)
    with open_published(workspace) as warehouse:
        morning = gather_morning(warehouse, settings)
    if morning.run["run_id"] is None and "night" not in morning.failures:
        raise ConfigurationError("there is nothing to report yet; first: rotorwatch run")
    print(write_report(workspace, morning))
    return 0
