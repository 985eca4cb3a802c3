"""Tells a channel that measures from one that is clipped, dead or broken up."""

from typing import Literal, NamedTuple

import numpy as np

from rotorwatch.core.arrays import Floats, true_runs
from rotorwatch.core.wording import count

_DROPOUT_SHARE = 0.02
_MIN_DROPOUT_SAMPLES = 100
_PILE_UP = 3


class ChannelFault(NamedTuple):
    kind: Literal["clipped", "dead", "dropout", "lost_pulses"]
    detail: str


def channel_fault(
    samples: Floats, *, clipped_samples: int = 6, full_scale: float | None = None
) -> ChannelFault | None:
    """What is wrong with an accelerometer's samples, if anything."""
    low, high = samples.min(), samples.max()
    if not np.isfinite(high - low):
        missing = int((~np.isfinite(samples)).sum())
        if missing == len(samples):
            return ChannelFault("dead", "it has no samples")
        return ChannelFault("dropout", f"it lacks {count(missing, 'sample')}")
    if low == high or _flickers(samples):
        return ChannelFault("dead", "it does not move")
    if full_scale is not None and max(high, -low) >= full_scale:
        clipped = int((np.abs(samples) >= full_scale).sum())
    else:
        clipped = sum(_pile_at(samples, extreme, clipped_samples) for extreme in (low, high))
    if clipped:
        return ChannelFault("clipped", f"it has {count(clipped, 'sample')} at the recorder's limit")
    if frozen := _frozen_samples(samples):
        return ChannelFault("dropout", f"it holds one value for {frozen:,} samples in a row")
    return None


def _flickers(samples: Floats) -> bool:
    """A converter with nothing connected wanders over a step or two."""
    return len(set(samples[:64].tolist())) <= 3 and len(np.unique(samples)) <= 3


def _pile_at(samples: Floats, extreme: float, least: int) -> int:
    """A coarse converter repeats its extreme too, but then the next levels are as common."""
    piled = int(np.count_nonzero(samples == extreme))
    if piled < least:
        return 0
    tallies = np.unique(np.abs(samples - extreme), return_counts=True)[1]
    return piled if piled > _PILE_UP * tallies[1:4].mean() else 0


def _frozen_samples(samples: Floats) -> int:
    least = max(_MIN_DROPOUT_SAMPLES, _DROPOUT_SHARE * len(samples))
    repeats = samples[1:] == samples[:-1]
    if np.count_nonzero(repeats) < least:
        return 0
    longest = int(np.diff(true_runs(repeats)).max()) + 1
    return longest if longest > least else 0
