"""Says which known fault a window shows, and detects one that has no transient.

In calm air a compensated fault moves the aircraft less than rough air moves a healthy one, so no
limit on the healthy model's residuals is passed. Its own models still explain it far better.

How well a state's models explain a window is judged by the tests of Dutta et al., and by
likelihood. A test asks of each model whether it could be right. Likelihood asks which is nearest,
and uses the residuals' correlation between channels, which tells a left rotor from a right one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.rotors import limits
from rotorwatch.rotors.motion.baseline import KINDS, Baseline
from rotorwatch.rotors.motion.windows import (
    Windows,
    centred,
    covariances,
    cut,
    joint_whiteness,
    residuals,
    sliding_covariances,
    variances,
    whiteness,
    whole_windows,
)
from rotorwatch.rotors.settings import Settings
from rotorwatch.signals.autoregression import Autoregression

RESIDUAL_TESTS = ("variance", "whiteness")

_WEATHERS = 3
_LEAST_WEATHER_SAMPLES = 1500
_LEAST_WEATHER_WINDOWS = 30
_SCALE_RANGE = (0.25, 4.0)
_PERCENTILE = 99.5
_MISFIT_MARGIN = 1.3
_JOINT_LAGS = 20

HEALTHY = "healthy"
NONE, SEVERAL, UNKNOWN = "none", "several", "unknown fault"


@dataclass(frozen=True, eq=False)
class Evidence:
    """A row for each window, under the likeliest of a state's models."""

    chosen: Ints
    """Which model that is."""
    log_likelihood: Floats
    expected_variance: Floats
    errors: Floats
    """Centred; shape (windows, channels, samples)."""

    def tests(self, windows: Windows) -> Floats:
        """Equations 9 and 13; shape (windows, ``RESIDUAL_TESTS``, channels)."""
        ratio = variances(self.errors) / self.expected_variance
        return np.stack([ratio, whiteness(self.errors, windows.lags(windows.identification))], 1)

    def misfit(self, windows: Windows) -> Floats:
        """Of the residuals' covariance, then of their joint whiteness; shape (windows, 2)."""
        _, channels, length = self.errors.shape
        attainable = -length / 2 * (np.linalg.slogdet(covariances(self.errors))[1] + channels)
        correlated = joint_whiteness(self.errors, _joint_lags(windows))
        return np.column_stack([2 * (attainable - self.log_likelihood), correlated])


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That the aircraft is in the state which ``baseline`` was fitted on."""

    baseline: Baseline
    models: tuple[Autoregression, ...]
    """For all the state's flights together, then for its calm and its rough ones apart."""
    test_limits: Floats
    """For each of the models, as is ``misfit_limits``."""
    misfit_limits: Floats
    white_share: Floats
    """For each channel, the share of held-out windows that pass the nominal whiteness test."""

    @classmethod
    def fit(
        cls, flights: Sequence[Floats], kind: str, windows: Windows, settings: Settings
    ) -> Self:
        baseline = Baseline.fit(flights, kind, settings.max_order)
        models = _by_weather(flights, baseline.model, baseline)
        channels, length = models[0].channels, windows.identification
        nominal_tests = np.ones(channels) * [
            [limits.variance_limit(settings.variance_alpha, length, models[0])],
            [limits.chi_squared_limit(settings.whiteness_alpha, windows.lags(length))],
        ]
        degrees = channels * (channels + 1) // 2, channels**2 * _joint_lags(windows)
        nominal_misfit = np.array(
            [limits.chi_squared_limit(settings.variance_alpha, each) for each in degrees]
        )
        chosen, tests, misfit = _held_out(flights, models, baseline, windows)
        is_white = (tests <= nominal_tests)[:, 1]
        white_share = is_white.mean(axis=0) if len(tests) else np.full(channels, np.nan)

        def calibrated(nominal: Floats, seen: Floats) -> Floats:
            if not (settings.calibrate and len(seen)):
                return np.array([nominal] * len(models))
            own = [seen[chosen == at] for at in range(len(models))]
            enough = [each if len(each) >= _LEAST_WEATHER_WINDOWS else seen for each in own]
            return np.maximum(nominal, [np.percentile(e, _PERCENTILE, axis=0) for e in enough])

        return cls(
            baseline,
            models,
            calibrated(nominal_tests, tests),
            calibrated(nominal_misfit, _MISFIT_MARGIN * misfit),
            white_share,
        )

    def passes(self, evidence: Evidence, windows: Windows) -> Bools:
        """Shape (windows, ``RESIDUAL_TESTS``, channels)."""
        return evidence.tests(windows) <= self.test_limits[evidence.chosen]

    def is_credible(self, evidence: Evidence, windows: Windows) -> Bools:
        return np.all(evidence.misfit(windows) <= self.misfit_limits[evidence.chosen], axis=1)


