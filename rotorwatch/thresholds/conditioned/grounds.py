"""What one indicator's readings give for calling a fault, each as a multiple of its limit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.thresholds.conditioned.agreement import joint_limit
from rotorwatch.thresholds.conditioned.evidence import Evidence
from rotorwatch.thresholds.conditioned.indicator import IndicatorModel
from rotorwatch.thresholds.conditioned.shapes import CLEAR, RISE_ERRORS, Shapes
from rotorwatch.thresholds.settings import Settings

MARGIN = 1.6
"""Sound indicators drift, partly together, so a limit from chance alone is widened by this."""
_BEYOND_SETTLING = 20.0
"""In spreads: a change this large is large, however small a share of normal it is."""
_SLIGHT = 1 / 3
"""Sound parts settle by up to this share of a large change. A step or a climb must pass it."""


class Grounds(NamedTuple):
    """The first six are enough by themselves. The rest count only where others agree."""

    size: Floats
    last_two: Floats
    last_three: Floats
    step: Floats
    growth: Floats
    recurring: Floats
    slight_size: Floats
    slight_step: Floats
    slight_growth: Floats


@dataclass(frozen=True, eq=False)
class Witness:
    """One indicator, at some places in its series."""

    model: IndicatorModel
    evidence: Evidence
    places: Ints
    settings: Settings

    def grounds(self, *, is_alone: bool) -> Grounds:
        series, size, rate = self.evidence.series, self._size, self.settings.false_alarm_rate
        firsts = series.spread_out(series.starts)[self.places]
        shapes = Shapes(self.evidence.level, self.places, firsts, self._sides)
        jump, rises = shapes.step(), shapes.growth()
        wander = max(limit.level for limit in self.model.limits(rate).values())
        by_chance = MARGIN * np.maximum(wander, joint_limit(1, rate) * RISE_ERRORS)
        # Over the longest window, seasons add to settling. With no second indicator to ask,
        # even slight growth must be believed.
        slight = _SLIGHT * np.array([[1], [1], [2]]) * (1e-9 if is_alone else 1)
        growth = size(rises, np.maximum(by_chance, 2 * CLEAR), slight)
        levels = shapes.lasting, shapes.latest(2), shapes.latest(3), shapes.recurring()
        lasting, last_two, last_three, recurring = size(np.array(levels), CLEAR)
        return Grounds(
            size=lasting,
            last_two=last_two,
            last_three=last_three,
            step=size(jump, MARGIN * CLEAR, _SLIGHT),
            growth=growth.max(axis=0),
            recurring=recurring,
            slight_size=shapes.lasting / CLEAR,
            slight_step=jump / CLEAR,
            slight_growth=(rises / by_chance).max(axis=0),
        )

    @cached_property
    def _sides(self) -> Floats:
        if self.model.side:
            return np.full(len(self.places), float(self.model.side))
        return np.where(self.evidence.average[self.places] < 0, -1.0, 1.0)

    def _size(self, spreads: Floats, clear: Floats | float, share: Floats | float = 1) -> Floats:
        """A change must be both ``clear`` spreads and ``share`` of a large change.

        Ratios count by their logarithm. Across zero there is none, and the spreads decide.
        """
        evidence, inverse = self.evidence, self.model.response.scale.inverse
        centre, spread = evidence.normal[self.places], evidence.scatter[self.places]
        spreads = np.maximum(spreads, 0)
        normal, level = inverse(centre), inverse(centre + self._sides * spreads * spread)
        with np.errstate(all="ignore"):
            ratio = np.fmin(np.abs(np.log(level / normal)), 1e6)
        by_ratio = ratio / (share * np.log1p(self.settings.large_change))
        return np.minimum(np.maximum(by_ratio, spreads / _BEYOND_SETTLING), spreads / clear)
