"""Tapers, which acquisitions of one length share."""

from functools import lru_cache

import numpy as np

from rotorwatch.core.arrays import Floats


@lru_cache(maxsize=16)
def hann(points: int) -> Floats:
    """``np.hanning``, which costs as much as the transform that it is for. Read-only."""
    window = np.hanning(points)
    window.flags.writeable = False
    return window
