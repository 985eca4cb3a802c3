"""Reads the published warehouse for many requests at once, and keeps what is slow to gather."""

import html
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.settings.shared import AlertSettings
from rotorwatch.core.workspace import Workspace
from rotorwatch.report.gathering import Morning, gather_morning
from rotorwatch.report.morning import LIVE_REPORT
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.reading import open_published

Signature = tuple[int, int, int] | None
# A run that stores nothing leaves its cause only at the top of the report.
_ABANDONED = re.compile(r"<b>✗ The last run failed[^<]*</b>([^<]*)</p>")
_REPORT_HEAD = 100_000


def signature_of(path: Path) -> Signature:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class Published:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._turn, self._gathering = threading.Condition(), threading.Lock()
        self._readers = 0
        self._open: Signature = None
        self._morning: tuple[object, Morning] | None = None

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Hold this around anything that opens the warehouse, and never twice.

        While one connection is open, DuckDB gives the rest of the process the same file, even
        if a run has replaced it. So readers of the old one finish before the new one is opened.
        """
        path = self._workspace.warehouse_file
        with self._turn:
            self._turn.wait_for(lambda: not self._readers or signature_of(path) == self._open)
            if not self._readers:
                self._open = signature_of(path)
            self._readers += 1
        try:
            yield
        finally:
            with self._turn:
                self._readers -= 1
                self._turn.notify_all()

    @contextmanager
    def warehouse(self) -> Iterator[Warehouse]:
        with self.turn(), open_published(self._workspace) as warehouse:
            yield warehouse

    @property
    def last_morning(self) -> Morning | None:
        """The newest that was gathered, without waiting for another."""
        return self._morning[1] if self._morning else None

    def morning(self, settings: AlertSettings) -> Morning:
        """What the report would say now. Gathered again after a run, a decision or an hour."""
        space = self._workspace
        report = space.reports_folder / LIVE_REPORT
        with self._gathering:
            files = map(signature_of, (space.warehouse_file, space.decisions_file, report))
            key = (*files, settings, f"{clock.now():%F %H}")
            if self._morning is None or self._morning[0] != key:
                with self.warehouse() as warehouse:
                    self._morning = key, _gather(warehouse, settings, _why_abandoned(report))
            return self._morning[1]


def _gather(warehouse: Warehouse, settings: AlertSettings, abandoned: str | None) -> Morning:
    try:
        return gather_morning(warehouse, settings, abandoned_because=abandoned)
    except ConfigurationError:
        morning = gather_morning(warehouse, settings, abandoned_because="no night has run")
        failures = {step: why for step, why in morning.failures.items() if step != "night"}
        return replace(morning, failures=failures, notices=["No night has run yet."])


def _why_abandoned(report: Path) -> str | None:
    try:
        with report.open(encoding="utf-8", errors="replace") as file:
            found = _ABANDONED.search(file.read(_REPORT_HEAD))
    except OSError:
        return None
    return html.unescape(found[1]).strip() if found else None
