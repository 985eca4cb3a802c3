"""Gives even times back to samples that were taken evenly and stamped on arrival.

A telemetry link or a busy logger hands samples over in bursts. Read as they stand, the pauses are
gaps and the bursts a far higher rate.
"""

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Channel

_OFF_BEAT, _OFF_BEAT_SHARE = 0.35, 0.02
_LEAST_SAMPLES = 50
_CATCH_UP_S = 0.25
_SMOOTHING_S = 0.5


def steadied(channel: Channel) -> Channel:
    """The same values. A clock that keeps its beat, with or without lost samples, is left alone."""
    times, steps = channel.times_s, np.diff(channel.times_s)
    if len(steps) < _LEAST_SAMPLES:
        return channel
    beats = steps / np.median(steps)
    if np.mean(np.abs(beats - np.maximum(beats.round(), 1)) > _OFF_BEAT) < _OFF_BEAT_SHARE:
        return channel
    longest_usual = float(np.percentile(steps, 99))
    period = float(steps[steps <= 3 * longest_usual].mean())
    gaps = _gaps(times, period, max(3 * period, longest_usual))
    reach = max(round(_SMOOTHING_S / period), 10)
    even = np.concatenate([_smoothed(part, reach) for part in np.split(times, gaps)])
    return Channel(even, channel.values)


def _gaps(times: Floats, period: float, least_s: float) -> list[int]:
    """The samples that follow a pause which no burst makes up for."""
    lateness = times - period * np.arange(len(times))
    reach = max(round(_CATCH_UP_S / period), 5)
    gaps = [0]
    for at in (np.flatnonzero(np.diff(times) > least_s) + 1).tolist():
        before = lateness[max(at - reach, gaps[-1]) : at]
        if lateness[at : at + reach].min() - before.min() > least_s:
            gaps.append(at)
    return gaps[1:]


def _smoothed(times: Floats, reach: int) -> Floats:
    """A moving mean, mirrored at the ends so that the first and last times stay."""
    reach = min(reach, len(times) - 1)
    sums = np.cumsum(np.pad(times - times[0], reach, "reflect", reflect_type="odd"))
    width = 2 * reach + 1
    return times[0] + (sums[width - 1 :] - np.append(0, sums[:-width])) / width
