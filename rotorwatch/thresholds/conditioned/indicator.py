"""One indicator's fitted model, and its verdicts in the indicator's own units."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.thresholds.conditioned.baselines import FleetNorm
from rotorwatch.thresholds.conditioned.calibration import Limit, LimitCurve
from rotorwatch.thresholds.conditioned.evidence import CAP, Evidence
from rotorwatch.thresholds.conditioned.response import Response, Scale

SIDES = {"up": 1, "down": -1, "both": 0}
_MAX_DRIVERS = 5
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Judgement:
    """For each place in a series."""

    values: Floats
    expected: Floats
    thresholds: Floats
    severity: Floats


@dataclass(frozen=True, eq=False)
class IndicatorModel:
    side: int
    response: Response
    norm: FleetNorm
    curves: dict[int, LimitCurve]
    """For each watched side."""

    def limits(self, rate: float) -> dict[int, Limit]:
        return {side: curve.at(rate / len(self.curves)) for side, curve in self.curves.items()}

    def strength(self, evidence: Evidence, rate: float) -> tuple[Floats, Bools]:
        """The evidence as a multiple of its limit, and whether the reading itself is that way."""
        found = [
            (evidence.strength(side, margin) / limit, side * evidence.score > 0)
            for side, (limit, margin) in self.limits(rate).items()
        ]
        if len(found) == 1:
            return found[0]
        is_up = found[0][0] >= found[1][0]
        return np.maximum(found[0][0], found[1][0]), np.where(is_up, found[0][1], found[1][1])

    def judge(
        self, evidence: Evidence, readings: Floats, rate: float, is_alarm: Bools
    ) -> Judgement:
        """``readings`` has the operation's reading where it has only one, and NaN elsewhere."""
        series, inverse = evidence.series, self.response.scale.inverse
        values, several = readings.copy(), np.isnan(readings)
        if several.any():
            means = self._rounded(inverse(series.level + series.residual))
            values = np.where(several, means, readings)
        centre = series.level + evidence.offset
        expected = self._rounded(inverse(centre))
        found = [
            self._on_side(evidence, side, limit, values, centre, expected, is_alarm)
            for side, limit in self.limits(rate).items()
        ]
        if len(found) == 2:
            is_up = values >= expected
            found = [
                (np.where(is_up, found[0][0], found[1][0]), np.maximum(found[0][1], found[1][1]))
            ]
        return Judgement(values, expected, *found[0])

    def _on_side(
        self,
        evidence: Evidence,
        side: int,
        bound: Limit,
        values: Floats,
        centre: Floats,
        expected: Floats,
        is_alarm: Bools,
    ) -> tuple[Floats, Floats]:
        limit, margin = bound
        strength, score = evidence.strength(side, margin), side * evidence.score
        is_alarm = is_alarm & (score > 0)
        alarms = np.flatnonzero(is_alarm)
        severity = np.round(np.clip(strength / limit, 0, 1), 2)
        # The average is capped, so what the cap took from the last two readings is added back.
        pair = np.minimum(score[alarms], side * evidence.previous[alarms])
        grown = np.maximum(
            side * evidence.average[alarms] + np.maximum(pair - CAP, 0), strength[alarms]
        )
        severity[alarms] = np.maximum(np.round(grown / limit, 2), 1.01)

        gain = evidence.gain
        needed = (limit - (1 - gain) * side * evidence.delayed(evidence.average)) / gain
        reach = np.clip(needed, limit, limit + margin) * evidence.spread + evidence.allowance
        thresholds = side * self._rounded(self.response.scale.inverse(centre + side * reach))
        # A high reading that nothing confirms is not past it; a weak one in a run of alarms is.
        toward = side * values
        thresholds = np.where(is_alarm, thresholds, np.maximum(thresholds, toward))
        weak = alarms[toward[alarms] <= thresholds[alarms]]
        thresholds[weak] = np.minimum(side * expected[weak], np.nextafter(toward[weak], -np.inf))
        expected[weak] = side * thresholds[weak]
        return side * thresholds, severity

    def base_threshold(self, rate: float) -> float:
        """Where a lasting level alarms, for a typical part in the mean flight state."""
        side, (limit, _) = next(iter(self.limits(rate).items()))
        level = self.norm.centre + side * limit * self.norm.spread
        return float(self.response.scale.inverse(np.array(level)))

    def drivers(self, parameters: tuple[str, ...]) -> list[tuple[str, float]]:
        """Each one's share of the indicator's healthy variance within a part."""
        explained = self.response.explained
        shares = self.response.shares * explained / (1 + explained)
        order = np.argsort(-shares, kind="stable")[:_MAX_DRIVERS]
        return [(parameters[at], float(shares[at])) for at in order if shares[at] >= _LEAST_SHARE]

    def _rounded(self, values: Floats) -> Floats:
        """To under a hundredth of the spread. Short decimals take a third of the room to store."""
        decimals = 2 - int(np.floor(np.log10(self.norm.spread * self.response.scale.unit)))
        if abs(decimals) > 20:
            return values
        return np.round(values, decimals)

    def describe(self) -> dict[str, Any]:
        response = {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in asdict(self.response).items()
        }
        curves = [[side, *curve.describe()] for side, curve in self.curves.items()]
        return {
            "side": self.side,
            "response": response,
            "norm": asdict(self.norm),
            "curves": curves,
        }

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Self:
        saved = description["response"]
        arrays = {
            "terms": np.array(saved["terms"], dtype=int),
            "curves": np.array(saved["curves"]).reshape(-1, 4),
            "coefficients": np.array(saved["coefficients"]),
            "shares": np.array(saved["shares"]),
        }
        response = Response(**saved | arrays | {"scale": Scale(**saved["scale"])})
        curves = {side: LimitCurve.from_description(*rest) for side, *rest in description["curves"]}
        return cls(description["side"], response, FleetNorm(**description["norm"]), curves)
