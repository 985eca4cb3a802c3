"""Detects a known fault that has no transient to give it away, such as one there from takeoff.

In calm air a compensated fault moves the aircraft less than rough air moves a healthy one, so no
limit on the healthy model's residuals is passed. Its own models still explain it far better.
"""

from collections.abc import Sequence

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.rotors.identification import HEALTHY, State, by_likelihood
from rotorwatch.rotors.windows import Windows, whole_windows


def streaks(
    states: dict[str, State], values: Floats, ends: Ints, windows: Windows, odds: float, so_far: int
) -> Ints:
    """At each window, how many in a row a known fault has decisively explained better."""
    found = []
    for answer in by_likelihood(states, values, ends, windows, odds):
        so_far = so_far + 1 if answer.candidates and HEALTHY not in answer.candidates else 0
        found.append(so_far)
    return np.array(found, dtype=int)


def longest_streak(
    states: dict[str, State], flights: Sequence[Floats], windows: Windows, odds: float, order: int
) -> int:
    return max(
        int(streaks(states, f, whole_windows(f, windows, order), windows, odds, 0).max(initial=0))
        for f in flights
    )


def streak_limit(windows: Windows, healthy_streak: int = 0) -> int:
    """Twice what one passing disturbance can touch, or twice the longest in healthy flights."""
    return 2 * max(-(-windows.identification // windows.identification_step), healthy_streak)
