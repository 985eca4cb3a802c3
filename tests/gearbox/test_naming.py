"""A name goes no further than its evidence. All signals are simulated."""

import re

import numpy as np
import pytest
from scipy import signal

from rotorwatch.desk.charts.spectra import _evidence
from rotorwatch.gearbox import Gearbox, Settings, measure_acquisition
from rotorwatch.gearbox.diagnosis.demodulation import EnvelopeSpectra
from rotorwatch.gearbox.rotation import Rotation
from tests.gearbox.support import ORDERS, RATE, SPEED_HZ, impacts, noise, turning
from tests.gearbox.test_diagnosis import MOTOR, answer, named, verdicts

TURNS = turning(4)
GEAR = {"gear": {"shaft": "shaft", "teeth": 31}}


def ripple(order, depth, turns=TURNS):
    """Three harmonics, whose depths have this root sum of squares."""
    return depth / np.sqrt(3) * sum(np.cos(2 * np.pi * n * order * turns) for n in (1, 2, 3))


def with_tachometer(samples, turns=TURNS, **changes):
    channels = {"a": samples, "tachometer": np.sin(2 * np.pi * turns)}
    return verdicts(channels, tachometer=2, **changes)


def irregular_impacts(seed):
    """In a band of their own, at no rate."""
    random = np.random.default_rng([seed, 3])
    spikes = 60 * (random.random(len(TURNS)) < 5e-4)
    return signal.sosfilt(signal.butter(8, [1000, 1800], "band", fs=RATE, output="sos"), spikes)


@pytest.mark.parametrize("seed", range(3))
def test_clear_lines_are_damage_only_when_they_are_deep(seed):
    shallow = (1 + ripple(ORDERS["BPFO"], 0.13)) * noise(TURNS, seed)
    found = answer(verdicts(shallow), "bearing1")
    assert found.answer == "nothing stands out"
    assert "clear, but only" in found.detail
    assert 0.16 * np.sqrt(found.strength) == pytest.approx(0.13, abs=0.025)
    keen = Settings(bearing_depth=0.1)
    measured = measure_acquisition({"a": shallow}, Gearbox(**MOTOR), settings=keen)
    assert named(measured.summary.verdicts) == {("bearing1", "outer race")}
    deep = (1 + ripple(ORDERS["BPFO"], 0.3)) * noise(TURNS, seed)
    assert named(verdicts(deep)) == {("bearing1", "outer race")}


@pytest.mark.parametrize(
    ("fault", "off", "expected"),
    [
        ("BPFO", -0.04, "outer race"),
        ("BPFO", 0.04, None),
        ("BPFI", 0.028, "inner race"),
        ("BPFI", -0.04, None),
    ],
)
def test_with_a_measured_speed_the_cage_may_fall_behind_but_not_run_ahead(fault, off, expected):
    samples = 20 * impacts(TURNS, ORDERS[fault] * (1 + off), jitter=0.002) + noise(TURNS)
    found = answer(with_tachometer(samples), "bearing1")
    assert (found.answer, found.defect) == ("defect" if expected else "cannot tell", expected)


def test_shallow_lines_get_no_allowance_once_the_shaft_confirms_the_stated_speed():
    swell = 1 + ripple(0.96 * ORDERS["BPFO"], 0.25)
    assert named(verdicts(swell * noise(TURNS))) == {("bearing1", "outer race")}
    assert not named(verdicts((swell + 0.15 * np.cos(2 * np.pi * TURNS)) * noise(TURNS)))


@pytest.mark.parametrize("judge", [verdicts, with_tachometer])
def test_a_race_on_a_shafts_harmonic_is_named_and_the_doubt_is_said(judge):
    bearings = {"b": {"shaft": "shaft", "orders": {"outer": 3.05, "inner": 4.95}}}
    samples = 20 * impacts(TURNS, 3, load=0, jitter=0) + noise(TURNS)
    samples *= 1 + 0.15 * np.cos(2 * np.pi * TURNS)
    found = answer(judge(samples, bearings=bearings), "b")
    assert (found.answer, found.defect) == ("defect", "outer race")
    assert "lie on a shaft's harmonics" in found.detail


def test_kurtosis_is_little_over_three_for_noise_and_ignores_one_impact():
    def kurtosis(samples):
        rotation = Rotation.steady(len(samples), SPEED_HZ / RATE)
        return EnvelopeSpectra.of(samples, rotation, 20).kurtosis

    samples = noise(TURNS)
    assert kurtosis(samples) == pytest.approx(3.4, abs=0.4)
    samples[35_000] += 200
    assert kurtosis(samples) == pytest.approx(3.4, abs=0.4)
    assert kurtosis(noise(TURNS) + irregular_impacts(0)) > 12


