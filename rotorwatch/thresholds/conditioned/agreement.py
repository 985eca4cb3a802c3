"""How far a component's other indicators bear out the one that reads highest."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.thresholds.conditioned.basis import evenly
from rotorwatch.thresholds.conditioned.evidence import CAP, Evidence

_SAMPLE = 4000


def noise_correlation(evidence: Mapping[int, Evidence], operations: int, width: int) -> Floats:
    """Between the indicators' changes from one reading to the next, which a fault hardly moves.

    Indicators that jump together, as kurtosis and crest factor do, are one witness and not two.
    """
    rows = evenly(np.arange(operations), _SAMPLE)
    changes = np.zeros((width, len(rows)))
    for column, own in evidence.items():
        series = own.series
        at = rows
        if len(series.operations) < operations:
            at = np.minimum(series.operations.searchsorted(rows), len(series.operations) - 1)
        change = (series.residual[at] - series.residual[at - 1]) / own.spread[at]
        changes[column] = np.where(series.operations[at] == rows, change.clip(-CAP, CAP), 0)
    products = changes @ changes.T
    sizes = np.sqrt(np.maximum(np.diag(products), 1e-12))
    correlation = (products / np.outer(sizes, sizes)).round(2)
    np.fill_diagonal(correlation, 1)
    return correlation


def agreement(multiples: Floats, correlation: Floats, rate: float) -> Floats:
    """The joint evidence of all but the strongest, as a multiple of its own limit.

    ``multiples`` has shape (rows, indicators), each as a multiple of one indicator's limit at
    ``rate``. The joint limit grows with the number of indicators, so that the rate does not.
    """
    width = multiples.shape[1]
    if width < 2:
        return np.zeros(len(multiples))
    shared = np.maximum(correlation, 0)
    own = np.maximum(multiples, 0)
    rest = np.maximum(own - shared[own.argmax(axis=1)] * own.max(axis=1, keepdims=True), 0)
    joint = (rest**2).sum(axis=1) / np.sqrt(np.maximum(((rest @ shared) * rest).sum(axis=1), 1e-12))
    return joint * joint_limit(1, rate) / joint_limit(width - 1, rate)


@lru_cache(maxsize=256)
def joint_limit(number: int, rate: float) -> float:
    """The length that the positive parts of so many standard normal values pass at ``rate``.

    Its square has the chi-bar-square distribution (Kudô, Biometrika 50, 1963).

    >>> round(joint_limit(1, 0.025), 2)
    1.96
    """
    from scipy.optimize import brentq
    from scipy.special import bdtr, chdtrc

    positive = np.arange(1, number + 1)
    weights = np.diff(bdtr(np.arange(number + 1), number, 0.5))
    return float(brentq(lambda x: weights @ chdtrc(positive, x * x) - rate, 1e-6, 10 + number))
