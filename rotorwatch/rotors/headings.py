"""A heading's change from sample to sample, without the estimator's resets.

An autopilot realigns its heading after takeoff, or when it changes compass. The estimate then
steps within one sample, which an aircraft with inertia cannot do.
"""

import numpy as np

from rotorwatch.core.arrays import Floats

PAST = 5
"""How many earlier changes a reset is told from. No later one is used, so a stream can do it."""
_LEAST_TURNS = 1 / 720
_SCATTERS = 4


def changes(heading: Floats, turn: float) -> Floats:
    """The shorter way round; NaN for the first sample."""
    change = np.diff(heading, prepend=np.nan)
    return change - turn * np.round(change / turn)


def without_resets(change: Floats, turn: float) -> Floats:
    """A change far outside the last few is replaced by the one before it.

    A real swing loses only its first sample, since that is among the last few of the next.

    >>> without_resets(np.array([0.1] * 5 + [5, 0.1]), 360).tolist()[4:]
    [0.1, 0.1, 0.1]
    """
    if len(change) <= PAST:
        return change
    before = np.array([change[at : at - PAST] for at in range(PAST)])
    allowed = np.maximum(_SCATTERS * np.ptp(before, axis=0), _LEAST_TURNS * turn)
    is_reset = np.abs(change[PAST:] - before[-1]) > allowed
    return np.concatenate([change[:PAST], np.where(is_reset, before[-1], change[PAST:])])


def without_resets_in_hindsight(change: Floats, turn: float) -> Floats:
    """A change that stands out from both its neighbours is replaced by their mean.

    Knowing what followed, this finds a reset in the middle of a swing, and leaves the swing whole.

    >>> without_resets_in_hindsight(np.array([0.0, 1, 7, 3, 4]), 360).tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """
    if len(change) < PAST:
        return change
    padded = np.pad(change, 2, "edge")
    first, before, _, after, last = (padded[at : at + len(change)] for at in range(5))
    between = (before + after) / 2
    unrest = np.maximum(np.abs(before - first), np.abs(last - after))
    allowed = np.abs(after - before) / 2 + np.maximum(2 * unrest, _LEAST_TURNS * turn)
    return np.where(np.abs(change - between) > allowed, between, change)
