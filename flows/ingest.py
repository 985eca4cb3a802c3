"""Loading without analysis."""

from pathlib import Path

from prefect import flow

from rotorwatch.flows.conduct import attempt, conclude, conducting, require
from rotorwatch.tasks.ingest import load_inbox
from rotorwatch.tasks.run import RunSummary
from rotorwatch.tasks.sensors import check_sensors


@flow(name="ingest")
def ingest(inbox: Path | None = None, workspace: Path = Path()) -> RunSummary:
    """Read, check and load the inbox.

    Args:
        inbox: The folder to read. Empty: the one in the settings, or the last one used.
        workspace: The folder that holds the settings, the warehouse and the reports.
    """
    with conducting("ingest", workspace, inbox=inbox, reads_inbox=True, is_tracked=False) as run:
        require(run, load_inbox, run.inbox)
        attempt(run, "sensors", check_sensors)
    return conclude(run)
