"""The models that one set of lives gives: a fold's, or the whole fleet's."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.prognosis.age import AgeModel
from rotorwatch.prognosis.conditioning import Conditioner
from rotorwatch.prognosis.hsmm import Hsmm, Series
from rotorwatch.prognosis.learned import Network
from rotorwatch.prognosis.lives import Life

LOOKS_WORN = 0.5
"""The hsmm's probability of the warning state from which readings are said to look worn."""
_MIN_SEPARATION = 3
"""In a sound part's spreads. The hsmm finds two states even in noise, but close together."""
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
        """Whether readings in the warning state are plainly unlike sound ones."""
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
