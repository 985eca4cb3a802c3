"""One component's three remaining-life models, as they are registered and used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.core import saving
from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import ModelState
from rotorwatch.prognosis.conditioning import Conditioner
from rotorwatch.prognosis.emissions import Normal
from rotorwatch.prognosis.hsmm import Hsmm, Series
from rotorwatch.prognosis.learned import Calibration, Network, Trends, default_horizon
from rotorwatch.prognosis.lives import Life, Numbering, lives_of
from rotorwatch.prognosis.plans import StatedModel
from rotorwatch.prognosis.sojourns import Sojourns
from rotorwatch.prognosis.state_correction import StateCorrection

_MAX_EVIDENCE = 40
_FIGURES = ["mean_operations", "p05_operations", "p95_operations", "warning_probability"]


@dataclass(frozen=True, eq=False)
class Member:
    """The models from one set of lives. Their times are operations."""

    indicators: tuple[str, ...]
    hsmm: Hsmm
    hmm: Hsmm
    conditioner: Conditioner | None = None
    """A stated model has none: it reads the indicators as they are."""
    network: Network | None = None
    log_likelihoods: list[list[float]] = field(default_factory=list)
    """At each step of EM, for ``hsmm`` and then ``hmm``."""
    has_converged: bool = True

    @property
    def chains(self) -> dict[str, Hsmm]:
        return {"hsmm": self.hsmm, "hmm": self.hmm}

    def series(self, life: Life) -> Series:
        if self.conditioner:
            readings = self.conditioner.apply(life)[0]
        else:
            readings = life.operation_means(life.arranged(self.indicators).values)
        return Series(life.ages.astype(float), readings, life.end, life.has_failed)

    def posteriors(self, name: str, series: Sequence[Series]) -> list[Floats]:
        return self.chains[name].posteriors(series, max_evidence=_MAX_EVIDENCE)

    def learned(self, life: Life) -> Floats:
        if not (self.network and self.conditioner):
            raise ValueError("this member has no network")
        return self.network.predict((life.ages, *self.conditioner.apply(life)))


@dataclass(frozen=True)
class Seen:
    """A stretch of a life that was trained on. Times are microseconds since 1970."""

    aircraft: str
    first: int
    last: int
    has_failed: bool
    fold: int

    @classmethod
    def of(cls, life: Life, fold: int) -> Self:
        first, last = life.times[[0, -1]].astype(np.int64).tolist()
        return cls(life.aircraft, first, last, life.has_failed, fold)


@dataclass(frozen=True, eq=False)
class LifeModel:
    """No estimate comes from a model that was trained on that part's future.

    Each fold was trained without its share of the lives, and speaks for their past. ``whole``,
    with the folds' networks averaged, speaks for everything since.
    """

    component: str
    horizon: int
    whole: Member
    folds: list[Member | None] = field(default_factory=list)
    """``None`` where the other folds had no failure to learn from."""
    calibrations: list[Calibration] = field(default_factory=list)
    """One for each fold and a last for the whole; none without a learned model."""
    seen: list[Seen] = field(default_factory=list)
    numbering: Numbering = "auto"

    @classmethod
    def stated(
        cls,
        component: str,
        stated: StatedModel,
        operation_hours: float,
        *,
        horizon: int | None = None,
        numbering: Numbering = "auto",
    ) -> Self:
        in_hours = stated.in_hours()
        sojourns = in_hours.sojourns.stretched(1 / operation_hours)
        chains = in_hours.with_sojourns(sojourns), in_hours.with_sojourns(sojourns.exponential())
        whole = Member(tuple(stated.indicators), *chains)
        horizon = horizon or default_horizon(sojourns.mean_life)
        return cls(component, horizon, whole, numbering=numbering)

    @property
    def is_stated(self) -> bool:
        return self.whole.conditioner is None

    def estimates(self, lives: Sequence[Life]) -> pd.DataFrame:
        """A row for each model and operation. ``life`` and ``row`` are positions in ``lives``."""
        speakers = [self._speakers(life) for life in lives]
        frames: list[pd.DataFrame] = []
        for fold, member in enumerate([*self.folds, self.whole]):
            chosen = {n: rows for n, each in enumerate(speakers) if (rows := each == fold).any()}
            if member and chosen:
                frames += self._estimates_by(fold, member, lives, chosen)
        if not frames:
            raise RotorwatchError("one failed history and no other leaves nothing to estimate")
        return pd.concat(frames).sort_values(["model", "life", "row"], ignore_index=True)

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Remaining life at each operation of readings as ``ComponentHistory.from_frame`` takes."""
        lives = [
            life
            for history in ComponentHistory.from_frame(frame)
            if history.component.lower() == self.component.lower()
            for life in lives_of(history, self.numbering)
        ]
        if not lives:
            raise RotorwatchError(f"the frame has no readings of {self.component}")
        return self.estimates(lives).drop(columns=["life", "row"])

    def state(self) -> ModelState:
        return saving.to_state(self)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        parts = (Member, Seen, Hsmm, Sojourns, Normal, Conditioner, StateCorrection)
        return saving.from_state(state, (cls, *parts, Network, Trends, Calibration))

    def _speakers(self, life: Life) -> np.ndarray:
        """For each operation, the fold that may estimate it, or one more for the whole."""
        times = life.times.astype(np.int64)
        speakers = np.full(len(times), len(self.folds))
        for seen in self.seen:
            if seen.aircraft == life.aircraft and seen.first <= times[-1] and times[0] <= seen.last:
                speakers[times < seen.last + seen.has_failed] = seen.fold
        return speakers

    def _estimates_by(
        self, fold: int, member: Member, lives: Sequence[Life], chosen: dict[int, Bools]
    ) -> Iterator[pd.DataFrame]:
        parts = [lives[number] for number in chosen]
        series = [member.series(life) for life in parts]
        sizes, rows = [len(life.ages) for life in parts], np.concatenate(list(chosen.values()))
        keys = pd.DataFrame(
            {
                "life": np.repeat(list(chosen), sizes),
                "row": np.concatenate([np.arange(size) for size in sizes]),
                "aircraft": np.repeat([life.aircraft for life in parts], sizes),
                "operation": np.concatenate([life.operations for life in parts]),
                "timestamp": np.concatenate([life.times for life in parts]),
                "age_operations": np.concatenate([life.ages for life in parts]),
                "has_reading": np.concatenate(
                    [np.isfinite(s.readings).any(axis=1) for s in series]
                ),
            }
        )[rows]
        for name, chain in member.chains.items():
            posteriors, sojourns = np.vstack(member.posteriors(name, series))[rows], chain.sojourns
            figures = (
                sojourns.mean_remaining(posteriors),
                sojourns.quantile(posteriors, 0.05),
                sojourns.quantile(posteriors, 0.95),
                (posteriors @ sojourns.is_warning).clip(0, 1),
            )
            yield keys.assign(model=name, **dict(zip(_FIGURES, figures, strict=True)))
        if self.calibrations:
            voters = [member] if member.network else [one for one in self.folds if one]
            votes = [np.concatenate([voter.learned(life) for life in parts]) for voter in voters]
            found = self.calibrations[fold].estimate(np.mean(votes, axis=0)[rows], self.horizon)
            yield keys.assign(model="learned", **dict(zip(_FIGURES[:3], found.T, strict=True)))
