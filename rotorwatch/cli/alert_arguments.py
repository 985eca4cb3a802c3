"""The sub-commands of ``rotorwatch alerts``, each with its own arguments and help."""

import datetime as dt
from argparse import SUPPRESS, ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any

_OUTCOMES = ("confirmed", "no-fault-found", "sensor", "new-normal")
_SHARED: dict[str, dict[str, Any]] = {
    "--workspace": {"type": Path, "metavar": "DIR", "help": "default: this folder"},
    "--aircraft": {"metavar": "NAME", "help": "only this aircraft; another's id is refused"},
    "--format": {"choices": ("table", "csv", "json"), "help": "for lists; default: table"},
}
_ALL: dict[str, Any] = {"action": "store_true", "help": "list closed and ended alerts too"}


def add_alert_actions(
    alerts: ArgumentParser, parser_class: type[ArgumentParser], day: Callable[[str], dt.date]
) -> None:
    for flag in ("--aircraft", "--format"):
        alerts.add_argument(flag, **_SHARED[flag])
    alerts.add_argument("--all", **_ALL)
    alerts.epilog = "Every action also takes --aircraft and --format."
    actions = alerts.add_subparsers(title="actions", metavar="ACTION", parser_class=parser_class)
    alerts.set_defaults(action="list", ids=[], format="table", outcome=None, on=None)

    def add(name: str, summary: str, ids: str | int = 0, *aliases: str) -> ArgumentParser:
        action = actions.add_parser(
            name, aliases=aliases, help=summary, description=summary, allow_abbrev=False
        )
        action.epilog = f"It can be shortened to {aliases[0]}." if aliases else None
        action.set_defaults(action=name)
        if ids:
            action.add_argument("ids", nargs=ids, type=int, metavar="ID", help="an alert's number")
        for flag, options in _SHARED.items():
            # A default here would undo a value that was given before the action.
            action.add_argument(flag, default=SUPPRESS, **options)
        return action

    add("list", "list the alerts that need someone (the default)").add_argument(
        "--all", default=SUPPRESS, **_ALL
    )
    add("show", "give an alert's evidence, history and revision", "+")
    acknowledge = add("acknowledge", "say that an alert has been seen", "+", "ack")
    watch = add("watch", "put an alert under close monitoring", "+")
    close = add("close", "close an alert, with what it turned out to be", "+")
    close.add_argument("--outcome", choices=_OUTCOMES, help="what it turned out to be")
    reopen = add("reopen", "take back the decision on an alert", "+")
    record = add("record", "record maintenance from an alert", 1)
    record.add_argument(
        "--event", required=True, help="the work done, such as replacement or adjustment"
    )
    record.add_argument(
        "--component", metavar="NAME", help="the part; default: the alert's subject"
    )
    record.add_argument("--serial", metavar="TEXT", help="the part's serial number")
    undo = add("undo", "take back an alert's latest fault, baseline or maintenance", 1)
    order = add("work-order", "give an alert its work order's number", 1)
    order.add_argument("number", metavar="NUMBER", help='the number; "" takes it off')
    export = add("export", "write an alert and its evidence as one file, to send on", 1)
    export.add_argument(
        "--output", type=Path, metavar="PATH", help="a file or a folder; default: this folder"
    )
    for action in (close, record):
        action.add_argument(
            "--on", type=day, metavar="DATE", help="its day; default: after the alert's data"
        )
    for action in (acknowledge, watch, close, reopen, record, undo):
        action.add_argument("--finding", "--note", metavar="TEXT", help="what was found or decided")
    for action in (acknowledge, watch, close, reopen, record, undo, order):
        action.add_argument("--by", metavar="NAME", help="who decides; default: your login name")
        action.add_argument(
            "--seen",
            metavar="REVISION",
            help="refuse if the alert has changed since show gave this",
        )
    add("watched", "list the watched alerts, or with ids their readings since", "*")
    add("audit", "list every decision, and every change of a setting or a limit", "*")
    figures = add("figures", "measure the programme: alert rates, faults found and warning times")
    figures.add_argument("--type", help="only this aircraft type")
    figures.add_argument("--since", type=day, metavar="DATE", help="from this day")
    figures.add_argument("--until", type=day, metavar="DATE", help="to the end of this day")
