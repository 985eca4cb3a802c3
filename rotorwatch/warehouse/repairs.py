"""A repair starts a new baseline only once the readings have left the level of the fault.

Otherwise closing an alert before the repair, or a repair that fails, would make the fault normal.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rotorwatch.core.history import RENEWING_EVENTS, ComponentHistory
from rotorwatch.signals.repairs import readings_still_faulty

_DOUBTED = {"amber": ("fault", "adjustment"), "red": RENEWING_EVENTS}
"""A healthy new part can read as high as an amber fault did, but seldom as high as a red one."""


def with_repairs_as_read(
    history: ComponentHistory, alerts: Sequence[Mapping[str, Any]]
) -> ComponentHistory:
    """Move each repair of an alerted fault to its last faulty reading, or drop it if they go on.

    ``alerts`` are the component's rows of the query ``alerts.repaired``.
    """
    events = history.events
    if not alerts or events.empty:
        return history
    accepted = set(zip(history.accepted["aircraft"], history.accepted["timestamp"], strict=True))
    places = zip(events["aircraft"], events["timestamp"], strict=True)
    is_work = np.array([place not in accepted for place in places])
    times = events["timestamp"].to_numpy("datetime64[us]", copy=True)
    aircraft = events["aircraft"].to_numpy()
    for alert in alerts:
        since, until = (np.datetime64(alert[name]) for name in ("first_seen", "until"))
        is_during = (aircraft == alert["aircraft"]) & (since <= times) & (times <= until)
        if not is_during.any() or alert["indicator"] not in history.indicators:
            continue
        is_repair = is_work & events["event"].isin(_DOUBTED[alert["level"]]).to_numpy()
        # The readings of another part, or at a level that was accepted, say nothing of the repair.
        others = replace(history, events=events[~is_repair])
        for row in np.flatnonzero(is_repair & is_during):
            times[row] = _effective_time(history, alert, times[row], others)
    kept = events.assign(timestamp=times)[~np.isnat(times)]
    return replace(history, events=kept.sort_values(["aircraft", "timestamp"], kind="stable"))


def _effective_time(
    history: ComponentHistory,
    alert: Mapping[str, Any],
    recorded: np.datetime64,
    others: ComponentHistory,
) -> np.datetime64:
    times, starts = history.acquisitions.operation_times, history.installation_starts
    span, other_starts = history.acquisitions.spans[alert["aircraft"]], others.installation_starts
    began = span.start + times[span].searchsorted(np.datetime64(alert["first_seen"]))
    repaired = span.start + times[span].searchsorted(recorded, "right")
    fitted = starts[starts.searchsorted(began, "right") - 1]
    stop = other_starts[other_starts > began].min(initial=span.stop)
    column = history.values[:, history.indicators.index(alert["indicator"])]
    values = history.acquisitions.for_each_operation(np.fmax, column)
    healthy, faulty, after = (
        first + np.flatnonzero(~np.isnan(values[first:last]))
        for first, last in ((fitted, began), (began, repaired), (repaired, stop))
    )
    still_faulty = readings_still_faulty(values[healthy], values[faulty], values[after])
    is_unchanged = still_faulty == len(after)
    if not still_faulty or (is_unchanged and stop in others.accepted_starts):
        return recorded
    if is_unchanged and stop == span.stop:
        return np.datetime64("NaT")
    return times[after[still_faulty - 1]]
