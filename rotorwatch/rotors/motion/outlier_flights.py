"""Keeps one odd healthy flight from blinding the motion tests.

Pooled with the rest, it would bend the model and widen the limits in every direction. Set apart,
it teaches only that flights like itself are healthy.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.rotors.limits import MIN_PARTS
from rotorwatch.rotors.motion.baseline import Baseline
from rotorwatch.rotors.motion.detection import MOST_RAISE, Detector, flight_statistics, stretches_of
from rotorwatch.rotors.motion.windows import Windows
from rotorwatch.rotors.settings import Settings

_MOST_SET_APART = 3
_MARGIN = 1.25


def fit_to_majority(
    flights: Sequence[Floats], windows: Windows, settings: Settings
) -> tuple[Detector, list[int]]:
    """The detector, and the positions of the flights that it was fitted without."""
    kept, odd = list(range(len(flights))), list[int]()
    while True:
        usual = [flights[at] for at in kept]
        baseline = Baseline.fit(usual, settings.detect_with, settings.max_order)
        detector = Detector.fit(usual, baseline, windows, settings, len(odd))
        has_room = len(odd) < min(len(flights) // MIN_PARTS, _MOST_SET_APART)
        if not (settings.calibrate and has_room):
            return detector, odd
        excess = detector.excess_over_others(settings).max(axis=1)
        if excess.max() <= MOST_RAISE:
            return detector, odd
        odd.append(kept.pop(int(excess.argmax())))


def taught(detector: Detector, odd: Sequence[Floats], windows: Windows) -> Detector:
    """Also passing flights like these, as far as that can be done without doubling a limit."""
    bounds, means = detector.limits.copy(), []
    for flight in odd:
        sudden, terms = flight_statistics(detector.model, flight, windows)
        bounds[:-1] = np.fmax(bounds[:-1], _MARGIN * np.fmax.reduce(sudden, initial=0))
        means += [stretch.mean(axis=0) for stretch in stretches_of([terms], windows)]
    return replace(
        detector,
        signature=replace(detector.signature, other_means=tuple(means)),
        limits=np.minimum(bounds, MOST_RAISE * detector.limits),
    )
