"""What is typical of one kind of takeoff in one aircraft type, and how far a takeoff is from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, get_args

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, robust_sd
from rotorwatch.core.recording import Recording
from rotorwatch.signals.phases.liftoff.signals import MAX_GAP_S
from rotorwatch.takeoffs.kinds import Kind
from rotorwatch.takeoffs.lstm import LstmReport, TypicalLstm, learn_typical
from rotorwatch.takeoffs.search import POINTS, Climb, Takeoff, align, top_height
from rotorwatch.takeoffs.settings import Settings, ThresholdRule


def modified_z_scores(mean_squared_errors: Floats, smallest_sd: float | Floats) -> Floats:
    """Each takeoff's mean squared error from its profile, over the sample's smallest deviation."""
    return mean_squared_errors / smallest_sd


def sd_threshold(scores: Floats, multiple: float) -> float:
    """
    >>> sd_threshold(np.array([1.0, 2, 3]), 3)
    5.0
    """
    return float(scores.mean() + multiple * scores.std(ddof=1))


def mad_threshold(
    scores: Floats, multiple: float, centre: Literal["median", "mean"] = "median"
) -> float:
    middle = np.median(scores) if centre == "median" else scores.mean()
    return float(middle + multiple * robust_sd(scores))


def clever_sd_threshold(scores: Floats, multiple: float) -> float:
    """The SD threshold of what is left once no score is over it."""
    while True:
        threshold = sd_threshold(scores, multiple)
        kept = scores[scores <= threshold]
        if len(kept) == len(scores) or len(kept) < 3:
            return threshold
        scores = kept


@dataclass(frozen=True)
class Gaussian:
    """A maximum-likelihood fit, with ``least_sd`` added so that few samples cannot collapse it."""

    mean: Floats
    covariance: Floats

    @classmethod
    def fit(cls, vectors: Floats, least_sd: Floats) -> Self:
        mean = vectors.mean(axis=0)
        centred = vectors - mean
        return cls(mean, centred.T @ centred / len(vectors) + np.diag(least_sd**2))

    def distances(self, vectors: Floats) -> Floats:
        """Mahalanobis distances of the rows."""
        centred = vectors - self.mean
        return np.sqrt(np.sum(centred * np.linalg.solve(self.covariance, centred.T).T, axis=1))


def held_out_distances(vectors: Floats, least_sd: Floats) -> Floats:
    """Each row's distance from the fit of the others, which is what a new takeoff would get."""
    return np.concatenate(
        [
            Gaussian.fit(np.delete(vectors, row, axis=0), least_sd).distances(vectors[[row]])
            for row in range(len(vectors))
        ]
    )


RULES: tuple[ThresholdRule, ...] = get_args(ThresholdRule)
MEASURES = ("airspeed", "altitude", "pause", "gaussian")
"""Root-mean-square errors in knots and feet, the pause in seconds, and a Mahalanobis distance."""

_STRETCHES = 4
# An error vector is the mean speed error, then height error, of each stretch, then the log of the
# climb's duration. Differences this small are no news, however alike the sample is.
_LEAST_SD = np.array([2.5] * _STRETCHES + [6.0] * _STRETCHES + [0.08])


@dataclass(frozen=True)
class TakeoffVerdict:
    measures: Floats
    """In the order of ``MEASURES``, as are the limits."""
    limits: dict[ThresholdRule, Floats]
    rule: ThresholdRule
    z_scores: Floats
    """Of airspeed and of altitude, as are the next two."""
    z_limits: Floats
    baseline_z_scores: Floats
    """From the median profile."""
    is_baseline_outlier: bool

    def exceeded(self, rule: ThresholdRule | None = None) -> Bools:
        return self.measures > self.limits[rule or self.rule]

    @property
    def is_outlier(self) -> bool:
        return bool(self.exceeded().any())

    @property
    def severity(self) -> float:
        return float(np.nanmax(self.measures / np.maximum(self.limits[self.rule], 1e-6)))


