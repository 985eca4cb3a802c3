"""The commands that run a Prefect flow."""

import importlib
import logging
import shlex
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rotorwatch.cli.prefect_session import prefect_session
from rotorwatch.core import clock
from rotorwatch.core.analyses import ANALYSES, select_analyses
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.draft import turn_to_write

if TYPE_CHECKING:
    from rotorwatch.pipeline.run import RunSummary

_FOR_A_FIRST_NIGHT = (
    "great_expectations",
    "matplotlib.figure",
    *(f"rotorwatch.pipeline.analyses.{analysis.name}" for analysis in ANALYSES),
)
_DEMO_ALERTS = 3
_SWEPT = ("pca_cutoff", "trimming", "alpha", "false_alarm_rate")


def run(given: Namespace) -> int:
    names = ("inbox", "only", "as_of", "retrain", *_SWEPT)
    return run_flow("nightly", given.workspace, **{name: getattr(given, name) for name in names})


def ingest(given: Namespace) -> int:
    return run_flow("ingest", given.workspace, inbox=given.inbox)


def sweep(given: Namespace) -> int:
    grid = {name: [x for group in getattr(given, name) or () for x in group] for name in _SWEPT}
    options = grid | _backtest_options(given)
    return run_flow("sweep", given.workspace, as_of=given.as_of, rank_by=given.rank_by, **options)


def backtest(given: Namespace) -> int:
    return run_flow("backtest", given.workspace, **_backtest_options(given))


def _backtest_options(given: Namespace) -> dict[str, Any]:
    names = ("settings", "from_day", "to_day", "only", "step_days", "plant")
    return {name: value for name in names if (value := getattr(given, name)) is not None}


def run_flow(
    name: str,
    folder: Path,
    ending: "Callable[[RunSummary], list[str]] | None" = None,
    /,
    **parameters: Any,
) -> int:
    """Run the flow, print its summary and give the exit status.

    An ``ending`` takes the place of the summary, unless something went wrong.
    """
    workspace = Workspace.at(folder)
    # The turn is taken first, because the temporary server's database is in the workspace too.
    with turn_to_write(workspace), prefect_session(workspace) as wait_for_server:
        from rotorwatch.flows.conduct import RunFailedError
        from rotorwatch.pipeline.run import summary_lines

        flow = getattr(importlib.import_module(f"rotorwatch.flows.{name}"), name)
        # The server is still starting, and in a new workspace it takes several seconds more.
        importlib.import_module("mlflow.store.tracking.sqlalchemy_store")
        for module in () if workspace.warehouse_file.exists() else _FOR_A_FIRST_NIGHT:
            importlib.import_module(module)
        wait_for_server()
        try:
            summary = flow(workspace=workspace.root, **parameters)
        except RunFailedError as failure:
            summary = failure.summary
        tell = ending if ending and not summary.exit_status else summary_lines
        print("\n".join(tell(summary)), flush=True)
    return summary.exit_status


log = logging.getLogger(__name__)


def demo(given: Namespace) -> int:
    from rotorwatch.core.fleet import SIMULATED_MARK
    from rotorwatch.simulate.demo import DemoRequest, write_demo_inbox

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
        ending = partial(demo_ending, workspace=given.workspace)
        return run_flow("nightly", workspace.root, ending, inbox=inbox, only=given.only)


def demo_ending(summary: "RunSummary", workspace: Path) -> list[str]:
    """What a newcomer needs. The whole summary is in the view ``steps``."""
    steps = {step.name: step.summary for step in summary.steps}
    tally, *alerts = steps["alerts"]
    # After `make demo` the environment is not active, so the command needs its path.
    program = (
        "rotorwatch"
        if shutil.which("rotorwatch")
        else f"{shlex.quote(sys.executable)} -m rotorwatch"
    )
    where = f"--workspace {shlex.quote(str(workspace))}"
    return [
        "",
        f"Rotorwatch ran a night on simulated data. Alerts: {tally.partition(';')[0]}.",
        *(f"  {line}" for line in alerts[:_DEMO_ALERTS]),
        f"Coverage: {steps['report'][0]}.",
        "",
        f"Open the morning report:  {summary.links['Report']}",
        f"List every alert:         {program} alerts {where}",
        f"Explore it on the desk:   {program} serve --desk-only {where}",
    ]
