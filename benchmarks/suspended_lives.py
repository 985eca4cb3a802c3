"""Simulated fleets in which most parts come off healthy, so that the true lives are known."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from benchmarks.life_trials import assessed
from rotorwatch.prognosis.lives import Ending, Life
from rotorwatch.prognosis.model import LifeModel
from rotorwatch.prognosis.settings import Settings
from rotorwatch.prognosis.training import train
from rotorwatch.prognosis.validation import validate

SHAPE, SCALE = 2.5, 200.0
LIFE_LIMIT = 120
_WEAR_OPERATIONS = 20
_FOUND_SHARE = 0.8

Removal = Literal["none", "random", "life_limit", "on_condition"]


@dataclass(frozen=True)
class Fleet:
    """Parts with Weibull lives, and two indicators that rise as ``warning_share`` of them wear."""

    removal: Removal = "random"
    """At 40 to 180 operations; at 120; or, for most parts, when the wear is plain."""
    warning_share: float = 1.0

    def lives(self, parts: int, seed: int) -> list[Life]:
        rng = np.random.default_rng(seed)
        return [self._life(rng, f"P{seed}-{number}") for number in range(parts)]

    def fresh_lives(self, parts: int, seed: int) -> list[Life]:
        """Other parts of the same kind, all left to fail."""
        return replace(self, removal="none").lives(parts, seed + 1000)

    def _life(self, rng: np.random.Generator, aircraft: str) -> Life:
        length = max(3, int(SCALE * rng.weibull(SHAPE)))
        ages = np.arange(1, length + 1)
        wear = 12 * np.exp((ages - length) / _WEAR_OPERATIONS) * (rng.random() < self.warning_share)
        values = wear[:, None] + rng.normal(0, 1, (length, 2)) + rng.normal(0, 1, 2)
        is_found = wear[-1] > 0 and rng.random() < _FOUND_SHARE
        kept = {
            "none": length,
            "random": int(rng.integers(40, 181)),
            "life_limit": LIFE_LIMIT,
            "on_condition": max(2, int(np.argmax(wear > rng.uniform(4, 8))))
            if is_found
            else length,
        }[self.removal]
        early: Ending = "fault" if self.removal == "on_condition" else "replacement"
        ages, values = ages[:kept], values[:kept]
        return Life(
            aircraft, early if kept < length else "failure", ages.astype(str),
            np.datetime64("2025-01-01", "us") + ages.astype("timedelta64[D]"), ages,
            ("heat", "vibration"), values, (), np.empty((len(ages), 0)), ages - 1,
        )  # fmt: skip


FLEETS = {
    "off at random": Fleet("random"),
    "life limit": Fleet("life_limit"),
    "off when worn": Fleet("on_condition"),
    "half fail unwarned": Fleet("random", warning_share=0.5),
    "all fail unwarned": Fleet("random", warning_share=0),
}


def true_scores(model: LifeModel, fresh: list[Life]) -> pd.DataFrame:
    """On lives whose ends are all known, at the ages that every fleet has seen."""
    estimates = model.estimates(fresh)
    return validate(estimates[estimates["age_operations"] <= LIFE_LIMIT], fresh, model.horizon)


def from_failures_alone(lives: list[Life], horizon: int) -> LifeModel:
    failed = [life for life in lives if life.has_failed]
    return train("part", failed, Settings(horizon_operations=horizon))


def comparison(parts: int = 100, seed: int = 1) -> pd.DataFrame:
    """Each fleet's models against the truth, trained with and without the suspended lives."""
    tables = {}
    for name, fleet in FLEETS.items():
        lives, fresh = fleet.lives(parts, seed), fleet.fresh_lives(3 * parts, seed)
        known, columns = assessed(lives), ["rmse", "bias", "coverage"]
        alone = true_scores(from_failures_alone(lives, known.model.horizon), fresh)
        table = true_scores(known.model, fresh)[columns].join(alone[columns], rsuffix="_alone")
        table = table.assign(reported_rmse=known.scores["rmse"], chosen=known.best)
        tables[f"{name} ({known.failures} failed)"] = table.drop("hmm")
    return pd.concat(tables)