def weigh(
    models: Sequence[Autoregression], values: Floats, ends: Ints, windows: Windows
) -> Evidence:
    length = windows.identification
    errors = np.array([residuals(model, values) for model in models])
    found = np.array(
        [
            log_likelihood(sliding_covariances(each, ends, length), model, length)
            for model, each in zip(models, errors, strict=True)
        ]
    )
    found[np.isnan(found)] = -np.inf
    chosen = found.argmax(axis=0)
    expected = np.array([np.diag(model.covariance) for model in models])
    own = np.empty((len(ends), values.shape[1], length))
    for at, each in enumerate(errors):
        own[chosen == at] = cut(each, ends[chosen == at], length)
    return Evidence(chosen, found.max(axis=0), expected[chosen], centred(own))


def log_likelihood(covariance: Floats, model: Autoregression, length: int) -> Floats:
    """Gaussian, less its constant, at the likeliest strength of turbulence within a range."""
    size = np.einsum("ij,nji->n", np.linalg.inv(model.covariance), covariance)
    scale = np.clip(size / model.channels, *_SCALE_RANGE)
    spread = np.linalg.slogdet(model.covariance)[1] + model.channels * np.log(scale)
    return -length / 2 * (spread + size / scale)


def _joint_lags(windows: Windows) -> int:
    return min(windows.lags(windows.identification), _JOINT_LAGS)


def _held_out(
    flights: Sequence[Floats],
    models: Sequence[Autoregression],
    baseline: Baseline,
    windows: Windows,
) -> tuple[Ints, Floats, Floats]:
    """Each window's choice among ``models``; its tests and misfit under ones that never saw it."""
    found = []
    for kept, held_out in limits.folds(limits.parts_of(flights)):
        others = _by_weather(kept, baseline.refitted(kept), baseline)
        for part in held_out.values():
            ends = whole_windows(part, windows, models[0].order)
            evidence = weigh(others, part, ends, windows)
            chosen = weigh(models, part, ends, windows).chosen
            found.append((chosen, evidence.tests(windows), evidence.misfit(windows)))
    chosen, tests, misfit = map(np.concatenate, zip(*found, strict=True))
    return chosen, tests, misfit


def _by_weather(
    flights: Sequence[Floats], pooled: Autoregression, baseline: Baseline
) -> tuple[Autoregression, ...]:
    """Turbulence changes the mix of motion and sensor noise, and with it the coefficients.

    Under one model for all weathers, a calm flight looks like any other calm flight.
    """
    from scipy.cluster.hierarchy import fcluster, ward

    if len(flights) < 2:
        return (pooled,)
    roughness = [[np.log(np.nanvar(residuals(pooled, each), axis=0)).mean()] for each in flights]
    weather = fcluster(ward(np.array(roughness)), _WEATHERS, "maxclust")
    groups = [list(compress(flights, weather == each)) for each in np.unique(weather)]
    return pooled, *(
        baseline.refitted(group)
        for group in groups
        if sum(np.isfinite(flight[:, 0]).sum() for flight in group) >= _LEAST_WEATHER_SAMPLES
    )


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
    is_credible = np.column_stack([each.is_credible(found, windows) for each, found in weighed])
    answers = []
    for names in _named(list(states), is_close & is_credible):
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
