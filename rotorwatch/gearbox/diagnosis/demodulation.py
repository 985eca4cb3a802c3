"""Envelope spectra of every band in which impacts might ring, and the lines that stand in them.

No one band is chosen beforehand, as by spectral kurtosis, which one stray impact can capture. Each
defect is judged in the band that shows its own lines best.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rotorwatch.core.arrays import Bools, Floats, Ints, upper_median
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
_STRETCHES = 8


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
    floors: Floats
    """The median depth about each bin."""
    lines: Lines
    kurtosis: float
    """Of the most impulsive narrow band. Noise gives about 3, with one stray impact or none."""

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
        samples = signal[rotation.first_sample :][:size].astype(np.float32)
        # The lowest step holds the shafts' own tones, and no ringing.
        spectrum = _tapered_spectrum(samples)[step : steps * step]
        powers = _flatten(spectrum, step) * (2 / size**2)
        envelopes = _envelopes(spectrum, step)
        if not rotation.is_steady:
            envelopes = _against_angle(envelopes, edges)
        kurtosis = float(_kurtoses(envelopes).max())
        narrow = _modulations(envelopes, bins)
        spans, members, shares = _bands(len(narrow))
        depths = np.abs((shares @ narrow.view(np.float32)).view(np.complex64))
        band_edges = (spans + np.array([1, 2])) * step / size
        levels = np.sqrt((powers[:-1] + powers[1:]) @ members.T / 2)
        floors = _floors(depths)
        lines = _lines(depths, floors, turns)
        return cls(depths, band_edges, levels, turns, floors, lines, kurtosis)

    @property
    def reach(self) -> float:
        return (self.depths.shape[1] - 2) / self.turns

    @property
    def widest(self) -> int:
        """The band that holds all the others."""
        return int(np.diff(self.edges).argmax())


def _tapered_spectrum(samples: Floats) -> NDArray[np.complexfloating]:
    """The taper, made in place, keeps a loud tone from spilling over its neighbours."""
    edge = max(int(_TAPER * len(samples)), 1)
    ramp = _hann(2 * edge)
    samples[:edge] *= ramp[:edge]
    samples[-edge:] *= ramp[edge:]
    return fft.rfft(samples)


def _flatten(spectrum: NDArray[np.complexfloating], step: int) -> Floats:
    """Level the spectrum and cut its tones down, in place. Gives each step's power without them.

    A tone keeps a small share of its band's power. Gear tones are few, and so count for nothing.
    The many lines of a defect that strikes like clockwork still add up.
    """
    shelves = spectrum.reshape(-1, step // _SHELVES_PER_STEP)
    sizes = np.abs(shelves)
    floors = upper_median(sizes[:, :: max(sizes.shape[1] // _FLOOR_SAMPLES, 1)])[:, None]
    least = np.maximum(1e-7 * floors.max(), 1e-30)
    floors = np.maximum(floors, least)
    ceilings = floors * math.sqrt(max(_LEAST_TONE, _TONE_SHARE * 2 * step))
    shelves *= ceilings / floors / np.maximum(sizes, ceilings)
    kept = np.minimum(sizes, ceilings).reshape(-1, step).astype(float)
    return np.vecdot(kept, kept)


def _envelopes(spectrum: NDArray[np.complexfloating], step: int) -> Floats:
    """Shape (narrow bands, points). Each band is two steps wide."""
    steps = spectrum.reshape(-1, step)
    bands = np.hstack([steps[:-1], steps[1:]]) * np.sqrt(_hann(2 * step))
    return np.abs(fft.ifft(bands, fft.next_fast_len(2 * step, real=True)))


def _kurtoses(envelopes: Floats) -> Floats:
    """Each band's, in its second most impulsive stretch. It is 1.5 times its envelope's."""
    points = envelopes.shape[-1] // _STRETCHES
    stretches = envelopes[..., : points * _STRETCHES].reshape(*envelopes.shape[:-1], _STRETCHES, -1)
    powers = np.square(stretches)
    ratios = np.vecdot(powers, powers) / np.square(powers.sum(axis=-1))
    return 1.5 * points * np.sort(ratios)[..., -2]


def _against_angle(envelopes: Floats, edges: Floats) -> Floats:
    points = envelopes.shape[-1]
    knots = np.linspace(0, len(edges) - 1, min(points, 4096)).astype(int)
    angles = np.linspace(edges[0], edges[-1], points, endpoint=False)
    places = np.interp(angles, edges[knots], knots * (points / knots[-1])).clip(0, points - 1.001)
    whole = places.astype(int)
    before, after = envelopes.take(whole, axis=-1), envelopes.take(whole + 1, axis=-1)
    return before + (after - before) * (places - whole).astype(np.float32)


def _modulations(envelopes: Floats, bins: int) -> NDArray[np.complexfloating]:
    """Each envelope's spectrum, as a share of its mean. ``envelopes`` is overwritten."""
    window = _hann(envelopes.shape[-1])
    means = (envelopes @ window)[..., None]
    envelopes -= means / window.sum()
    envelopes *= window
    return fft.rfft(envelopes)[..., :bins] * (2 / means)


def _floors(depths: Floats) -> Floats:
    places, widths = _neighbourhoods(depths.shape[-1])
    medians = upper_median(depths.take(places, axis=-1))
    return np.repeat(np.maximum(medians, np.float32(1e-9)), widths, axis=-1)


def _lines(depths: Floats, floors: Floats, turns: float) -> Lines:
    is_tall = depths / floors > LEAST_HEIGHT
    is_tall[..., :2] = is_tall[..., -1] = False
    at = np.flatnonzero(is_tall)
    below, peak, above = (depths.take(at + side) for side in (-1, 0, 1))
    # Under a Hann window these give a tone's place and height between the bins.
    shifts = (2 * (above - below) / (below + 2 * peak + above)).clip(-0.5, 0.5)
    tops = peak * (1 - shifts**2) / np.sinc(shifts)
    bands, bins = np.unravel_index(at, depths.shape)
    orders, heights = (bins + shifts) / turns, tops / floors.take(at)
    kept = np.flatnonzero((peak > below) & (peak >= above))
    kept = kept[orders[kept].argsort(kind="stable")]
    return Lines(orders[kept], heights[kept], tops[kept], bands[kept])


@lru_cache(maxsize=16)
def _bands(narrow: int) -> tuple[Ints, Bools, Floats]:
    """Each band's span, which narrow bands are in it, and the share that each has of it."""
    spans, each = _spans(narrow), np.arange(narrow)
    members = (spans[:, :1] <= each) & (each < spans[:, 1:])
    return spans, members, (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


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
