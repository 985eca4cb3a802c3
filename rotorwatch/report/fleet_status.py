"""How well each aircraft is being watched. Only one with no gap at all may be called clear."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rotorwatch.core.outcome import Coverage
from rotorwatch.core.text.wording import count, listing, natural_order

GAP_TITLES = {
    "failed": "Not updated",
    "no_data": "No data",
    "stale": "Stale data",
    "set_aside": "File set aside",
    "not_assessed": "Not assessed",
    "learning": "Still learning",
}
"""Most serious first."""


@dataclass
class AircraftStatus:
    name: str
    coverage: list[Coverage] = field(default_factory=list)
    gaps: dict[str, str] = field(default_factory=dict)
    """A key of ``GAP_TITLES``, and what it concerns."""
    alerts: list[Mapping[str, Any]] = field(default_factory=list)
    """Those that are live, most pressing first."""
    is_closed_but_showing: bool = False

    @property
    def last_data(self) -> dt.datetime | None:
        return max((entry.last_data for entry in self.coverage if entry.last_data), default=None)

    @property
    def state(self) -> str:
        """``red``, ``amber``, a gap, ``closed`` or ``clear``."""
        if self.alerts:
            return self.alerts[0]["level"]
        otherwise = "closed" if self.is_closed_but_showing else "clear"
        return next((gap for gap in GAP_TITLES if gap in self.gaps), otherwise)


def fleet_status(
    listed: Iterable[str],
    coverage: Mapping[str, Sequence[Coverage]],
    *,
    outdated: Collection[str],
    files_set_aside: Sequence[Mapping[str, Any]],
    now: dt.datetime,
    stale_after: dt.timedelta,
) -> dict[str, AircraftStatus]:
    """``coverage`` is by analysis; ``outdated`` names the steps that failed or missed new data."""
    names = {*listed, *(entry.aircraft for entries in coverage.values() for entry in entries)}
    names.update(name for file in files_set_aside for name in file["aircraft"])
    fleet = {name: AircraftStatus(name) for name in sorted(names, key=natural_order)}
    for entries in coverage.values():
        for entry in entries:
            fleet[entry.aircraft].coverage.append(entry)
    # A step that has never run could have had something to say of any aircraft.
    concerned = {
        step: {entry.aircraft for entry in coverage.get(step, ())} or names for step in outdated
    }
    for status in fleet.values():
        _note_coverage(status, now, stale_after)
        if steps := [step for step in outdated if status.name in concerned[step]]:
            status.gaps["failed"] = listing(steps)
        if paths := [file["path"] for file in files_set_aside if _is_about(file, status.name)]:
            status.gaps["set_aside"] = listing(paths, limit=2)
    return fleet


def _note_coverage(status: AircraftStatus, now: dt.datetime, stale_after: dt.timedelta) -> None:
    if not status.coverage:
        status.gaps["no_data"] = "no analysis has anything on it"
        return
    subjects = defaultdict(list)
    for entry in status.coverage:
        if entry.status != "monitored":
            subjects[entry.status].append(entry.subject)
    status.gaps |= {gap: listing(dict.fromkeys(names), limit=2) for gap, names in subjects.items()}
    stale = [e.subject for e in status.coverage if e.last_data and now - e.last_data > stale_after]
    if status.last_data and now - status.last_data > stale_after:
        status.gaps["stale"] = count((now - status.last_data).days, "day")
    elif stale:
        status.gaps["stale"] = listing(dict.fromkeys(stale), limit=2)


def _is_about(file: Mapping[str, Any], aircraft: str) -> bool:
    """A file that could not be read at all often has its aircraft in its path."""
    if file["aircraft"]:
        return aircraft in file["aircraft"]
    return bool(re.search(rf"(?<![^\W_]){re.escape(aircraft)}(?![^\W_])", file["path"]))
