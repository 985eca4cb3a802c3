"""A trained regression of one system: it gives verdicts, and names the channel at fault."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from rotorwatch.core import model_state
from rotorwatch.core.arrays import MAD_TO_SD, Floats, Ints
from rotorwatch.core.model_state import ModelState
from rotorwatch.core.recording import Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.systems.declaration import WHOLE, Gauge, System
from rotorwatch.systems.model import MAX_CAUSES, Cause, predict_flights, unless_frozen
from rotorwatch.systems.preparation import Layout, Status, Unusable
from rotorwatch.systems.regression.predictor import SHARES, Frame, Predictor, Residuals
from rotorwatch.systems.regression.samples import Recipe
from rotorwatch.systems.rule import FlightVerdict
from rotorwatch.systems.selection import FlightKey

# Until the flights say otherwise, the least fault is this many spreads of flights and of aircraft.
_PRIOR_SPREADS = (4, 2)
_PRIOR_FLIGHTS, _PRIOR_AIRCRAFT = 2, 1
_FARTHEST = 3
MAX_CREEP = 10

SEEN_SHARE = 0.9
"""A fault counts as seen when this share of the injections is found."""


@dataclass(frozen=True)
class Baseline:
    """What to expect of a flight's level, for each check."""

    level: Floats
    limit: Floats
    flights: int
    """Those of the aircraft's own that it rests on."""


@dataclass(frozen=True, eq=False)
class Spread:
    """How far a healthy flight's level strays from its aircraft's, and that from the fleet's.

    It is a one-way random-effects model. Each array is (checks,).
    """

    fleet_level: Floats
    flight_limit: Floats
    aircraft_limit: Floats
    least: Floats
    """A smaller change is no fault, however steady the healthy flights."""
    creep: Floats
    """What the limits were multiplied by, for a level that creeps."""
    stranger_limit: Floats | None = None
    """For an engine with no flight of its own. Too little is known of any other system."""

    @classmethod
    def fit(
        cls,
        levels: Floats,
        groups: Ints,
        least: Floats,
        creep: Floats,
        spreads: float,
        *,
        is_engine: bool = False,
    ) -> Self:
        """``levels`` is (flights, checks)."""
        _, group_of, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        means = np.eye(len(sizes))[group_of].T @ levels / sizes[:, None]
        departures = levels - means[group_of]
        freedom = len(levels) - len(sizes)
        within = creep * _limit(departures, freedom, least / _PRIOR_SPREADS[0], _PRIOR_FLIGHTS)
        # One engine with an odd probe must not move what is expected of all the others.
        fleet_level = np.median(means, axis=0) if is_engine else means.mean(axis=0)
        prior = np.maximum(least / _PRIOR_SPREADS[1], within)
        between = _limit(means - fleet_level, len(sizes) - 1, prior, _PRIOR_AIRCRAFT)
        between = between * np.sqrt(1 + 1 / len(sizes))
        stranger = (
            spreads * _among_engines(departures, freedom, means, least) if is_engine else None
        )
        return cls(fleet_level, spreads * within, spreads * between, least, creep, stranger)

    @property
    def fleet_limit(self) -> Floats:
        if self.stranger_limit is not None:
            return self.stranger_limit
        return np.hypot(np.hypot(self.flight_limit, self.aircraft_limit), self.least)

    def baseline(self, own_levels: Floats) -> Baseline:
        """From the levels of the aircraft's other healthy flights, of which there may be none."""
        if not (number := len(own_levels)):
            return Baseline(self.fleet_level, self.fleet_limit, 0)
        exact = np.hypot(self.flight_limit, self.least)
        # A few flights leave its level in doubt, but never in more doubt than no flights do.
        limit = np.maximum(exact, np.minimum(exact * np.sqrt(1 + 1 / number), self.fleet_limit))
        return Baseline(own_levels.mean(axis=0), limit, number)


def _among_engines(departures: Floats, freedom: int, means: Floats, least: Floats) -> Floats:
    """The standard deviation of a new engine's level about the fleet's.

    Engines of a type differ by about half the least fault, so a fleet of one or two needs no
    allowance for ignorance; a fleet that shows more gets more. One name may hide several engines,
    so this is a floor under all that was seen, and is not added to it. No one engine with an odd
    probe counts as more than three such deviations out.
    """
    usual = least / _PRIOR_SPREADS[1]

    def variance(values: Floats, degrees: int) -> Floats:
        sizes = np.abs(values)
        farthest = _FARTHEST * np.maximum(usual, MAD_TO_SD * np.median(sizes, axis=0))
        return np.square(np.minimum(sizes, farthest)).sum(axis=0) / max(degrees, 1)

    between = variance(means - np.median(means, axis=0), len(means) - 1)
    return np.maximum(np.sqrt(variance(departures, freedom) + between), usual)


