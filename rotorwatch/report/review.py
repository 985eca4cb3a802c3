"""The daily review: what each aircraft has sent since it was last signed for, and the signing.

A signature records that a person looked at the data. It never says that an aircraft is airworthy.
"""

import datetime as dt
import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rotorwatch.alerts.desk import MAX_FINDING_LENGTH, ConflictError, check_length, check_name
from rotorwatch.core.arrays import grouped
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.names import AIRCRAFT
from rotorwatch.core.sections import suggestion
from rotorwatch.core.text.wording import count, listing
from rotorwatch.core.workspace import Workspace
from rotorwatch.report.fleet_status import GAP_TITLES, AircraftStatus, SubjectStatus, read_fleet
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.names import Names
from rotorwatch.warehouse.reading import open_published

NOT_A_RELEASE = (
    "A signature records that this data was reviewed. It does not say that the aircraft is "
    "airworthy, and is no release to service."
)
SIGNATURE_COLUMNS = (
    "id",
    "aircraft",
    "reviewed_by",
    "reviewed_at",
    "data_until",
    "summary",
    "note",
)
_LOST_DATA = ("no_data", "set_aside", "rejected", "not_assessed")
"""The gaps that a download brings. The others come with the clock, a failed run or a new part."""
Row = dict[str, Any]
Marks = Mapping[str, Sequence[str]]
"""By aircraft, a mark for each flight that it has sent."""


@dataclass(frozen=True)
class Review:
    """Where one aircraft's review stands."""

    status: AircraftStatus
    unsigned: list[str]
    """The marks of the flights that no signature covers."""
    signatures: list[Row]
    """Oldest first."""

    @property
    def aircraft(self) -> str:
        return self.status.name

    @property
    def last(self) -> Row | None:
        return self.signatures[-1] if self.signatures else None

    @property
    def standing(self) -> list[str]:
        """Marks of its live alerts and gaps. A red is marked amber too, so easing is no news."""
        alerts = [
            f"alert {alert['id']} {level}"
            for alert in self.status.alerts
            for level in {"amber", alert["level"]}
        ]
        gaps = [f"{e.gap} {e.subject}" for e in self.status.coverage if e.gap in _LOST_DATA]
        return sorted(alerts + gaps)

    @property
    def why_due(self) -> str:
        """Empty if it is not due."""
        unseen = set(self.standing) - set(json.loads(self.last["standing"]) if self.last else ())
        alerts = {mark.split()[1] for mark in unseen if mark.startswith("alert ")}
        gaps = sum(not mark.startswith("alert ") for mark in unseen)
        reasons = {
            "new flight": len(self.unsigned),
            "new or worse alert": len(alerts),
            "new gap": gaps,
        }
        return listing(count(number, noun) for noun, number in reasons.items() if number)

    @property
    def revision(self) -> str:
        """Passed back as ``seen``, it refuses a signature for what the person was not shown."""
        shown = [self.aircraft, self.unsigned, self.standing, "failed" in self.status.gaps]
        digest = hashlib.sha256(json.dumps(shown).encode()).hexdigest()[:12]
        return f"{self.last['id'] if self.last else 0}.{digest}"


@dataclass(frozen=True)
class Acquired:
    """What a download holds of one subject."""

    entry: SubjectStatus
    flights: int | None
    """On how many it has readings. ``None`` for a subject that is judged from whole logs."""
    readings: int | None
    missing: list[str]
    """Its indicators that have no reading."""
    hours_since: float | None
    """Flying hours since it was last judged."""
    is_acquired: bool

    @property
    def why(self) -> str | None:
        """Of its gap; or why it has none, although nothing came."""
        if self.entry.gap:
            return self.entry.reason
        return None if self.is_acquired else "it was not due on these flights"


@dataclass(frozen=True)
class Download:
    """The flights that wait for a signature; or, if none does, those that were last signed for."""

    review: Review
    flights: list[Row]
    subjects: list[Acquired]

    @property
    def acquired(self) -> list[Acquired]:
        return [each for each in self.subjects if each.is_acquired]

    @property
    def not_acquired(self) -> list[Acquired]:
        return [each for each in self.subjects if not each.is_acquired]

    @property
    def data_until(self) -> dt.datetime | None:
        return max((flight["ends_at"] for flight in self.flights), default=None)

    @property
    def summary(self) -> str:
        status = self.review.status
        parts = {
            "not acquired": [each.entry.subject for each in self.not_acquired],
            "alerts": [f"#{a['id']} {a['subject']} ({a['level']})" for a in status.alerts],
            "gaps": [f"{GAP_TITLES[gap].lower()} ({what})" for gap, what in status.gaps.items()],
        }
        flown = count(len(self.flights), "flight")
        flown += f" to {self.data_until:%Y-%m-%d %H:%M} UTC" if self.data_until else ""
        told = (f"{name}: {listing(items, 50) or 'none'}" for name, items in parts.items())
        return "; ".join([flown, *told])


def flight_marks(warehouse: Warehouse) -> Marks:
    flights, marks = warehouse.arrays("review.flights", aircraft=None), defaultdict(list)
    for aircraft, mark in zip(flights["aircraft"].tolist(), flights["mark"].tolist(), strict=True):
        marks[aircraft].append(mark)
    return dict(marks)