@dataclass(frozen=True)
class Reference:
    """A profile, with the errors that the fleet's takeoffs make from it."""

    profile: Floats
    gaussian: Gaussian
    smallest_sd: Floats
    fleet_measures: Floats
    """Shape (takeoffs, MEASURES). Outliers are among them, as the threshold rules expect."""

    def measure(self, climb: Climb, *, has_airspeed: bool) -> Floats:
        """With the other kind of speed, what rests on speed is NaN."""
        errors = (climb.profile - self.profile)[None]
        distances = self.gaussian.distances(_error_vectors(errors, [climb]))
        (measures,) = _measures(errors, [climb], distances)
        return measures if climb.has_airspeed == has_airspeed else measures * [np.nan, 1, 1, np.nan]


@dataclass(frozen=True)
class KindModel:
    top_ft: float
    has_airspeed: bool
    duration_s: float
    """The median climb's."""
    band: Floats
    """Shape (2, POINTS, 2): the 5th and 95th percentiles of the healthy takeoffs."""
    median: Reference
    by_lstm: Reference | None = None
    """Set where the LSTM's profile is the one in use."""
    lstm: TypicalLstm | None = None

    @property
    def reference(self) -> Reference:
        return self.by_lstm or self.median

    @property
    def profile_source(self) -> str:
        return "lstm" if self.by_lstm else "median"


class Judge:
    """A kind's model under given threshold settings."""

    def __init__(self, model: KindModel, settings: Settings) -> None:
        self.model, self._settings = model, settings

    @cached_property
    def limits(self) -> dict[ThresholdRule, Floats]:
        measures = self.model.reference.fleet_measures
        return {rule: limits_of(measures, rule, self._settings) for rule in RULES}

    @cached_property
    def _baseline_limits(self) -> Floats:
        rule = self._settings.threshold_rule
        return limits_of(self.model.median.fleet_measures, rule, self._settings)

    def verdict(self, climb: Climb) -> TakeoffVerdict:
        model, rule = self.model, self._settings.threshold_rule
        measures = model.reference.measure(climb, has_airspeed=model.has_airspeed)
        baseline = model.median.measure(climb, has_airspeed=model.has_airspeed)
        smallest_sd = model.reference.smallest_sd
        scores = modified_z_scores(measures[:2] ** 2, smallest_sd)
        z_limits = modified_z_scores(self.limits[rule][:2] ** 2, smallest_sd)
        plain_scores = modified_z_scores(baseline[:2] ** 2, model.median.smallest_sd)
        is_odd = bool(np.any(baseline > self._baseline_limits))
        return TakeoffVerdict(measures, self.limits, rule, scores, z_limits, plain_scores, is_odd)


def limits_of(measures: Floats, rule: ThresholdRule, settings: Settings) -> Floats:
    """Each column's threshold. The rules see root errors, as squared ones are far from normal."""
    # With a handful of takeoffs the profile is rough, and the MAD often comes out far too small.
    doubt = 1 + 4 / len(measures)

    def threshold(scores: Floats) -> float:
        if rule == "sd":
            return sd_threshold(scores, settings.sd_multiple)
        if rule == "clever_sd":
            return clever_sd_threshold(scores, settings.clever_multiple)
        return mad_threshold(scores, settings.mad_multiple * doubt, settings.mad_centre)

    least = (
        settings.min_airspeed_error_kt * doubt,
        settings.min_altitude_error_ft * doubt,
        settings.min_pause_s,
        settings.min_gaussian_distance,
    )
    return np.maximum([threshold(scores) for scores in measures.T], least)


MAX_REFERENCE_TAKEOFFS = 400
"""A kind is learned from its newest takeoffs."""