def creep_factor(levels: Floats, groups: Ints, spreads: float) -> Floats:
    """A level that creeps from flight to flight, as a temperature does, has not shown its range.

    Where von Neumann's test finds a lag-one correlation r, n flights are n (1 - r) / (1 + r)
    independent draws, and the limit is Student's for so many. Groups are in time order.
    """
    steps = np.diff(levels, axis=0)[np.diff(groups) == 0]
    if (number := len(steps) + 1) < 4:
        return np.ones(levels.shape[1])
    squares = sum(np.var(levels[groups == g], axis=0) * np.sum(groups == g) for g in set(groups))
    is_moving = squares > 1e-18
    ratio = np.square(steps).sum(axis=0) / np.where(is_moving, 2 * squares, 1)
    is_creeping = is_moving & (1 - ratio > ndtri(0.99) * np.sqrt((number - 2) / (number**2 - 1)))
    draws, tail = np.maximum(number * ratio / np.maximum(2 - ratio, 1), 1), min(spreads, 6)
    return np.where(is_creeping, (stdtrit(draws, ndtr(tail)) / tail).clip(1, MAX_CREEP), 1)


def _limit(departures: Floats, freedom: int, prior: Floats, prior_freedom: int) -> Floats:
    """A standard deviation, widened for being estimated from few values."""
    squares = np.square(departures).sum(axis=0) + prior_freedom * prior**2
    return np.asarray(np.sqrt(squares / (freedom + prior_freedom))) * _widening(
        freedom + prior_freedom
    )


def _widening(freedom: int) -> float:
    """Student's 95% interval, over the normal one."""
    return float(stdtrit(freedom, 0.975) / ndtri(0.975))


def unsteadiness(departures: Floats, share: float) -> Floats:
    """For each check, the size within which ``share`` of a flight's ``departures`` lie."""
    ordered = np.sort(np.abs(departures), axis=0)
    return np.asarray(ordered[int(np.ceil(share * len(ordered) - 1e-9)) - 1])


