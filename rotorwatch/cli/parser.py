"""The commands and sub-commands, each with its own arguments and help."""

import argparse
import datetime as dt
from argparse import SUPPRESS, ArgumentParser
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from rotorwatch import __version__
from rotorwatch.core.analyses import ANALYSES

EXIT_STATUS = (
    (0, "done, even if some rows were rejected"),
    (3, "done, but some input was set aside"),
    (1, "a step failed"),
    (2, "wrong usage or configuration"),
    (130, "interrupted"),
)
AddCommand = Callable[[str, str, str], ArgumentParser]

_OUTCOMES = ("confirmed", "no-fault-found", "sensor", "new-normal")
_SHARED: dict[str, dict[str, Any]] = {
    "--workspace": {"type": Path, "metavar": "DIR", "help": "default: this folder"},
    "--aircraft": {"metavar": "NAME", "help": "only this aircraft; another's id is refused"},
    "--format": {"choices": ("table", "csv", "json"), "help": "for lists; default: table"},
}
_ALL: dict[str, Any] = {"action": "store_true", "help": "list closed and ended alerts too"}


class _Command(ArgumentParser):
    """Takes options between its words, as in ``models pin --by me NAME``."""

    _is_mixing = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._is_mixing or self._subparsers or "--" in args:
            return super().parse_known_args(args, namespace)
        self._is_mixing = True
        try:
            return self.parse_known_intermixed_args(args, namespace)
        finally:
            self._is_mixing = False


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="rotorwatch",
        description="Nightly fleet health monitoring. Advisory, not certified.",
        epilog="exit status: " + "; ".join(f"{code} {meaning}" for code, meaning in EXIT_STATUS),
    )
    parser.add_argument("--version", action="version", version=f"rotorwatch {__version__}")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True, parser_class=_Command
    )

    def add(name: str, handler: str, summary: str) -> ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("--workspace", default=Path(), **_SHARED["--workspace"])
        command.set_defaults(command=lambda given: resolve_name(f"rotorwatch.cli.{handler}")(given))
        return command

    _add_setting_up(add)
    _add_flows(add)
    _add_reading(add)
    _add_keeping(add)
    add("test-notifications", "notify:send_test", "send a test message to every address")
    _add_serving(add)
    return parser


def _add_setting_up(add: AddCommand) -> None:
    demo = add("demo", "flows:demo", "simulate a fleet, run a night on it, say where the report is")
    demo.epilog = "A workspace never mixes simulated and real data."
    for flag, lowest, default, meaning in (
        ("--aircraft", 1, 12, "the helicopters in the main fleet"),
        ("--operations", 1, 240, "the operations of each of them"),
        ("--seed", 0, 0, "the seed of the simulation"),
    ):
        demo.add_argument(
            flag, type=_at_least(lowest), default=default, metavar="N",
            help=f"{meaning}; default {default}",
        )  # fmt: skip
    _add_only(demo)
    init = add("init", "init:init", "write a commented rotorwatch.toml and an inbox with templates")
    init.epilog = "It overwrites nothing."


def _add_flows(add: AddCommand) -> None:
    run = add("run", "flows:run", "run the night: ingest, analyses, alerts and report")
    ingest = add("ingest", "flows:ingest", "read, check and load the inbox only")
    run.epilog = (
        "An analysis with no input is skipped. One whose input and settings are unchanged keeps "
        "its results."
    )
    for command in (run, ingest):
        command.add_argument(
            "inbox", nargs="?", type=Path, metavar="INBOX",
            help="the folder to read; default: ingest.inbox, else inbox/, else the last one used",
        )  # fmt: skip
    _add_only(run)
    run.add_argument(
        "--retrain", action="store_true", help="train and measure again, even if nothing is new"
    )

    sweep = add("sweep", "flows:sweep", "compare settings by their alerts, IAC and BAR")
    for flag in ("--pca-cutoff", "--trimming", "--alpha", "--false-alarm-rate"):
        setting = "thresholds." + flag.removeprefix("--").replace("-", "_")
        run.add_argument(flag, type=float, metavar="X", help=f"make a trial with this {setting}")
        sweep.add_argument(
            flag, type=_numbers, nargs="+", action="extend", metavar="X",
            help=f"the values of {setting} to try",
        )  # fmt: skip
    sweep.add_argument(
        "--rank-by", choices=("alerts", "iac", "bar"), help="put the best setting first"
    )
    for command in (run, sweep):
        command.add_argument(
            "--as-of", type=_day, metavar="DATE", help="use nothing after the end of that UTC day"
        )
    _add_backtests(add, sweep)


