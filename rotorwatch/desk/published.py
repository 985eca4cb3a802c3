"""Reads the published warehouse for many requests at once, and keeps what is slow to gather."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

from rotorwatch.alerts.desk import LIVE_STATES
from rotorwatch.alerts.watching import Watch, watch_of
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk.linking import Linker
from rotorwatch.desk.overview import Overview
from rotorwatch.report.fleet_status import read_fleet
from rotorwatch.report.gathering import Morning, gather_morning
from rotorwatch.report.morning import render_report
from rotorwatch.report.review import Marks, Review, flight_marks, reviews_of
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names
from rotorwatch.warehouse.nights import Nights
from rotorwatch.warehouse.reading import open_published

Signature = tuple[int, int, int] | None
T = TypeVar("T")
_FRESH_FOR_S = 600
_QUIET_S = 2


def signature_of(path: Path) -> Signature:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class _Kept(Generic[T]):
    """A value that is worked out again only when what it was made from has changed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: tuple[Morning | Signature, T] | None = None

    def get(self, source: Morning | Signature, make: Callable[[], T]) -> T:
        with self._lock:
            if self._held is None or self._held[0] != source:
                self._held = source, make()
            return self._held[1]


class Published:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._turn, self._gathering = threading.Condition(), threading.Lock()
        self._watches, self._reviews = _Kept[list[Watch]](), _Kept[list[Review]]()
        self._overview, self._report = _Kept[Overview](), _Kept[str]()
        self._watched: dict[int, Watch] = {}
        self._sent: tuple[Marks, Names]
        """What the reviews need, and only a run changes."""
        self._readers = 0
        self._open: Signature = None
        self._decided: Signature = None
        self._gathered_from: object = None
        self._changed_at_s = self._gathered_at_s = 0.0
        self.last_morning: Morning | None = None
        """The newest that was gathered, for a page that need not wait for another."""
        self.linker = Linker((), {})
        """For the names in that morning."""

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
                    morning = gather_morning(warehouse, settings)
                    self._sent = flight_marks(warehouse), Names(warehouse).detached()
                    flights = warehouse.execute("desk_overview.flight_names").fetchall()
                self.linker = Linker(
                    morning.fleet.keys(), {name: set(own) for name, own in flights}
                )
                self.last_morning, is_old = morning, True
            elif decided != self._decided or is_old:
                with self.warehouse() as warehouse:
                    self.last_morning = _with_decisions(self.last_morning, warehouse, settings)
            else:
                return self.last_morning
            self._gathered_from, self._decided = source, decided
            self._changed_at_s = time.monotonic()
            if is_old:
                self._watched, self._gathered_at_s = {}, self._changed_at_s
            return self.last_morning

    def watches(self, morning: Morning) -> list[Watch]:
        """The alerts that are being watched, as of that morning, the overdue first."""

        def read() -> list[Watch]:
            known = self._watched
            alerts = [alert for alert in morning.alerts if alert["state"] == "watching"]
            due = [a for a in alerts if a["id"] not in known or known[a["id"]].alert is not a]
            if due:
                settings = WorkspaceSettings.load(self._workspace.settings_file)
                with self.warehouse() as warehouse:
                    known |= {alert["id"]: watch_of(warehouse, alert, settings) for alert in due}
            return sorted((known[a["id"]] for a in alerts), key=lambda each: not each.is_overdue)

        return self._watches.get(morning, read)

    def reviews(self, morning: Morning) -> list[Review]:
        """Where each aircraft's review stands, as of that morning."""
        marks, names = self._sent
        return self._reviews.get(
            morning, lambda: reviews_of(self._workspace, names, morning.fleet, marks)
        )

    def overview(self) -> Overview:
        def read() -> Overview:
            with self.warehouse() as warehouse:
                return Overview.read(warehouse)

        return self._overview.get(signature_of(self._workspace.warehouse_file), read)

    def report(self, morning: Morning) -> str:
        return self._report.get(morning, lambda: render_report(morning))

    def keep_fresh(self, settings: AlertSettings) -> None:
        """For the background, so that no page waits."""
        self.watches(morning := self.morning(settings))
        self.reviews(morning)
        # These take longest, and would slow the page that follows a run or a decision.
        if time.monotonic() - self._changed_at_s > _QUIET_S:
            self.overview()
            # Later reports of the same run reuse the first one's parts.
            if morning.run["run_id"] and not morning.drawn:
                self.report(morning)

    def _source(self, settings: AlertSettings) -> tuple[Signature, AlertSettings, str | None]:
        """What a morning is gathered from, apart from the decisions and the clock."""
        failure = Nights(self._workspace).failure()
        cause = failure.cause if failure else None
        return signature_of(self._workspace.warehouse_file), settings, cause


def _with_decisions(morning: Morning, warehouse: Warehouse, settings: AlertSettings) -> Morning:
    known = {alert["id"]: alert for alert in morning.alerts}
    alerts = []
    for row in warehouse.records("alerts.ranked", everything=True):
        if earlier := known.get(
            row["id"]
        ):  # a run may just have ended; the next request takes that in
            alert = earlier | row | {"is_live": row["state"] in LIVE_STATES}
            # One that is unchanged stays the same object, so that it is not drawn again.
            alerts.append(earlier if alert == earlier else alert)
    fleet = read_fleet(warehouse, settings, alerts)
    return replace(morning, alerts=alerts, fleet=fleet)
