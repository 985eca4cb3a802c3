"""What an analyst does with alerts: list them, decide, record maintenance, and undo."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rotorwatch.alerts.entries import Day, Row, add_entry, described, event_of, time_of, undo_entry
from rotorwatch.alerts.states import ASK_FOR_OUTCOME, MERGED
from rotorwatch.alerts.states import LIVE_STATES as LIVE_STATES
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.subjects import ROTORS, is_piece_of_rotors, is_whole_aircraft
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.decisions import Change, Decisions
from rotorwatch.warehouse.reading import open_published

EXPORT_COLUMNS = (
    "id", "level", "state", "aircraft", "subject", "cause", "first_seen", "last_seen", "severity",
    "advice", "reason", "decided_by", "decided_at", "finding", "outcome", "work_order",
)  # fmt: skip
MAX_FINDING_LENGTH = 10_000
OUTCOMES = {
    "confirmed": "The fault was found. The alert reopens if later readings still show it.",
    "no-fault-found": "Nothing was wrong. It counts as a false alert, and no limit changes.",
    "sensor": "The sensor was at fault, and is put right. A new baseline starts.",
    "new-normal": "The part is healthy at its new level. A new baseline starts.",
}
_MAX_NAME_LENGTH = 200
_SHOWN = ("subject", "condition", "last_seen", "judged_until", "severity")
"""When one of these has changed, the person has not seen what they would be deciding on."""


class ConflictError(ConfigurationError):
    """The alert changed after the person looked at it. Nothing of theirs was recorded."""


def ranked_alerts(workspace: Workspace, *, everything: bool = False) -> list[dict[str, Any]]:
    with open_published(workspace) as warehouse:
        return warehouse.records("alerts.ranked", everything=everything)


def lacks_outcome(alert: Row) -> bool:
    """Work took it off the list, and neither a record nor a person has said what was found."""
    is_asked = alert["state"] == "maintained" and alert["advice"].startswith(ASK_FOR_OUTCOME)
    return is_asked and alert["ended_at"] is not None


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
            "desk.data_times",
            aircraft=alert["aircraft"],
            seen=alert["last_seen"],
            judged=alert["judged_until"],
        )
        shown = _digest(*(alert[name] for name in _SHOWN))
        alert |= {
            "parts": parts,
            "sources": list(dict.fromkeys(part["component"] for part in parts)),
            "revision": f"{last_change}.{alert['overruled_decision']}.{alert['level']}.{shown}",
            **times,
            "maintenance": decisions.read("entries", alert_id=alert_id),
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
    check_length("a finding", finding, MAX_FINDING_LENGTH)
    if outcome is not None:
        _check_choice("outcome", outcome, list(OUTCOMES))
        if state != "closed":
            raise ConfigurationError("only closing an alert takes an outcome")
    elif on is not None:
        raise ConfigurationError("a date goes with an outcome")
    alerts = [alert_with_history(workspace, each)[0] for each in dict.fromkeys(alert_ids)]
    for alert in alerts:
        if alert["condition"] == MERGED:
            heir = f"alert {alert['merged_into']}" if alert["merged_into"] else "another"
            raise ConflictError(f"alert {alert['id']} is now part of {heir}; decide on that one")
    with _changing(workspace, alerts, by, seen, (state, finding, outcome, on)) as change:
        for alert in alerts:
            effects = _decide(change, alert, state, finding, outcome, on) if change else []
            alert["effect"] = " ".join(effects)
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
    check_length("a note", note, MAX_FINDING_LENGTH)
    check_length("a serial", serial, _MAX_NAME_LENGTH)
    check_length("a component", component, _MAX_NAME_LENGTH)
    alert = alert_with_history(workspace, alert_id)[0]
    time = time_of(on, alert, may_precede=True)
    part = _known_part(workspace, alert, component) if component else alert["subject"]
    with _changing(workspace, [alert], by, seen, (event, note, on, part, serial)) as change:
        if change:
            given = {"component": part, "serial": serial or None, "note": note or None}
            return add_entry(change, alert, event, time, **given)
    return Decisions(workspace).read("entries", alert_id=alert_id)[-1]["id"]


def set_work_order(
    workspace: Workspace, alert_id: int, number: str, *, by: str, seen: str | None = None
) -> dict[str, Any]:
    """Give the alert its number in the maintenance system. An empty one takes it off."""
    number = number.strip()
    check_length("a work order's number", number, _MAX_NAME_LENGTH)
    alert = alert_with_history(workspace, alert_id)[0]
    with _changing(workspace, [alert], by, seen, ("work order", number)) as change:
        if change and number != (alert["work_order"] or ""):
            query = "set_work_order" if number else "drop_work_order"
            change.run(query, alert_id=alert_id, work_order=number)
            was = f", in place of {alert['work_order']}" if alert["work_order"] else ""
            change.audit("work order", alert, detail=f"{number or 'none'}{was}")
    return alert | {"work_order": number or None}


def undo(
    workspace: Workspace,
    entry_id: int,
    *,
    by: str,
    note: str | None = None,
    seen: str | None = None,
) -> dict[str, Any]:
    """Take back an entry of an alert's ``maintenance``. If it closed the alert, that reopens."""
    check_length("a note", note, MAX_FINDING_LENGTH)
    found = Decisions(workspace).read("entry", id=entry_id) if 0 < entry_id < 2**31 else []
    if not found:
        raise ConfigurationError(f"there is no maintenance entry {entry_id}")
    alert = alert_with_history(workspace, found[0]["alert_id"])[0]
    entry = next(each for each in alert["maintenance"] if each["id"] == entry_id)
    with _changing(workspace, [alert], by, seen, (entry_id, note)) as change:
        if change is None:
            return entry
        if entry["undone_at"]:
            raise ConflictError(f"{entry['undone_by']} has already undone that")
        if entry in _closing_entries(alert) and alert["condition"] != MERGED:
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
    event = event_of(outcome, alert)
    # An alert is one fault, so a new outcome also replaces a confirmation from before it came back.
    for earlier in _closing_entries(alert, with_earlier_fault=outcome is not None):
        undo_entry(change, alert, earlier)
        effects.append(f"The {described(earlier)} is undone, from the next run.")
    if event:
        time = time_of(on, alert, may_precede=False)
        origin = {"decision": decision["sequence"], "outcome": outcome, "note": finding}
        # A fault is in one part, but a new level is in every part that shows it.
        for part in [alert["subject"]] if event == "fault" else alert["sources"]:
            add_entry(change, alert, event, time, component=part, **origin)
        what = "A fault is recorded at" if event == "fault" else "A new baseline starts after"
        effects.append(f"{what} {time:%Y-%m-%d %H:%M} UTC, from the next run.")
        effects += ["If later readings still show it, the alert reopens."] * (event == "fault")
    elif outcome == "no-fault-found":
        effects.append("It counts as a false alert, and no limit changes.")
    elif state != "closed" and not alert["is_showing"] and alert["state"] not in LIVE_STATES:
        effects.append("It is back on the list until somebody closes it.")
    return effects


