"""One indicator's fitted model, and its verdicts in the indicator's own units."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.baselines import BaselineLearner
from rotorwatch.thresholds.conditioned.common_steps import CommonSteps
from rotorwatch.thresholds.conditioned.health import Scores, whole_of
from rotorwatch.thresholds.conditioned.movement import Movement
from rotorwatch.thresholds.conditioned.openings import FleetNorm
from rotorwatch.thresholds.conditioned.response import Response, Scale
from rotorwatch.thresholds.conditioned.tracks import Track
from rotorwatch.thresholds.settings import Settings

SIDES = {"up": 1, "down": -1, "both": 0}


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
    movement: Movement | None = None
    """A model of 0.2.0 or earlier has none, and takes that of the history which it judges."""
    steps: CommonSteps = field(default_factory=CommonSteps)

    @property
    def whole(self) -> float:
        """The change on the scale that is 100% of a typical part's normal."""
        return float(whole_of(self.response.scale, np.array(self.norm.centre), self.norm.spread))

    def scores(
        self, learner: BaselineLearner, track: Track, settings: Settings, deviate: float
    ) -> Scores:
        """``track`` is on the baselines of ``learner``, which no alarm has stopped."""
        movement = self.movement or Movement.of(track, self.side)
        scale = self.response.scale
        scores = Scores(track, movement, scale, self.side, settings.large_change, deviate)
        stopped = learner.stopped_at(scores.faulty_among(learner.young))
        if stopped is learner:
            return scores
        return replace(scores, track=replace(track, baselines=stopped.baselines()))

    def judge(
        self, scores: Scores, readings: Floats, score: Floats, is_component_alarm: Bools
    ) -> Judgement:
        """``readings`` has the operation's reading where it has only one, and NaN elsewhere."""
        track, inverse = scores.track, self.response.scale.inverse
        series, values, several = track.series, readings, np.isnan(readings)
        if several.any():
            means = self._rounded(inverse(series.level + series.residual))
            values = np.where(several, means, readings)
        centre = series.level + track.baselines.offset
        expected = self._rounded(inverse(centre))
        sides = self.side or np.where(values >= expected, 1, -1)
        score = score.astype(float)
        is_alarm = is_component_alarm & (score > constants.SUPPORT)
        is_alarm &= (sides * (values - expected) > 0) & (sides * scores.signs >= 0)

        # A quiet part is held to the limit of a short level, and one in alarm to the longest's.
        limits = scores.least_limits
        reach = np.where(is_alarm, limits[-1], limits[1]) * series.width
        thresholds = self._rounded(inverse(centre + sides * reach))
        is_wrong = (sides * (values - thresholds) > 0) != is_alarm
        thresholds[is_wrong] = np.where(is_alarm, expected, values)[is_wrong]
        severity = np.where(is_alarm, np.maximum(score, 1.01), np.minimum(score, 1)).round(2)
        return Judgement(values, expected, thresholds, severity)

    def smallest_changes(self, scores: Scores, places: Ints) -> Floats:
        """Rows of normal, and the changes that are amber over the longest window and over three."""
        limits = scores.least_limits[[-1, 1]][:, places] * (self.side or 1) * constants.AMBER
        offset, inverse = scores.track.baselines.offset[places], self.response.scale.inverse
        return np.vstack([inverse(offset), inverse(offset + limits) - inverse(offset)])

    def base_threshold(self, scores: Scores) -> float:
        """Where a lasting level alarms, for a typical part in the mean flight state."""
        series = scores.track.series
        lasts = (series.starts + series.sizes - 1)[series.sizes > 0]
        limit = np.median(scores.least_limits[-1, lasts])
        level = self.norm.centre + (self.side or 1) * float(limit)
        return float(self.response.scale.inverse(np.array(level)))

    def drivers(self, parameters: tuple[str, ...]) -> list[tuple[str, float]]:
        """Up to five, each with its share of the indicator's healthy variance within a part."""
        explained = self.response.explained
        shares = self.response.shares * explained / (1 + explained)
        order = np.argsort(-shares, kind="stable")[:5]
        return [(parameters[at], float(shares[at])) for at in order if shares[at] >= 0.01]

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
        return {
            "side": self.side,
            "response": response,
            "norm": asdict(self.norm),
            "movement": self.movement and asdict(self.movement),
            "steps": asdict(self.steps),
        }

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Self:
        saved = description["response"]
        arrays = {
            "terms": np.array(saved["terms"], dtype=int),
            "curves": np.array(saved["curves"]).reshape(-1, 4),
            "coefficients": np.array(saved["coefficients"]),
            "shares": np.array(saved["shares"]),
            "ranges": np.array(saved.get("ranges", [])).reshape(-1, 2),
        }
        response = Response(**saved | arrays | {"scale": Scale(**saved["scale"])})
        names = {each.name for each in fields(FleetNorm)}
        norm = FleetNorm(**{k: v for k, v in description["norm"].items() if k in names})
        moved = description.get("movement") or {}
        movement = Movement(**moved) if set(moved) == {f.name for f in fields(Movement)} else None
        steps = CommonSteps(**{k: tuple(v) for k, v in description.get("steps", {}).items()})
        return cls(description["side"], response, norm, movement, steps)
