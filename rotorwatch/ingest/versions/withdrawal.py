"""Takes a file's rows out on purpose, and restores any rows that were taken out."""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import Literal

from rotorwatch import __version__
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.sections import suggestion
from rotorwatch.core.workspace import Workspace
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.ingest.versions.removals import (
    WITHDRAWN,
    Removal,
    count_rows,
    put_away,
    put_back,
    tables_of,
)
from rotorwatch.ingest.versions.respelling import (
    drop_doubled_values,
    follow_fleet,
    respell_aircraft,
)
from rotorwatch.warehouse.archive import recall_samples
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.draft import drafting, open_draft
from rotorwatch.warehouse.fleet import stored_fleet

Versions = Literal["all", "latest", "earlier"]


def withdraw(
    workspace: Workspace, names: Sequence[str], versions: Versions = "all"
) -> list[Removal]:
    """Each name is a path in the inbox, a folder or a pattern. The files themselves stay."""
    kinds, removals = input_kinds(), []
    with _editing(workspace) as (warehouse, run_id):
        held = warehouse.records("files.holding")
        paths = {path for name in names for path in _matching(name, {row["path"] for row in held})}
        chosen = defaultdict(list)
        for row in held:
            is_wanted = versions == "all" or row["is_earlier"] == (versions == "earlier")
            if row["path"] in paths and is_wanted:
                chosen[row["path"], row["kind"]].append(row["file_id"])
        if not chosen:
            raise ConfigurationError(f"no {versions} version of {min(paths)} holds any rows")
        warehouse.execute("removals.no_verdicts")
        for (path, folder), file_ids in chosen.items():
            kind = kinds[folder]
            recall_samples(warehouse, file_ids)
            rows = {file_id: count_rows(warehouse, kind, file_id) for file_id in file_ids}
            removals.append(put_away(warehouse, kind, path, WITHDRAWN, rows, run_id))
            for file_id in file_ids:
                for table in tables_of(kind, WITHDRAWN):
                    warehouse.delete_file_rows(table, file_id)
                warehouse.execute("files.withdraw", file_id=file_id, run_id=run_id)
        _settle(warehouse, removals)
    return removals


def restore_removed(workspace: Workspace, numbers: Sequence[int]) -> list[Removal]:
    """Put the rows back. Those that a file corrected then count as a later file's, and win."""
    with _editing(workspace) as (warehouse, run_id):
        removals = [_restore(warehouse, number, run_id) for number in dict.fromkeys(numbers)]
        _settle(warehouse, removals)
    return removals


def _restore(warehouse: Warehouse, number: int, run_id: str) -> Removal:
    found = warehouse.records("removals.one", removal_id=number)
    if not found or found[0]["restored_at"]:
        problem = "is already restored" if found else "does not exist"
        raise ConfigurationError(f"removal {number} {problem}; see: rotorwatch removed")
    removal = Removal(number, *(found[0][name] for name in ("path", "kind", "reason", "records")))
    kind, is_withdrawal = input_kinds()[removal.kind], removal.reason == WITHDRAWN
    batches = warehouse.execute("removals.batches", removal_id=number).fetchall()
    ids = {
        file_id: file_id if is_withdrawal else warehouse.value("files.next_ids", number=1)
        for file_id in sorted({batch[0] for batch in batches})
    }
    put_back(warehouse, kind, number, ids)
    for file_id, restored_id in ids.items():
        respell_aircraft(warehouse, kind, restored_id)
        if kind.folder == "indicators":
            drop_doubled_values(warehouse, kind, removal.path, restored_id, run_id)
        warehouse.execute(
            "files.reinstate" if is_withdrawal else "files.record_restored",
            file_id=file_id,
            restored_id=restored_id,
            suffix=f" (restored {number})",
            records=count_rows(warehouse, kind, restored_id),
            run_id=run_id,
        )
    warehouse.execute("removals.mark_restored", removal_id=number, now=clock.now())
    return removal


def _matching(name: str, paths: set[str]) -> list[str]:
    """The name may start with the inbox's own path, as a shell completes it."""
    parts = name.replace("\\", "/").rstrip("/").split("/")
    for tail in ("/".join(parts[at:]) for at in range(len(parts))):
        if tail in paths:
            return [tail]
        # Beyond the name as given, a tail must begin at a folder: "*" alone would take everything.
        if tail == "/".join(parts) or any(
            path.startswith(f"{tail.partition('/')[0]}/") for path in paths
        ):
            found = [p for p in paths if p.startswith(f"{tail}/") or fnmatchcase(p, tail)]
            if found:
                return found
    raise ConfigurationError(
        f"no loaded file is called {name}{suggestion(name, paths)}; see the view files"
    )


@contextmanager
def _editing(workspace: Workspace) -> Iterator[tuple[Warehouse, str]]:
    now = clock.now()
    run_id = f"{now:%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"
    with drafting(workspace), open_draft(workspace) as warehouse, warehouse.transaction():
        warehouse.execute("removals.begin_run", run_id=run_id, now=clock.now(), release=__version__)
        yield warehouse, run_id


def _settle(warehouse: Warehouse, removals: Iterable[Removal]) -> None:
    changed = {removal.kind for removal in removals}
    warehouse.execute("indicators.forget_unused")
    for folder, kind in input_kinds().items():
        if folder in changed:
            kind.settle(warehouse)
    warehouse.execute("files.list_aircraft_anew", file_ids=None)
    follow_fleet(warehouse, stored_fleet(warehouse))
