"""Compares one system's models on flights that they have not learned, and chooses among them."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.core.digests import release_digest_of
from rotorwatch.pipeline.analyses.systems.flights import SystemFlights
from rotorwatch.systems.assessment import Judgement, WindowAssessment
from rotorwatch.systems.reconstructors import REGRESSION
from rotorwatch.systems.regression.assessment import RegressionAssessment
from rotorwatch.systems.selection import Role, SystemFlight, spread
from rotorwatch.systems.sensitivity import (
    TRIAL_FLIGHTS,
    Validation,
    planted_recall,
    smallest_faults,
)
from rotorwatch.systems.settings import Settings
from rotorwatch.warehouse.connection import Warehouse

_LEAST_SIZES = 16
"""The greatest planted fault is at least this many times the least."""


@dataclass(frozen=True)
class LastNight:
    """What the night before stored, read before it is cleared."""

    smallest_faults: Mapping[str, Mapping[str, float]]
    """By basis, which stands for a model and the flights that faults were injected into."""
    chosen: Mapping[tuple[str, str], str]

    @classmethod
    def read(cls, warehouse: Warehouse) -> "LastNight":
        sizes: dict[str, dict[str, float]] = defaultdict(dict)
        for row in warehouse.records("systems.sensitivity"):
            sizes[row["basis"]][row["channel"]] = row["smallest_fault"] or np.inf
        rows = warehouse.records("systems.chosen")
        return cls(dict(sizes), {(row["type"], row["system"]): row["model"] for row in rows})


class Comparison:
    def __init__(
        self, source: SystemFlights, assessments: Mapping[str, Judgement], last_night: LastNight
    ) -> None:
        self._source, self._last_night = source, last_night
        self._bases: dict[str, str] = {}
        trained = {name: found for name, found in assessments.items() if found.roles}
        planted = _planted_sizes(trained.values())
        self.validations = {
            name: Validation(
                sizes, planted_recall(sizes, planted), found.false_alarms(), found.faults_found()
            )
            for name, found in trained.items()
            for sizes in [self._smallest_faults(name, found)]
        }

    def choose(self, settings: Settings, pinned: Collection[str]) -> str:
        """Pinning a model asks for its alerts. With no model, the regression says why not."""
        if settings.alerts_from in self.validations:
            return settings.alerts_from
        candidates = [name for name in self.validations if name in pinned] or self.validations
        return max(candidates, key=lambda name: self.validations[name].score, default=REGRESSION)

    def validation_row(self, name: str) -> pd.DataFrame:
        found = self.validations[name]
        row = {"validation": found.score, "planted_recall": found.planted_recall}
        row |= {"sound": len(found.sound), "sound_flagged": sum(found.sound)}
        return pd.DataFrame(
            [row | {"faulty": len(found.faulty), "faulty_found": sum(found.faulty)}]
        )

    def sensitivity_rows(self, name: str, units: Mapping[str, str]) -> pd.DataFrame:
        return pd.DataFrame(
            {"channel": channel, "smallest_fault": size if np.isfinite(size) else np.nan}
            | {"unit": units.get(channel), "basis": self._bases.get(name)}
            for channel, size in self.validations[name].smallest_faults.items()
        )

    def _smallest_faults(self, name: str, found: Judgement) -> Mapping[str, float]:
        if isinstance(found, RegressionAssessment):
            return found.trained.smallest_faults()
        assert isinstance(found, WindowAssessment)
        model, flights = found.trained, _trial_flights(found)
        digests = [self._source.entries[flight.key].digest for flight in flights]
        basis = self._bases[name] = release_digest_of(
            model.reconstructor.digest, model.rule, digests
        )
        return self._last_night.smallest_faults.get(basis) or smallest_faults(
            model, [self._source.readings(flight) for flight in flights]
        )


def _trial_flights(found: Judgement) -> list[SystemFlight]:
    """Flights that are normal as they are: the test's, or any if those are gone or flagged."""
    normal = [f for f in found.flights if f.key in found.verdicts and f.key not in found.causes]
    testing = [flight for flight in normal if found.roles.get(flight.key) is Role.TEST]
    return spread(testing or normal[: 2 * TRIAL_FLIGHTS], TRIAL_FLIGHTS)


def _planted_sizes(assessments: Collection[Judgement]) -> dict[str, tuple[float, float]]:
    """One yardstick for all: from the regression's least fault, up to twice the healthy range."""
    first = next(iter(assessments), None)
    if isinstance(first, RegressionAssessment):
        frame, channels = first.trained.predictor.frame, first.trained.predictor.recipe.channels
        return {
            name: (least, max(2 * span, _LEAST_SIZES * least))
            for name, least, span in zip(
                channels, first.trained.spread.least, frame.high - frame.low, strict=False
            )
        }
    if isinstance(first, WindowAssessment):
        made = first.trained.reconstructor
        spans = zip(made.layout.system.channels, made.scaler.usual_span.max(axis=0), strict=True)
        return {name: (span / _LEAST_SIZES, span) for name, span in spans}
    return {}
