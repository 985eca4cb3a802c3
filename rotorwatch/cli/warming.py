"""Slow imports and first uses, done while a run has to wait anyway."""

import importlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.connection import Warehouse

Chore = Callable[[], object]
_MANY_BYTES = 80 * 2**20


def warm_up(chores: Iterable[Chore], is_over: Callable[[], bool] = lambda: False) -> None:
    for chore in chores:
        if is_over():
            return
        with suppress(Exception):  # the run meets it again, and tells it in its place
            chore()


def chores_for(
    flow: str, workspace: Workspace, inbox: Path | None = None, *, has_work: bool = False
) -> Iterator[Chore]:
    """The surest to be needed come first. ``has_work`` if that is so whatever the inbox holds."""
    from rotorwatch.core import templating
    from rotorwatch.ingest import data_docs
    from rotorwatch.tracking import pictures, tracker

    news = _news(workspace, inbox) if flow != "sweep" else Counter[str]()
    has_work = has_work or bool(news)
    if has_work and flow in ("nightly", "ingest"):
        yield partial(_start_workers, workspace, news, is_analysed=flow == "nightly")
    if flow != "ingest":
        yield partial(tracker.open_store, workspace)
    for analysis in ANALYSES if flow == "nightly" else ():
        yield partial(importlib.import_module, f"rotorwatch.tasks.{analysis.name}")
    if flow not in ("ingest", "sweep"):
        yield partial(templating.compile_all, "report")
    if flow != "sweep" and has_work:
        yield data_docs.warm_up
        if flow == "nightly":
            yield pictures.warm_up
            yield tracker.warm_up


def _news(workspace: Workspace, inbox: Path | None) -> Counter[str]:
    """The new bytes in each folder of the inbox: a guess, which decides only what is done early."""
    import duckdb

    from rotorwatch.core.settings.load import WorkspaceSettings
    from rotorwatch.desk.arrivals import inbox_of, signatures_in
    from rotorwatch.ingest.inbox import size_in

    news, read = Counter[str](), set()
    with suppress(RotorwatchError, duckdb.Error, OSError):
        settings = WorkspaceSettings.load(workspace.settings_file).of(IngestSettings)
        if workspace.warehouse_file.exists():
            with Warehouse(workspace.warehouse_file, read_only=True) as warehouse:
                inbox = inbox or inbox_of(workspace, settings, warehouse)
                read = set(warehouse.execute("desk_files.signatures").fetchall())
        inbox = inbox or workspace.root / Path(settings.inbox).expanduser()
        for path, signature in signatures_in(inbox, workspace.uploads_folder).items() - read:
            news[path.partition("/")[0].lower()] += size_in(signature)
    return news


def _start_workers(workspace: Workspace, news: Counter[str], *, is_analysed: bool) -> None:
    from rotorwatch.core.settings.load import WorkspaceSettings
    from rotorwatch.tasks.spreading import MODULES_FOR, expect_long_work, expect_long_work_if_large

    settings = WorkspaceSettings.load(workspace.settings_file)
    if news.total() >= _MANY_BYTES:
        analyses = (name for folder in news for name in MODULES_FOR.get(folder, ()) if is_analysed)
        expect_long_work(settings, "rotorwatch.ingest.kinds", *analyses)
    elif is_analysed:
        with Warehouse(workspace.warehouse_file, read_only=True) as warehouse:
            expect_long_work_if_large(settings, warehouse)
