"""All that one night finds out about one component of one type."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rotorwatch.prognosis.assumptions import check
from rotorwatch.prognosis.lives import Life
from rotorwatch.prognosis.model import LOOKS_WORN, LifeModel
from rotorwatch.prognosis.policy import Comparison
from rotorwatch.prognosis.validation import MIN_LIVES_TO_CHOOSE, best_model, validate

_CURVE_POINTS = 41


@dataclass(frozen=True, eq=False)
class Part:
    """One life with its estimates: a row for each operation."""

    life: Life
    best: pd.DataFrame
    hsmm: pd.DataFrame
    hmm: pd.DataFrame

    @property
    def is_in_service(self) -> bool:
        """In this position."""
        return self.life.ending == "in_service" and self.life.aircraft not in self.life.elsewhere


@dataclass(frozen=True, eq=False)
class LifeAssessment:
    type: str
    component: str
    lives: list[Life]
    model: LifeModel
    estimates: pd.DataFrame
    comparison: Comparison | None = None
    policy_note: str = ""
    """Why there is no comparison, or what it assumes."""

    @property
    def title(self) -> str:
        return f"{self.type} {self.component}"

    @property
    def failures(self) -> int:
        return sum(life.has_failed for life in self.lives)

    @property
    def control_limit(self) -> float | None:
        return self.comparison.chart.control_limit if self.comparison else None

    @cached_property
    def scores(self) -> pd.DataFrame:
        averted = self.model.whole.averted_failures(self.lives)
        return validate(self.estimates, self.lives, self.model.horizon, averted)

    @cached_property
    def best(self) -> str:
        return best_model(self.scores)

    @property
    def can_compare(self) -> bool:
        return bool(self.scores["validation_lives"].max() >= MIN_LIVES_TO_CHOOSE)

    @property
    def readings_tell_little(self) -> bool:
        return self.best == "age" and self.can_compare

    def may_be_far_less(self, part: Part) -> bool:
        """Whether its figure is by age alone, while its newest readings look worn."""
        looks_worn = part.hsmm["warning_probability"].iloc[-1] >= LOOKS_WORN
        return bool(self.best == "age" and looks_worn and self.model.whole.has_worn_state)

    @cached_property
    def parts(self) -> list[Part]:
        """Every life with estimates. A fleet's only failure has none: no other could teach it."""
        rows = dict(iter(self.estimates.groupby(["life", "model"])))
        return [
            Part(life, *(rows[number, name] for name in (self.best, "hsmm", "hmm")))
            for number, life in enumerate(self.lives)
            if (number, self.best) in rows
        ]

    @cached_property
    def in_service(self) -> list[Part]:
        """The one with the least life left comes first."""
        parts = [part for part in self.parts if part.is_in_service]
        return sorted(parts, key=lambda part: part.best["p05_operations"].iloc[-1])

    @cached_property
    def checks(self) -> pd.DataFrame:
        """The paper's Table 1, on the readings that the posterior puts in each state."""
        whole = self.model.whole
        readings = np.vstack([whole.series(p.life).readings for p in self.parts])
        sizes = [len(part.life.ages) for part in self.parts]
        owners = np.repeat(np.arange(len(sizes)), sizes)
        warning = np.full(len(owners), np.nan)
        for start, part in zip(np.cumsum(sizes) - sizes, self.parts, strict=True):
            warning[start + part.hsmm["row"].to_numpy()] = part.hsmm["warning_probability"]
        states = {"healthy": warning < 0.5, "warning": warning >= 0.5}
        return pd.DataFrame(
            {"state": state} | asdict(check(readings[rows], owners[rows]))
            for state, rows in states.items()
        ).astype({"normality_p": float, "independence_p": float})

    @cached_property
    def distributions(self) -> pd.DataFrame:
        """The reliability and density of each part in service, as of its last reading."""
        if not self.in_service:
            return pd.DataFrame()
        whole = self.model.whole
        series = [whole.series(part.life) for part in self.in_service]
        aircraft = np.repeat([part.life.aircraft for part in self.in_service], _CURVE_POINTS)
        # Closer together at first, where a worn part's curve falls.
        ahead = 2.5 * whole.hsmm.sojourns.mean_life * np.linspace(0, 1, _CURVE_POINTS) ** 2
        curves = {}
        for name, chain in whole.chains.items():
            newest = np.array([rows[-1] for rows in whole.posteriors(name, series)])
            sojourns = chain.sojourns
            curves[name] = sojourns.reliability(newest, ahead), sojourns.density(newest, ahead)
        if whole.age:
            by_part = [
                whole.age.curves(part.life.ages[-1], ahead, self.model.counted_age(part.life))
                for part in self.in_service
            ]
            curves["age"] = np.array([x for x, _ in by_part]), np.array([x for _, x in by_part])
        frames = [
            pd.DataFrame(
                {
                    "model": name,
                    "aircraft": aircraft,
                    "operations_ahead": np.tile(ahead, len(series)),
                    "reliability": reliability.ravel().clip(0, 1),
                    "density": density.ravel().clip(0),
                }
            )
            for name, (reliability, density) in curves.items()
        ]
        return pd.concat(frames, ignore_index=True)
