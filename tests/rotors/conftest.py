import itertools

import pytest

from rotorwatch.core.recording import Recording
from rotorwatch.rotors.training import train
from rotorwatch.simulate.hexacopter.flights import FlightPlan, fly
from rotorwatch.simulate.hexacopter.turbulence import LEVELS


@pytest.fixture(scope="session")
def flown():
    """Simulated flights by failed rotor, turbulence and repeat. Repeat 2 is never learned from."""
    cases = [*itertools.product((None, 1, 2, 6), LEVELS, range(3)), (4, "moderate", 2)]
    plans = [
        FlightPlan(seed=seed, turbulence=level, failed_rotor=rotor, failure_s=6)
        for seed, (rotor, level, _) in enumerate(cases)
    ]
    return dict(zip(cases, fly(plans, duration_s=45), strict=True))


@pytest.fixture(scope="session")
def labelled(flown):
    return [
        (Recording.from_frame(frame), f"rotor_{rotor}" if rotor else "healthy")
        for (rotor, _, repeat), frame in flown.items()
        if repeat < 2
    ]


@pytest.fixture(scope="session")
def model(labelled):
    return train(labelled)
