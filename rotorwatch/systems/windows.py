"""Recombination (equation 1): windows that hold every phase of a flight side by side."""

from collections.abc import Sequence

import numpy as np

from rotorwatch.core.arrays import Floats, Ints

Segments = tuple[Floats, ...]
"""One flight: for each phase, its readings with shape (samples, channels)."""


def window_starts(flight: Segments, window: int) -> list[Ints]:
    """For each phase, where each window begins. A short phase's windows overlap the more.

    >>> [s.tolist() for s in window_starts((np.zeros((12, 1)), np.zeros((6, 1))), window=4)]
    [[0, 4, 8], [0, 1, 2]]
    """
    number = -(-max(len(values) for values in flight) // window)
    return [np.linspace(0, len(values) - window, number).round().astype(int) for values in flight]


def cut(flight: Segments, window: int) -> Floats:
    """Windows that between them hold every sample: (n, window, phases * channels)."""
    pieces = zip(flight, window_starts(flight, window), strict=True)
    return np.concatenate([v[starts[:, None] + np.arange(window)] for v, starts in pieces], axis=2)


def rejoin(windows: Floats, like: Segments) -> Segments:
    """The inverse of ``cut``. Where windows overlap, the earlier one is kept: it has settled."""
    window = windows.shape[1]
    flight = tuple(np.empty_like(values) for values in like)
    pieces = np.split(windows, len(like), axis=2)
    for values, starts, piece in zip(flight, window_starts(like, window), pieces, strict=True):
        for start, samples in zip(starts[::-1], piece[::-1], strict=True):
            values[start : start + window] = samples
    return flight


def draw(flights: Sequence[Segments], window: int, number: int, rng: np.random.Generator) -> Floats:
    """Windows like those of ``cut``, from random flights and starting at any sample."""
    windows = []
    for index, share in zip(
        rng.integers(len(flights), size=number), rng.random(number), strict=True
    ):
        starts = [int(share * (len(values) - window + 1)) for values in flights[index]]
        pieces = zip(flights[index], starts, strict=True)
        windows.append(np.hstack([values[start : start + window] for values, start in pieces]))
    return np.stack(windows)
