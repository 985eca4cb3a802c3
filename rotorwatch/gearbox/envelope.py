"""Envelope levels at a bearing's fault frequencies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from rotorwatch.arrays import Floats
from rotorwatch.gearbox.averaging import USABLE_BAND
from rotorwatch.gearbox.rotation import Rotation

_HARMONICS = 3
_MIN_CYCLES = 2
_POINTS_PER_CYCLE = 8
_PADDING = 4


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
        """``band`` is in cycles for each sample. Only the band's own bins are transformed back."""
        size = fft.prev_fast_len(signals.shape[1], real=True)
        spectrum = fft.rfft(signals[:, :size].astype(np.float32), norm="forward")
        spectrum = spectrum[:, int(band[0] * size) : int(band[1] * size) + 1]
        points = fft.next_fast_len(spectrum.shape[1], real=True)
        running_sum = np.zeros((len(signals), points + 1))
        running_sum[:, 1:] = np.abs(fft.ifft(2 * spectrum, points, norm="forward"))
        return cls(np.cumsum(running_sum, axis=1, out=running_sum), size / points)

    def levels(
        self, rotation: Rotation, orders: Mapping[str, float], slip: float = 0.02
    ) -> dict[str, Floats]:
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
        for name, repeats in cycles.items():
            centres = _PADDING * repeats * np.arange(1, _HARMONICS + 1)
            peaks = [
                spectrum[:, int(centre * (1 - slip)) : int(centre * (1 + slip)) + 2].max(axis=1)
                for centre in centres
            ]
            levels[name] = np.linalg.norm(peaks, axis=0)
        return levels

    def _angle_spectrum(self, edges: Floats, first_sample: int, points: int) -> Floats:
        points = fft.next_fast_len(points, real=True)
        angles = np.linspace(edges[0], edges[-1], points + 1)
        places = first_sample + np.interp(angles, edges, np.arange(len(edges), dtype=float))
        places = np.clip(places / self.samples_per_point, 0, self.running_sum.shape[1] - 1 - 1e-6)
        whole, part = places.astype(int), places % 1
        sums = self.running_sum[:, whole] * (1 - part) + self.running_sum[:, whole + 1] * part
        means = np.diff(sums) / np.diff(places)
        window = np.hanning(points)
        means -= np.average(means, axis=1, weights=window, keepdims=True)
        return np.abs(fft.rfft(means * window, _PADDING * points)) * (2 / window.sum())