def _add_backtests(add: AddCommand, sweep: ArgumentParser) -> None:
    backtest = add("backtest", "flows:backtest", "replay the history as the nights would see it")
    for command, values, meaning in (
        (backtest, "VALUE", "a setting to try beside those in use; repeat it to change several"),
        (sweep, "V1,V2", "back-test every combination, in place of the paper's sweep"),
    ):
        option = command.add_argument
        option(
            "--set", dest="settings", action="append", metavar=f"SECTION.KEY={values}", help=meaning
        )
        option("--from", dest="from_day", type=_day, metavar="DATE", help="the first day to replay")
        option("--to", dest="to_day", type=_day, metavar="DATE", help="the last day to replay")
        _add_only(command)
        option(
            "--step-days", type=_at_least(1), metavar="N",
            help="the days between replays of analyses other than thresholds; default 7",
        )  # fmt: skip
        option(
            "--plant", type=_at_least(0), metavar="N",
            help="faults to plant of each shape and size; default 10 if under six are recorded",
        )  # fmt: skip
    adopt = add("adopt", "adopt:adopt", "write a back-test's settings to rotorwatch.toml")
    adopt.add_argument(
        "id", nargs="?", type=_at_least(1), metavar="BACKTEST_ID", help="the back-test's number"
    )
    adopt.add_argument("--undo", action="store_true", help="take back the newest adoption")
    adopt.add_argument("--by", metavar="NAME", help="who decides; default: your login name")


def _add_reading(add: AddCommand) -> None:
    query = add("query", "query:query", "run read-only SQL on the views; times are in UTC")
    query.add_argument("sql", metavar="SQL", help="one statement, which cannot read other files")
    query.add_argument("--trial", metavar="RUN_ID|latest", help="read a trial's views instead")
    add("report", "alerts:report", "write the morning report again, with the latest decisions")

    alerts = add("alerts", "alerts:alerts", "list alerts, decide on them, and see how they did")
    _add_alert_actions(alerts)
    review = add("review", "review:review", "see each aircraft's new download, and sign for it")
    _add_action(review, "show", "sign", "history")
    review.add_argument("aircraft", nargs="?", metavar="AIRCRAFT", help="needed by show and sign")
    review.add_argument("--by", metavar="NAME", help="who signs; default: your login name")
    review.add_argument("--note", metavar="TEXT", help="what was seen or done")
    review.add_argument(
        "--seen", metavar="REVISION", help="refuse if anything has changed since show gave this"
    )
    models = add("models", "models:models", "list model versions; pin one, or go back to one")
    _add_action(models, "pin", "unpin")
    models.add_argument("name", nargs="?", metavar="NAME", help="the model, as list names it")
    models.add_argument(
        "version", nargs="?", type=int, metavar="VERSION", help="the one to pin; default: newest"
    )
    models.add_argument("--by", metavar="NAME", help="who decides; default: your login name")
    for command in (query, review, models):
        _add_format(command)


