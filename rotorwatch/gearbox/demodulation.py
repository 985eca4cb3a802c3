"""Envelope spectra of every band in which impacts might ring, and the lines that stand in them.

No one band is chosen beforehand, as by spectral kurtosis, which one stray knock can capture. Each
defect is judged in the band that shows its own lines best.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.gearbox.averaging import USABLE_BAND
from rotorwatch.gearbox.rotation import Rotation

LEAST_HEIGHT = 2.5
"""Noise passes h times its median in a share 2 ** -(h * h) of the bins: here, 1 in 76."""
_BAND_OVER_REACH = 2.5
_MOST_STEPS = 48
_SHELVES_PER_STEP = 4
_TONE_SHARE = 0.01
_LEAST_TONE = 12
"""Times the median power, which noise passes in one bin of 4,000."""
_FLOOR_SAMPLES = 63
_TAPER = 0.02
_FEWEST_BINS = 24


@dataclass(frozen=True, eq=False)
class Lines:
    """The peaks of all the bands, by rising order."""

    orders: Floats
    heights: Floats
    """Over the floor."""
    depths: Floats
    bands: Ints


@dataclass(frozen=True, eq=False)
class EnvelopeSpectra:
    """Of one sensor. An order is a cycle for each turn of the shaft whose speed is known."""

    depths: Floats
    """Shape (bands, bins): how deeply each band's envelope is modulated, from 0 to about 1."""
    edges: Floats
    """Shape (bands, 2), in cycles for each sample."""
    levels: Floats
    """Each band's RMS without its tones, in the sensor's unit."""
    turns: float
    """Bins for each order."""

    @classmethod
    def of(cls, signal: Floats, rotation: Rotation, reach: float) -> Self | None:
        """Up to the order ``reach``, if the sample rate allows. ``None`` if it is too short.

        The narrowest bands overlap by half. Wider ones are sums of their spectra, so that all
        cost about as much as one.
        """
        size = fft.prev_fast_len(len(rotation.edges) - 1, real=True)
        edges = rotation.edges[: size + 1]
        turns, usable = float(edges[-1] - edges[0]), int(USABLE_BAND * size)
        step = min(max(_BAND_OVER_REACH * reach * turns / 2, usable / _MOST_STEPS), usable / 3)
        steps = int(usable / step + 1e-9)
        step = usable // steps // _SHELVES_PER_STEP * _SHELVES_PER_STEP
        bins = int(min(max(reach * turns, 2 * _FEWEST_BINS), 2 * step / _BAND_OVER_REACH))
        if bins < _FEWEST_BINS:
            return None
        # The lowest step holds the shafts' own tones, and no ringing.
        spectrum = _tapered_spectrum(signal[rotation.first_sample :][:size])[step : steps * step]
        powers = _flatten(spectrum, step) * (2 / size**2)
        envelopes = _envelopes(spectrum, step)
        if not rotation.is_steady:
            envelopes = _against_angle(envelopes, edges)
        window = _hann(envelopes.shape[1])
        means = envelopes @ window
        envelopes -= (means / window.sum())[:, None]
        narrow = fft.rfft(envelopes * window)[:, :bins] * (2 / means[:, None])
        spans = _spans(len(narrow))
        each = np.arange(len(narrow))
        members = (spans[:, :1] <= each) & (each < spans[:, 1:])
        shares = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
        return cls(
            np.abs((shares @ narrow.view(np.float32)).view(np.complex64)),
            (spans + np.array([1, 2])) * step / size,
            np.sqrt(members @ (powers[:-1] + powers[1:]) / 2),
            turns,
        )

    @property
    def reach(self) -> float:
        return (self.depths.shape[1] - 2) / self.turns

    @cached_property
    def floors(self) -> Floats:
        """The median depth about each bin."""
        places, widths = _neighbourhoods(self.depths.shape[1])
        medians = _median(self.depths[:, places])
        return np.repeat(np.maximum(medians, np.float32(1e-9)), widths, axis=1)

    @cached_property
    def heights(self) -> Floats:
        return self.depths / self.floors

    @cached_property
    def lines(self) -> Lines:
        bins, bands = np.divmod(
            np.flatnonzero(self.heights.T[2:-1] > LEAST_HEIGHT), len(self.edges)
        )
        bins += 2
        below, peak, above = (self.depths[bands, bins + side] for side in (-1, 0, 1))
        # Under a Hann window these give a tone's place and height between the bins.
        shifts = (2 * (above - below) / (below + 2 * peak + above)).clip(-0.5, 0.5)
        depths = peak * (1 - shifts**2) / np.sinc(shifts)
        heights = depths / self.floors[bands, bins]
        orders = (bins + shifts) / self.turns
        kept = np.flatnonzero((peak > below) & (peak >= above))
        kept = kept[orders[kept].argsort()]
        return Lines(orders[kept], heights[kept], depths[kept], bands[kept])

    def amplitude(self, orders: Floats, widths: Floats) -> float:
        """The size of these lines above the floor, in the sensor's unit, where it is greatest."""
        power = np.zeros(len(self.edges))
        for order, width in zip(orders * self.turns, widths * self.turns, strict=True):
            near = slice(max(int(order - width), 0), math.ceil(order + width) + 1)
            excess = self.depths[:, near] ** 2 - (LEAST_HEIGHT * self.floors[:, near]) ** 2
            power += excess.clip(0).sum(axis=1)
        return float((np.sqrt(power) * self.levels).max())


