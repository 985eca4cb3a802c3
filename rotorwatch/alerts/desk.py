"""What an analyst does with alerts: list them, decide, record maintenance, and undo."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.subjects import ROTORS, is_piece_of_rotors, is_whole_aircraft
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.decisions import Change, Decisions
from rotorwatch.warehouse.reading import open_published

Row = Mapping[str, Any]
Day = dt.date | dt.datetime | None
_MOMENT = dt.timedelta(seconds=1)


def event_of(outcome: str | None, alert: Row) -> str | None:
    """The maintenance event that closing with this outcome records."""
    if outcome == "confirmed" and alert["cause"] == "component":
        return "fault"
    # A single event has no baseline, and an adjustment would end the events before it unseen.
    if outcome in {None, "no-fault-found"} or alert["is_single_event"]:
        return None
    return "adjustment"


def time_of(on: Day, alert: Row, *, may_precede: bool) -> dt.datetime:
    """A day means its end. With none, it is just after the data that the alert shows.

    Not the time of the decision: data comes late, and what was flown in between would pass as
    repaired without ever being judged.
    """
    if on is None:
        goes_on = alert["is_showing"] and not alert["is_single_event"]
        return (alert["data_until" if goes_on else "shown_until"] + _MOMENT).replace(microsecond=0)
    if not isinstance(on, dt.datetime):
        time = dt.datetime.combine(on, dt.time(23, 59, 59))
    else:
        time = on.astimezone(dt.UTC).replace(tzinfo=None) if on.tzinfo else on
    # A day's grace, for those whose today is UTC's tomorrow.
    if (time.date() - max(clock.now(), alert["data_until"]).date()).days > 1:
        raise ConfigurationError(f"{time.date()} is in the future")
    if time < alert["first_seen"] and not may_precede:
        raise ConfigurationError(
            f"alert {alert['id']} began on {alert['first_seen']:%Y-%m-%d}, after {time.date()}"
        )
    return time


def add_entry(
    change: Change, alert: Row, event: str, time: dt.datetime, **given: str | int | None
) -> int:
    """``given`` may have component, serial and note; and the decision and outcome behind it."""
    entry = dict.fromkeys(("decision", "outcome", "serial", "note")) | given
    entry |= {"component": given.get("component") or alert["subject"], "event": event}
    entry["timestamp"] = time.isoformat(timespec="seconds")
    parts = {name.lower() for name in (str(entry["component"]), *alert["sources"])}
    (added,) = change.run(
        "add_entry",
        **entry,
        alert_id=alert["id"],
        aircraft=alert["aircraft"],
        alert_since=alert["first_seen"].isoformat(timespec="seconds"),
        alert_parts=json.dumps(sorted(parts)),
    )
    _audit(change, "recorded", alert, entry, None if entry["outcome"] else entry["note"])
    return added["id"]


def undo_entry(change: Change, alert: Row, entry: Row, note: str | None = None) -> None:
    change.run("undo_entry", id=entry["id"])
    _audit(change, "undone", alert, entry, note)


def described(entry: Row) -> str:
    """
    >>> described({"event": "fault", "component": "gear", "timestamp": "2026-03-01T10:00:00"})
    'fault on gear at 2026-03-01 10:00 UTC'
    """
    time = str(entry["timestamp"]).replace("T", " ")[:16]
    serial = f", serial {entry['serial']}" if entry.get("serial") else ""
    return f"{entry['event']} on {entry['component']} at {time} UTC{serial}"


def _audit(change: Change, action: str, alert: Row, entry: Row, note: Any) -> None:
    change.audit(action, alert, outcome=entry["outcome"], detail=described(entry), note=note)


LIVE_STATES = ("open", "acknowledged", "watching")
EXPORT_COLUMNS = (
    "id", "level", "state", "aircraft", "subject", "cause", "first_seen", "last_seen", "severity",
    "advice", "reason", "decided_by", "decided_at", "finding", "outcome",
)  # fmt: skip
MAX_FINDING_LENGTH = 10_000
OUTCOMES = {
    "confirmed": "The fault was found and put right. It counts as a fault in every measure.",
    "no-fault-found": "Nothing was wrong. It counts as a false alert, and no limit changes.",
    "sensor": "The sensor was at fault, and is put right. A new baseline starts.",
    "new-normal": "The part is sound at its new level. A new baseline starts.",
}
_MAX_NAME_LENGTH = 200


class ConflictError(ConfigurationError):
    """The alert changed after the person looked at it. Nothing of theirs was recorded."""


def ranked_alerts(workspace: Workspace, *, everything: bool = False) -> list[dict[str, Any]]:
    with open_published(workspace) as warehouse:
        return warehouse.records("alerts.ranked", everything=everything)


def alert_with_history(workspace: Workspace, alert_id: int) -> tuple[dict[str, Any], list[Any]]:
    """The alert's ``revision``, passed back as ``seen``, refuses a change to an outdated view."""
    unknown = ConfigurationError(f"there is no alert {alert_id}; see rotorwatch alerts --all")
    if not 0 < alert_id < 2**31:
        raise unknown
    # Read first, so that whatever changes from here on counts as unseen.
    decisions = Decisions(workspace)
    last_change = _sequence(decisions.read("last_change", alert_id=alert_id))
    with open_published(workspace) as warehouse:
        if not (found := warehouse.records("alerts.one", id=alert_id)):
            raise unknown
        alert, parts = found[0], warehouse.records("alerts.parts", id=alert_id)
        (times,) = warehouse.records(
            "desk.data_times", aircraft=alert["aircraft"], seen=alert["last_seen"]
        )
        alert |= {
            "sources": list(dict.fromkeys(part["component"] for part in parts)),
            "revision": f"{last_change}.{alert['overruled_decision']}.{alert['level']}",
            "data_until": times["newest"],
            "shown_until": times["shown"],
            "maintenance": list(map(_with_times, decisions.read("entries", alert_id=alert_id))),
        }
        return alert, warehouse.records("alerts.history", id=alert_id)


