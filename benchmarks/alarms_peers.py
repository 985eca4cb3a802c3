"""Two common detectors to compare with. Both take each aircraft's first operations as healthy."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools
from rotorwatch.core.history import ComponentHistory

BASELINE_OPERATIONS = 40
_FALSE_ALARM_RATE = 0.001


def _is_early(history: ComponentHistory) -> Bools:
    acquisitions = history.acquisitions
    firsts = acquisitions.aircraft_starts[acquisitions.aircraft_of]
    return np.arange(len(firsts)) - firsts < BASELINE_OPERATIONS


def baseline_three_sigma(history: ComponentHistory) -> tuple[Bools, Bools]:
    """Each aircraft's own mean + 3 sd."""
    early = pd.DataFrame(np.where(_is_early(history)[:, None], history.peaks, np.nan))
    groups = early.groupby(history.acquisitions.aircraft_of)
    limits = (groups.transform("mean") + 3 * groups.transform("std")).to_numpy()
    return history.peaks > limits, ~np.isnan(history.peaks + limits)


def local_outlier_factor(history: ComponentHistory) -> tuple[Bools, Bools]:
    """scikit-learn's, for each indicator, on its reading together with the flight state."""
    from sklearn.neighbors import LocalOutlierFactor
    from sklearn.preprocessing import StandardScaler

    acquisitions = history.acquisitions
    alarms, is_judged = np.zeros((2, *history.values.shape), dtype=bool)
    is_early = _is_early(history)[acquisitions.operation_of]
    for column, values in enumerate(history.values.T):
        points = np.column_stack([values, acquisitions.state])
        rows = ~np.isnan(points).any(axis=1)
        if (rows & is_early).sum() < BASELINE_OPERATIONS:
            continue
        points = StandardScaler().fit(points[rows & is_early]).transform(points)
        detector = LocalOutlierFactor(novelty=True, contamination=_FALSE_ALARM_RATE)
        alarms[rows, column] = detector.fit(points[rows & is_early]).predict(points[rows]) < 0
        is_judged[rows, column] = True
    for_each_operation = acquisitions.for_each_operation
    return for_each_operation(np.logical_or, alarms), for_each_operation(np.logical_or, is_judged)


PEERS: dict[str, Callable[[ComponentHistory], tuple[Bools, Bools]]] = {
    "peer: baseline + 3 sd": baseline_three_sigma,
    "peer: local outlier factor": local_outlier_factor,
}
