"""Weighs a component's indicators together: size, agreement and growth make a fault."""

from collections.abc import Mapping

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, run_numbers, run_starts
from rotorwatch.thresholds.conditioned.criteria import MARGIN, Grounds, IndicatorCriteria, agreement
from rotorwatch.thresholds.conditioned.evidence import Evidence
from rotorwatch.thresholds.conditioned.indicator import IndicatorModel
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Health

_SUPPORT = 0.5
"""An indicator takes part in its component's alarm from this share of its own limit."""
_JUST_PAST = 1.01


class Component:
    """Only the operations in which some indicator is past its own limit get a close look."""

    def __init__(
        self,
        judged: Mapping[int, tuple[IndicatorModel, Evidence]],
        correlation: Floats,
        settings: Settings,
        shape: tuple[int, int],
    ) -> None:
        """``judged`` is by column of ``shape``, and ``correlation`` is between those."""
        self._judged, self._settings, (size, self._width) = judged, settings, shape
        sides = np.array([model.side for model, _ in judged.values()])
        turns = np.outer(sides, sides)
        self._correlation = np.where(turns == 0, np.abs(correlation), correlation * turns)
        strength = np.full((len(judged), size), np.nan).T
        is_toward = np.zeros(strength.shape, dtype=bool, order="F")
        for at, (model, evidence) in enumerate(judged.values()):
            cells = evidence.series.rows, at
            strength[cells], is_toward[cells] = model.strength(evidence, settings.false_alarm_rate)
        self._strongest = np.fmax.reduce(strength, axis=1, initial=np.nan)
        self._rows = np.flatnonzero(self._strongest > 1)
        self._is_alone = np.count_nonzero(~np.isnan(strength[self._rows]), axis=1) == 1
        self._strength, self._is_toward = np.nan_to_num(strength[self._rows]), is_toward[self._rows]

    def weigh(self, at_usual_state: Floats) -> tuple[Health, Bools]:
        """The health; and the alarms, of shape (operations, indicators)."""
        grounds, is_past, agreed = self._grounds(), self._strength > 1, self._agreement

        def largest(matrix: Floats) -> Floats:
            return np.max(matrix * is_past, axis=1, initial=0)

        def borne_out(sizes: Floats) -> Floats:
            return (largest(sizes) + 1) * (agreed(sizes) > 1)

        step = np.maximum(largest(grounds.step), agreed(grounds.slight_step))
        step = np.minimum(self._highest_so_far(step), largest(grounds.slight_size))
        is_most = 2 * is_past.sum(axis=1) > len(self._judged)
        growth = np.maximum(largest(grounds.growth), agreed(grounds.slight_growth) * is_most)
        recurring = largest(grounds.recurring)
        firm = np.maximum.reduce(
            [largest(grounds.size), largest(grounds.last_two), step, growth, recurring]
        )
        is_alarm = (firm > 1) | (agreed(self._strength) > MARGIN) | self._is_alone
        index = self._strongest.clip(0, 1)
        index[self._rows[is_alarm]] = np.maximum(firm[is_alarm], _JUST_PAST)
        alarms = np.zeros((len(index), self._width), dtype=bool, order="F")
        takes_part = (self._strength > _SUPPORT) & self._is_toward & is_alarm[:, None]
        alarms[self._rows] = self._widened(takes_part)
        health = Health(
            index=index,
            rows=self._rows,
            is_past=self._widened(is_past),
            sizes=self._widened(grounds.size * is_past),
            pairs=self._widened(grounds.last_two * is_past),
            step=step,
            growth=growth,
            recurring=recurring,
            agreed=agreed(grounds.slight_size),
            borne_out=borne_out(grounds.size),
            sudden=borne_out(grounds.last_three),
            at_usual_state=at_usual_state,
        )
        return health, alarms

    def _grounds(self) -> Grounds:
        """Each of shape (rows, judged indicators)."""
        grounds = np.zeros((len(Grounds._fields), *self._strength.shape))
        for at, (model, evidence) in enumerate(self._judged.values()):
            series = evidence.series
            rows = np.flatnonzero(self._strength[:, at] > _SUPPORT)
            places = series.operations.searchsorted(self._rows[rows])
            # A faulty sensor's reading is no witness; but a fall that is watched for may be real.
            is_heard = series.can_teach[places] | (model.side != 1)
            if is_heard.any():
                indicator_criteria = IndicatorCriteria(
                    model, evidence, places[is_heard], self._settings
                )
                grounds[:, rows[is_heard], at] = indicator_criteria.grounds(
                    is_alone=len(self._judged) == 1
                )
        return Grounds(*grounds)

    def _highest_so_far(self, values: Floats) -> Floats:
        """Within each unbroken run of rows, so that a step stands while its level does."""
        runs = run_numbers(run_starts(self._rows - np.arange(len(values))), len(values))
        return np.maximum.accumulate(values.clip(0, 999) + 1000 * runs) - 1000 * runs

    def _agreement(self, multiples: Floats) -> Floats:
        return agreement(multiples, self._correlation, self._settings.false_alarm_rate)

    def _widened(self, matrix: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(matrix), self._width), dtype=matrix.dtype)
        whole[:, list(self._judged)] = matrix
        return whole
