"""How far the rules watch an aircraft. A rule that was not checked has found nothing."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

from rotorwatch.core.outcome import Coverage
from rotorwatch.core.wording import count, listing
from rotorwatch.events.detection import ENGINE
from rotorwatch.events.logbook import Logged

SUBJECT = "events"
_REMEMBERED_FLIGHTS = 20


def latest(flights: Sequence[Logged]) -> list[Logged]:
    """The newest flight that flew, as each of the aircraft's recorders logged it."""
    flown = [logged for logged in flights if logged.scan.has_flown] or list(flights)
    last = flown[-1]
    return [
        logged
        for logged in flown[-5:]
        if logged is last
        or (logged.is_dated and logged.time_at(logged.duration_s) > last.timestamp)
    ]


def unchecked_now(flights: Sequence[Logged]) -> dict[str, str]:
    """Rule to reason."""
    newest = latest(flights)
    checked = {name for logged in newest for name in logged.scan.checked}
    return {
        name: why.reason
        for logged in newest
        for name, why in logged.scan.unchecked.items()
        if name not in checked
    }


def coverage_of(flights: Sequence[Logged]) -> list[Coverage]:
    """``flights`` are one aircraft's, oldest first."""
    newest, last = latest(flights), flights[-1]
    last_data = last.time_at(last.duration_s * last.is_dated)
    checked: dict[str, set[str]] = defaultdict(set)
    missed: dict[str, set[str]] = defaultdict(set)
    unchecked, lost = unchecked_now(flights), _lost(flights, newest)
    for logged in newest:
        for name, rule in logged.rules.items():
            subjects = logged.scan.engines if rule.subject == ENGINE else [rule.subject]
            for subject in subjects if rule.kind != "handling" else ():
                (missed if name in unchecked else checked)[subject].add(name)
    watched = [s for s in sorted({*checked, *missed}) if checked[s] or missed[s] & lost]
    return [
        Coverage(
            aircraft=last.aircraft,
            subject=subject,
            status="not_assessed" if missed[subject] & lost else "monitored",
            last_data=last_data,
            detail=_detail(checked[subject], missed[subject], lost, unchecked),
        )
        for subject in watched
    ] or [_nothing_checked(newest[-1], last_data)]


def _lost(flights: Sequence[Logged], newest: Sequence[Logged]) -> set[str]:
    """Rules whose channel was there on a recent flight, and is not now."""
    before = {name for logged in flights[-_REMEMBERED_FLIGHTS:] for name in logged.scan.checked}
    return before & {
        name
        for logged in newest
        for name, why in logged.scan.unchecked.items()
        if why.status == "no_channel" and logged.scan.has_flown
    }


def _detail(checked: set[str], missed: set[str], lost: set[str], reasons: dict[str, str]) -> str:
    if gone := sorted(missed & lost):
        return f"no longer checked: {listing(f'{name} ({reasons[name]})' for name in gone)}"
    rest = f"; not checked: {listing(sorted(missed))}" if missed else ""
    return f"{count(len(checked), 'event rule')} checked{rest}"


def _nothing_checked(logged: Logged, last_data: dt.datetime) -> Coverage:
    detail = "no rule that calls for maintenance has its channel and its limit"
    if not logged.rules:
        detail = (
            "no rule applies; if the log does not tell the class of aircraft, set class under "
            f"[types.{logged.type}.events] in fleet.toml"
        )
    return Coverage(
        aircraft=logged.aircraft,
        subject=SUBJECT,
        status="not_assessed",
        last_data=last_data,
        detail=detail,
    )
