"""``rotorwatch run`` for the desk: it imports all that it needs, and waits to be told to start.

A line on its standard input starts it. If that closes first, it ends.
"""

import importlib
import select
import sys

from rotorwatch.cli import main
from rotorwatch.cli.prefect_session import keep_prefect_in
from rotorwatch.cli.warming import chores_for, warm_up
from rotorwatch.core.memory import collect_garbage_rarely
from rotorwatch.core.offline import disable_telemetry
from rotorwatch.core.workspace import Workspace


def stand_by(folder: str) -> int:
    disable_telemetry()
    collect_garbage_rarely()
    workspace = Workspace.at(folder)
    if not _is_told():
        keep_prefect_in(workspace)
        importlib.import_module("rotorwatch.flows.nightly")
        warm_up(chores_for("nightly", workspace, has_work=True), _is_told)
    return main(["run", "--workspace", folder]) if sys.stdin.readline() else 0


def _is_told() -> bool:
    return sys.platform == "win32" or bool(select.select([sys.stdin], [], [], 0)[0])


if __name__ == "__main__":
    raise SystemExit(stand_by(sys.argv[1]))
