import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rotorwatch.core.errors import InputError
from rotorwatch.core.model_state import pack, unpack
from rotorwatch.core.recording import Recording
from rotorwatch.rotors.motion.known_faults import by_likelihood
from rotorwatch.rotors.motion.windows import whole_windows
from rotorwatch.rotors.scorer import Scorer
from rotorwatch.rotors.settings import ATTITUDE, Settings
from rotorwatch.rotors.signals import as_modelled
from rotorwatch.rotors.training import train
from rotorwatch.simulate.hexacopter.flights import MOTORS
from rotorwatch.simulate.hexacopter.turbulence import LEVELS


def verdict(model, frame):
    return model.assess(Recording.from_frame(frame)).verdict


def only(labelled, *labels):
    return [pair for pair in labelled if pair[1] in labels]


@pytest.fixture(scope="module")
def detecting(labelled):
    return train(only(labelled, "healthy"))


@pytest.mark.parametrize("level", LEVELS)
def test_an_unseen_healthy_flight_is_healthy_on_any_heading(model, flown, level):
    frame = flown[None, level, 2]
    found = verdict(model, frame)
    assert (found.fault, found.onset_s, found.identified) == (False, None, None)
    turned = verdict(model, frame.assign(yaw_deg=(frame["yaw_deg"] + 360) % 360 - 180))
    assert turned.score == pytest.approx(found.score)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("rotor", [1, 2, 6])
def test_a_lost_rotor_is_found_within_a_second_and_named(model, flown, rotor, level):
    found = verdict(model, flown[rotor, level, 2])
    assert 6 < found.onset_s <= 7
    assert found.is_sudden
    assert found.steady_s >= found.onset_s + 5
    assert found.identified == f"rotor_{rotor}"
    assert len(found.votes) == 9


def test_with_only_healthy_flights_the_motion_detects_and_does_not_identify(detecting, flown):
    found = verdict(detecting, flown[2, "severe", 2].drop(columns=list(MOTORS)))
    assert (found.fault, found.identified, found.votes) == (True, None, {})


def test_a_fault_with_no_labelled_flight_is_unknown_after_the_wait(model, flown):
    assert verdict(model, flown[4, "moderate", 2]).identified == "rotor_4"
    found = verdict(model, flown[4, "moderate", 2].drop(columns=list(MOTORS)))
    assert found.identified == "unknown fault"
    assert found.votes["vector whiteness"].answer == "none"
    assert found.steady_s >= 6 + model.settings.settle_s


def test_faults_that_cannot_be_told_apart_are_several(model, flown):
    states = model.states | {"twin": model.states["rotor_2"]}
    values = as_modelled(flown[2, "light", 2][list(ATTITUDE)].to_numpy()[3000:], model.table.turns)
    ends = whole_windows(values, model.windows, 16)
    answers = by_likelihood(states, values, ends, model.windows, 20)
    assert set(answers) == {("several", ("rotor_2", "twin"))}


def test_a_passing_jolt_is_flagged_and_matches_no_fault(model, flown):
    frame = flown[None, "moderate", 2].copy()
    frame.loc[1000:1020, "roll_deg"] += 5
    found = verdict(model, frame)
    assert (found.detected_by, found.identified) == ("variance", "none")


def test_a_known_fault_in_calm_air_is_found_without_its_transient(model, flown):
    found = verdict(model, flown[2, "light", 2][2000:])
    assert (found.detected_by, found.identified) == ("known_fault", "rotor_2")
    assert found.onset_s < 2


def shaken(frame, from_s):
    shake = 0.008 * np.random.default_rng(0).normal(size=len(frame)) * (frame["time_s"] >= from_s)
    return frame.assign(roll_deg=frame["roll_deg"] + shake, yaw_deg=frame["yaw_deg"] + shake)


@pytest.mark.parametrize("from_s", [0, 22])
def test_a_slight_shake_is_found_by_its_signature_and_dated(detecting, flown, from_s):
    found = verdict(detecting, shaken(flown[None, "light", 2], from_s))
    assert (found.detected_by, found.is_sudden) == ("signature", False)
    assert found.onset_s == pytest.approx(from_s, abs=1.5)


@settings(max_examples=9)
@given(st.integers(0, 2), st.lists(st.integers(0, 2500), min_size=5, max_size=25))
def test_a_stream_gives_the_answers_of_the_whole_recording(model, flown, case, cuts):
    frames = [
        flown[6, "severe", 2],
        flown[2, "light", 2][2000:],
        shaken(flown[None, "light", 2], 9),
    ]
    samples = frames[case][list(ATTITUDE)].to_numpy(copy=True)
    samples[1900:1930] = np.nan
    whole, live = Scorer(model), Scorer(model)
    expected = whole.push(samples)
    found = pd.concat([live.push(chunk) for chunk in np.split(samples, sorted(cuts))])
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    assert whole.verdict.fault
    assert vars(live.verdict) == vars(whole.verdict) | {"score": pytest.approx(whole.verdict.score)}


