"""How each model's figures, as they are shown, did on lives that it was not trained on.

Failed lives alone are the short ones, and would favour a gloomy model. So every operation whose
outcome is known counts, weighted for the like ones that were suspended before theirs was.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.prognosis.lives import Life, kaplan_meier

MODELS = ("age", "hsmm", "hmm", "learned")
MIN_LIVES_TO_CHOOSE = 3
LATE_WEIGHT = 2.0
"""The squared error of an estimate that is too long counts this many times."""
SIGNIFICANCE = 0.05
"""The chance that any of the models beats age alone by luck."""
PLAINLY_BETTER = 0.7
"""A model with this share of age's RMSE, or half its squared error, needs less proof."""
MIN_COVERAGE = 0.75
_MIN_FOLLOWED = 0.2
"""No outcome is judged further ahead than this share of like parts was followed."""
_COLUMNS = [
    "validation_lives", "rmse", "coverage", "interval_width", "weighted_rmse", "bias",
    "lead_over_age",
]  # fmt: skip


def score(estimates: pd.DataFrame, remaining: np.ndarray, horizon: float) -> dict[str, float]:
    """Against a known truth, as benchmarks do: truth, mean and interval are all capped alike."""
    mean, low, high = (figure.clip(max=horizon) for figure in _figures(estimates))
    truth = remaining.clip(max=horizon)
    return {
        "rmse": float(np.sqrt(np.mean((mean - truth) ** 2))),
        "coverage": float(np.mean((low <= truth) & (truth <= high))),
        "interval_width": float(np.mean(high - low)),
    }


def validate(
    estimates: pd.DataFrame,
    lives: Sequence[Life],
    horizon: int,
    averted: Mapping[int, float] | None = None,
) -> pd.DataFrame:
    """A row for each model; NaN where no failed life has an estimate.

    A mean that stops at the horizon is held to the truth up to there. Any other mean, and every
    interval, is held to the whole truth. The lives in ``averted`` are taken to have failed that
    much after they came off.
    """
    follow_up = _FollowUp.of(lives, averted or {})
    rows, losses = {}, {}
    for name, places in estimates.groupby("model").indices.items():
        own = estimates.iloc[places]
        failed = sum(lives[number].has_failed for number in own["life"].unique())
        rows[name] = {"validation_lives": float(failed)}
        if failed:
            is_capped = own["horizon_operations"].notna().all()
            scores, losses[name] = _scores(own, follow_up, horizon if is_capped else np.inf)
            rows[name] |= scores
    if "age" in losses:
        for name in losses.keys() - {"age"}:
            rows[name]["lead_over_age"] = _in_standard_errors(losses["age"] - losses[name])
    order = [name for name in MODELS if name in rows]
    table = pd.DataFrame([rows[name] for name in order], index=order, columns=_COLUMNS)
    return table.astype({"validation_lives": int})


def best_model(scores: pd.DataFrame) -> str:
    """``age``, unless a model clearly beats it; then the simplest that no other betters.

    Until there are enough failures to tell it is ``hsmm``, if that has not done worse than age.
    """
    failures = scores["validation_lives"].max()
    rivals = scores if failures >= MIN_LIVES_TO_CHOOSE else scores.loc[["hsmm"]]
    if "age" in scores.index and failures:
        age, lead = scores.loc["age"], rivals["lead_over_age"]
        is_better = (rivals["rmse"] <= age["rmse"]) & (lead > 0)
        if failures >= MIN_LIVES_TO_CHOOSE:
            is_proven = lead >= needed_lead(scores)
            is_plain = (rivals["rmse"] <= PLAINLY_BETTER * age["rmse"]) & (lead >= 1)
            is_better &= rivals["coverage"] >= min(MIN_COVERAGE, age["coverage"])
            is_better &= (is_better & (is_proven | is_plain)).any()
        rivals = rivals[is_better]
    best, errors = str(next(iter(rivals.index), "age")), rivals[["rmse", "weighted_rmse"]]
    for name in rivals.index[1:]:
        # Both, or a model could win by mere gloom.
        if (errors.loc[name] < errors.loc[best]).all():
            best = name
    return best


def needed_lead(scores: pd.DataFrame) -> float:
    """Student's one-sided limit, with the significance shared among age's rivals."""
    failures, rivals = scores["validation_lives"].max(), len(scores) - 1
    return float(stdtrit(failures - 1, 1 - SIGNIFICANCE / rivals))


@dataclass(frozen=True, eq=False)
class _FollowUp:
    last_ages: Ints
    has_failed: np.ndarray
    times: Floats
    followed: Floats
    """The share of parts that, had they not failed, would be followed beyond each of ``times``."""

    @classmethod
    def of(cls, lives: Sequence[Life], averted: Mapping[int, float]) -> Self:
        last_ages = np.array([x.ages[-1] + round(averted.get(n, 0)) for n, x in enumerate(lives)])
        has_failed = np.array([life.has_failed or n in averted for n, life in enumerate(lives)])
        # A part that failed at an age could not also have been suspended at it.
        return cls(last_ages, has_failed, *kaplan_meier(last_ages - has_failed / 2, ~has_failed))

    def share_at(self, ages: Floats) -> Floats:
        return np.append(1, self.followed)[np.searchsorted(self.times, ages)]

    def weights(self, ages: Floats, ahead: Floats) -> Floats:
        """How many operations each stands for, if its outcome was known ``ahead`` later."""
        now = self.share_at(ages)
        return now / np.maximum(self.share_at(ages + ahead), now * _MIN_FOLLOWED / 2)

    def reach(self, ages: Floats) -> Floats:
        places = np.searchsorted(-self.followed, -_MIN_FOLLOWED * self.share_at(ages), "right")
        return np.append(self.times, np.inf)[places] - ages


def _scores(
    estimates: pd.DataFrame, follow_up: _FollowUp, horizon: float
) -> tuple[dict[str, float], Floats]:
    """The scores, and the weighted loss of each life that has any."""
    mean, low, high = _figures(estimates)
    life, ages = estimates["life"].to_numpy(), estimates["age_operations"].to_numpy(float)
    flown, has_failed = follow_up.last_ages[life] - ages, follow_up.has_failed[life]
    reach = np.minimum(horizon, follow_up.reach(ages))
    truth = np.minimum(flown, reach)
    errors = np.minimum(mean, reach) - truth
    weights = (has_failed | (flown >= reach)) * follow_up.weights(ages, truth)
    weights /= weights.sum()
    losses = weights * errors**2 * np.where(errors > 0, LATE_WEIGHT, 1)
    # The part failed in the operation after its last.
    sooner = (has_failed & (flown + 1 < low)) * follow_up.weights(ages, flown)
    later = (flown > high) * follow_up.weights(ages, high)
    scores = {
        "rmse": np.sqrt(weights @ errors**2),
        "coverage": max(0.0, 1 - np.mean(sooner + later)),
        "interval_width": np.mean(high - low),
        "weighted_rmse": np.sqrt(losses.sum()),
        "bias": weights @ errors,
    }
    return scores, np.bincount(life, losses).astype(float)[np.bincount(life, weights) > 0]


def _in_standard_errors(gains: Floats) -> float:
    """One life's errors move together, so the evidence is a gain for each life."""
    if len(gains) < 2:
        return np.nan
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return float(gains.mean() / max(error, 1e-9))


def _figures(estimates: pd.DataFrame) -> list[Floats]:
    return [estimates[f"{name}_operations"].to_numpy() for name in ("mean", "p05", "p95")]