def _add_keeping(add: AddCommand) -> None:
    withdraw = add("withdraw", "records:withdraw", "take a file's rows out of the warehouse")
    withdraw.add_argument(
        "paths", nargs="+", metavar="PATH", help="a file, folder or pattern within the inbox"
    )
    versions = withdraw.add_mutually_exclusive_group()
    for name, meaning in (
        ("latest", "only the file as it last was"),
        ("earlier", "only what is kept from its earlier versions"),
    ):
        versions.add_argument(
            f"--{name}", dest="versions", action="store_const", const=name, help=meaning
        )
    withdraw.set_defaults(versions="all")

    removed = add("removed", "records:removed", "list rows that were removed, or restore them")
    _add_action(removed, "show", "restore")
    removed.add_argument(
        "ids", nargs="*", type=_at_least(1), metavar="ID", help="a removal's number"
    )
    names = add("names", "records:names", "list the spellings that are, or would be, one name")
    for command in (removed, names):
        _add_format(command)

    backup = add("backup", "records:backup", "save the workspace in a zip file, even during a run")
    backup.add_argument(
        "target",
        nargs="?",
        type=Path,
        metavar="TARGET",
        help="a folder or NAME.zip; default: backups/",
    )
    restore = add("restore", "records:restore", "make the workspace what a backup holds")
    restore.add_argument(
        "backup", type=Path, metavar="BACKUP", help="a backup, or a folder of them"
    )
    restore.add_argument(
        "--force", action="store_true", help="replace a workspace in use, after backing it up"
    )


def _add_action(command: ArgumentParser, *actions: str) -> None:
    command.add_argument(
        "action", nargs="?", choices=("list", *actions), default="list", help="default: list"
    )


def _add_format(command: ArgumentParser) -> None:
    command.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="default: table"
    )


def _add_only(command: ArgumentParser) -> None:
    names = [analysis.name for analysis in ANALYSES]
    command.add_argument(
        "--only", action="append", choices=names, metavar="ANALYSIS",
        help=f"only this analysis, which may be repeated: {', '.join(names)}",
    )  # fmt: skip


def _day(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2026-03-31") from None


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list like 95,99") from None


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return int(text)


def _at_least(lowest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < lowest:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {lowest} up")
        return int(text)

    return whole_number


def _add_serving(add: AddCommand) -> None:
    serve = add(
        "serve", "serve:serve", "run the analyst's desk, the nightly schedule, Prefect and MLflow"
    )
    for name, server, port in (
        ("prefect", "Prefect", 4200), ("mlflow", "MLflow", 5000), ("report", "the desk", 8100),
    ):  # fmt: skip
        meaning = f"the port of {server}; default {port}"
        serve.add_argument(f"--{name}-port", type=_port, default=port, metavar="PORT", help=meaning)
    serve.add_argument(
        "--host",
        metavar="ADDRESS",
        help="where the desk listens; default 127.0.0.1, and any other needs rotorwatch users",
    )
    serve.add_argument(
        "--desk-only", action="store_true", help="no schedule, Prefect UI or MLflow UI"
    )

    users = add("users", "users:users", "list, add and remove the people who may use the desk")
    _add_action(users, "add", "remove", "password", "role")
    users.add_argument("name", nargs="?", metavar="NAME", help="the name to sign in with")
    users.add_argument(
        "--role", choices=("read", "decide"), help="what they may do; default for a new user: read"
    )
    users.add_argument(
        "--password-stdin", action="store_true", help="read the password from standard input"
    )
    _add_format(users)


def _add_alert_actions(alerts: ArgumentParser) -> None:
    for flag in ("--aircraft", "--format"):
        alerts.add_argument(flag, **_SHARED[flag])
    alerts.add_argument("--all", **_ALL)
    alerts.epilog = "Every action also takes --aircraft and --format."
    actions = alerts.add_subparsers(title="actions", metavar="ACTION", parser_class=_Command)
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
            "--on", type=_day, metavar="DATE", help="its day; default: after the alert's data"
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
    figures.add_argument("--since", type=_day, metavar="DATE", help="from this day")
    figures.add_argument("--until", type=_day, metavar="DATE", help="to the end of this day")
