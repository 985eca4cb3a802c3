"""Loads the inbox, and then flags stuck and dead sensors and missing flight state across files."""

import re
from collections import defaultdict

import pandas as pd

from rotorwatch.core.digests import digest_of
from rotorwatch.core.progress import Progress
from rotorwatch.core.text.labels import remark_in_words
from rotorwatch.core.text.wording import count, listing
from rotorwatch.ingest.checks.checker import Checker
from rotorwatch.ingest.checks.data_docs import SENSORS_PAGE, DataDocs
from rotorwatch.ingest.ledger import DUPLICATE, FAILED, LOADED, SET_ASIDE
from rotorwatch.ingest.load import FileResult, Ingest, IngestResult
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.signals.sensors import QualityFlag, Survey
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.histories import Histories

_MAX_FILES_NAMED = 8
_MAX_REMOVALS_NAMED = 3

_STEP = "sensors"
_FLAG_COLUMNS = [
    name for name in QualityFlag.__annotations__ if name not in ("rows", "still_responds")
]
_SUITE_COLUMNS = {"stuck": "is_stuck", "dead": "is_dead", "no_flight_state": "lacks_flight_state"}


def load_inbox(run: Run) -> Step:
    """Load what is new or corrected in the inbox, and set aside what cannot be used."""
    assert run.inbox
    checker = Checker(run.workspace.expectations_folder)
    data_docs = DataDocs(run.data_docs_folder)
    with run.open_warehouse() as warehouse:
        settings = run.settings.of(IngestSettings)
        ingest = Ingest(warehouse, settings, checker, data_docs, run.id, run.executor.map)
        result = ingest.run(run.inbox, run.workspace.uploads_folder)
        data_docs.write_index(warehouse)
    run.summary.links["Data Docs"] = str(run.data_docs_folder / "index.html")
    status = StepStatus.PARTIAL if result.with_status(SET_ASIDE) else StepStatus.DONE
    return Step(
        "ingest", StepStatus.FAILED if result.with_status(FAILED) else status, _tell(result)
    )


def _tell(result: IngestResult) -> list[str]:
    loaded, refused = result.with_status(LOADED), result.with_status(SET_ASIDE, FAILED)
    rows = count(sum(file.rows_loaded for file in loaded), "row")
    tallies = {
        "unchanged": result.unchanged,
        "duplicate": len(result.with_status(DUPLICATE)),
        "withdrawn": result.withdrawn,
        "set aside": len(refused),
    }
    others = "".join(f", {number:,} {what}" for what, number in tallies.items() if number)
    lines = [f"{count(len(loaded), 'file')} loaded ({rows}){others}"]
    remarks = [f"{f.status.replace('_', ' ')}: {f.path}: {f.reason}" for f in refused]
    remarks += _notes(loaded)
    lines += remarks[:_MAX_FILES_NAMED]
    if len(remarks) > _MAX_FILES_NAMED:
        lines.append(f"and {len(remarks) - _MAX_FILES_NAMED:,} more; see the view files")
    if result.removals:
        told = "; ".join(map(str, result.removals[:_MAX_REMOVALS_NAMED]))
        more = len(result.removals) - _MAX_REMOVALS_NAMED
        told += f"; and {more:,} more" if more > 0 else ""
        lines.append(f"{told}; to see or restore them: rotorwatch removed")
    if result.joined:
        pairs = (f"{spelling} as {name}" for spelling, name in result.joined.items())
        lines.append(f"read {listing(pairs, limit=6)}; if wrong, set ingest.keep_apart")
    for number, noun, view in (
        (sum(file.rows_rejected for file in loaded), "rejected row", "rejected_rows"),
        (sum(file.cells_rejected for file in loaded), "rejected cell", "rejected_cells"),
        (result.conflicts, "conflict", "conflicts"),
    ):
        if number:
            lines.append(f"{count(number, noun)}; see the view {view}")
    if result.strays:
        lines.append(f"not read, being in no known folder: {listing(result.strays)}")
    return lines


def _notes(files: list[FileResult]) -> list[str]:
    """A line for each file. A note that several share, but for its counts, is given once."""
    sharers: dict[str, dict[str, str]] = defaultdict(dict)
    for file in files:
        for note in map(remark_in_words, file.notes):
            alike = re.sub(r"(?<![\w.'])\d[\d,.]*(?![\w'])", "#", note)
            sharers[alike if file.path not in sharers[alike] else note][file.path] = note
    by_files = defaultdict(list)
    for notes in sharers.values():
        paths = listing(notes, limit=1 if len(notes) > 2 else 2)
        first = next(iter(notes.values()))
        by_files[paths].append(first if len(set(notes.values())) == 1 else f"{first}, or the like")
    return [f"{paths}: {'; '.join(notes)}" for paths, notes in by_files.items()]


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
        survey = Survey()
        for history in Progress("Checking sensors", len(histories), "components").over(histories):
            survey.add(Survey.of(history))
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
    checker = Checker(run.workspace.expectations_folder)
    data_docs = DataDocs(run.data_docs_folder)
    checker.check(_STEP, frame)
    data_docs.add(SENSORS_PAGE, checker.take_validations())
    data_docs.write_index(warehouse)
