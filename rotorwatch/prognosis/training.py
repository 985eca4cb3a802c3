"""Fits a component's models, fold by fold, and tells when they need fitting again."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from rotorwatch.core.errors import RotorwatchError
from rotorwatch.prognosis.age import AgeModel
from rotorwatch.prognosis.conditioning import Conditioner
from rotorwatch.prognosis.estimation import fit_hsmm
from rotorwatch.prognosis.hsmm import Series
from rotorwatch.prognosis.learned import Calibration, Network, Trial, default_horizon
from rotorwatch.prognosis.lives import CURVE_POINTS, Futures, Life
from rotorwatch.prognosis.model import LifeModel, Member, Seen
from rotorwatch.prognosis.settings import Settings

FOLDS = 5
TRAINING_SETTINGS = {
    "rates", "max_shape", "max_indicators", "min_failures", "horizon_operations",
    "operation_numbers", "state_window_s", "seed",
}  # fmt: skip
_SHAPE_PER_FAILURE = 2
"""A few failures would otherwise fit a large shape, and promise a precision that is not there."""
_MAX_SAMPLES = 100_000
_TOLERANCE_PER_LIFE = 1e-3
_MIN_GROWTH_IN_OPERATIONS = 0.5
"""Suspended lives grow every night, and each operation of them tells little."""


@dataclass(frozen=True, eq=False)
class Job:
    lives: list[Life]
    settings: Settings
    network_horizon: int | None = None
    """Unset for no network."""


Mapper = Callable[[Callable[[Job], Member | None], list[Job]], Iterable[Member | None]]


def train(
    component: str, lives: Sequence[Life], settings: Settings, *, mapper: Mapper = map
) -> LifeModel:
    """At least one of ``lives`` has failed. ``mapper`` may spread the folds over workers."""
    failed = [number for number, life in enumerate(lives) if life.has_failed]
    if not failed:
        raise RotorwatchError("no history ends in failure")
    horizon = settings.horizon_operations or default_horizon(
        float(np.median([lives[number].end for number in failed]))
    )
    shuffled = np.random.default_rng(settings.seed).permutation(len(lives)).tolist()
    fold_count = min(FOLDS, len(lives), max(2, len(failed)))
    fold_of = np.empty(len(lives), dtype=int)
    fold_of[sorted(shuffled, key=lambda n: not lives[n].has_failed)] = np.resize(
        np.arange(fold_count), len(lives)
    )
    if len(failed) == 1:
        # The other lives then have a fold that was taught by the one failure.
        fold_of = np.array([int(not life.has_failed) for life in lives])
    is_learned = len(failed) >= settings.min_failures
    network_horizon = horizon if is_learned else None
    jobs = [
        Job(list(compress(lives, fold_of != fold)), settings, network_horizon)
        for fold in range(fold_count)
    ]
    *folds, whole = mapper(fit_member, [*jobs, Job(list(lives), settings)])
    if whole is None:
        raise RotorwatchError("no indicator has varying readings at both ends of a failed life")

    calibrations = []
    if is_learned and all(folds):
        trials = [_trial(folds[fold], life) for life, fold in zip(lives, fold_of, strict=True)]
        calibrations = [
            Calibration.fit(list(compress(trials, fold_of != fold)))
            for fold in range(fold_count + 1)
        ]
    seen = [Seen.of(life, int(fold)) for life, fold in zip(lives, fold_of, strict=True)]
    return LifeModel(
        component, horizon, whole, folds, calibrations, seen, settings.operation_numbers
    )


def fit_member(job: Job) -> Member | None:
    """``None`` if the lives have no failure with usable readings."""
    settings, failures = job.settings, sum(life.has_failed for life in job.lives)
    conditioner = Conditioner.fit(job.lives, settings.max_indicators) if failures else None
    if conditioner is None:
        return None
    parts = [(life.ages, *conditioner.apply(life)) for life in job.lives]
    stride = 1 + sum(len(life.ages) for life in job.lives) // _MAX_SAMPLES
    series = [
        Series(ages[::-stride][::-1] * 1.0, rows[::-stride][::-1], life.end, life.has_failed)
        for life, (ages, rows, _) in zip(job.lives, parts, strict=True)
    ]
    hsmm, hmm = fits = [
        fit_hsmm(
            series,
            max_shape=max_shape,
            is_rate_shared=settings.rates == "shared",
            tolerance=_TOLERANCE_PER_LIFE * len(series),
        )
        for max_shape in (min(settings.max_shape, _SHAPE_PER_FAILURE * failures), 1)
    ]
    member = Member(
        conditioner.indicators, hsmm.model, hmm.model, conditioner,
        log_likelihoods=[fit.log_likelihoods for fit in fits],
        has_converged=all(fit.has_converged for fit in fits),
    )  # fmt: skip
    member = replace(member, age=_age_model(job.lives, member.averted_failures(job.lives)))
    if job.network_horizon is None:
        return member
    has_failed = np.array([life.has_failed for life in job.lives])
    network = Network.fit(
        list(compress(parts, has_failed)),
        list(compress(parts, ~has_failed)),
        _futures(member, list(compress(series, ~has_failed)), job.network_horizon),
        seed=settings.seed,
    )
    return replace(member, network=network)


def _age_model(lives: list[Life], averted: dict[int, float]) -> AgeModel:
    return AgeModel.fit(
        np.array([life.end + averted.get(number, 0) for number, life in enumerate(lives)]),
        np.array([life.has_failed or number in averted for number, life in enumerate(lives)]),
    )


def _futures(member: Member, suspended: list[Series], horizon: int) -> Futures:
    """By the hsmm, which tells a part that came off worn from one that came off healthy."""
    if not suspended:
        return Futures(horizon, np.empty((0, CURVE_POINTS)))
    newest = np.array([rows[-1] for rows in member.posteriors("hsmm", suspended)])
    times = np.linspace(0, horizon, CURVE_POINTS)
    return Futures(horizon, member.hsmm.sojourns.reliability(newest, times))


def _trial(member: Member | None, life: Life) -> Trial:
    if not (member and member.age):
        raise ValueError("a fold was not fitted")
    by_age = member.age.estimate(life.ages.astype(float), horizon=1)[:, 2]
    averted = member.averted_failures([life])
    remaining = life.remaining + round(averted.get(0, 0))
    return Trial(member.learned(life), remaining, life.has_failed or bool(averted), by_age)


def training_record(lives: Sequence[Life], settings: Settings) -> dict[str, Any]:
    """What a model trained now would rest on."""
    return {
        "settings": settings.model_dump(include=TRAINING_SETTINGS),
        "failed": [life.digest for life in lives if life.has_failed],
        "operations": sum(int(life.ages[-1]) for life in lives),
    }


def reason_to_retrain(
    before: Mapping[str, Any], now: Mapping[str, Any], settings: Settings
) -> str | None:
    """From two training records; ``None`` if nothing material has changed."""
    if "failed" not in before:
        return "there was no fitted model"
    if "operations" not in before:
        return "the model was from an earlier release"
    if before["settings"] != now["settings"]:
        return "the settings changed"
    if set(before["failed"]) - set(now["failed"]):
        return "a failed history was corrected or withdrawn"
    old, new = len(before["failed"]), len(now["failed"])
    has_grown = new > old and new - old >= settings.retrain_growth * old
    if has_grown or old < settings.min_failures <= new:
        return f"the failed histories grew from {old} to {new}"
    old, new = before["operations"], now["operations"]
    if new - old >= max(settings.retrain_growth, _MIN_GROWTH_IN_OPERATIONS) * old:
        return f"the operations flown grew from {old:,} to {new:,}"
    return None
