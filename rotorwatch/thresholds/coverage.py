"""How far each aircraft's component is being watched."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from rotorwatch.core.outcome import Coverage
from rotorwatch.core.wording import listing
from rotorwatch.thresholds.evidence import Evidence
from rotorwatch.thresholds.verdicts import Status

_RECENT_OPERATIONS = 5


def coverage_of(evidence: Evidence) -> Iterator[Coverage]:
    """In the order of the history's aircraft."""
    history, verdicts = evidence.history, evidence.verdicts
    acquisitions = history.acquisitions
    last = acquisitions.newest_operations
    recent = np.maximum(
        last[:, None] - np.arange(_RECENT_OPERATIONS), acquisitions.aircraft_starts[:, None]
    )
    watched = evidence.is_trusted[recent].any(axis=1)
    is_watched, is_read = watched.any(axis=1), ~np.isnan(verdicts.values[recent]).all(axis=1)
    has_state = acquisitions.has_state[acquisitions.starts[recent]].any(axis=1)
    is_learning = is_unfamiliar = np.zeros(len(last), dtype=bool)
    if verdicts.is_learning is not None:
        is_learning = (verdicts.is_learning[last] & watched).any(axis=1)
    if verdicts.is_unfamiliar is not None:
        is_unfamiliar = verdicts.is_unfamiliar[last]
    columns = [column for column, why in enumerate(verdicts.status) if why is not Status.OK]
    faulty = defaultdict(list)
    for fault in evidence.sensor_faults:
        if fault.is_current:
            faulty[fault.aircraft].append(str(fault.indicator))
    times = acquisitions.operation_times[last].tolist()
    for at, aircraft in enumerate(acquisitions.spans):
        unjudged = defaultdict(list)
        for column in columns:
            if is_read[at, column]:
                unjudged[verdicts.status[column]].append(history.indicators[column])
        remarks = [f"{listing(names)}: {why.replace('_', ' ')}" for why, names in unjudged.items()]
        remarks += [f"{listing(faulty[aircraft])}: sensor fault"] if aircraft in faulty else []
        states = {
            "held to the fleet's limit until it has a baseline of its own": is_learning[at],
            "last flown in a flight state outside what was learned": is_unfamiliar[at],
            "no flight state": not has_state[at],
        }
        # A constant indicator beside live ones, such as a counter at zero, leaves no gap.
        gaps = unjudged.keys() - {Status.CONSTANT}
        status: Any = "monitored"
        if is_learning[at] or Status.TOO_LITTLE_HISTORY in gaps:
            status = "learning"
        elif gaps or aircraft in faulty or not is_watched[at]:
            status = "not_assessed"
        yield Coverage(
            aircraft=aircraft,
            subject=history.component,
            status=status,
            last_data=times[at],
            detail="; ".join([*remarks, *(state for state, holds in states.items() if holds)]),
        )
