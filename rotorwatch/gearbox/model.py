"""The VAR model of healthy gear motion residuals (Li et al., section 2.3)."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import MAD_TO_SD, Bools, Floats
from rotorwatch.core.model_state import ModelState
from rotorwatch.gearbox.averaging import Average
from rotorwatch.gearbox.indicators import standard_moment
from rotorwatch.gearbox.readings import Residual
from rotorwatch.signals import autoregression
from rotorwatch.signals.autoregression import Autoregression

_OUTLIER_SIGMAS = 3
_LEAST_SPREAD = 0.03
_SAMPLES_PER_PARAMETER = 10


@dataclass(frozen=True, eq=False)
class ShaftBaseline:
    sensors: tuple[str, ...]
    highest_order: int
    model: Autoregression
    aic: Floats
    """For each order from 1."""
    learned_until: dt.datetime
    """Only later acquisitions are scored, so that no score has seen itself or its future."""
    acquisitions: int
    left_out: int

    @classmethod
    def fit(
        cls, residuals: Sequence[Residual], learned_until: dt.datetime, *, max_order: int = 20
    ) -> Self:
        """Learn from those of ``residuals`` that are like the rest. They share their sensors.

        Raises ``ValueError`` if they cannot support a model.
        """
        sensors = residuals[0].sensors
        highest = min(residual.average.highest_order for residual in residuals)
        turns = np.array([_one_turn(residual.average, highest) for residual in residuals])
        healthy = turns[is_typical(turns)]
        affordable = len(healthy) * turns.shape[1] // (_SAMPLES_PER_PARAMETER * len(sensors))
        limit = max(min(max_order, affordable, highest), 1)
        selection = autoregression.select_order(healthy, limit, criterion="aic")
        model = autoregression.fit(healthy, selection.order)
        if not model.is_stable:
            raise ValueError("the fitted model is not stable")
        left_out = len(turns) - len(healthy)
        return cls(sensors, highest, model, selection.scores, learned_until, len(healthy), left_out)

    def errors(self, average: Average) -> Floats:
        """The model's one-step errors over one turn of a residual, shape (points, sensors)."""
        return self.model.filtered_residuals(_one_turn(average, self.highest_order))

    def spread(self, average: Average) -> Floats:
        """Their standard deviation for each sensor: the paper's health indicator."""
        return self.errors(average).std(axis=0)


def is_typical(turns: Floats) -> Bools:
    """Marks turns, shape (turns, points, sensors), that are not stronger or spikier than most."""
    traits = np.log(np.hstack([turns.std(axis=1), standard_moment(turns.mT, 4)]))
    excess = traits - np.median(traits, axis=0)
    spread = np.maximum(MAD_TO_SD * np.median(np.abs(excess), axis=0), _LEAST_SPREAD)
    return (excess <= _OUTLIER_SIGMAS * spread).all(axis=1)


def _one_turn(average: Average, highest_order: int) -> Floats:
    # The fewest points that hold every order: more would be exactly predictable.
    return average.signal(2 * highest_order + 1).T


@dataclass(frozen=True, eq=False)
class GearboxModel:
    """A baseline for each geared shaft of one gearbox, shared by the aircraft of a type."""

    shafts: dict[str, ShaftBaseline] = field(default_factory=dict)

    def state(self) -> ModelState:
        description = []
        arrays: dict[str, np.ndarray] = {}
        for position, (name, shaft) in enumerate(self.shafts.items()):
            description.append(
                {
                    "shaft": name,
                    "sensors": shaft.sensors,
                    "highest_order": shaft.highest_order,
                    "learned_until": shaft.learned_until.isoformat(),
                    "acquisitions": shaft.acquisitions,
                    "left_out": shaft.left_out,
                }
            )
            arrays |= shaft.model.to_arrays(f"{position}_") | {f"{position}_aic": shaft.aic}
        return ModelState({"shafts": description}, arrays)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        return cls(
            {
                saved["shaft"]: ShaftBaseline(
                    tuple(saved["sensors"]),
                    saved["highest_order"],
                    Autoregression.from_arrays(state.arrays, f"{position}_"),
                    state.arrays[f"{position}_aic"],
                    dt.datetime.fromisoformat(saved["learned_until"]),
                    saved["acquisitions"],
                    saved["left_out"],
                )
                for position, saved in enumerate(state.description["shafts"])
            }
        )

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The spread for each shaft and sensor.

        ``frame`` has ``shaft`` and a column for each sensor. A shaft's rows are one turn of its
        residual, at any number of even steps.
        """
        rows = []
        for name, turn in frame.groupby("shaft", sort=False):
            shaft = self.shafts[str(name)]
            signals = turn[list(shaft.sensors)].to_numpy(float).T
            spreads = shaft.spread(Average(np.fft.rfft(signals) * 2 / len(turn)))
            rows += [(name, *pair) for pair in zip(shaft.sensors, spreads, strict=True)]
        return pd.DataFrame(rows, columns=["shaft", "sensor", "VAR_STD"])
