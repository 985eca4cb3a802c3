import pytest

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.subjects import Subjects
from rotorwatch.gearbox.description import Gearbox

STAGE = {
    "sun_shaft": "input", "carrier_shaft": "mast", "sun_teeth": 27, "planet_teeth": 35,
    "ring_teeth": 99, "planets": 3, "components": {"sun": "Sun Gear"},
}  # fmt: skip
BEARING = {"orders": {"outer": 5, "inner": 7}, "component": "Planet Bearing"}


def described(**stage):
    box = {
        "sensors": {"ring": 1},
        "shafts": {"input": 1},
        "gears": {"pinion": {"shaft": "input", "teeth": 20, "component": "Pinion"}},
        "planetaries": {"stage1": STAGE | stage},
    }
    return box, Fleet({"t": {"gearboxes": {"main": box}}})


@pytest.mark.parametrize(
    "stage", [{}, {"bearing": BEARING}, {"bearing": BEARING, "components": {"bearings": "Rollers"}}]
)
def test_records_reach_every_part_that_the_analysis_measures(stage):
    box, fleet = described(**stage)
    gearbox = Gearbox.model_validate(box)
    measured = [gearbox.component("main", part) for part in gearbox.parts]
    subjects = Subjects(fleet, "t", [], has_logs=False)
    assert sorted(subjects.reached_by("A1", "main")) == sorted(["main", *measured])
    for name in measured:
        assert fleet.assembly_of("t", name) == "main"
        assert subjects.reached_by("A1", name) == [name]


@pytest.mark.parametrize("wrong", [3, {"stage1": 3}, {"stage1": {"components": 3, "bearing": 3}}])
def test_a_stage_that_is_written_wrongly_is_left_for_its_analysis_to_refuse(wrong):
    fleet = Fleet({"t": {"gearboxes": {"main": {"planetaries": wrong}, "tail": 3}}})
    assert fleet.assembly_of("t", "pump") is None
