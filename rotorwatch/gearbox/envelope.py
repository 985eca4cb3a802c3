"""Envelope levels at a bearing's fault frequencies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.gearbox.averaging import USABLE_BAND
from rotorwatch.gearbox.rotation import Rotation

Fault = TypeVar("Fault")

_HARMONICS = 3
_MIN_CYCLES = 2
_POINTS_PER_CYCLE = 6
_PADDING = 3
_BLOCK = 16_384
_MARGINS = 16
"""A block is this many margins long."""
_SAMPLES_PER_KNOT = 64


def default_band(sample_rate_hz: float) -> tuple[float, float]:
    """Wide, since a resonance can lie anywhere above the shaft tones and the first mesh tones."""
    return min(2000, sample_rate_hz / 8), USABLE_BAND * sample_rate_hz


@dataclass(frozen=True, eq=False)
class Envelope:
    running_sum: Floats
    """Shape (sensors, points + 1). A difference gives the mean over any stretch, unaliased."""
    samples_per_point: float

    @classmethod
    def of(cls, signals: Floats, band: tuple[float, float]) -> Self:
        """``band`` is in cycles for each sample. Only the band's own bins are transformed back.

        Overlapping blocks are several times quicker than one long transform. Their margins are
        tapered and thrown away, so that the joins leave no line in the envelope.
        """
        sensors, length = signals.shape
        size = min(_BLOCK, 2 << length.bit_length())
        margin = size // _MARGINS
        hop = size - 2 * margin
        padded = np.zeros((sensors, math.ceil(length / hop) * hop + 2 * margin), np.float32)
        padded[:, margin : margin + length] = signals
        taper = np.ones(size, np.float32)
        taper[:margin], taper[-margin:] = np.split(np.hanning(2 * margin), 2)
        blocks = sliding_window_view(padded, size, axis=1)[:, ::hop] * taper
        spectra = fft.rfft(blocks, norm="forward")[
            ..., int(band[0] * size) : int(band[1] * size) + 1
        ]
        spare = fft.next_fast_len(math.ceil(spectra.shape[-1] / _MARGINS), real=True)
        analytic = fft.ifft(spectra, spare * _MARGINS, norm="forward")[..., spare:-spare]
        samples_per_point = margin / spare
        envelope = np.abs(analytic).reshape(sensors, -1)[:, : int(length / samples_per_point)]
        running_sum = np.zeros((sensors, envelope.shape[1] + 1))
        np.multiply(envelope, 2, out=running_sum[:, 1:])
        return cls(np.cumsum(running_sum, axis=1, out=running_sum), samples_per_point)

    def levels(
        self, rotation: Rotation, orders: Mapping[Fault, float], slip: float = 0.02
    ) -> dict[Fault, Floats]:
        """For each fault, the root sum of squares of the first three harmonics' amplitudes.

        ``orders`` are impacts for each turn of ``rotation``. The envelope is taken against angle,
        so that a drifting speed does not smear a line. A fault is left out if it repeats too
        seldom for the acquisition's length, or too often for the band's width.
        """
        last_sample = (self.running_sum.shape[1] - 1) * self.samples_per_point
        edges = rotation.edges[: max(int(last_sample) - rotation.first_sample + 1, 1)]
        turns = edges[-1] - edges[0]
        most_cycles = len(edges) / self.samples_per_point / 2
        cycles = {name: order * turns for name, order in orders.items()}
        cycles = {name: n for name, n in cycles.items() if _MIN_CYCLES <= n < most_cycles}
        if not cycles:
            return {}
        points = int(_POINTS_PER_CYCLE * _HARMONICS * max(cycles.values()))
        spectrum = self._angle_spectrum(edges, rotation.first_sample, points)
        levels = {}
        for repeats in set(cycles.values()):  # like bearings share theirs
            centres = _PADDING * repeats * np.arange(1, _HARMONICS + 1)
            peaks = [
                spectrum[:, int(centre * (1 - slip)) : int(centre * (1 + slip)) + 2].max(axis=1)
                for centre in centres
            ]
            levels[repeats] = np.linalg.norm(peaks, axis=0)
        return {name: levels[repeats] for name, repeats in cycles.items()}

    def _angle_spectrum(self, edges: Floats, first_sample: int, points: int) -> Floats:
        points = fft.next_fast_len(points, real=True)
        angles = np.linspace(edges[0], edges[-1], points + 1)
        knots = np.r_[0 : len(edges) - 1 : _SAMPLES_PER_KNOT, len(edges) - 1]
        places = first_sample + np.interp(angles, edges[knots], knots)
        places = np.clip(places / self.samples_per_point, 0, self.running_sum.shape[1] - 1 - 1e-6)
        whole = places.astype(int)
        before, after = (self.running_sum.take(at, axis=1) for at in (whole, whole + 1))
        means = np.diff(before + (after - before) * (places - whole)) / np.diff(places)
        window = np.hanning(points)
        means -= (means @ window / window.sum())[:, None]
        return np.abs(fft.rfft((means * window).astype(np.float32), _PADDING * points)) * (
            2 / window.sum()
        )