def test_one_sample_at_a_time_raises_the_alarm_as_it_happens(model, flown):
    frame, live = flown[1, "moderate", 2], Scorer(model)
    for time_s, *sample in frame[["time_s", *ATTITUDE]].to_numpy():
        live.push(sample, time_s)
        if live.verdict.fault:
            break
    assert time_s == verdict(model, frame).detected_s
    with pytest.raises(ValueError, match="roll_deg"):
        live.push([1.0, 2.0])


@pytest.mark.parametrize(
    ("spoil", "status", "words"),
    [
        (lambda frame: frame[:300], "unusable", "usable airborne time"),
        (lambda frame: frame[::4], "unusable", "25 Hz"),
        (lambda frame: frame.drop(columns="yaw_deg"), "unusable", "lacks yaw_deg"),
        (lambda frame: frame.assign(height_ft=0.0), "on_ground", "never left"),
        (lambda frame: frame.assign(roll_deg=0.0), "frozen", "roll_deg froze"),
    ],
)
def test_a_flight_that_cannot_be_judged_is_never_healthy(model, flown, spoil, status, words):
    found = model.assess(Recording.from_frame(spoil(flown[None, "light", 2])))
    assert (found.status, found.verdict.score, found.verdict.fault) == (status, None, None)
    assert words in found.note


def test_stillness_before_and_after_a_flight_with_no_height_is_the_ground(model, flown):
    frame = flown[None, "light", 2].drop(columns="height_ft")
    frame.loc[~frame["time_s"].between(5, 40), list(ATTITUDE)] = 0.0
    found = verdict(model, frame)
    assert (found.fault, found.assessed_s) == (
        False,
        pytest.approx(33.5, abs=0.5),
    )  # less the margins


def test_a_saved_model_predicts_the_same(model, flown):
    packed = pack(model)
    loaded = unpack(packed.description, packed.arrays)
    frame = pd.concat([flown[r, "light", 2].assign(flight=str(r)) for r in (None, 6)])
    pd.testing.assert_frame_equal(loaded.predict(frame), model.predict(frame))
    assert loaded.predict(frame)["identified"].iloc[1] == "rotor_6"
    assert pack(loaded).digest == packed.digest


def test_a_flight_with_no_aircraft_is_not_left_out(model, flown):
    frame = flown[6, "light", 2].assign(aircraft=None, flight="1")
    assert model.predict(frame)["fault"].tolist() == [True]


def test_the_papers_own_choices_can_be_set(labelled, flown):
    chosen = Settings(
        detect_with="scalar", identify_by="whiteness", identification_window_s=15, settle_s=10
    )
    model = train(only(labelled, "healthy", "rotor_1", "rotor_6"), settings=chosen)
    found = verdict(model, flown[6, "moderate", 2])
    assert not model.detector.model.coefficients[:, 0, 1].any()
    assert found.identified == found.votes["vector whiteness"].answer == "rotor_6"


def test_nominal_limits_flag_a_healthy_flight_that_calibrated_ones_pass(labelled, detecting, flown):
    nominal = train(only(labelled, "healthy"), settings=Settings(calibrate=False))
    frame = flown[None, "severe", 2]
    assert (verdict(nominal, frame).fault, verdict(detecting, frame).fault) == (True, False)


def test_doubtful_labels_are_reported(labelled, flown):
    wrong = Recording.from_frame(flown[4, "moderate", 2], "A", "spin")
    short = Recording.from_frame(flown[1, "light", 2][:100], "A", "hop")
    notes = train([*only(labelled, "healthy"), (wrong, "healthy"), (short, "rotor_1")]).notes
    assert [note[:26] for note in notes] == [
        "A hop is labelled rotor_1 ",
        "A spin is labelled healthy",
    ]


def test_one_healthy_flight_serves_and_none_does_not(labelled, flown):
    single = train([(Recording.from_frame(flown[None, "moderate", 0]), "healthy")])
    assert "1 healthy flight" in single.notes[0]
    assert [verdict(single, flown[r, "moderate", 2]).fault for r in (None, 1)] == [False, True]
    with pytest.raises(InputError, match="no flight is labelled healthy"):
        train(only(labelled, "rotor_1"))


def test_a_heading_reset_is_no_fault_in_a_recording_or_a_stream(detecting, flown):
    frame = flown[None, "moderate", 2].drop(columns=list(MOTORS))
    frame.loc[2000:, "yaw_deg"] += 5
    live = Scorer(detecting)
    for samples in np.split(frame[list(ATTITUDE)].to_numpy(), [2000, 2001, 2010]):
        live.push(samples)
    assert (verdict(detecting, frame).fault, live.verdict.fault) == (False, False)