def _closing_entries(alert: Row, *, with_earlier_fault: bool = False) -> list[Row]:
    """What the outcome that now stands has recorded. One from before the alert came back stays."""
    return [
        entry
        for entry in alert["maintenance"]
        if entry["decision"] and not entry["undone_at"]
        if (alert["outcome"] and entry["decision"] > alert["overruled_decision"])
        or (with_earlier_fault and entry["event"] == "fault")
    ]


@contextmanager
def _changing(
    workspace: Workspace, alerts: Sequence[Row], by: str, seen: str | None, asked: tuple[Any, ...]
) -> Iterator[Change | None]:
    """Gives ``None`` if this very request made the last change, as on a double click."""
    check_name(by)
    if seen is not None and len(alerts) != 1:
        raise ConfigurationError("a revision belongs to one alert; decide on one at a time")
    request = None if seen is None else _digest(by, seen, *asked)
    with Decisions(workspace).changing(by, request) as change:
        is_repeat = False
        for alert in alerts:
            last = change.run("last_change", alert_id=alert["id"])
            seen_change, _, seen_alert = (alert["revision"] if seen is None else seen).partition(
                "."
            )
            is_repeat = bool(request and last and last[0]["request"] == request)
            if last and seen_change != str(_sequence(last)) and not is_repeat:
                raise ConflictError(_told_of(alert, last[0]))
            if seen_alert != alert["revision"].partition(".")[2]:
                raise ConflictError(
                    f"alert {alert['id']} has changed since you looked, and is now "
                    f"{alert['level']} and {alert['state']}. Nothing was recorded; look again"
                )
        yield None if is_repeat else change


def _digest(*values: Any) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:12]


def _told_of(alert: Row, last: Row) -> str:
    what = ", ".join(filter(None, (last["action"], last["outcome"], last["note"])))
    return (
        f"{last['by']} changed alert {alert['id']} at {last['at']} UTC "
        f"({what[:300]}). Yours was not recorded; look again, and repeat it if it still holds"
    )


def _known_part(workspace: Workspace, alert: Row, written: str) -> str:
    """A record that names nothing would change nothing, and nobody would know."""
    from rotorwatch.warehouse.fleet import stored_fleet

    with open_published(workspace) as warehouse:
        known = warehouse.column("desk.subjects")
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


def _check_choice(what: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise ConfigurationError(f"the {what} must be one of {', '.join(choices)}")


def check_name(by: str) -> None:
    if not by.strip():
        raise ConfigurationError("say who decides")
    check_length("a name", by, _MAX_NAME_LENGTH)


def check_length(what: str, text: str | None, limit: int) -> None:
    if len(text or "") > limit:
        raise ConfigurationError(f"{what} takes at most {limit:,} characters")
