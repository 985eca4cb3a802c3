import numpy as np
import pytest
from sklearn.svm import SVC

from rotorwatch.simulate.takeoffs import simulate_takeoffs
from rotorwatch.takeoffs.classify import GAMMA, Classifier, SupportVectorMachine
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Kind, kind_named
from rotorwatch.takeoffs.settings import Settings
from tests.takeoffs.flights import drawn, takeoffs_in

SETTINGS = Settings()


def kinds_of(takeoffs, labels=()):
    given = [*labels, *[None] * (len(takeoffs) - len(labels))]
    classifier = Classifier.fit(takeoffs, given, SETTINGS)
    return [classifier.classify(takeoff, SETTINGS).kind for takeoff in takeoffs]


def flown(height, speed, stretch=1, wind_kt=0):
    """Lift-off is at 30 s, and the knots' times are from then."""
    height, speed = ({30 + t * stretch: v for t, v in knots.items()} for knots in (height, speed))
    airspeed = {time: knots + wind_kt for time, knots in speed.items()}
    return drawn(120, noise=0.3, height_ft=height, ground_speed_kt=speed, airspeed_kt=airspeed)


DRAWN = {
    Kind.NORMAL: ({0: 0, 2: 5, 10: 10, 22: 80, 50: 400}, {3: 0, 30: 65}),
    Kind.MAXIMUM_PERFORMANCE: ({0: 0, 12: 110, 45: 450}, {0: 0, 12: 12, 40: 60}),
    Kind.ROLLING: ({0: 0, 50: 400}, {-14: 0, 0: 30, 15: 60}),
    Kind.CATEGORY_A: ({0: 0, 18: 110, 26: 95, 34: 120, 60: 450}, {18: 0, 36: 65}),
    Kind.CATEGORY_B: ({0: 0, 2: 6, 22: 9, 50: 400}, {3: 0, 30: 70}),
}


@pytest.mark.parametrize("kind", DRAWN)
@pytest.mark.parametrize("dropped", [(), ("ground_speed_kt",), ("airspeed_kt",)])
def test_one_takeoff_is_classified_with_no_labels(kind, dropped):
    assert kinds_of(takeoffs_in(flown(*DRAWN[kind], wind_kt=5), *dropped)) == [kind]


def test_wind_on_a_parked_helicopter_is_no_roll():
    frame = flown(*DRAWN[Kind.MAXIMUM_PERFORMANCE], wind_kt=22)
    assert kinds_of(takeoffs_in(frame, "ground_speed_kt")) == [Kind.MAXIMUM_PERFORMANCE]


def test_a_pitot_tube_that_leaps_from_zero_makes_no_decision_point():
    frame = flown(*DRAWN[Kind.NORMAL])
    frame.loc[frame["airspeed_kt"] < 30, "airspeed_kt"] = 0
    assert kinds_of(takeoffs_in(frame, "ground_speed_kt")) == [Kind.NORMAL]


@pytest.mark.parametrize(
    "frame",
    [
        flown(*DRAWN[Kind.NORMAL]).drop(columns=["airspeed_kt", "ground_speed_kt"]),
        flown(*DRAWN[Kind.NORMAL]).drop(columns="height_ft"),
        flown({0: 0, 40: 1500}, {-28: 0, 0: 145, 20: 170}),
        flown({0: 0, 20: 150}, {0: 0, 30: 12}),
    ],
    ids=["no speed", "no height", "airliner", "multicopter"],
)
def test_what_the_channels_cannot_tell_is_unknown(frame):
    assert kinds_of(takeoffs_in(frame)) == [Kind.UNKNOWN]


def test_simulated_kinds():
    simulated = simulate_takeoffs([(kind, None) for kind in KNOWN_KINDS] * 20, seed=7)
    kinds = kinds_of([takeoffs_in(one.frame)[0] for one in simulated])
    assert np.mean([kind is one.kind for kind, one in zip(kinds, simulated, strict=True)]) >= 0.95


def test_labels_teach_an_operators_own_category_a():
    clear_area = ({0: 0, 2: 6, 12: 12, 40: 400}, {2: 0, 18: 45, 40: 55})
    shapes = [(Kind.CATEGORY_A, clear_area), (Kind.CATEGORY_B, DRAWN[Kind.CATEGORY_B])] * 10
    shapes.append((Kind.MAXIMUM_PERFORMANCE, DRAWN[Kind.MAXIMUM_PERFORMANCE]))
    truth = [kind for kind, _ in shapes]
    takeoffs = [
        takeoffs_in(flown(*shape, stretch=0.9 + number / 100, wind_kt=number % 7))[0]
        for number, (_, shape) in enumerate(shapes)
    ]
    assert Kind.CATEGORY_A not in kinds_of(takeoffs)
    assert kinds_of(takeoffs, truth[:8]) == truth


def test_two_clear_groups_move_the_boundary_with_no_labels():
    def climbing(feet):
        return takeoffs_in(flown({0: 0, 15: feet, 50: 600}, {0: 0, 30: 60}))[0]

    brisk = [climbing(feet) for feet in range(90, 105, 3)]
    steep = [climbing(feet) for feet in range(200, 230, 6)]
    assert set(kinds_of(brisk)) == {Kind.MAXIMUM_PERFORMANCE}
    assert kinds_of(brisk + steep) == [Kind.NORMAL] * 5 + [Kind.MAXIMUM_PERFORMANCE] * 5


def test_the_svms_arrays_give_scikit_learns_margins():
    points, new = np.random.default_rng(0).normal(size=(2, 80, 3))
    classes = (points[:, 0] * points[:, 1] > 0).astype(int)
    expected = SVC(C=10, gamma=GAMMA).fit(points, classes).decision_function(new)
    assert SupportVectorMachine.fit(points, classes).margins(new)[:, 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "spellings"),
    [
        (Kind.NORMAL, ["Normal", "normal takeoff", "Normal take-off from a hover"]),
        (Kind.MAXIMUM_PERFORMANCE, ["max_performance", "Maximum Performance", "MAX PERF"]),
        (Kind.ROLLING, ["rolling", "Running takeoff"]),
        (Kind.CATEGORY_A, ["cat_a", "CatA", "Category A", "A"]),
        (Kind.CATEGORY_B, ["cat-b", "category_b", "Cat. B takeoff"]),
        (None, ["", "healthy", "abnormal", "category C", "unknown"]),
    ],
)
def test_spellings(kind, spellings):
    assert {kind_named(spelling) for spelling in spellings} == {kind}
