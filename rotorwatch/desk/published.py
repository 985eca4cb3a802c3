"""Reads the published warehouse for many requests at once, and keeps what is slow to gather."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rotorwatch.alerts.desk import LIVE_STATES
from rotorwatch.alerts.watching import Watch, watched
from rotorwatch.core.workspace import Workspace
from rotorwatch.report.fleet_status import read_fleet
from rotorwatch.report.gathering import Morning, gather_morning
from rotorwatch.report.review import Marks, Review, flight_marks, reviews_of
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.nights import Nights
from rotorwatch.warehouse.reading import open_published

Signature = tuple[int, int, int] | None
_FRESH_FOR_S = 600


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
    failed_night: str | None


class Published:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._turn, self._gathering = threading.Condition(), threading.Lock()
        self._watching = threading.Lock()
        self._watches: tuple[Morning, list[Watch]] | None = None
        self._reviewing = threading.Lock()
        self._marks: tuple[Signature, Marks] | None = None
        self._reviews: tuple[Morning, list[Review]] | None = None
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
            # Data goes stale with no run at all.
            is_old = time.monotonic() - self._gathered_at_s > _FRESH_FOR_S
            if self.last_morning is None or source != self._gathered_from:
                with self.warehouse() as warehouse:
                    self.last_morning = gather_morning(warehouse, settings, may_be_absent=True)
            elif decided != self._decided or is_old:
                with self.warehouse() as warehouse:
                    self.last_morning = _with_decisions(self.last_morning, warehouse, settings)
            else:
                return self.last_morning
            self._gathered_from, self._decided = source, decided
            self._gathered_at_s = time.monotonic()
            return self.last_morning

    def watches(self, morning: Morning) -> list[Watch]:
        """The alerts that are being watched, as of that morning."""
        with self._watching:
            if self._watches is None or self._watches[0] is not morning:
                is_any = any(alert["state"] == "watching" for alert in morning.alerts)
                with self.turn():
                    self._watches = morning, watched(self._workspace) if is_any else []
            return self._watches[1]

    def reviews(self, morning: Morning) -> list[Review]:
        """Where each aircraft's review stands, as of that morning."""
        with self._reviewing:
            if self._reviews is None or self._reviews[0] is not morning:
                with self.warehouse() as warehouse:
                    if self._marks is None or self._marks[0] != self._open:
                        self._marks = self._open, flight_marks(warehouse)
                    found = reviews_of(self._workspace, warehouse, morning.fleet, self._marks[1])
                self._reviews = morning, found
            return self._reviews[1]

    def keep_fresh(self, settings: AlertSettings) -> None:
        """For the background, so that no page waits."""
        self.watches(morning := self.morning(settings))
        self.reviews(morning)

    def _source(self, settings: AlertSettings) -> _Source:
        failure = Nights(self._workspace).failure()
        cause = failure.cause if failure else None
        return _Source(signature_of(self._workspace.warehouse_file), settings, cause)


def _with_decisions(morning: Morning, warehouse: Warehouse, settings: AlertSettings) -> Morning:
    known = {alert["id"]: alert for alert in morning.alerts}
    alerts: list[dict[str, Any]] = [
        known[row["id"]] | row | {"is_live": row["state"] in LIVE_STATES}
        for row in warehouse.records("alerts.ranked", everything=True)
        if row["id"] in known  # a run may just have ended; the next request takes that in
    ]
    fleet = read_fleet(warehouse, settings, (alert for alert in alerts if alert["is_live"]))
    return replace(morning, alerts=alerts, fleet=fleet)
