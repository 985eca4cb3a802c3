"""One component's remaining-life models, as they are registered and used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.core import model_state
from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import ModelState
from rotorwatch.core.names import spelling_key
from rotorwatch.prognosis.age import AgeModel
from rotorwatch.prognosis.conditioning import Conditioner, StateCorrection
from rotorwatch.prognosis.emissions import Normal
from rotorwatch.prognosis.hsmm import Hsmm, Series
from rotorwatch.prognosis.learned import Calibration, Network, Trends, default_horizon
from rotorwatch.prognosis.lives import Life, Numbering, lives_of
from rotorwatch.prognosis.plans import StatedModel
from rotorwatch.prognosis.sojourns import Sojourns

LOOKS_WORN = 0.5
"""The hsmm's probability of the warning state from which readings are said to look worn."""
_MIN_SEPARATION = 3
"""In a healthy part's spreads. The hsmm finds two states even in noise, but close together."""
_MAX_EVIDENCE = 40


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
    age: AgeModel | None = None
    """A stated model has none, nor has one from release 0.1.0."""

    @property
    def chains(self) -> dict[str, Hsmm]:
        return {"hsmm": self.hsmm, "hmm": self.hmm}

    @property
    def has_worn_state(self) -> bool:
        """Whether readings in the warning state are plainly unlike healthy ones."""
        shift = self.hsmm.warning.mean - self.hsmm.healthy.mean
        squared = shift @ np.linalg.solve(self.hsmm.healthy.covariance, shift)
        return bool(squared >= _MIN_SEPARATION**2)

    def series(self, life: Life) -> Series:
        if self.conditioner:
            readings = self.conditioner.apply(life)[0]
        else:
            readings = life.operation_means(life.arranged(self.indicators).values)
        return Series(life.ages.astype(float), readings, life.end, life.has_failed)

    def posteriors(self, name: str, series: Sequence[Series]) -> list[Floats]:
        return self.chains[name].posteriors(series, max_evidence=_MAX_EVIDENCE)

    def averted_failures(self, lives: Sequence[Life]) -> dict[int, float]:
        """By position, the life that was left in parts that looked worn when a fault was found.

        They came off because they were failing. As plain suspensions they would make lives seem
        longer than they are, and hide that the readings saw it coming.
        """
        faults = [number for number, life in enumerate(lives) if life.ending == "fault"]
        if not (faults and self.conditioner and self.has_worn_state):
            return {}
        posteriors = self.posteriors("hsmm", [self.series(lives[number]) for number in faults])
        sojourns = self.hsmm.sojourns
        return {
            number: float(sojourns.mean_remaining(rows[-1]))
            for number, rows in zip(faults, posteriors, strict=True)
            if rows[-1] @ sojourns.is_warning >= LOOKS_WORN
        }

    def learned(self, life: Life) -> Floats:
        if not (self.network and self.conditioner):
            raise ValueError("this member has no network")
        return self.network.predict((life.ages, *self.conditioner.apply(life)))