def decide(
    workspace: Workspace,
    alert_ids: Sequence[int],
    state: str,
    *,
    by: str,
    finding: str | None,
    outcome: str | None = None,
    on: Day = None,
    seen: str | None = None,
) -> list[dict[str, Any]]:
    """Record the decision on each alert, or on none. Gives the alerts, each with its ``effect``.

    Taking an alert out of ``closed``, or closing it with another outcome, undoes its outcome.
    """
    _check_choice("state", state, (*LIVE_STATES, "closed"))
    _check_length("a finding", finding, MAX_FINDING_LENGTH)
    if outcome is not None:
        _check_choice("outcome", outcome, list(OUTCOMES))
        if state != "closed":
            raise ConfigurationError("only closing an alert takes an outcome")
    elif on is not None:
        raise ConfigurationError("a date goes with an outcome")
    alerts = [alert_with_history(workspace, each)[0] for each in dict.fromkeys(alert_ids)]
    with _changing(workspace, alerts, by, seen) as change:
        for alert in alerts:
            alert["effect"] = " ".join(_decide(change, alert, state, finding, outcome, on))
    return alerts


def record_maintenance(
    workspace: Workspace,
    alert_id: int,
    event: str,
    *,
    by: str,
    note: str | None = None,
    on: Day = None,
    component: str | None = None,
    serial: str | None = None,
    seen: str | None = None,
) -> int:
    """Add a row to the maintenance record of the alert's aircraft. Gives the entry's id."""
    from rotorwatch.core.history import EVENTS

    _check_choice("event", event, EVENTS)
    _check_length("a note", note, MAX_FINDING_LENGTH)
    _check_length("a serial", serial, _MAX_NAME_LENGTH)
    _check_length("a component", component, _MAX_NAME_LENGTH)
    alert = alert_with_history(workspace, alert_id)[0]
    time = time_of(on, alert, may_precede=True)
    part = _known_part(workspace, alert, component) if component else alert["subject"]
    with _changing(workspace, [alert], by, seen) as change:
        return add_entry(
            change, alert, event, time, component=part, serial=serial or None, note=note or None
        )


def undo(
    workspace: Workspace,
    entry_id: int,
    *,
    by: str,
    note: str | None = None,
    seen: str | None = None,
) -> dict[str, Any]:
    """Take back an entry of an alert's ``maintenance``. If it closed the alert, that reopens."""
    _check_length("a note", note, MAX_FINDING_LENGTH)
    found = Decisions(workspace).read("entry", id=entry_id) if 0 < entry_id < 2**31 else []
    if not found:
        raise ConfigurationError(f"there is no maintenance entry {entry_id}")
    alert = alert_with_history(workspace, found[0]["alert_id"])[0]
    entry = next(each for each in alert["maintenance"] if each["id"] == entry_id)
    if entry["undone_at"]:
        raise ConflictError(f"{entry['undone_by']} has already undone that")
    with _changing(workspace, [alert], by, seen) as change:
        if entry in _closing_entries(alert):
            _decide(change, alert, "open", note, None, None)
        else:
            undo_entry(change, alert, entry, note)
    return entry