@pytest.mark.parametrize("seed", range(3))
def test_irregular_impacts_with_both_races_lines_name_the_bearing_and_no_race(seed):
    swell = 1 + ripple(ORDERS["BPFO"], 0.12) + ripple(ORDERS["BPFI"], 0.12)
    samples = swell * noise(TURNS, seed) + irregular_impacts(seed)
    found = verdicts(samples)
    assert named(found) == {("bearing1", "damage")}
    assert answer(found, "bearing1").headline == "Damage to bearing 1"
    for candidate in ("a rolling element", "the outer race", "the inner race"):
        assert candidate in answer(found, "bearing1").detail
    assert not named(verdicts(samples, gears=GEAR))


def test_irregular_impacts_alone_are_neither_named_nor_cleared():
    found = answer(verdicts(noise(TURNS) + irregular_impacts(0)), "bearing1")
    assert (found.answer, "impacts" in found.detail) == ("cannot tell", True)


def test_among_gears_faint_lines_are_neither_named_nor_cleared():
    samples = (1 + ripple(ORDERS["BPFO"], 0.175)) * noise(TURNS)
    assert named(verdicts(samples)) == {("bearing1", "outer race")}
    found = answer(verdicts(samples, gears=GEAR), "bearing1")
    assert (found.answer, "faint outer race" in found.detail) == ("cannot tell", True)


def test_two_defects_with_one_rate_are_both_candidates():
    bearings = {"b": {"shaft": "shaft", "orders": {"outer": 3.6, "inner": 5.4, "element": 3.61}}}
    found = answer(verdicts(10 * impacts(TURNS, 3.6) + noise(TURNS), bearings=bearings), "b")
    assert found.defect == "damage"
    assert ("the outer race" in found.detail, "inner" in found.detail) == (True, False)


def two_stages(damaged, size=8):
    ratios = {"input": 1, "idler": 1 / 3, "output": 1 / 5}
    teeth = [("pinion", "input", 32), ("in", "idler", 96), ("out", "idler", 48)]
    teeth.append(("wheel", "output", 80))
    samples = np.cos(2 * np.pi * 32 * TURNS) + 0.1 * np.cos(2 * np.pi * 16 * TURNS) + noise(TURNS)
    since_s = TURNS * ratios[damaged] % 1 / ratios[damaged] / SPEED_HZ
    samples += size * np.exp(-since_s / 0.0004) * np.sin(2 * np.pi * 2500 * since_s)
    gears = {name: {"shaft": shaft, "teeth": number} for name, shaft, number in teeth}
    return with_tachometer(samples, shafts=ratios, gears=gears, bearings={})


@pytest.mark.parametrize(
    ("shaft", "gears"), [("input", ["pinion"]), ("idler", ["in", "out"]), ("output", ["wheel"])]
)
def test_a_tooths_echo_in_another_shafts_average_is_not_named(shaft, gears):
    found = two_stages(shaft, size=20)
    assert named(found) == {(gear, "tooth") for gear in gears}
    assert any(re.search("another shaft|stronger in the average", each.detail) for each in found)


def test_gears_on_one_shaft_are_both_candidates():
    found = answer(two_stages("idler"), "in")
    assert found.candidates == ("box.in", "box.out")
    assert found.headline == "Damage in the gearbox, to a tooth on gear in or gear out"


def test_sidebands_on_one_sensor_alone_are_no_eccentricity():
    tone, swing = np.cos(2 * np.pi * 31 * TURNS), 0.8 * np.cos(2 * np.pi * TURNS)
    swelling, sensors = 3 * (1 + swing) * tone + noise(TURNS), {"a": 1, "b": 2}
    for other, expected in ((3 * tone, set()), (swelling, {("gear", "eccentricity")})):
        samples = {"a": swelling, "b": other + noise(TURNS, 1)}
        found = verdicts(samples, sensors=sensors, gears=GEAR)
        assert named(found) == expected
    marks, _ = _evidence(found)
    assert [mark.x / SPEED_HZ for mark in marks] == pytest.approx([30, 31, 32], rel=1e-3)


def test_the_deciding_lines_and_the_band_are_marked():
    samples = 10 * impacts(TURNS, ORDERS["BPFI"], load=1, ringing_hz=6000) + noise(TURNS)
    measured = measure_acquisition({"a": samples}, Gearbox(**MOTOR), name="box")
    found, marks = (
        answer(measured.summary.verdicts, "bearing1"),
        measured.pictures["box.bearing1"].marks,
    )
    harmonics = [at for at, label in marks if "inner race" in label]
    assert f"{len(harmonics)} harmonics and {len(marks) - len(harmonics)} sidebands" in found.detail
    for at, label in marks[len(harmonics) :]:
        assert min(abs(at - int(label) - each) for each in harmonics) < 0.05
    _, (band,) = _evidence(measured.summary.verdicts)
    assert band.start < 6000 < band.end
