"""The time-synchronous average of a shaft, and what is left of it without the regular tones."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.gearbox.rotation import Rotation

USABLE_BAND = 0.45
"""As a share of the sample rate. Above it a recorder's anti-alias filter takes over."""
_BINS_PER_ORDER = 48


@dataclass(frozen=True, eq=False)
class Average:
    """One turn of a shaft, as the sum over orders k of Re(orders[:, k] * exp(i k angle))."""

    orders: NDArray[np.complexfloating]
    """Complex amplitudes, shape (sensors, highest order + 1)."""

    @property
    def highest_order(self) -> int:
        return self.orders.shape[1] - 1

    @property
    def amplitudes(self) -> Floats:
        return np.abs(self.orders)

    @property
    def rms(self) -> Floats:
        return np.sqrt(np.square(self.amplitudes).sum(axis=1) / 2)

    def signal(self, points: int | None = None) -> Floats:
        """Shape (sensors, points). The default has enough points for exact sixth moments."""
        points = points or fft.next_fast_len(6 * self.highest_order + 1, real=True)
        return fft.irfft(self.orders.astype(complex), points) * (points / 2)

    def only(self, is_kept: Bools) -> Self:
        return type(self)(self.orders * is_kept)

    def regular_orders(
        self, teeth: Iterable[int], *, shaft_orders: int = 0, sidebands: int = 0
    ) -> Bools:
        """Marks each gear's mesh harmonics with their ``sidebands``, and the low shaft orders."""
        order = np.arange(self.highest_order + 1)
        is_regular = order <= shaft_orders
        for mesh in teeth:
            is_near = (order + sidebands) % mesh <= 2 * sidebands
            is_regular |= is_near & (order >= mesh - sidebands)
        return is_regular

    def residual(self, teeth: Iterable[int], *, shaft_orders: int = 0, sidebands: int = 0) -> Self:
        """The gear motion residual (Li et al., equation 4) of a shaft with these gears."""
        return self.only(
            ~self.regular_orders(teeth, shaft_orders=shaft_orders, sidebands=sidebands)
        )


def whole_turns(rotation: Rotation, ratio: float) -> int:
    return int(rotation.turns * ratio + 1e-9)


def highest_order(rotation: Rotation, ratio: float) -> int:
    """The highest order of a shaft that the sample rate can show."""
    return int(USABLE_BAND / (rotation.largest_step * ratio))


def synchronous_average(
    signals: Floats, rotation: Rotation, ratio: float = 1, orders: int | None = None
) -> Average:
    """The average over a shaft's whole turns, up to ``orders`` or to what the sample rate allows.

    ``signals`` has shape (sensors, samples), and should have its mean removed. Each sample is
    added to a fine grid of shaft angle, weighted by the angle that it spans. That is the Fourier
    integral over angle: unlike interpolation, it neither dulls high orders nor aliases.

    >>> tone = np.cos(2 * np.pi * 3 * 0.0123 * np.arange(1000))
    >>> average = synchronous_average(tone[None], Rotation.steady(1000, 0.0123), orders=4)
    >>> average.amplitudes.round(2).tolist()
    [[0.0, 0.0, 0.0, 1.0, 0.0]]
    """
    turns, usable = whole_turns(rotation, ratio), highest_order(rotation, ratio)
    if turns < 1 or usable < 1:
        raise ValueError("the shaft makes no whole turn, or turns too fast for the sample rate")
    orders = min(orders or usable, usable)
    size = 1 << (_BINS_PER_ORDER * max(orders, 64) - 1).bit_length()

    end = rotation.edges[0] + turns / ratio
    stop = min(int(np.searchsorted(rotation.edges, end)), len(rotation.steps))
    signals, steps = signals[:, rotation.samples], rotation.steps[:stop]
    bins = (rotation.edges[:stop] * (ratio * size) + 0.5).astype(np.intp) & (size - 1)
    grid = np.array([np.bincount(bins, signal[:stop] * steps, size) for signal in signals])
    # The last sample runs past the end of the last turn.
    grid[:, bins[-1]] -= signals[:, stop - 1] * (rotation.edges[stop] - end)
    spectrum = fft.rfft(grid.astype(np.float32))[:, : orders + 1]
    amplitudes = spectrum.astype(complex) * (2 * ratio / turns)
    amplitudes[:, 0] = 0
    return Average(amplitudes)