@dataclass(frozen=True, eq=False)
class RegressionModel:
    predictor: Predictor
    spread: Spread
    swing: Floats
    """How far a healthy flight's residuals may stray from their own level."""
    usual_samples: float
    min_health_index: float
    flights: list[FlightKey]
    """The healthy flights that it rests on."""
    groups: Ints
    quantiles: Floats
    """Their residuals, each flight's from a regression that had not seen it."""
    set_aside: list[FlightKey]
    """Given as healthy, but unlike the rest."""
    steady_channels: list[int]

    @property
    def levels(self) -> Floats:
        return self.quantiles[:, len(SHARES) // 2]

    def baseline(self, aircraft: str) -> Baseline:
        """From the aircraft's newest group of healthy flights; or else from the fleet."""
        own = [
            group
            for key, group in zip(self.flights, self.groups, strict=True)
            if key[0] == aircraft
        ]
        return self.spread.baseline(self.levels[self.groups == (own[-1] if own else -1)])

    def judge(self, score: Residuals, baseline: Baseline) -> FlightVerdict | Unusable:
        """Abnormal if a level is past its limit, or a part of the flight is far past it."""
        departures, limit = score.quantiles - baseline.level, self.limit(score, baseline)
        level, part = self._ratios(departures, limit)
        is_normal = np.abs(departures) <= np.where(level > 1, limit, limit + self.swing)
        severity = float(max(level.max(), part.max()))
        verdict = FlightVerdict(float(is_normal.mean(axis=0).min()), severity > 1, severity, None)
        channels = self.predictor.recipe.channels
        if absent := [name for name, d in zip(channels, score.doubt, strict=False) if np.isinf(d)]:
            detail = f"the recording has little or no {listing(absent)}"
            return verdict if verdict.abnormal else Unusable(Status.MISSING_CHANNEL, detail)
        return unless_frozen(
            verdict, [channels[at] for at in score.frozen if at not in self.steady_channels]
        )

    def limit(self, score: Residuals, baseline: Baseline) -> Floats:
        """A short flight may be like any part of a long one, so its level is allowed more."""
        shortness = max(1 - 2 * score.samples / self.usual_samples, 0)
        return np.hypot(baseline.limit, score.doubt) + shortness * self.swing

    def _ratios(self, departures: Floats, limit: Floats) -> tuple[Floats, Floats]:
        part = unsteadiness(departures, self.min_health_index) / (limit + self.swing)
        return np.abs(departures[len(SHARES) // 2]) / limit, part

    def causes(self, score: Residuals, baseline: Baseline) -> list[Cause]:
        """A fault also moves the residuals of the channels that it helps to predict.

        So the cause is the one fault that best explains them all, and then what is left.
        """
        departures, limit = score.quantiles - baseline.level, self.limit(score, baseline)
        level, part = self._ratios(departures, limit)
        below, above = np.quantile(departures, (0.1, 0.9), axis=0)
        if is_level := level.max() > 1:
            left = score.level - baseline.level
        else:
            left, limit = np.where(-below > above, below, above), limit + self.swing
        is_erratic = np.minimum(-below, above) > np.maximum(-below, above) / 2
        # A swing has no sign by which to tell its effects apart.
        is_swing = not is_level and is_erratic[part.argmax()]
        effects = (np.eye(len(limit)) if is_swing else self.predictor.effects) / limit
        left, names = left / limit, np.array([check.name for check in self.predictor.checks])
        total, is_open, causes = left @ left, np.abs(left) > 0.5, list[Cause]()
        is_open[np.abs(left).argmax()] = True
        while is_open.any() and len(causes) < MAX_CAUSES:
            sizes = effects @ left / np.maximum(np.square(effects).sum(axis=1), 1e-300)
            explained = np.where(is_open, sizes * (effects @ left), -1)
            at = int(explained.argmax())
            behaviour = "erratic" if is_erratic[at] else "low" if sizes[at] < 0 else "high"
            phase = self._phase(score.phase_levels[:, at] - baseline.level[at])
            share = float(explained[at] / total)
            causes.append(Cause(str(names[at]), phase, share, float(sizes[at]), behaviour))
            left = left - sizes[at] * effects[at]
            is_open &= (np.abs(left) > 1) & (names != names[at])
        return causes

    def _phase(self, departures: Floats) -> str:
        sizes, parts = np.abs(departures), self.predictor.recipe.parts
        return WHOLE if len(parts) > 1 and sizes.min() > sizes.max() / 2 else parts[sizes.argmax()]

    def left_out(self) -> list[tuple[Residuals, Baseline]]:
        """Each healthy flight, as if it were new."""
        rows, no_doubt = np.arange(len(self.flights)), np.zeros(len(self.swing))
        return [
            (
                Residuals(self.quantiles[at], self.levels[[at]], no_doubt, self.usual_samples, []),
                self.spread.baseline(self.levels[(self.groups == self.groups[at]) & (rows != at)]),
            )
            for at in rows
        ]

    def smallest_faults(self) -> dict[str, float]:
        """The least shift of each channel, up or down, that is seen on the flights left out.

        The model is linear, so a shift that is injected adds itself to the channel's residual.
        """
        needed = [
            baseline.limit + sign * (score.level - baseline.level)
            for score, baseline in self.left_out()
            for sign in (1, -1)
        ]
        names = np.array([check.name for check in self.predictor.checks])
        return {
            name: float(np.quantile(least, SEEN_SHARE, method="higher"))
            for name in dict.fromkeys(names.tolist())
            for least in [np.array(needed)[:, names == name].min(axis=1)]
        }

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One row for each flight in a table of recordings, as ``flights/`` would hold it."""

        def judge(recording: Recording) -> FlightVerdict | Unusable:
            flight = self.predictor.recipe.prepare(recording, may_lack=True)
            if isinstance(flight, Unusable):
                return flight
            return self.judge(self.predictor.score(flight), self.baseline(recording.aircraft))

        return predict_flights(frame, judge)

    def state(self) -> ModelState:
        return model_state.to_state(self)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        parts = (cls, Predictor, Recipe, Layout, System, Gauge, Frame, Spread)
        model: Self = model_state.from_state(state, parts)
        return model
