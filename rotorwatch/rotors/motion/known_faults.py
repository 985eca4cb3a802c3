"""Says which known fault a window shows, and detects one that has no transient.

In calm air a compensated fault moves the aircraft less than rough air moves a healthy one, so no
limit on the healthy model's residuals is passed. Its own models still explain it far better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.rotors.motion.baseline import KINDS
from rotorwatch.rotors.motion.hypotheses import RESIDUAL_TESTS, Hypothesis, weigh
from rotorwatch.rotors.motion.windows import Windows, cut, whole_windows
from rotorwatch.rotors.settings import Settings

HEALTHY = "healthy"
NONE, SEVERAL, UNKNOWN = "none", "several", "unknown fault"


class Answer(NamedTuple):
    name: str
    """A fault's name, ``NONE``, ``SEVERAL`` or ``UNKNOWN``."""
    candidates: tuple[str, ...] = ()

    @classmethod
    def among(cls, candidates: tuple[str, ...]) -> Self:
        return cls(SEVERAL if candidates[1:] else (*candidates, NONE)[0], candidates)


@dataclass(frozen=True, eq=False)
class State:
    """What the labelled flights teach of the healthy aircraft, or of one fault."""

    flights: int
    hypotheses: dict[str, Hypothesis]
    """For each of ``KINDS``."""
    steady_variance: Floats
    """Each signal's greatest variance in any window of those flights."""

    @classmethod
    def fit(cls, flights: Sequence[Floats], windows: Windows, settings: Settings) -> Self:
        hypotheses = {kind: Hypothesis.fit(flights, kind, windows, settings) for kind in KINDS}
        variances = [_variances(each, whole_windows(each, windows, 0), windows) for each in flights]
        greatest = np.concatenate(variances).max(axis=0, initial=0)
        return cls(len(flights), hypotheses, greatest)


def is_steady(states: dict[str, State], values: Floats, ends: Ints, windows: Windows) -> Bools:
    """Whether every signal varies no more than it does once a known fault is compensated."""
    greatest = np.max([state.steady_variance for state in states.values()], axis=0)
    return (_variances(values, ends, windows) <= greatest).all(axis=1)


def by_likelihood(
    states: dict[str, State], values: Floats, ends: Ints, windows: Windows, odds: float
) -> list[Answer]:
    """``NONE`` where the healthy model is clearly the likeliest; ``UNKNOWN`` where none fits."""
    hypotheses = [state.hypotheses["vector"] for state in states.values()]
    weighed = [(each, weigh(each.models, values, ends, windows)) for each in hypotheses]
    log_likelihood = np.column_stack([evidence.log_likelihood for _, evidence in weighed])
    is_close = log_likelihood >= log_likelihood.max(axis=1, keepdims=True) - np.log(odds)
    is_credible = np.zeros_like(is_close)
    for at, (each, evidence) in enumerate(weighed):
        if (rows := is_close[:, at]).any():
            is_credible[rows, at] = each.is_credible(evidence.only(rows), windows)
    answers = []
    for names in _named(list(states), is_credible):
        answer = Answer(NONE) if names == (HEALTHY,) else Answer.among(names)
        answers.append(answer if names else Answer(UNKNOWN))
    return answers


def by_tests(
    states: dict[str, State], channels: Sequence[str], values: Floats, ends: Ints, windows: Windows
) -> dict[str, list[Answer]]:
    """The answers of each pair of model and test, such as ``vector whiteness``."""
    faults = [name for name in states if name != HEALTHY]
    answers = {}
    for kind in KINDS:
        hypotheses = [states[name].hypotheses[kind] for name in faults]
        holds = np.stack(
            [h.passes(weigh(h.models, values, ends, windows), windows) for h in hypotheses], -1
        )
        for test, of_test in zip(RESIDUAL_TESTS, holds.transpose(1, 2, 0, 3), strict=True):
            accepted = {f"vector {test}": of_test.all(axis=0)}
            if kind == "scalar":
                accepted = {f"scalar {c} {test}": of_test[at] for at, c in enumerate(channels)}
            for method, table in accepted.items():
                answers[method] = [Answer.among(names) for names in _named(faults, table)]
    return answers


def _named(names: list[str], is_chosen: Bools) -> Iterator[tuple[str, ...]]:
    for row in is_chosen.tolist():
        yield tuple(name for name, chosen in zip(names, row, strict=True) if chosen)


def _variances(values: Floats, ends: Ints, windows: Windows) -> Floats:
    return cut(values, ends, windows.identification).var(axis=-1)


def streaks(
    states: dict[str, State], values: Floats, ends: Ints, windows: Windows, odds: float, so_far: int
) -> Ints:
    """At each window, how many in a row a known fault has decisively explained better."""
    found = []
    for answer in by_likelihood(states, values, ends, windows, odds):
        so_far = so_far + 1 if answer.candidates and HEALTHY not in answer.candidates else 0
        found.append(so_far)
    return np.array(found, dtype=int)


def longest_streak(
    states: dict[str, State], flights: Sequence[Floats], windows: Windows, odds: float, order: int
) -> int:
    return max(
        int(streaks(states, f, whole_windows(f, windows, order), windows, odds, 0).max(initial=0))
        for f in flights
    )


def streak_limit(windows: Windows, healthy_streak: int = 0) -> int:
    """Twice what one passing disturbance can touch, or twice the longest in healthy flights."""
    return 2 * max(-(-windows.identification // windows.identification_step), healthy_streak)
