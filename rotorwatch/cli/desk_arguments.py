"""The arguments of ``users``, and those of ``serve`` that concern the desk."""

from argparse import ArgumentParser
from collections.abc import Callable


def add_desk(add: Callable[[str, str, str], ArgumentParser], serve: ArgumentParser) -> None:
    serve.add_argument(
        "--host",
        metavar="ADDRESS",
        help="where the desk listens; default 127.0.0.1, and any other needs rotorwatch users",
    )
    serve.add_argument(
        "--desk-only", action="store_true", help="no schedule, Prefect UI or MLflow UI"
    )

    users = add("users", "users:users", "list, add and remove the people who may use the desk")
    actions = ("list", "add", "remove", "password", "role")
    users.add_argument("action", nargs="?", choices=actions, default="list")
    users.add_argument("name", nargs="?", metavar="NAME")
    users.add_argument("--role", choices=("read", "decide"), help="default for a new user: read")
    users.add_argument(
        "--password-stdin", action="store_true", help="read the password from standard input"
    )
    users.add_argument("--format", choices=("table", "csv", "json"), default="table")
