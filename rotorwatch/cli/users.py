"""``rotorwatch users``."""

import getpass
import sys
from argparse import Namespace
from contextlib import suppress

from rotorwatch.alerts.audit import note_change
from rotorwatch.cli.output import print_rows
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk.accounts import Accounts


def users(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    accounts = Accounts(workspace)
    if given.action == "list":
        rows = [(each.name, each.role) for each in accounts.all()]
        if rows or given.format != "table":
            print_rows(("name", "role"), rows, given.format)
        else:
            print("No users: the desk listens on loopback only, and asks nobody to sign in.")
        return 0
    if given.name is None:
        raise ConfigurationError(f"give a name: rotorwatch users {given.action} NAME")
    action, said = _change(accounts, given)
    by = "unknown"
    with suppress(OSError, KeyError):
        by = getpass.getuser()
    note_change(workspace, action, by=by, subject=given.name, detail=said)
    print(said)
    if not accounts.all():
        print("No user is left. On loopback the desk is now open; elsewhere nobody can sign in.")
    return 0


def _change(accounts: Accounts, given: Namespace) -> tuple[str, str]:
    """What to call it in the audit trail, and what to say."""
    if given.action == "add":
        accounts.check_new_name(given.name)
        accounts.add(given.name, role := given.role or "read", _password(given))
        return "user added", f"{given.name} can {role}"
    name = accounts.named(given.name).name
    if given.action == "remove":
        accounts.remove(name)
        return "user removed", f"{name} is removed, and signed out"
    if given.action == "password":
        accounts.change(name, password=_password(given), role=given.role)
        role = f", can {given.role}" if given.role else ""
        return "password changed", f"{name} has a new password{role}, and is signed out"
    if given.role is None:
        raise ConfigurationError("give --role read or --role decide")
    accounts.change(name, role=given.role)
    return "role changed", f"{name} can {given.role}"


def _password(given: Namespace) -> str:
    """Never an argument, which other people on the machine could see."""
    if given.password_stdin or not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass("Password: ")
    if password != getpass.getpass("Again: "):
        raise ConfigurationError("the two passwords differ")
    return password
