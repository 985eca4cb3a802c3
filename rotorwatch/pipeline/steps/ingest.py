"""Reads, checks and loads the inbox."""

import re
from collections import defaultdict

from rotorwatch.core.text.wording import count, listing
from rotorwatch.ingest.checks.checker import Checker
from rotorwatch.ingest.checks.data_docs import DataDocs
from rotorwatch.ingest.ledger import DUPLICATE, FAILED, LOADED, SET_ASIDE
from rotorwatch.ingest.load import FileResult, Ingest, IngestResult
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.settings.ingest import IngestSettings

_MAX_FILES_NAMED = 8
_MAX_REMOVALS_NAMED = 3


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
        for note in file.notes:
            alike = re.sub(r"(?<![\w.'])\d[\d,.]*(?![\w'])", "#", note)
            sharers[alike if file.path not in sharers[alike] else note][file.path] = note
    by_files = defaultdict(list)
    for notes in sharers.values():
        paths = listing(notes, limit=1 if len(notes) > 2 else 2)
        first = next(iter(notes.values()))
        by_files[paths].append(first if len(set(notes.values())) == 1 else f"{first}, or the like")
    return [f"{paths}: {'; '.join(notes)}" for paths, notes in by_files.items()]
