"""Runs, stores and logs a sensitivity sweep. It leaves alarms, models and alerts alone."""

from collections.abc import Sequence

import pandas as pd
from prefect import task

from rotorwatch.core.content import Chart
from rotorwatch.core.files import write_atomically
from rotorwatch.core.progress import Progress
from rotorwatch.core.spreadsheet import frame_to_csv
from rotorwatch.core.text_table import text_table
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.policy import TASK_OPTIONS
from rotorwatch.tasks.run import Run, Step, StepStatus
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import SCORING_SETTINGS, Windows
from rotorwatch.thresholds.presentation import WHY_ABSENT, iac_against_bar, readable_scores
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.sweep import SWEPT, Sweep, Trial
from rotorwatch.tracking.pictures import to_png
from rotorwatch.tracking.tracked_run import TrackedRun
from rotorwatch.warehouse.histories import Histories

_METRICS = ["iac", "bar", "faults", "faults_caught", "window_share"]


@task(task_run_name="sweep", **TASK_OPTIONS)
def sweep_settings(run: Run, trials: Sequence[Trial]) -> Step:
    """Measure IAC and BAR for each setting on the data in the warehouse."""
    settings = run.settings.of(Settings)
    with run.open_warehouse() as warehouse, warehouse.transaction():
        histories = Histories(warehouse, run.until, state_window_s=settings.state_window_s)
        if not len(histories):
            return Step("sweep", StepStatus.SKIPPED, ["no indicators; run rotorwatch ingest first"])
        sweep, progress = Sweep(trials), Progress("Sweep", len(histories), "components")
        for history in histories:
            sweep.add(history, Windows.of(history, histories.events_of(history), settings))
            progress.advance()
        table = sweep.table()
        warehouse.append("sweeps", table.assign(run_id=run.id))
        _log(Context("sweep", run, warehouse), trials, table)

    chart = _chart(table)
    run.tracker.log_to_parent(
        TrackedRun("", tables={"sweep": table}, charts={"iac_against_bar": chart})
    )
    plot = run.workspace.reports_folder / "sweep.png"
    write_atomically(plot, to_png(chart))
    write_atomically(plot.with_suffix(".csv"), frame_to_csv(table))
    run.summary.links["Plot"] = str(plot)
    swept = table[["method", *SWEPT]].astype(object).where(table.notna(), None)
    readable = swept.join(readable_scores(table))
    return Step("sweep", StepStatus.DONE, text_table(readable.columns, readable.to_numpy()))


def _log(context: Context, trials: Sequence[Trial], table: pd.DataFrame) -> None:
    progress = Progress("Logging to MLflow", len(trials), "settings")
    for trial, metrics in zip(trials, table[_METRICS].to_dict("records"), strict=True):
        names = {*METHODS[trial.method].setting_names, *SCORING_SETTINGS}
        params = {"method": trial.method} | trial.settings.model_dump(include=names)
        context.track(TrackedRun(f"{trial.method} {trial.label}", params, metrics, WHY_ABSENT))
        progress.advance()


def _chart(table: pd.DataFrame) -> Chart:
    """Each setting has its own marker while they are few; then they are grouped by one value."""
    if len(table) <= 14:
        labels = table["method"] + (" " + table["setting"]).replace(" baseline", "")
    else:
        varied = [name for name in SWEPT if 1 < table[name].nunique() <= 6]
        labels = table["method"]
        if varied:
            labels += (
                table[varied[0]].map(lambda value: f" {varied[0]}={value:g}", "ignore").fillna("")
            )
    return iac_against_bar("Sensitivity sweep", dict(list(table.groupby(labels, sort=False))))