@dataclass(frozen=True)
class Sample:
    """The takeoffs that one kind is learned from."""

    positions: list[int]
    climbs: list[Climb]
    top_ft: float
    extras: Sequence[Mapping[str, Floats]] = ()
    """For each climb, its recording's channels, which only an LSTM needs."""

    @classmethod
    def of(cls, takeoffs: Mapping[int, Takeoff], kind: Kind, settings: Settings) -> Self:
        newest = list(takeoffs.items())[-MAX_REFERENCE_TAKEOFFS:]
        top_ft = top_height([takeoff for _, takeoff in newest], settings.top_height_ft)
        climbs = {
            position: climb
            for position, takeoff in newest
            if (climb := align(takeoff, kind, top_ft, settings.turbulent_kt))
        }
        # Wind parts airspeed from ground speed, so a profile is made of one or the other.
        has_airspeed = 2 * sum(climb.has_airspeed for climb in climbs.values()) >= len(climbs)
        alike = {at: climb for at, climb in climbs.items() if climb.has_airspeed == has_airspeed}
        return cls(list(alike), list(alike.values()), top_ft)

    def with_extras(self, load: Callable[[int], Recording], settings: Settings) -> Self:
        """``load`` gives a takeoff's recording."""
        if len(self.climbs) < settings.lstm_min_takeoffs:
            return self
        extras = [
            {
                name: channel.resample(climb.times_s, max_gap_s=MAX_GAP_S)
                for name, channel in load(position).channels.items()
            }
            for position, climb in zip(self.positions, self.climbs, strict=True)
        ]
        return replace(self, extras=extras)


def fit_kind(sample: Sample, settings: Settings) -> tuple[KindModel, LstmReport | None]:
    """A first pass against the median profile keeps outliers out of everything that is learned."""
    climbs = sample.climbs
    profiles = np.array([climb.profile for climb in climbs])
    is_healthy = _screen(climbs, profiles)
    healthy = np.flatnonzero(is_healthy).tolist()
    model = KindModel(
        sample.top_ft,
        has_airspeed=climbs[0].has_airspeed,
        duration_s=float(np.median([climbs[row].duration_s for row in healthy])),
        band=np.percentile(profiles[healthy], [5, 95], axis=0),
        median=_reference(np.median(profiles[healthy], axis=0), climbs, is_healthy),
    )
    if len(healthy) < settings.lstm_min_takeoffs:
        return model, None
    lstm, report = learn_typical(
        [climbs[i] for i in healthy], [sample.extras[i] for i in healthy], settings
    )
    by_lstm = (
        _reference(lstm.profile(), climbs, is_healthy) if report.is_as_good_as_median else None
    )
    return replace(model, lstm=lstm, by_lstm=by_lstm), report


def _screen(climbs: Sequence[Climb], profiles: Floats) -> Bools:
    """Always by the default MAD rule, so that a change of threshold needs no training."""
    median, is_healthy = np.median(profiles, axis=0), np.ones(len(climbs), dtype=bool)
    for _ in range(2):
        measures = _reference(median, climbs, is_healthy).fleet_measures
        is_within = np.asarray(np.all(measures <= limits_of(measures, "mad", Settings()), axis=1))
        if is_within.sum() <= len(climbs) / 2:
            break
        is_healthy = is_within
    return is_healthy


def _reference(profile: Floats, climbs: Sequence[Climb], is_healthy: Bools) -> Reference:
    errors = np.array([climb.profile for climb in climbs]) - profile
    vectors = _error_vectors(errors, climbs)
    gaussian = Gaussian.fit(vectors[is_healthy], _LEAST_SD)
    distances = gaussian.distances(vectors)
    distances[is_healthy] = held_out_distances(vectors[is_healthy], _LEAST_SD)
    smallest_sd = np.maximum(errors.std(axis=1, ddof=1).min(axis=0), 0.1)
    return Reference(profile, gaussian, smallest_sd, _measures(errors, climbs, distances))


def _measures(errors: Floats, climbs: Sequence[Climb], distances: Floats) -> Floats:
    pauses = [climb.pause.duration_s for climb in climbs]
    return np.column_stack([np.sqrt(np.mean(errors**2, axis=1)), pauses, distances])


def _error_vectors(errors: Floats, climbs: Sequence[Climb]) -> Floats:
    means = errors.reshape(len(errors), _STRETCHES, POINTS // _STRETCHES, 2).mean(axis=2)
    durations = np.log([climb.duration_s for climb in climbs])
    return np.column_stack([means.swapaxes(1, 2).reshape(len(errors), -1), durations])
