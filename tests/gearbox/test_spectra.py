"""The batched envelope arithmetic, against plain computations of one thing at a time."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft

from rotorwatch.gearbox.diagnosis.demodulation import LEAST_HEIGHT, EnvelopeSpectra
from rotorwatch.gearbox.diagnosis.families import Family, Member, Search
from rotorwatch.gearbox.indicators import Envelope
from rotorwatch.gearbox.rotation import Rotation

SAMPLES, TURNS_PER_SAMPLE, REACH = 30_000, 0.0017, 20
STEADY = Rotation.steady(SAMPLES, TURNS_PER_SAMPLE)


def modulated(length=SAMPLES):
    """Three sensors, each with its own order and at a very different level."""
    turns = np.arange(length) * TURNS_PER_SAMPLE
    swings = 1 + 0.5 * np.cos(2 * np.pi * np.outer([3.2, 4.7, 7.1], turns))
    return np.random.default_rng(0).normal(size=swings.shape) * swings * [[1e-6], [1], [1e6]]


@pytest.fixture(scope="module")
def spectra():
    return [EnvelopeSpectra.of(signal, STEADY, REACH) for signal in modulated()]


def test_too_few_samples_give_no_spectra():
    assert EnvelopeSpectra.of(modulated(150)[1], Rotation.steady(150, 0.01), REACH) is None


def test_the_lines_are_the_peaks_that_stand_over_the_floor(spectra):
    for own in spectra:
        plain = []
        for band, (depths, floors) in enumerate(zip(own.depths, own.floors, strict=True)):
            for at in range(2, len(depths) - 1):
                below, peak, above = depths[at - 1 : at + 2].tolist()
                if peak > LEAST_HEIGHT * floors[at] and below < peak >= above:
                    shift = np.clip(2 * (above - below) / (below + 2 * peak + above), -0.5, 0.5)
                    top = peak * (1 - shift**2) / np.sinc(shift)
                    plain.append(((at + shift) / own.turns, band, top, top / floors[at]))
        lines = own.lines
        found = np.column_stack([lines.orders, lines.bands, lines.depths, lines.heights])
        assert_allclose(found, sorted(plain), rtol=1e-5)


def test_a_familys_size_is_its_depth_times_each_sensors_level():
    signal = modulated()[1]
    loud, quiet, other = (
        Search(EnvelopeSpectra.of(each, STEADY, REACH))
        for each in [signal, signal / 4, modulated()[0] * 1e6]
    )
    family = Family(4.7, 0, 1, 0, (Member(4.7, 1, 0, 0.002),))
    assert loud.size_of(family) == pytest.approx(0.5 * loud.spectra.levels.max(), rel=0.15)
    assert quiet.size_of(family) == pytest.approx(loud.size_of(family) / 4, rel=1e-3)
    assert other.size_of(family) < loud.size_of(family) / 10


@pytest.mark.parametrize("length", [14_336, 14_337, SAMPLES])
def test_an_envelope_is_its_blocks_end_to_end(length):
    signals, size, margin = modulated(length), 16_384, 1024
    envelope = Envelope.of(signals, (0.1, 0.4))
    taper = np.insert(np.hanning(2 * margin), margin, np.ones(size - 2 * margin))
    points = round(size / envelope.samples_per_point)
    for signal, running_sum in zip(signals, envelope.running_sum, strict=True):
        padded, plain = np.pad(signal, (margin, size)), []
        for start in range(0, length, size - 2 * margin):
            band = fft.rfft(padded[start : start + size] * taper)[1638 : math.ceil(0.4 * size)]
            whole = np.abs(fft.ifft(band, points)) * 2 * points / size
            plain.extend(whole[points // 16 : -points // 16])
        found = np.diff(running_sum)
        assert_allclose(found, plain[: len(found)], atol=1e-5 * signal.std())


def test_a_steady_speed_gives_the_levels_that_following_its_angle_would():
    envelope, orders = Envelope.of(modulated(), (0.1, 0.4)), {"a": 3.2, "b": 4.7}
    found, followed = (
        envelope.levels(each, orders) for each in (STEADY, Rotation(0, STEADY.edges))
    )
    assert_allclose(list(found.values()), list(followed.values()), rtol=1e-5)