def reviews_of(
    workspace: Workspace, names: Names, fleet: Mapping[str, AircraftStatus], marks: Marks
) -> list[Review]:
    """Of each aircraft of ``fleet``, in its order."""
    signatures = grouped(_signatures(workspace, names), lambda row: row["aircraft"])
    reviews = []
    for name, status in fleet.items():
        signed = {mark for row in signatures[name] for mark in json.loads(row["flights"])}
        unsigned = [mark for mark in marks.get(name, ()) if mark not in signed]
        reviews.append(Review(status, unsigned, signatures[name]))
    return reviews


def download_of(workspace: Workspace, warehouse: Warehouse, status: AircraftStatus) -> Download:
    name = status.name
    sent = warehouse.records("review.flights", aircraft=name)
    marks = {name: [flight["mark"] for flight in sent]}
    (review,) = reviews_of(workspace, Names(warehouse), {name: status}, marks)
    covered = (json.loads(row["flights"]) for row in reversed(review.signatures))
    shown = set(review.unsigned or next(filter(None, covered), []))
    flights = [flight for flight in sent if flight["mark"] in shown]
    # What was measured from a raw file or a log has the same name for its flight.
    names = [flight["flight"] for flight in flights]
    found = warehouse.records("review.acquired", aircraft=name, flights=names)
    measured = {row["subject"]: row for row in found}
    hours = dict(warehouse.execute("review.hours_since", aircraft=name).fetchall())
    start = flights[0]["starts_at"] if flights else dt.datetime.max  # noqa: DTZ901
    subjects = []
    for entry in status.coverage:
        own = measured.get(entry.subject, {"flights": None, "readings": None, "missing": []})
        is_judged = entry.last_judged is not None and entry.last_judged >= start
        is_acquired = bool(own["flights"]) if entry.subject in measured else is_judged
        since = hours.get(entry.subject)
        subjects.append(
            Acquired(entry, own["flights"], own["readings"], own["missing"], since, is_acquired)
        )
    return Download(review, flights, subjects)


def reviews(workspace: Workspace) -> list[Review]:
    """Of every aircraft, those that are due first."""
    with open_published(workspace) as warehouse:
        fleet = _fleet(workspace, warehouse)
        found = reviews_of(workspace, Names(warehouse), fleet, flight_marks(warehouse))
    return sorted(found, key=lambda review: not review.why_due)


def download(workspace: Workspace, aircraft: str) -> Download:
    with open_published(workspace) as warehouse:
        fleet, name = _fleet(workspace, warehouse), Names(warehouse).name_of(AIRCRAFT, aircraft)
        if name not in fleet:
            raise ConfigurationError(
                f"no aircraft is called {aircraft}{suggestion(aircraft, fleet)}"
            )
        return download_of(workspace, warehouse, fleet[name])


def signatures(workspace: Workspace) -> list[Row]:
    """Every signed review, oldest first, with ``SIGNATURE_COLUMNS``."""
    with open_published(workspace) as warehouse:
        rows = _signatures(workspace, Names(warehouse))
    return [{name: row[name] for name in SIGNATURE_COLUMNS} for row in rows]


def sign(
    workspace: Workspace,
    aircraft: str,
    *,
    by: str,
    note: str | None = None,
    seen: str | None = None,
) -> Download:
    """Record that ``by`` has reviewed the aircraft's download, which it gives as it was signed."""
    check_name(by)
    check_length("a note", note, MAX_FINDING_LENGTH)
    shown = download(workspace, aircraft)
    review = shown.review
    request = seen and hashlib.sha256(ascii((by, note, seen)).encode()).hexdigest()[:12]
    with Decisions(workspace).changing(by) as change:
        # Read again under the lock, since somebody may have signed in this very instant.
        newest = change.run("last_review", aircraft=review.aircraft)
        if request and newest and newest[0]["request"] == request:
            return shown  # a double click
        seen_id, _, seen_digest = (review.revision if seen is None else seen).partition(".")
        if newest and str(newest[0]["id"]) != seen_id and newest[0]["id"] >= _id_of(review):
            raise ConflictError(
                f"{newest[0]['reviewed_by']} signed for {review.aircraft} at "
                f"{newest[0]['reviewed_at']} UTC. Yours was not recorded; "
                "look again, and sign if it still holds"
            )
        if seen_digest != review.revision.partition(".")[2]:
            raise ConflictError(
                f"{review.aircraft} has new data, alerts or gaps since you looked. Nothing was "
                "signed; look again"
            )
        change.run(
            "sign_review",
            aircraft=review.aircraft,
            note=note,
            data_until=shown.data_until and shown.data_until.isoformat(),
            summary=shown.summary,
            flights=json.dumps(review.unsigned),
            standing=json.dumps(review.standing),
            request=request,
        )
        change.audit("reviewed", aircraft=review.aircraft, detail=shown.summary, note=note)
    return shown


def _id_of(review: Review) -> int:
    """The last signature may be under an earlier name of the aircraft."""
    return int(review.last["id"]) if review.last else 0


def _fleet(workspace: Workspace, warehouse: Warehouse) -> dict[str, AircraftStatus]:
    settings = WorkspaceSettings.load(workspace.settings_file).of(AlertSettings)
    return read_fleet(warehouse, settings, warehouse.records("alerts.ranked", everything=False))


def _signatures(workspace: Workspace, names: Names) -> list[Row]:
    rows = Decisions(workspace).read("reviews")
    current = {each: names.name_of(AIRCRAFT, each) for each in {row["aircraft"] for row in rows}}
    for row in rows:
        row["aircraft"] = current[row["aircraft"]]
    return rows
