"""Condition indicators of a raw signal, a shaft and a gear, and a bearing's envelope levels.

Each has a value for each sensor.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.gearbox.averaging import USABLE_BAND, Average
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


@dataclass(frozen=True)
class GearIndicators:
    values: dict[str, Floats]
    variances: dict[str, Floats]
    """The variance that NA4 and NB4 were divided by, so that a healthy one can replace it."""


def broadband_indicators(signals: Floats) -> dict[str, Floats]:
    """``signals`` has shape (sensors, samples) and zero mean.

    >>> {k: v.item() for k, v in broadband_indicators(np.array([[2.0, -2, 2, -2]])).items()}
    {'RMS': 2.0, 'CREST': 1.0, 'KURTOSIS': 1.0}
    """
    length = signals.shape[1]
    variance = np.vecdot(signals, signals) / length
    return {
        "RMS": np.sqrt(variance),
        "CREST": np.maximum(signals.max(axis=1), -signals.min(axis=1)) / np.sqrt(variance),
        "KURTOSIS": np.array([s @ s for s in map(np.square, signals)]) / length / variance**2,
    }


def shaft_indicators(average: Average) -> dict[str, Floats]:
    return {"SO1": average.amplitudes[:, 1], "SO2": average.amplitudes[:, 2]}


def gear_indicators(
    average: Average, teeth: int, *, others: Sequence[int] = (), shaft_orders: int = 2
) -> GearIndicators:
    """For a gear of ``teeth`` on a shaft that also carries gears of ``others`` teeth.

    The residual is the average without the mesh harmonics and the low shaft orders. The difference
    signal also lacks each harmonic's first sidebands. GE2 is absent if it lies past the average.
    """
    meshes, amplitudes = [teeth, *others], average.amplitudes
    is_regular = average.regular_orders(meshes, shaft_orders=shaft_orders, sidebands=1)
    whole, difference = average.signal(), average.only(~is_regular)
    residual = average.residual(meshes, shaft_orders=shaft_orders).signal()
    envelope = _mesh_envelope(average, teeth)
    shape = broadband_indicators(whole)
    values = {
        "STD": shape["RMS"],
        "CREST": shape["CREST"],
        "KURTOSIS": shape["KURTOSIS"],
        "FM0": np.ptp(whole, axis=1) / amplitudes[:, teeth::teeth].sum(axis=1),
        "FM4": standard_moment(irregular := difference.signal(), 4),
        "M6": standard_moment(irregular, 6),
        "NA4": standard_moment(residual, 4),
        "NB4": standard_moment(envelope, 4),
        "ENERGY_RATIO": difference.rms / average.only(is_regular).rms,
        "SIDEBAND_INDEX": amplitudes[:, [teeth - 1, teeth + 1]].mean(axis=1),
    }
    if 2 * teeth <= average.highest_order:
        values["GE2"] = amplitudes[:, 2 * teeth]
    return GearIndicators(values, {"NA4": residual.var(axis=1), "NB4": envelope.var(axis=1)})


def separated_indicators(turns: Floats) -> dict[str, Floats]:
    """From a planetary stage's separated averages, shape (sensors, gears, points).

    Each is the highest among the gears, since planets cannot be matched between acquisitions.
    """
    return {
        "SEPARATED_RMS": turns.std(axis=-1).max(axis=1),
        "SEPARATED_PEAK": np.abs(turns).max(axis=(1, 2)),
        "SEPARATED_FM4": standard_moment(turns, 4).max(axis=1),
    }


def standard_moment(signals: Floats, power: int) -> Floats:
    """An even central moment over the matching power of the variance, along the last axis."""
    squares = np.square(signals - signals.mean(axis=-1, keepdims=True))
    squares /= squares.mean(axis=-1, keepdims=True)
    return np.vecdot(squares ** (power // 2 - 1), squares) / squares.shape[-1]


def _mesh_envelope(average: Average, teeth: int) -> Floats:
    """The envelope of the orders that lie nearer to the mesh than to its neighbouring harmonics."""
    reach = (teeth - 1) // 2
    band = average.orders[:, teeth - reach : teeth + reach + 1]
    return np.abs(fft.ifft(band, fft.next_fast_len(8 * teeth), norm="forward"))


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
        blocks = _tapered_blocks(signals, size, margin)
        spectra = fft.rfft(blocks, norm="forward")[
            ..., int(band[0] * size) : int(band[1] * size) + 1
        ]
        spare = fft.next_fast_len(math.ceil(spectra.shape[-1] / _MARGINS), real=True)
        analytic = fft.ifft(spectra, spare * _MARGINS, norm="forward", overwrite_x=True)
        samples_per_point = margin / spare
        envelope = np.abs(analytic[..., spare:-spare]).reshape(sensors, -1)
        envelope = envelope[:, : int(length / samples_per_point)]
        running_sum = np.cumulative_sum(2 * envelope, axis=1, dtype=float, include_initial=True)
        return cls(running_sum, samples_per_point)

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
        places = _even_angles(rotation, len(edges), fft.next_fast_len(points, real=True))
        spectrum = self._spectrum(places / self.samples_per_point)
        # Like bearings share theirs.
        levels = {repeats: _level(spectrum, repeats, slip) for repeats in set(cycles.values())}
        return {name: levels[repeats] for name, repeats in cycles.items()}

    def _spectrum(self, places: Floats) -> Floats:
        """Of the envelope's means from each of these points to the next."""
        places = np.clip(places, 0, self.running_sum.shape[1] - 1 - 1e-6)
        whole = places.astype(int)
        before, after = (self.running_sum.take(at, axis=1) for at in (whole, whole + 1))
        means = np.diff(before + (after - before) * (places - whole)) / np.diff(places)
        window = np.hanning(len(places) - 1)
        weight = window.sum()
        means -= (means @ window / weight)[:, None]
        windowed = (means * window).astype(np.float32)
        return np.abs(fft.rfft(windowed, _PADDING * len(window))) * (2 / weight)


def _even_angles(rotation: Rotation, edges: int, steps: int) -> Floats:
    """The places, in samples, that cut the angle across the first ``edges`` into equal steps."""
    knots = np.r_[0 : edges - 1 : _SAMPLES_PER_KNOT, edges - 1]
    angles = np.linspace(rotation.edges[0], rotation.edges[edges - 1], steps + 1)
    return rotation.first_sample + np.interp(angles, rotation.edges[knots], knots)


def _level(spectrum: Floats, cycles: float, slip: float) -> Floats:
    centres = [_PADDING * cycles * harmonic for harmonic in range(1, _HARMONICS + 1)]
    peaks = [
        spectrum[:, int(centre * (1 - slip)) : int(centre * (1 + slip)) + 2].max(axis=1)
        for centre in centres
    ]
    return np.sqrt(np.square(peaks).sum(axis=0))


def _tapered_blocks(signals: Floats, size: int, margin: int) -> Floats:
    """Shape (sensors, blocks, size). Without their margins, the blocks lie end to end."""
    padded = np.pad(signals.astype(np.float32), ((0, 0), (margin, size - margin - 1)))
    blocks = sliding_window_view(padded, size, axis=1)[:, :: size - 2 * margin].copy()
    taper = np.hanning(2 * margin).astype(np.float32)
    blocks[..., :margin] *= taper[:margin]
    blocks[..., -margin:] *= taper[margin:]
    return blocks
