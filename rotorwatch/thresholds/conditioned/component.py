"""Weighs a component's indicators together. Small is not a fault: size, agreement and growth are."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, run_numbers, run_starts
from rotorwatch.thresholds.conditioned.agreement import agreement, joint_limit
from rotorwatch.thresholds.conditioned.evidence import Evidence
from rotorwatch.thresholds.conditioned.indicator import IndicatorModel
from rotorwatch.thresholds.conditioned.shapes import CLEAR, RISE_ERRORS, Shapes
from rotorwatch.thresholds.health import Health
from rotorwatch.thresholds.settings import Settings

_BEYOND_SETTLING = 20.0
"""In spreads: a change this large is large, however small a share of normal it is."""
_AGREED = 1.6
"""Sound indicators drift together a little, so their joint limit is widened by this."""
_SLIGHT = 1 / 3
"""Sound parts settle by up to this share of a large change. A step or a climb must pass it."""
_SUPPORT = 0.5
"""An indicator takes part in its component's alarm from this share of its own limit."""


@dataclass(frozen=True, eq=False)
class _Witness:
    """One indicator, in those of the doubtful operations in which it was read."""

    model: IndicatorModel
    evidence: Evidence
    places: Ints
    large_change: float

    @cached_property
    def shapes(self) -> Shapes:
        series = self.evidence.series
        firsts = series.spread_out(series.starts)[self.places]
        return Shapes(self.evidence.level, self.places, firsts, self.sides)

    @cached_property
    def sides(self) -> Floats:
        if self.model.side:
            return np.full(len(self.places), float(self.model.side))
        return np.where(self.evidence.average[self.places] < 0, -1.0, 1.0)

    def size(self, spreads: Floats, share: float = 1, clear: Floats | float = CLEAR) -> Floats:
        """A change as a multiple of a large one. Ratios count by their logarithm."""
        evidence, inverse = self.evidence, self.model.response.scale.inverse
        centre, spread = evidence.normal[self.places], evidence.scatter[self.places]
        spreads = np.maximum(spreads, 0)
        normal, level = inverse(centre), inverse(centre + self.sides * spreads * spread)
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(np.abs(np.log(level / normal)), nan=1e6, posinf=1e6)
        by_ratio = np.maximum(
            ratio / np.log1p(self.large_change) / share, spreads / _BEYOND_SETTLING
        )
        return np.minimum(by_ratio, spreads / clear)


