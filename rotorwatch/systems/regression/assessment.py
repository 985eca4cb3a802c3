"""The regression's results on every flight of one system, each against its own aircraft."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.content import Band, Chart, Line, thinned
from rotorwatch.core.recording import Recording
from rotorwatch.core.text.wording import figure, listing
from rotorwatch.systems.assessment import Judgement
from rotorwatch.systems.model import Cause
from rotorwatch.systems.preparation import Unusable
from rotorwatch.systems.regression.model import RegressionModel
from rotorwatch.systems.regression.predictor import Residuals
from rotorwatch.systems.regression.spread import Baseline
from rotorwatch.systems.rule import FlightVerdict
from rotorwatch.systems.selection import HEALTHY, Event, FlightKey, Role, SystemFlight

Group = tuple[str, int]
"""An aircraft, and how many times its offsets have been changed by maintenance."""
_NEW_OFFSETS = ("adjustment", "replacement")
_FIRST_FLIGHTS = 5
_BLUNT = 6  # least faults
_POINTS = 300


def groups_of(flights: Sequence[SystemFlight], events: Sequence[Event]) -> dict[FlightKey, Group]:
    """A repair should bring back the old readings. A new part or an adjustment need not."""
    changes = defaultdict(list)
    for event in events:
        if event.event in _NEW_OFFSETS:
            changes[event.aircraft].append(event.timestamp)
    return {
        f.key: (f.aircraft, sum(time <= f.timestamp for time in changes[f.aircraft]))
        for f in flights
    }


@dataclass(frozen=True)
class RegressionAssessment(Judgement):
    scores: Mapping[FlightKey, Residuals | Unusable]
    model: RegressionModel | None
    """With none, every score is ``Unusable``."""
    groups: Mapping[FlightKey, Group]
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def trained(self) -> RegressionModel:
        if self.model is None:
            raise ValueError("there is no model yet")
        return self.model

    @cached_property
    def baselines(self) -> dict[FlightKey, Baseline]:
        """From the group's other healthy flights; with none, from its first few normal ones."""
        sound: dict[Group | None, dict[FlightKey, Floats]] = defaultdict(dict)
        for key, level in zip(self.trained.flights, self.trained.levels, strict=True):
            sound[self.groups.get(key)][key] = level
        known, baselines = set(sound), {}
        for flight in self.flights:
            if isinstance(score := self.scores[flight.key], Residuals):
                group = self.groups[flight.key]
                own = [level for key, level in sound[group].items() if key != flight.key]
                baseline = baselines[flight.key] = self.trained.spread.baseline(np.array(own))
                if group not in known and len(own) < _FIRST_FLIGHTS and not flight.is_faulty:
                    verdict = self.trained.judge(score, baseline)
                    if isinstance(verdict, FlightVerdict) and not verdict.abnormal:
                        sound[group][flight.key] = score.level
        return baselines

    @cached_property
    def results(self) -> dict[FlightKey, FlightVerdict | Unusable]:
        return {
            key: s if isinstance(s, Unusable) else self.trained.judge(s, self.baselines[key])
            for key, s in self.scores.items()
        }

    @cached_property
    def causes(self) -> dict[FlightKey, list[Cause]]:
        return {
            key: self.trained.causes(score, self.baselines[key])
            for key, score in self.scores.items()
            if isinstance(score, Residuals) and key in self.verdicts and self.verdicts[key].abnormal
        }

    @cached_property
    def roles(self) -> Mapping[FlightKey, Role]:
        return dict.fromkeys(self.model.flights if self.model else (), Role.TRAINING)

    def false_alarms(self) -> list[bool]:
        left_out = (self.trained.judge(*pair) for pair in self.trained.left_out())
        return [isinstance(verdict, FlightVerdict) and verdict.abnormal for verdict in left_out] + [
            f.key in self.causes
            for f in self.flights
            if f.label == HEALTHY and f.key in self.verdicts and f.key not in self.roles
        ]

    def why_blunt(self, flight: SystemFlight) -> str:
        score, baseline = self.scores[flight.key], self.baselines[flight.key]
        assert isinstance(score, Residuals)
        if not baseline.flights:
            return "it has no healthy flight of its own yet, so it is judged against the fleet"
        is_wide = self.trained.limit(score, baseline) > _BLUNT * self.trained.spread.least
        recipe = self.trained.predictor.recipe
        wide = zip(recipe.channels, recipe.gauges, is_wide, strict=False)
        names = [name for name, gauge, is_blunt in wide if gauge and is_blunt]
        return f"only a gross fault in {listing(names)} would show" if names else ""

    def method(self) -> str:
        return (
            "Each channel is compared with what the others and the flight condition predict, "
            "allowing for its aircraft's own offsets. A flight reads normal "
            "where its worst channel is within its limit."
        )

    def evidence(self, flight: SystemFlight) -> dict[str, str]:
        cause, (_, limit) = self.causes[flight.key][0], self._check(flight)
        unit, own = self.units.get(cause.channel, ""), self.baselines[flight.key].flights
        size = f"{'+' * (cause.difference > 0)}{figure(cause.difference, 3)} {unit}".strip()
        return {
            f"{cause.channel} against its prediction": f"{size} (limit {figure(limit, 3)})",
            "Healthy flights of its own": f"{own:,}"
            if own
            else "none; it is judged by the fleet's",
        }

    def chart(self, flight: SystemFlight, recording: Recording) -> Chart:
        predictor, (at, limit) = self.trained.predictor, self._check(flight)
        samples, check = predictor.recipe.prepare(recording, may_lack=True), predictor.checks[at]
        assert not isinstance(samples, Unusable)
        order = np.argsort(samples.times_s)
        read = samples.values[order][:, check.members].mean(axis=1)
        error = predictor.residuals(samples)[order, at] - self.baselines[flight.key].level[at]
        shown = thinned(error, _POINTS)
        minutes, predicted = samples.times_s[order][shown] / 60, (read - error)[shown]
        unit = self.units.get(check.name)
        return Chart(
            title=f"{check.name} on {flight.aircraft}, flight {flight.flight}",
            x_label="Minutes of the recording",
            y_label=f"{check.name} ({unit})" if unit else check.name,
            lines=[
                Line(label="Reading", x=minutes, y=read[shown]),
                Line(label="Prediction", x=minutes, y=predicted, role="reference"),
            ],
            bands=[Band(label="Limits", x=minutes, low=predicted - limit, high=predicted + limit)],
        )

    def _check(self, flight: SystemFlight) -> tuple[int, float]:
        """The check that shows the flight's first cause best, and its limit."""
        score, baseline = self.scores[flight.key], self.baselines[flight.key]
        assert isinstance(score, Residuals)
        limit, channel = self.trained.limit(score, baseline), self.causes[flight.key][0].channel
        is_own = np.array([check.name == channel for check in self.trained.predictor.checks])
        at = int(np.where(is_own, np.abs(score.level - baseline.level) / limit, -1).argmax())
        return at, float(limit[at])
