"""Tells when a piston engine is at power, where its temperatures and pressures are settled."""

import numpy as np

from rotorwatch.core.arrays import Bools, Floats

_RPM_SHARE = 0.7
"""Of the flight's highest, since a geared engine turns twice as fast. Direct drive: about 1,750."""
_LEAST_RPM = 1600
_FUEL_SHARE = 0.25
_LEAST_INHG = 14
"""Under what full throttle gives at 18,000 ft, and over what a closed throttle leaves."""


def is_at_power(rpm: Floats, manifold_inhg: Floats, fuel_flow: Floats) -> Bools:
    """A governed propeller keeps its rpm with the throttle closed, so rpm alone is no power.

    NaN is no reading, and no objection in the last two. Nor is a channel that reads nothing.

    >>> is_at_power(np.array([2400.0, 2400, 900]), np.array([24, 6, 12]), np.zeros(3)).tolist()
    [True, False, False]
    """
    is_powered = rpm > _LEAST_RPM
    if (manifold_inhg[is_powered] > _LEAST_INHG).any():
        is_powered &= ~(manifold_inhg < _LEAST_INHG)
    for values, share in ((rpm, _RPM_SHARE), (fuel_flow, _FUEL_SHARE)):
        if (running := values[is_powered & np.isfinite(values)]).size:
            is_powered &= ~(values < share * np.quantile(running, 0.98))
    return is_powered