def _tapered_spectrum(signal: Floats) -> NDArray[np.complexfloating]:
    """The taper keeps a loud tone from spilling over its neighbours."""
    samples, edge = signal.astype(np.float32), max(int(_TAPER * len(signal)), 1)
    ramp = _hann(2 * edge)
    samples[:edge] *= ramp[:edge]
    samples[-edge:] *= ramp[edge:]
    return fft.rfft(samples, overwrite_x=True)


def _flatten(spectrum: NDArray[np.complexfloating], step: int) -> Floats:
    """Level the spectrum and cut its tones down, in place. Gives each step's power without them.

    A tone keeps a small share of its band's power. Gear tones are few, and so count for nothing.
    The many lines of a defect that strikes like clockwork still add up.
    """
    shelves = spectrum.reshape(-1, step // _SHELVES_PER_STEP)
    sizes = np.abs(shelves)
    floors = _median(sizes[:, :: max(sizes.shape[1] // _FLOOR_SAMPLES, 1)])[:, None]
    floors = np.maximum(floors, max(1e-7 * float(floors.max()), 1e-30))
    ceilings = floors * math.sqrt(max(_LEAST_TONE, _TONE_SHARE * 2 * step))
    shelves *= ceilings / floors / np.maximum(sizes, ceilings)
    kept = np.minimum(sizes, ceilings).reshape(-1, step).astype(float)
    return np.vecdot(kept, kept)


def _envelopes(spectrum: NDArray[np.complexfloating], step: int) -> Floats:
    bands = sliding_window_view(spectrum, 2 * step)[::step] * np.sqrt(_hann(2 * step))
    return np.abs(fft.ifft(bands, fft.next_fast_len(2 * step, real=True), overwrite_x=True))


def _against_angle(envelopes: Floats, edges: Floats) -> Floats:
    points = envelopes.shape[1]
    knots = np.linspace(0, len(edges) - 1, min(points, 4096)).astype(int)
    angles = np.linspace(edges[0], edges[-1], points, endpoint=False)
    places = np.interp(angles, edges[knots], knots * (points / knots[-1])).clip(0, points - 1.001)
    whole = places.astype(int)
    before, after = envelopes.take(whole, axis=1), envelopes.take(whole + 1, axis=1)
    return before + (after - before) * (places - whole).astype(np.float32)


def _spans(narrow: int) -> Ints:
    """The first and past-the-last narrow band of each band: 1, 3, 9, ... wide, and the whole.

    >>> _spans(5).tolist()
    [[0, 1], [0, 3], [0, 5], [1, 2], [2, 3], [2, 5], [3, 4], [4, 5]]
    """
    spans, width = {(0, narrow)}, 1
    while width < narrow:
        starts = [*range(0, narrow - width, (width + 1) // 2), narrow - width]
        spans.update((start, start + width) for start in starts)
        width *= 3
    return np.array(sorted(spans))


@lru_cache(maxsize=16)
def _neighbourhoods(bins: int) -> tuple[Ints, Ints]:
    """For each stretch of bins, those that give its floor; and the stretches' widths.

    They lie evenly about it, so that the slope at the low end does not bias the median.
    """
    starts = [0, 12]
    while (start := starts[-1] + max(8, starts[-1] // 6)) < bins:
        starts.append(start)
    widths = np.diff(starts, append=bins)
    centres = np.maximum(np.array(starts) + widths / 2, 10)
    half = np.minimum(np.maximum(centres / 4, 40), centres - 2)
    high = np.minimum(centres + half, bins - 1)
    low = np.maximum(high - 2 * half, 2)
    return np.linspace(low, high, _FLOOR_SAMPLES, axis=1).round().astype(int), widths


@lru_cache(maxsize=16)
def _hann(points: int) -> Floats:
    return np.square(np.sin(np.arange(0.5, points, dtype=np.float32) * np.float32(np.pi / points)))


def _median(values: Floats) -> Floats:
    """Along the last axis. Sorting short rows is several times quicker than ``np.median``."""
    return np.sort(values)[..., values.shape[-1] // 2]
