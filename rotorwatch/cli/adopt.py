"""``rotorwatch adopt``: write a back-test's settings to the workspace, or take them back."""

from argparse import Namespace

from rotorwatch.backtest import adoption
from rotorwatch.cli.alerts import user_name
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.text.wording import printable
from rotorwatch.core.workspace import Workspace


def adopt(given: Namespace) -> int:
    workspace, by = Workspace.at(given.workspace), user_name(given.by)
    if given.undo:
        lines = adoption.undo(workspace, by=by, number=given.id)
    elif given.id is None:
        raise ConfigurationError("adopt needs a back-test's id, or --undo")
    else:
        lines = adoption.adopt(workspace, given.id, by=by)
        lines.append("To take it back: rotorwatch adopt --undo")
    print(*map(printable, lines), sep="\n")
    return 0