class Component:
    """``alarms`` by column, for each place in that indicator's series; and the ``health``."""

    def __init__(
        self,
        judged: Mapping[int, tuple[IndicatorModel, Evidence]],
        correlation: Floats,
        settings: Settings,
        operations: int,
        width: int,
    ) -> None:
        self._judged, self._rate = judged, settings.false_alarm_rate
        self._columns, self._width = list(judged), width
        sides = np.array([model.side for model, _ in judged.values()])
        turns = np.outer(sides, sides)
        self._correlation = np.where(turns == 0, np.abs(correlation), correlation * turns)

        strength = np.full((len(judged), operations), np.nan).T
        is_toward = np.zeros(strength.shape, dtype=bool, order="F")
        for at, (model, evidence) in enumerate(judged.values()):
            found = model.strength(evidence, self._rate)
            strength[evidence.series.operations, at], is_toward[evidence.series.operations, at] = (
                found
            )
        self.index = np.fmax.reduce(strength, axis=1, initial=np.nan).clip(0, 1)
        self._is_alone = np.count_nonzero(~np.isnan(strength), axis=1) == 1
        self._rows = np.flatnonzero(np.fmax.reduce(strength, axis=1, initial=0) > 1)
        self._strength, self._is_toward = np.nan_to_num(strength[self._rows]), is_toward[self._rows]
        self._settings = settings

    def weigh(self, at_usual_state: Floats) -> tuple[Health, Bools]:
        """The health, and the alarms, of shape (operations, indicators)."""
        rows, strength = self._rows, self._strength
        grounds = np.zeros((9, *strength.shape))
        for at, (model, evidence) in enumerate(self._judged.values()):
            operations = evidence.series.operations
            places = np.minimum(operations.searchsorted(rows), len(operations) - 1)
            is_witness = (operations[places] == rows) & (strength[:, at] > _SUPPORT)
            is_witness &= evidence.series.can_teach[places] | (model.side != 1)
            if is_witness.any():
                witness = _Witness(model, evidence, places[is_witness], self._settings.large_change)
                grounds[:, is_witness, at] = self._grounds(witness)
        levels, sizes, pairs, threes, steps, jumps, rises, joint_rises, recurring = grounds
        is_past = strength > 1
        sizes, pairs, steps, rises, recurring = (
            each * is_past for each in (sizes, pairs, steps, rises, recurring)
        )
        step = np.maximum(_largest(steps), self._agreement(jumps))
        is_most = 2 * is_past.sum(axis=1) > len(self._judged)
        growth = np.maximum(_largest(rises), self._agreement(joint_rises) * is_most)
        sudden = (_largest(threes * is_past) + 1) * (self._agreement(threes) > 1)
        borne_out = (_largest(sizes) + 1) * (self._agreement(sizes) > 1)
        step = self._held(step, _largest(levels) / CLEAR)

        parts = [_largest(sizes), _largest(pairs), step, growth, _largest(recurring)]
        index = np.maximum.reduce([*parts, np.minimum(self._agreement(strength) / _AGREED, 1.01)])
        index = np.where(self._is_alone[rows], np.maximum(index, 1.01), index)
        is_taking_part = (strength > _SUPPORT) & (index > 1)[:, None]
        alarms = np.zeros((len(self.index), self._width), dtype=bool, order="F")
        alarms[np.ix_(rows, self._columns)] = is_taking_part & self._is_toward
        self.index[rows] = np.where(index > 1, np.maximum(index, 1.01), 1)
        agreed = self._agreement(levels / CLEAR)
        health = Health(
            self.index, rows, self._widened(sizes), self._widened(pairs), self._widened(is_past),
            step, growth, _largest(recurring), agreed, borne_out, sudden, at_usual_state,
        )  # fmt: skip
        return health, alarms

    def _grounds(self, witness: _Witness) -> list[Floats]:
        shapes, size = witness.shapes, witness.size
        jump, rise = shapes.step(), shapes.growth()
        wander = max(witness.model.limits(self._rate).values())
        by_chance = _AGREED * np.maximum(wander, joint_limit(1, self._rate) * RISE_ERRORS)
        # With no second indicator to ask, even slight growth must be believed.
        slight = _SLIGHT if len(self._judged) > 1 else 1e-9
        return [
            shapes.lasting, size(shapes.lasting), size(shapes.latest(2)), size(shapes.latest(3)),
            size(jump, _SLIGHT, _AGREED * CLEAR), jump / CLEAR,
            size(rise, slight, np.maximum(by_chance, 2 * CLEAR)).max(axis=0), (rise / by_chance).max(axis=0),
            size(shapes.recurring()),
        ]  # fmt: skip

    def _held(self, step: Floats, level: Floats) -> Floats:
        """A step stands for as long as the level that it reached does."""
        if not len(step):
            return step
        runs = run_numbers(run_starts(self._rows - np.arange(len(step))), len(step))
        offset = runs * 1e3
        return np.minimum(np.maximum.accumulate(step.clip(0, 999) + offset) - offset, level)

    def _agreement(self, multiples: Floats) -> Floats:
        return agreement(multiples, self._correlation, self._rate)

    def _widened(self, matrix: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(matrix), self._width), dtype=matrix.dtype)
        whole[:, self._columns] = matrix
        return whole


def _largest(matrix: Floats) -> Floats:
    return np.max(matrix, axis=1, initial=0)
