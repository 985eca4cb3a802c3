"""Slow imports and first uses, done while a run has to wait anyway."""

import importlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.workspace import Workspace

Chore = Callable[[], object]


def warm_up(chores: Iterable[Chore], is_over: Callable[[], bool] = lambda: False) -> None:
    for chore in chores:
        if is_over():
            return
        with suppress(Exception):  # the run meets it again, and tells it in its place
            chore()


def chores_for(flow: str, workspace: Workspace, *, has_news: Callable[[], bool]) -> Iterator[Chore]:
    """The surest to be needed come first."""
    from rotorwatch.ingest import data_docs
    from rotorwatch.tracking import pictures, tracker

    if flow != "ingest":
        yield partial(tracker.open_store, workspace)
    for analysis in ANALYSES if flow == "nightly" else ():
        yield partial(importlib.import_module, f"rotorwatch.tasks.{analysis.name}")
    if flow != "sweep" and has_news():
        yield data_docs.warm_up
        if flow == "nightly":
            yield pictures.warm_up
            yield tracker.warm_up
