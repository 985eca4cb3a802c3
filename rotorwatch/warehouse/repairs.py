"""A repair starts a new baseline only once the readings have left the level of the fault.

Otherwise closing an alert before the repair, or a repair that fails, would make the fault normal.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rotorwatch.core.history import ComponentHistory
from rotorwatch.signals.repairs import readings_still_faulty

_ON_THE_SAME_PART = ("fault", "adjustment")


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
    is_repair = events["event"].isin(_ON_THE_SAME_PART).to_numpy() & np.array(
        [key not in accepted for key in zip(events["aircraft"], events["timestamp"], strict=True)]
    )
    # The readings of another part, or at a level that was accepted, say nothing of the repair.
    other_starts = replace(history, events=events[~is_repair]).installation_starts
    times = events["timestamp"].to_numpy("datetime64[us]", copy=True)
    for alert in alerts:
        span = history.acquisitions.spans.get(alert["aircraft"])
        if span is None or alert["indicator"] not in history.indicators:
            continue
        is_during = events["timestamp"].between(alert["first_seen"], alert["until"])
        is_own = is_repair & (is_during & (events["aircraft"] == alert["aircraft"])).to_numpy()
        for row in np.flatnonzero(is_own & ~np.isnat(times)):
            times[row] = _effective_time(history, alert, times[row], span, other_starts)
    kept = events.assign(timestamp=times)[~np.isnat(times)]
    return replace(history, events=kept.sort_values(["aircraft", "timestamp"], kind="stable"))


def _effective_time(
    history: ComponentHistory,
    alert: Mapping[str, Any],
    recorded: np.datetime64,
    span: slice,
    other_starts: np.ndarray,
) -> np.datetime64:
    times, starts = history.acquisitions.operation_times, history.installation_starts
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
    if not still_faulty:
        return recorded
    if still_faulty == len(after) and stop == span.stop:
        return np.datetime64("NaT")
    return times[after[still_faulty - 1]]
