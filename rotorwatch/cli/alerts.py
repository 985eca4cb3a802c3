"""``rotorwatch alerts`` and ``rotorwatch report``."""

import getpass
import json
import sys
from argparse import Namespace

from rotorwatch.alerts import desk
from rotorwatch.cli.output import print_rows
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.spreadsheet import rows_to_csv
from rotorwatch.core.wording import printable
from rotorwatch.core.workspace import Workspace

_STATES = {
    "acknowledge": "acknowledged",
    "ack": "acknowledged",
    "watch": "watching",
    "close": "closed",
    "reopen": "open",
}
_BRIEF_COLUMNS = ("id", "level", "state", "aircraft", "subject", "cause", "first_seen", "advice")


def alerts(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    if (given.action == "list") == bool(given.ids):
        wanted = "takes no ids; try show" if given.ids else "needs the id of an alert"
        raise ConfigurationError(f"alerts {given.action} {wanted}")
    if given.action == "list":
        _list(workspace, given)
    elif given.action == "show":
        for alert_id in given.ids:
            _show(workspace, alert_id)
    else:
        state, who = _STATES[given.action], user_name(given.by)
        for alert in desk.decide(workspace, given.ids, state, by=who, finding=given.finding):
            print(printable(f"#{alert['id']} {alert['aircraft']} {alert['subject']}: {state}"))
    return 0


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
    if given.format == "csv":
        sys.stdout.write(rows_to_csv(columns, rows))
    elif rows or given.format == "json":
        print_rows(columns, rows, given.format)
    elif workspace.warehouse_file.exists():
        print("No alert is open. The report says which aircraft are not being watched.")
    else:
        print("No night has run in this workspace yet, so nothing is being watched.")


def _show(workspace: Workspace, alert_id: int) -> None:
    alert, history = desk.alert_with_history(workspace, alert_id)
    lines = [
        f"#{alert_id} {alert['aircraft']} {alert['subject']}: {alert['level']}, {alert['state']}",
        f"  {alert['reason']}",
        f"  {alert['advice']}",
        f"  Seen: {alert['first_seen']} to {alert['last_seen']} UTC, by {alert['analyses']}",
        *([f"  Likeliest sources: {', '.join(alert['sources'])}"] if alert["sources"][1:] else []),
        *(f"  {label}: {text}" for label, text in json.loads(alert["evidence"]).items()),
        *(
            f"  {row['decided_at']} {row['state']} by {row['decided_by']}: {row['finding'] or '-'}"
            for row in history
        ),
    ]
    print("\n".join(map(printable, lines)))


def report(given: Namespace) -> int:
    from rotorwatch.core.settings.load import WorkspaceSettings
    from rotorwatch.core.settings.shared import AlertSettings
    from rotorwatch.report.gathering import gather_morning
    from rotorwatch.report.morning import write_report
    from rotorwatch.warehouse.reading import open_published

    workspace = Workspace.at(given.workspace)
    settings = WorkspaceSettings.load(workspace.settings_file).of(AlertSettings)
    with open_published(workspace) as warehouse:
        print(write_report(workspace, gather_morning(warehouse, settings)))
    return 0
