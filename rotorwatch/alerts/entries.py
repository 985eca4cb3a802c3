"""The maintenance that is recorded from an alert, or that its outcome implies."""

import datetime as dt
import json
from collections.abc import Mapping
from typing import Any

from rotorwatch.alerts.states import AWAITING_DATA, GONE_AFTER_WORK, LIVE_STATES
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.warehouse.decisions import Change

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
        return _after_its_data(alert)
    time = on if isinstance(on, dt.datetime) else dt.datetime.combine(on, dt.time(23, 59, 59))
    # A day's grace either way, for those whose today is not UTC's.
    if (time.date() - max(clock.now(), alert["data_until"]).date()).days > 1:
        raise ConfigurationError(f"{time.date()} is in the future")
    if (alert["data_from"].date() - time.date()).days > 1:
        raise ConfigurationError(
            f"{time.date()} is before the first data from {alert['aircraft']}, on "
            f"{alert['data_from']:%Y-%m-%d}, so the record would change nothing"
        )
    time = time.astimezone(dt.UTC).replace(tzinfo=None) if time.tzinfo else time
    if time < alert["first_seen"] and not may_precede:
        raise ConfigurationError(
            f"alert {alert['id']} began on {alert['first_seen']:%Y-%m-%d}, after {time.date()}"
        )
    return time


def _after_its_data(alert: Row) -> dt.datetime:
    if alert["work_at"] and alert["condition"] in (AWAITING_DATA, GONE_AFTER_WORK):
        return alert["work_at"]  # what was found, was found then
    # Readings from before the work must not pass for the proof that it succeeded.
    is_current = alert["is_showing"] or alert["state"] in LIVE_STATES
    goes_on = is_current and not alert["is_single_event"]
    return (alert["judged_until" if goes_on else "shown_until"] + _MOMENT).replace(microsecond=0)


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
