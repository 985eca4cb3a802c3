"""Condition indicators of a raw signal, a shaft and a gear. Each has a value for each sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rotorwatch.core.arrays import Floats
from rotorwatch.gearbox.averaging import Average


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