_FAILURES_TO_AVERAGE = 20
"""With fewer, a network learns its lives by heart, and speaks only for parts that it never saw."""
_FIGURES = ["mean_operations", "p05_operations", "p95_operations", "warning_probability"]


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
        return cls(life.first_aircraft, first, last, life.has_failed, fold)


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

    @cached_property
    def failures(self) -> int:
        """Those that it was trained on."""
        return sum(seen.has_failed for seen in self.seen)

    def horizon_of(self, name: str) -> int | None:
        """Where that model's mean stops counting; ``None`` if it is the whole mean."""
        return self.horizon if name == "learned" or self.whole.age else None

    def counted_age(self, life: Life) -> float:
        """How old the part was when ``whole`` was trained on it; 0 if it was not."""
        lasts = [seen.last for seen in self._sightings(life)]
        return float(life.ages[life.times.astype(np.int64) <= max(lasts)].max()) if lasts else 0.0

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
        rows = pd.concat(frames).sort_values(["model", "life", "row"], ignore_index=True)
        horizons = {name: self.horizon_of(name) for name in rows["model"].unique()}
        return rows.assign(horizon_operations=rows["model"].map(horizons).astype(float))

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Remaining life at each operation of readings as ``ComponentHistory.from_frame`` takes."""
        lives = [
            life
            for history in ComponentHistory.from_frame(frame)
            if spelling_key(history.component) == spelling_key(self.component)
            for life in lives_of(history, self.numbering)
        ]
        if not lives:
            raise RotorwatchError(f"the frame has no readings of {self.component}")
        return self.estimates(lives).drop(columns=["life", "row"])

    def state(self) -> ModelState:
        return model_state.to_state(self)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        parts = (Member, Seen, Hsmm, Sojourns, Normal, Conditioner, StateCorrection)
        return model_state.from_state(state, (cls, *parts, Network, Trends, Calibration, AgeModel))

    def _sightings(self, life: Life) -> list[Seen]:
        first, last = life.times[[0, -1]].astype(np.int64).tolist()
        aircraft = life.first_aircraft
        candidates = (seen for seen in self.seen if seen.aircraft == aircraft)
        return [seen for seen in candidates if seen.first <= last and first <= seen.last]

    def _speakers(self, life: Life) -> np.ndarray:
        """For each operation, the fold that may estimate it, or one more for the whole."""
        times = life.times.astype(np.int64)
        speakers = np.full(len(times), len(self.folds))
        for seen in self._sightings(life):
            speakers[times < seen.last + seen.has_failed] = seen.fold
        return speakers

    def _learned(self, member: Member, life: Life) -> Floats:
        if member.network:
            return member.learned(life)
        voters, sightings = self.folds, self._sightings(life)
        # Release 0.1.0, which has no age model, trained its networks on failed lives alone.
        if sightings and member.age and self.failures < _FAILURES_TO_AVERAGE:
            voters = [self.folds[sightings[-1].fold]]
        return np.mean([voter.learned(life) for voter in voters if voter], axis=0)

    def _estimates_by(
        self, fold: int, member: Member, lives: Sequence[Life], chosen: dict[int, Bools]
    ) -> Iterator[pd.DataFrame]:
        parts = [lives[number] for number in chosen]
        series = [member.series(life) for life in parts]
        sizes, rows = [len(life.ages) for life in parts], np.concatenate(list(chosen.values()))
        stays = [stay for life in parts for stay in life.stays]
        keys = pd.DataFrame(
            {
                "life": np.repeat(list(chosen), sizes),
                "row": np.concatenate([np.arange(size) for size in sizes]),
                "aircraft": np.repeat([name for name, _ in stays], [len(own) for _, own in stays]),
                "operation": np.concatenate([life.operations for life in parts]),
                "timestamp": np.concatenate([life.times for life in parts]),
                "age_operations": np.concatenate([life.ages for life in parts]),
                "has_reading": np.concatenate(
                    [np.isfinite(s.readings).any(axis=1) for s in series]
                ),
            }
        )[rows]
        figures = {name: self._by_chain(member, name, series, rows) for name in member.chains}
        if member.age:
            by_age = [
                member.age.estimate(
                    life.ages[is_chosen].astype(float),
                    self.horizon,
                    since=self.counted_age(life) if member is self.whole else 0,
                )
                for life, is_chosen in zip(parts, chosen.values(), strict=True)
            ]
            figures["age"] = np.vstack(by_age)
            if member.has_worn_state:
                _widen_where_worn(figures["age"], figures["hsmm"])
        if self.calibrations:
            predicted = np.concatenate([self._learned(member, life) for life in parts])[rows]
            figures["learned"] = self.calibrations[fold].estimate(predicted, self.horizon)
        for name, found in figures.items():
            found[:, 1] = np.minimum(found[:, 1], found[:, 0])  # a capped mean can be the lower
            yield keys.assign(model=name, **dict(zip(_FIGURES, found.T, strict=False)))

    def _by_chain(self, member: Member, name: str, series: list[Series], rows: Bools) -> Floats:
        posteriors = np.vstack(member.posteriors(name, series))[rows]
        sojourns = member.chains[name].sojourns
        mean = sojourns.mean_remaining(posteriors)
        if horizon := self.horizon_of(name):
            # Well inside the horizon the paper's whole mean stands, and agrees with its curve.
            counted = sojourns.mean_remaining(posteriors, horizon)
            mean = np.minimum(mean, np.maximum(counted, horizon / 2))
        return np.column_stack(
            [
                mean,
                sojourns.quantile(posteriors, 0.05),
                sojourns.quantile(posteriors, 0.95),
                (posteriors @ sojourns.is_warning).clip(0, 1),
            ]
        )


def _widen_where_worn(by_age: Floats, by_hsmm: Floats) -> None:
    """Readings too weak to move the mean still forbid a promise that failure is far off."""
    is_worn = by_hsmm[:, 3] >= LOOKS_WORN
    by_age[is_worn, 1] = np.minimum(by_age[is_worn, 1], by_hsmm[is_worn, 1])
