"""The views ``fleet_status`` and ``coverage``, as the pages and the messages show them."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rotorwatch.alerts.states import LIVE_STATES
from rotorwatch.core import clock
from rotorwatch.core.text.wording import listing, natural_order
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse

GAP_TITLES = {
    "failed": "Not updated",
    "no_data": "No data",
    "stale": "Stale data",
    "set_aside": "File set aside",
    "rejected": "Record rejected",
    "not_assessed": "Not assessed",
    "learning": "Still learning",
}
STATE_TITLES = {"red": "Red", "amber": "Amber", **GAP_TITLES}
STATE_TITLES |= {"closed": "Closed, still showing", "clear": "Nothing found"}
"""Most pressing first. The views have the same titles, in lower case."""
_STATES = {title.lower(): state for state, title in STATE_TITLES.items()}
_LONGEST_REASON = 60


@dataclass(frozen=True)
class SubjectStatus:
    subject: str
    gap: str | None
    """A key of ``GAP_TITLES``."""
    reason: str | None
    last_judged: dt.datetime | None


@dataclass
class AircraftStatus:
    name: str
    state: str
    """A key of ``STATE_TITLES``."""
    last_data: dt.datetime | None
    coverage: list[SubjectStatus] = field(default_factory=list)
    """The most serious first."""
    alerts: list[Mapping[str, Any]] = field(default_factory=list)
    """Those that are live, most pressing first."""
    closed: list[Mapping[str, Any]] = field(default_factory=list)
    """Those that are off the list, and still show."""

    @cached_property
    def gaps(self) -> dict[str, str]:
        """Each key of ``GAP_TITLES`` that it has, with a few words on what and why."""
        present = dict.fromkeys(each.gap for each in self.coverage if each.gap)
        return {gap: self._in_brief(gap) for gap in present}

    def _in_brief(self, gap: str) -> str:
        own = [each for each in self.coverage if each.gap == gap]
        subjects = listing((each.subject for each in own), limit=2)
        # What follows in brackets is for the aircraft's own page.
        reason, *others = {(each.reason or "").partition(" (")[0] for each in own}
        if others or gap == "learning" or not 0 < len(reason) <= _LONGEST_REASON:
            return subjects
        return reason if gap in ("failed", "stale") else f"{subjects}: {reason}"


def read_fleet(
    warehouse: Warehouse, settings: AlertSettings, alerts: Iterable[Mapping[str, Any]] = ()
) -> dict[str, AircraftStatus]:
    """By name, in natural order."""
    days = settings.stale_after_days
    warehouse.execute("coverage.set_basis", now=clock.now(), stale_after_days=days)
    rows = sorted(warehouse.records("coverage.fleet"), key=lambda r: natural_order(r["aircraft"]))
    fleet = {
        row["aircraft"]: AircraftStatus(row["aircraft"], _STATES[row["status"]], row["last_data"])
        for row in rows
    }
    for row in warehouse.records("coverage.subjects"):
        gap = None if row["status"] == "monitored" else _STATES[row["status"]]
        subject = SubjectStatus(row["subject"], gap, row["reason"], row["last_judged"])
        fleet[row["aircraft"]].coverage.append(subject)
    for alert in alerts:
        if alert["state"] in LIVE_STATES:
            fleet[alert["aircraft"]].alerts.append(alert)
        elif alert["is_showing"]:
            fleet[alert["aircraft"]].closed.append(alert)
    return fleet


def how_well_watched(fleet: Mapping[str, AircraftStatus]) -> str:
    """To go beside any count of alerts, which alone could pass for a healthy fleet."""
    gaps = Counter(gap for status in fleet.values() for gap in status.gaps)
    if not gaps:
        return f"{len(fleet):,} aircraft, fully watched" if fleet else "no aircraft has any data"
    causes = (f"{gaps[gap]:,} {title.lower()}" for gap, title in GAP_TITLES.items() if gap in gaps)
    affected = sum(bool(status.gaps) for status in fleet.values())
    return f"{affected:,} of {len(fleet):,} aircraft not fully watched: {', '.join(causes)}"
