"""``rotorwatch demo``."""

import logging
import shutil
from argparse import Namespace

from rotorwatch.cli.flows import run_flow
from rotorwatch.core import clock
from rotorwatch.core.analyses import select_analyses
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.fleet import SIMULATED_MARK
from rotorwatch.core.workspace import Workspace
from rotorwatch.simulate.demo import DemoRequest, write_demo_inbox
from rotorwatch.warehouse.draft import turn_to_write

log = logging.getLogger(__name__)


def demo(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    inbox = workspace.root / "demo-inbox"
    with turn_to_write(workspace):
        if inbox.exists():
            if not (inbox / SIMULATED_MARK).exists():
                raise ConfigurationError(f"{inbox} was not made by the demo; move it away")
            shutil.rmtree(inbox)
        log.info("Simulating a fleet in %s", inbox)
        request = DemoRequest(clock.now().date(), given.seed, given.aircraft, given.operations)
        write_demo_inbox(inbox, request, select_analyses(given.only))
        return run_flow("nightly", workspace.root, inbox=inbox, only=given.only)
