"""Epicyclic stages. All the evidence here is simulated."""

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.planetary_stage import CARRIER_HZ, SAMPLE_RATE_HZ, Stage, simulate_stage
from rotorwatch.gearbox import Gearbox, measure_acquisition
from rotorwatch.gearbox.diagnosis.gears import Burst
from rotorwatch.gearbox.indicators import standard_moment
from rotorwatch.gearbox.planetary import Separated
from rotorwatch.gearbox.rotation import Rotation

DESIGNS = [(27, 35, 99, 3), (27, 35, 99, 4), (62, 83, 228, 5)]
BEARING = {"elements": 13, "element_mm": 12, "pitch_mm": 62}


def table(design=DESIGNS[0], **changes):
    teeth = dict(zip(("sun_teeth", "planet_teeth", "ring_teeth", "planets"), design, strict=True))
    return {"sun_shaft": "input", "carrier_shaft": "mast", "bearing": BEARING} | teeth | changes


def gearbox(design=DESIGNS[0], **changes):
    described = {"sample_rate_hz": SAMPLE_RATE_HZ, "sensors": {"ring": 1}, "tachometer": 2}
    described |= {"shafts": {"input": 1}, "planetaries": {"stage1": table(design)}}
    return Gearbox(**described | changes)


def measured(design=DESIGNS[0], seconds=4, **damage):
    samples = simulate_stage(Stage(*design, **damage), np.random.default_rng(7), seconds)
    channels = {"ring": samples[:, 0], "tachometer": samples[:, 1]}
    return measure_acquisition(channels, gearbox(design), name="main")


def named(measurement):
    return {(v.component, v.defect) for v in measurement.summary.verdicts if v.answer == "defect"}


def test_the_teeth_give_the_ratios_and_frequencies():
    box = gearbox()
    sun, carrier = 1, box.shafts["mast"].ratio
    # Willis: seen from the carrier, the sun and the ring pass the same number of teeth.
    assert (sun - carrier) * 27 == pytest.approx(carrier * 99)
    assert box.mesh_orders == pytest.approx([99 * carrier])
    races, spin = box.races["stage1-bearings"], carrier * 99 / 35
    assert races.orders["BPFO"] + races.orders["BPFI"] == pytest.approx(13 * spin)
    # The inner ring stands still on the carrier, so the elements pass it at the cage's rate.
    assert races.orders["BPFI"] == pytest.approx(13 * races.orders["FTF"])
    assert gearbox(shafts={"mast": 1}).shafts["input"].ratio == pytest.approx(126 / 27)
    assert Gearbox(**box.model_dump(exclude_defaults=True)) == box


def test_stages_chain_in_any_order_and_their_shafts_take_bearings():
    stages = {"upper": table(sun_shaft="mast", carrier_shaft="rotor"), "lower": table()}
    box = gearbox(planetaries=stages, bearings={"thrust": BEARING | {"shaft": "rotor"}})
    assert box.shafts["rotor"].ratio == pytest.approx((27 / 126) ** 2)
    assert list(Gearbox(sensors={"a": 1}).shafts) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shafts": {"input": 1, "mast": 0.25}}, "reduction of 4.6667"),
        ({"shafts": {"inptu": 1}}, "lacks both"),
        ({"planetaries": {"s": table(ring_teeth=60)}}, "ring_teeth must be near"),
        ({"planetaries": {"s": table(sensors=["rign"])}}, "did you mean ring"),
        ({"shafts": {"input": 1, "stage1-sun": 1}}, "called stage1-sun"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(ValidationError, match=message):
        gearbox(**changes)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("damage", "part"),
    [("planet_damage", "planets"), ("sun_damage", "sun"), ("ring_damage", "ring")],
)
def test_a_cracked_tooth_is_named_on_its_own_gear(design, damage, part):
    assert named(measured(design, **{damage: 5})) == {(f"main.stage1-{part}", "tooth")}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_healthy_stage_is_quiet(design):
    assert {v.answer for v in measured(design).summary.verdicts} == {"nothing stands out"}


def test_only_the_cracked_planets_average_shows_it_and_the_carriers_does_not():
    samples = simulate_stage(Stage(planet_damage=3), np.random.default_rng(0))
    rotation, stage = Rotation.from_tachometer(samples[:, 1]), gearbox().planetaries["stage1"]
    separated = Separated.of(samples[:, 0], rotation, stage, 27 / 126)
    *others, cracked = sorted(Burst.of(turn, 35).ratio for turn in separated.planets)
    assert cracked > 3 * max(others)
    assert standard_moment(separated.turns(stage, "ring"), 4) < 5


def test_planetary_parts_have_their_own_indicators():
    healthy, cracked = (
        {r.indicator: r.value for r in each.readings if r.component == "main.stage1-planets"}
        for each in (measured(), measured(planet_damage=3))
    )
    assert healthy.keys() == {"SEPARATED_RMS", "SEPARATED_PEAK", "SEPARATED_FM4"}
    assert all(cracked[name] > 1.5 * healthy[name] for name in healthy)


@pytest.mark.parametrize(("fault", "defect"), [("BPFO", "outer race"), ("BPFI", "inner race")])
def test_a_planets_bearing_is_named(fault, defect):
    order = 0.996 * gearbox().planetaries["stage1"].bearing.fault_orders[fault]
    assert named(measured(race_damage=4, race_order=order)) == {("main.stage1-bearings", defect)}


@pytest.mark.parametrize("turns", [1.5, 3.5])
def test_too_few_turns_cannot_tell(turns):
    found = {v.component: v.answer for v in measured(seconds=turns / CARRIER_HZ).summary.verdicts}
    assert {found[f"main.stage1-{part}"] for part in ("sun", "planets", "ring")} == {"cannot tell"}
