"""A night of the product, without the Prefect server that only schedules it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.publishing import publishing
from rotorwatch.pipeline.run import Run
from rotorwatch.pipeline.runner import analyse
from rotorwatch.pipeline.steps.alerts import update_alerts
from rotorwatch.pipeline.steps.ingest import load_inbox
from rotorwatch.warehouse.connection import Warehouse


@contextmanager
def night(inbox: Path, *analyses: str) -> Iterator[Warehouse]:
    """The warehouse after a first night on ``inbox``, with the default settings."""
    with tempfile.TemporaryDirectory() as folder:
        run = Run("nightly", Workspace.at(folder))
        run.tracker.problem = "not wanted"  # making an MLflow store takes longer than most sets
        with publishing(run, inbox=inbox, reads_inbox=True, is_tracked=False):
            steps = [load_inbox(run), *(analyse(run, name) for name in analyses)]
            if failures := [step.summary[0] for step in steps if step.has_failed]:
                raise SystemExit(f"{inbox}: {failures[0]}")
            update_alerts(run)
            with run.open_warehouse() as warehouse:
                yield warehouse
