"""Reads, checks and loads the inbox."""

from pathlib import Path

from prefect import task

from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.core.wording import count, listing
from rotorwatch.ingest.checks import Checker
from rotorwatch.ingest.data_docs import DataDocs
from rotorwatch.ingest.ledger import DUPLICATE, FAILED, LOADED, SET_ASIDE
from rotorwatch.ingest.load import Ingest, IngestResult
from rotorwatch.tasks.policy import TASK_OPTIONS
from rotorwatch.tasks.run import Run, Step, StepStatus

_MAX_FILES_NAMED = 8


@task(task_run_name="ingest", **TASK_OPTIONS)
def load_inbox(run: Run, inbox: Path) -> Step:
    """Load what is new or corrected in the inbox, and set aside what cannot be used."""
    checker = Checker(run.workspace.expectations_folder)
    data_docs = DataDocs(run.workspace.data_docs_folder)
    with run.open_warehouse() as warehouse:
        ingest = Ingest(warehouse, run.settings.of(IngestSettings), checker, data_docs, run.id)
        result = ingest.run(inbox)
        data_docs.write_index(warehouse)
    run.summary.links["Data Docs"] = str(run.workspace.data_docs_folder / "index.html")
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
        "set aside": len(refused),
    }
    others = "".join(f", {number:,} {what}" for what, number in tallies.items() if number)
    lines = [f"{count(len(loaded), 'file')} loaded ({rows}){others}"]
    remarks = [f"{f.status.replace('_', ' ')}: {f.path}: {f.reason}" for f in refused]
    remarks += [f"{file.path}: {'; '.join(file.notes)}" for file in loaded if file.notes]
    lines += remarks[:_MAX_FILES_NAMED]
    if len(remarks) > _MAX_FILES_NAMED:
        lines.append(f"and {len(remarks) - _MAX_FILES_NAMED:,} more; see the view files")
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
