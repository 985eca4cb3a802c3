"""Reads the published warehouse for many requests at once, and keeps what is slow to gather."""

import html
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from rotorwatch.alerts.desk import LIVE_STATES
from rotorwatch.alerts.watching import Watch, watched
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.report.gathering import Morning, gather_morning
from rotorwatch.report.morning import LIVE_REPORT
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.reading import open_published

Signature = tuple[int, int, int] | None
# A run that stores nothing leaves its cause only at the top of the report.
_ABANDONED = re.compile(r"<b>✗ The last run failed[^<]*</b>([^<]*)</p>")
_REPORT_HEAD = 100_000
_FRESH_FOR_S = 3600


def signature_of(path: Path) -> Signature:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class _Source(NamedTuple):
    """What a morning is gathered from, apart from the decisions and the clock."""

    warehouse: Signature
    settings: AlertSettings
    abandoned_because: str | None


class Published:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._turn, self._gathering = threading.Condition(), threading.Lock()
        self._watching = threading.Lock()
        self._watches: tuple[Morning, list[Watch]] | None = None
        self._readers = 0
        self._open: Signature = None
        self._decided: Signature = None
        self._gathered_from: _Source | None = None
        self._gathered_at_s = 0.0
        self.last_morning: Morning | None = None
        """The newest that was gathered, for a page that need not wait for another."""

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

    def morning(self, settings: AlertSettings) -> Morning:
        """What the report would say now. A decision costs only its alerts; a run, everything."""
        with self._gathering:
            source, decided = self._source(settings), signature_of(self._workspace.decisions_file)
            if self.last_morning is None or source != self._gathered_from:
                self.last_morning = self._gather(source)
                self._gathered_from, self._gathered_at_s = source, time.monotonic()
            elif decided != self._decided:
                with self.warehouse() as warehouse:
                    self.last_morning = _with_decisions(self.last_morning, warehouse)
            self._decided = decided
            return self.last_morning

    def watches(self, morning: Morning) -> list[Watch]:
        """The alerts that are being watched, as of that morning."""
        with self._watching:
            if self._watches is None or self._watches[0] is not morning:
                is_any = any(alert["state"] == "watching" for alert in morning.alerts)
                with self.turn():
                    self._watches = morning, watched(self._workspace) if is_any else []
            return self._watches[1]

    def keep_fresh(self, settings: AlertSettings) -> None:
        """For the background. Data goes stale with no run at all, and no page waits for that."""
        self.watches(self.morning(settings))
        source = self._gathered_from
        if source and time.monotonic() - self._gathered_at_s > _FRESH_FOR_S:
            morning = self._gather(source)
            with self._gathering, self.warehouse() as warehouse:
                if source == self._gathered_from == self._source(settings):
                    self.last_morning = _with_decisions(morning, warehouse)
                    self._gathered_at_s = time.monotonic()

    def _source(self, settings: AlertSettings) -> _Source:
        report = self._workspace.reports_folder / LIVE_REPORT
        abandoned = _why_abandoned(report, signature_of(report))
        return _Source(signature_of(self._workspace.warehouse_file), settings, abandoned)

    def _gather(self, source: _Source) -> Morning:
        with self.warehouse() as warehouse:
            return _gather(warehouse, source.settings, source.abandoned_because)


def _with_decisions(morning: Morning, warehouse: Warehouse) -> Morning:
    known = {alert["id"]: alert for alert in morning.alerts}
    fleet = {
        name: replace(status, alerts=[], is_closed_but_showing=False)
        for name, status in morning.fleet.items()
    }
    alerts: list[dict[str, Any]] = [
        known[row["id"]] | row | {"is_live": row["state"] in LIVE_STATES}
        for row in warehouse.records("alerts.ranked", everything=True)
        if row["id"] in known  # a run may just have ended; the next request takes that in
    ]
    for alert in alerts:
        if alert["is_live"]:
            fleet[alert["aircraft"]].alerts.append(alert)
        elif alert["is_showing"]:
            fleet[alert["aircraft"]].is_closed_but_showing = True
    return replace(morning, alerts=alerts, fleet=fleet)


def _gather(warehouse: Warehouse, settings: AlertSettings, abandoned: str | None) -> Morning:
    try:
        return gather_morning(warehouse, settings, abandoned_because=abandoned)
    except ConfigurationError:
        morning = gather_morning(warehouse, settings, abandoned_because="no night has run")
        failures = {step: why for step, why in morning.failures.items() if step != "night"}
        return replace(morning, failures=failures, notices=["No night has run yet."])


@lru_cache(maxsize=8)
def _why_abandoned(report: Path, signature: Signature) -> str | None:
    try:
        with report.open(encoding="utf-8", errors="replace") as file:
            found = _ABANDONED.search(file.read(_REPORT_HEAD))
    except OSError:
        return None
    return html.unescape(found[1]).strip() if found else None
