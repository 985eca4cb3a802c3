import datetime as dt
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd

from rotorwatch.core.outcome import Outcome
from rotorwatch.core.workspace import Workspace
from rotorwatch.simulate.demo import write_table
from rotorwatch.warehouse.reading import open_published, open_trial


class Bench:
    """An inbox and a workspace, with the real warehouse, checks and MLflow.

    ``ingest`` and ``analyse`` call the steps directly, so they need no Prefect server and let
    errors through. ``night`` runs the flow, and needs the ``prefect_api`` fixture. After a trial,
    ``query``, ``rows`` and ``outcome`` read that, until the next run.
    """

    def __init__(self, folder, prepare_mlflow=None, empty_warehouse=None):
        self.inbox = folder / "inbox"
        self.inbox.mkdir(parents=True, exist_ok=True)
        self.workspace = Workspace.at(folder / "workspace")
        self.trial = None
        self._prepare_mlflow, self._empty_warehouse = prepare_mlflow, empty_warehouse

    def write(self, path, content):
        """Put text, bytes or a frame in the inbox."""
        target = self.inbox / path
        target.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            write_table(self.inbox, path, content)
        else:
            target.write_bytes(content.encode() if isinstance(content, str) else content)
        return target

    def configure(self, toml):
        self.workspace.settings_file.write_text(toml, encoding="utf-8")

    def ingest(self, inbox=None):
        from rotorwatch.pipeline.steps.ingest import load_inbox

        with self.running("ingest", inbox=inbox or self.inbox, is_tracked=False) as run:
            run.summary.steps.append(load_inbox(run))
        return run.summary.steps[0]

    def analyse(self, name, *, is_reported=False, **conditions):
        from rotorwatch.pipeline.runner import analyse

        with self.running(name, is_reported=is_reported, **conditions) as run:
            run.summary.steps.append(analyse(run, name))
            # Tonight's alerts and report use the one in memory, and later nights' the stored one.
            with run.open_warehouse() as warehouse:
                stored = warehouse.value("runs.outcome", analysis=name)
            assert run.outcomes[name] == Outcome.model_validate_json(stored)
        assert run.tracker.problem is None, run.tracker.problem
        return run.summary.steps[0]

    def night(self, inbox=None, **parameters):
        from rotorwatch.flows.nightly import nightly

        self.ensure_mlflow()
        self.trial = None
        return nightly(inbox or self.inbox, self.workspace.root, **parameters)

    def try_out(self, flow, **settings):
        """Run one analysis's flow with changed settings, which makes it a trial."""
        summary = flow(self.workspace.root, **settings)
        assert summary.exit_status == 0
        self.trial = summary.run_id

    @contextmanager
    def running(
        self, flow, *, inbox=None, is_tracked=True, is_reported=False, as_of=None, **conditions
    ):
        from rotorwatch.pipeline.publishing import publishing
        from rotorwatch.pipeline.run import Run
        from rotorwatch.pipeline.steps.alerts import update_alerts
        from rotorwatch.pipeline.steps.report import report_morning

        if is_tracked:
            self.ensure_mlflow()
        if self._empty_warehouse and not list(self.workspace.warehouse_folder.glob("fleet.*")):
            shutil.copy(self._empty_warehouse, self.workspace.warehouse_file)
        day = dt.date.fromisoformat(as_of) if isinstance(as_of, str) else as_of
        run = Run(flow, self.workspace, as_of=day, **conditions)
        run.load_settings()
        with publishing(run, inbox=inbox, reads_inbox=bool(inbox), is_tracked=is_tracked):
            yield run
            if is_reported:
                run.summary.steps.append(update_alerts(run))
                report_morning(run)
        run.tracker.finish(has_failed=False)
        self.trial = run.id if run.is_trial else None

    def opened(self):
        return (
            open_trial(self.workspace, self.trial) if self.trial else open_published(self.workspace)
        )

    def query(self, sql, *values):
        with self.opened() as warehouse:
            return warehouse.connection.execute(sql, values).df()

    def rows(self, sql, *values):
        with self.opened() as warehouse:
            return warehouse.connection.execute(sql, values).fetchall()

    def outcome(self, analysis):
        with self.opened() as warehouse:
            return Outcome.model_validate_json(warehouse.value("runs.outcome", analysis=analysis))

    @property
    def mlflow_uri(self):
        from rotorwatch.tracking.tracker import local_tracking_uri

        return local_tracking_uri(self.workspace)

    @property
    def mlflow(self):
        import mlflow

        return mlflow.MlflowClient(self.mlflow_uri, self.mlflow_uri)

    def mlflow_runs(self):
        experiment = self.mlflow.get_experiment_by_name("rotorwatch")
        return self.mlflow.search_runs([experiment.experiment_id], order_by=["start_time"])

    def load_model(self, name, version):
        import mlflow.pyfunc

        return mlflow.pyfunc.load_model(self.mlflow.get_model_version(name, version).source)

    def command_line(self, *arguments):
        words = [str(argument) for argument in arguments]
        return [sys.executable, "-m", "rotorwatch", *words, "--workspace", str(self.workspace.root)]

    def command(self, *arguments, **environment):
        """Run ``rotorwatch`` in a process of its own."""
        self.ensure_mlflow()
        return subprocess.run(
            self.command_line(*arguments),
            capture_output=True,
            text=True,
            env=os.environ | environment,
            timeout=900,
            check=False,
        )

    def ensure_mlflow(self):
        if self._prepare_mlflow and not self.workspace.mlruns_folder.exists():
            self._prepare_mlflow(self.workspace.mlruns_folder)
