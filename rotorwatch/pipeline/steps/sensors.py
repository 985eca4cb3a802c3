"""Flags stuck and dead sensors, and missing flight state, across files."""

import pandas as pd

from rotorwatch.core.digests import digest_of
from rotorwatch.core.progress import Progress
from rotorwatch.core.text.wording import count
from rotorwatch.ingest.checks.checker import Checker
from rotorwatch.ingest.checks.data_docs import SENSORS_PAGE, DataDocs
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.signals.sensors import QualityFlag, Survey
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.histories import Histories

_STEP = "sensors"
_FLAG_COLUMNS = [
    name for name in QualityFlag.__annotations__ if name not in ("rows", "still_responds")
]
_SUITE_COLUMNS = {"stuck": "is_stuck", "dead": "is_dead", "no_flight_state": "lacks_flight_state"}


def check_sensors(run: Run) -> Step:
    """Look over each sensor's whole history, which no single file shows."""
    window_s = run.settings.of(Settings).state_window_s
    with run.open_warehouse() as warehouse, warehouse.transaction():
        digest = digest_of(run.fingerprint(warehouse), window_s)
        if not warehouse.value("runs.run_with_same_inputs", step=_STEP, digest=digest):
            _flag(run, warehouse, window_s)
            warehouse.execute("runs.record_inputs", step=_STEP, run_id=run.id, digest=digest)
        tally = warehouse.records("indicators.flag_tally")[0]
    problems = [
        f"{count(tally['stuck'], 'stuck sensor')}" if tally["stuck"] else "",
        f"{count(tally['dead'], 'dead sensor')}" if tally["dead"] else "",
        f"{tally['no_state']:,} aircraft with flight state missing" if tally["no_state"] else "",
    ]
    if not tally["has_indicators"]:
        return Step(_STEP, StepStatus.SKIPPED, ["no indicators"])
    found = ", ".join(filter(None, problems))
    line = f"{found}; see the view quality_flags" if found else "none stuck or dead"
    return Step(_STEP, StepStatus.DONE, [line])


def _flag(run: Run, warehouse: Warehouse, window_s: float) -> None:
    if (survey := run.survey) is None:
        histories = Histories(warehouse, run.until, state_window_s=window_s)
        survey, progress = Survey(), Progress("Checking sensors", len(histories), "components")
        for history in histories:
            survey.add(Survey.of(history))
            progress.advance()
    flags, installed = survey.flags, survey.installed
    rows = pd.DataFrame([vars(flag) for flag in flags], columns=_FLAG_COLUMNS)
    warehouse.replace("quality_flags", rows.assign(run_id=run.id))
    if installed:
        _publish(run, warehouse, installed, flags)


def _publish(
    run: Run, warehouse: Warehouse, installed: list[tuple[str, str]], flags: list[QualityFlag]
) -> None:
    frame = pd.DataFrame(installed, columns=["aircraft", "component"])
    for name, column in _SUITE_COLUMNS.items():
        flagged = {(flag.aircraft, flag.component) for flag in flags if flag.flag == name}
        frame[column] = [place in flagged for place in installed]
    checker, data_docs = (
        Checker(run.workspace.expectations_folder),
        DataDocs(run.data_docs_folder),
    )
    checker.check(_STEP, frame)
    data_docs.add(SENSORS_PAGE, checker.take_validations())
    data_docs.write_index(warehouse)