def _decide(
    change: Change, alert: Row, state: str, finding: str | None, outcome: str | None, on: Day
) -> list[str]:
    # Closing again, only to add a note, leaves the outcome as it is.
    is_kept = state == alert["state"] == "closed" and outcome in {None, alert["outcome"]} and not on
    outcome = alert["outcome"] if is_kept else outcome
    (decision,) = change.run(
        "decide",
        alert_id=alert["id"],
        state=state,
        finding=finding,
        level=alert["level"],
        severity=alert["severity"],
        outcome=outcome,
        data_until=alert["data_until"].isoformat(),
    )
    change.audit("reopened" if state == "open" else state, alert, outcome=outcome, note=finding)
    effects = []
    if alert["decided_by"] not in {None, change.by} and alert["state"] != "open":
        effects.append(f"{alert['decided_by']} had left it {alert['outcome'] or alert['state']}.")
    if is_kept:
        return effects
    for earlier in _closing_entries(alert):
        undo_entry(change, alert, earlier)
        effects.append(f"The {described(earlier)} is undone, from the next run.")
    if event := event_of(outcome, alert):
        time = time_of(on, alert, may_precede=False)
        origin = {"decision": decision["sequence"], "outcome": outcome, "note": finding}
        # A fault is in one part, but a new level is in every part that shows it.
        for part in [alert["subject"]] if event == "fault" else alert["sources"]:
            add_entry(change, alert, event, time, component=part, **origin)
        what = "A fault is recorded at" if event == "fault" else "A new baseline starts after"
        effects.append(f"{what} {time:%Y-%m-%d %H:%M} UTC, from the next run.")
    elif outcome == "no-fault-found":
        effects.append("It counts as a false alert, and no limit changes.")
    return effects


def _closing_entries(alert: Row) -> list[Row]:
    """What the outcome that now stands has recorded. One from before the alert came back stays."""
    return [
        entry
        for entry in alert["maintenance"]
        if alert["outcome"]
        and not entry["undone_at"]
        and (entry["decision"] or 0) > alert["overruled_decision"]
    ]


@contextmanager
def _changing(
    workspace: Workspace, alerts: Sequence[Row], by: str, seen: str | None
) -> Iterator[Change]:
    if not by.strip():
        raise ConfigurationError("say who decides")
    _check_length("a name", by, _MAX_NAME_LENGTH)
    if seen is not None and len(alerts) != 1:
        raise ConfigurationError("a revision belongs to one alert; decide on one at a time")
    with Decisions(workspace).changing(by) as change:
        for alert in alerts:
            last = change.run("last_change", alert_id=alert["id"])
            revision = alert["revision"] if seen is None else seen
            if last and revision.partition(".")[0] != str(_sequence(last)):
                raise ConflictError(_told_of(alert, last[0]))
            if revision != alert["revision"]:
                raise ConflictError(
                    f"alert {alert['id']} has changed since you looked, and is now "
                    f"{alert['level']} and {alert['state']}. Nothing was recorded; look again"
                )
        yield change


def _told_of(alert: Row, last: Row) -> str:
    what = ", ".join(filter(None, (last["action"], last["outcome"], last["note"])))
    return (
        f"{last['by']} changed alert {alert['id']} at {last['at'].replace('T', ' ')} UTC "
        f"({what[:300]}). Yours was not recorded; look again, and repeat it if it still holds"
    )


def _known_part(workspace: Workspace, alert: Row, written: str) -> str:
    """A record that names nothing would change nothing, and nobody would know."""
    from rotorwatch.warehouse.fleet import stored_fleet

    with open_published(workspace) as warehouse:
        known = [name for (name,) in warehouse.execute("desk.subjects").fetchall()]
        fleet = stored_fleet(warehouse)
    for name in (*alert["sources"], *sorted(known)):
        if fleet.key(name) == fleet.key(written):
            return name
    is_its_rotor = ROTORS in alert["sources"] and is_piece_of_rotors(written)
    if is_its_rotor or is_whole_aircraft(alert["aircraft"], written):
        return written
    raise ConfigurationError(
        f"no component is called {written}; this alert is on {', '.join(alert['sources'])}"
    )


def _sequence(last_change: Sequence[Row]) -> int:
    return last_change[0]["sequence"] if last_change else 0


def _with_times(entry: dict[str, Any]) -> dict[str, Any]:
    times = ("timestamp", "recorded_at", "undone_at")
    return entry | {name: entry[name] and dt.datetime.fromisoformat(entry[name]) for name in times}


def _check_choice(what: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise ConfigurationError(f"the {what} must be one of {', '.join(choices)}")


def _check_length(what: str, text: str | None, limit: int) -> None:
    if len(text or "") > limit:
        raise ConfigurationError(f"{what} takes at most {limit:,} characters")
