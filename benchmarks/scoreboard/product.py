"""A night of the product, without the Prefect server that only schedules it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rotorwatch.core.settings.load import WorkspaceSettings
from rotorwatch.core.workspace import Workspace
from rotorwatch.tasks import bookkeeping
from rotorwatch.tasks.alerts import update_alerts
from rotorwatch.tasks.analysis import analyse
from rotorwatch.tasks.ingest import load_inbox
from rotorwatch.tasks.run import Run
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.draft import drafting


@contextmanager
def night(inbox: Path, *analyses: str) -> Iterator[Warehouse]:
    """The warehouse after a first night on ``inbox``, with the default settings."""
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace.at(folder)
        run = Run("nightly", workspace, WorkspaceSettings.defaults())
        run.tracker.problem = "not wanted"  # making an MLflow store takes longer than most sets
        with drafting(workspace):
            bookkeeping.begin_records(run, is_tracked=False)
            steps = [load_inbox.fn(run, inbox), *(analyse.fn(run, name) for name in analyses)]
            if failures := [step.summary[0] for step in steps if step.has_failed]:
                raise SystemExit(f"{inbox}: {failures[0]}")
            update_alerts.fn(run)
            with run.open_warehouse() as warehouse:
                yield warehouse
