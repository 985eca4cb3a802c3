"""Loading without analysis."""

from pathlib import Path

from prefect import flow

from rotorwatch.core.workspace import Workspace
from rotorwatch.flows.conduct import conclude
from rotorwatch.pipeline.conducting import conducting
from rotorwatch.pipeline.publishing import publishing
from rotorwatch.pipeline.run import Run, RunSummary
from rotorwatch.tasks import steps
from rotorwatch.tasks.policy import attempt, require


@flow(name="ingest")
def ingest(inbox: Path | None = None, workspace: Path = Path()) -> RunSummary:
    """Read, check and load the inbox.

    Args:
        inbox: The folder to read. Empty: the one in the settings, or the last one used.
        workspace: The folder that holds the settings, the warehouse and the reports.
    """
    run = Run("ingest", Workspace.at(workspace))
    with conducting(run), publishing(run, inbox=inbox, reads_inbox=True, is_tracked=False):
        require(run, steps.load_inbox)
        attempt(run, steps.check_sensors)
    return conclude(run)
