"""Four tests of the healthy model's residuals, and their limits.

A damaged propeller shakes the airframe along its own axis, which changes how the channels' errors
go together long before any one of them grows past a limit. The test is Hotelling's, with a
covariance that adds the spread between healthy flights to the sampling error within one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import eigh

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.rotors import limits
from rotorwatch.rotors.limits import MIN_PARTS
from rotorwatch.rotors.motion.baseline import Baseline
from rotorwatch.rotors.motion.windows import (
    Windows,
    centred,
    covariances,
    cut,
    residuals,
    variances,
    whiteness,
    window_ends,
)
from rotorwatch.rotors.settings import Settings
from rotorwatch.signals.autoregression import Autoregression

_CHANGE_EVIDENCE = 12.0

TESTS = ("variance", "whiteness", "bias", "signature")
"""The first three answer at once to a sudden change."""

MOST_RAISE = 2.0
"""No one flight may raise a limit by more than this."""

# Whiteness has the heaviest tail, since one bump or turn correlates a whole short window.
_USUAL_TAILS = (0.25, 0.35, 0.1, 0.15)
_STRETCHES_FOR_A_TAIL, _FLIGHTS_FOR_A_PEAK = 10, 5
_SET_APART_WEIGHT = 0.75
_VARIANCE_FLOOR = 0.02


_MOST_SET_APART = 3
_MARGIN = 1.25


def terms(blocks: Floats) -> Floats:
    """Of each centred block: its log variances, then its correlations on Fisher's scale."""
    covariance = covariances(blocks)
    variance = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-30)
    rows, columns = np.triu_indices(blocks.shape[1], k=1)
    correlation = covariance[:, rows, columns] / np.sqrt(variance[:, rows] * variance[:, columns])
    return np.hstack([np.log(variance), np.arctanh(np.clip(correlation, -0.9999, 0.9999))])


def span(windows: Windows) -> int:
    """How many blocks the signature averages."""
    return windows.signature // windows.step


def least(windows: Windows) -> int:
    """How many it needs to say anything."""
    return 2 * span(windows) // 5


def stretches_of(flights: Sequence[Floats], windows: Windows) -> list[Floats]:
    """Each flight's ``terms``, in pieces of about one window."""
    return [
        stretch
        for flight in flights
        if len(flight)
        for stretch in np.array_split(flight, max(round(len(flight) / span(windows)), 1))
    ]


@dataclass(frozen=True, eq=False)
class Signature:
    mean: Floats
    axes: Floats
    """They make a block's spread about its own stretch's mean 1 in every direction."""
    between: Floats
    """The variance between stretches along each of those axes."""
    stretches: int
    other_means: tuple[Floats, ...] = ()
    """Of odd healthy flights. A stretch is judged against whichever mean is nearest."""
    flights: int = 0
    """Those that the mean rests on. A model from before 0.3.0 has only its ``stretches``."""

    @classmethod
    def fit(cls, flights: Sequence[Floats], windows: Windows) -> Self:
        """From each flight's ``terms``. A long flight counts as several stretches."""
        stretches = stretches_of(flights, windows)
        if len(stretches) < 2:
            raise ValueError("there is too little unbroken airborne time")
        means = np.array([stretch.mean(axis=0) for stretch in stretches])
        spread = np.concatenate([stretch - stretch.mean(axis=0) for stretch in stretches])
        within = spread.T @ spread / len(spread) + 1e-6 * np.eye(spread.shape[1])
        between, axes = eigh(np.atleast_2d(np.cov(means.T)), within)
        flown = sum(bool(len(flight)) for flight in flights)
        return cls(means.mean(axis=0), axes, np.maximum(between, 0), len(stretches), flights=flown)

    def statistic(self, history: Floats, first: int, windows: Windows) -> Floats:
        """At each row of ``history`` from ``first``; NaN until there are ``least`` rows."""
        sums = np.cumsum(np.pad((history - self.mean) @ self.axes, ((1, 0), (0, 0))), axis=0)
        stops = np.arange(first, len(history)) + 1
        counts = np.minimum(stops, span(windows))
        shifts = (sums[stops] - sums[stops - counts]) / counts[:, None]
        variance = self._variance(counts[:, None], windows)
        centres = (np.array([self.mean, *self.other_means]) - self.mean) @ self.axes
        distance = np.min([((shifts - each) ** 2 / variance).sum(axis=1) for each in centres], 0)
        return np.where(counts >= least(windows), distance, np.nan)

    def reach(self, limit: float, windows: Windows) -> float:
        """The largest shift of the terms that stays within ``limit``."""
        scaled = self.axes / np.sqrt(self._variance(np.array(span(windows)), windows))
        return float(np.sqrt(limit) / np.linalg.svd(scaled, compute_uv=False).min())

    def change_point(self, history: Floats, windows: Windows) -> int:
        """The row at which the shift began; 0 unless the rows before clearly lack it."""
        shifts = (history - self.mean) @ self.axes
        direction = shifts.mean(axis=0) / self._variance(np.array(len(history)), windows)
        along = shifts @ direction / np.linalg.norm(direction)
        remaining = np.arange(len(along), 0, -1)
        evidence = np.cumsum(along[::-1])[::-1] ** 2 / remaining * windows.step / windows.block
        return int(evidence.argmax()) if evidence.max() > evidence[0] + _CHANGE_EVIDENCE else 0

    def _variance(self, counts: np.ndarray, windows: Windows) -> Floats:
        """Of a new flight about the learned mean, as in a prediction interval.

        The stretches of one flight share its air, load and battery, so they count as one draw.
        """
        separate_blocks = counts * windows.step / windows.block
        return (1 / separate_blocks + self.between) * (1 + 1 / (self.flights or self.stretches))


def window_statistics(
    model: Autoregression, values: Floats, ends: Ints, windows: Windows
) -> tuple[Floats, Floats]:
    """The three sudden tests (the first two on their worst channel), and the signature's terms.

    Both have a row for each of ``ends``, with NaN where a window is not whole.
    """
    errors = residuals(model, values)
    recent, blocks = centred(cut(errors, ends, windows.detection)), cut(errors, ends, windows.block)
    sudden = [
        (variances(recent) / np.diag(model.covariance)).max(axis=1),
        whiteness(recent, windows.lags(windows.detection)).max(axis=1),
        _bias(blocks, covariances(recent) + _VARIANCE_FLOOR * model.covariance),
    ]
    return np.column_stack(sudden), terms(centred(blocks))


def _bias(blocks: Floats, covariance: Floats) -> Floats:
    """A lost rotor is a steady moment that the model knows nothing of, so it errs to one side.

    The mean error is judged against the errors' present size, which rough air raises too.
    """
    mean = blocks.mean(axis=-1)
    return blocks.shape[-1] * np.vecdot(mean, np.linalg.solve(covariance, mean[..., None])[..., 0])


@dataclass(frozen=True, eq=False)
class Detector:
    model: Autoregression
    signature: Signature
    nominal_limits: Floats
    """For each of ``TESTS``, as is ``limits``."""
    limits: Floats
    held_out_peaks: Floats
    """Shape (flights, tests): each healthy flight's highest, under a model fitted without it."""

    @classmethod
    def fit(
        cls,
        flights: Sequence[Floats],
        baseline: Baseline,
        windows: Windows,
        settings: Settings,
        set_apart: int = 0,
    ) -> Self:
        """``set_apart`` is how many more healthy flights there are, which were not fitted on."""
        model, parts = baseline.model, limits.parts_of(flights)
        healthy = _fit_signature(model, flights if len(flights) > 1 else parts, windows)
        peaks = _held_out_peaks(parts, baseline, windows)
        alpha = settings.false_alarm_rate / len(TESTS)
        nominal = np.array(
            [
                limits.variance_limit(settings.variance_alpha, windows.detection, model),
                limits.chi_squared_limit(settings.whiteness_alpha, windows.lags(windows.detection)),
                limits.bias_limit(settings.variance_alpha, windows.detection, model.channels),
                limits.chi_squared_limit(alpha, len(healthy.mean)),
            ]
        )
        if not settings.calibrate:
            return cls(model, healthy, nominal, nominal, peaks)
        calibrated = _tail_limits(peaks, alpha)
        if len(peaks) >= limits.MIN_PARTS:
            of_others = np.maximum(nominal, _tail_limits(np.sort(peaks, axis=0)[:-1], alpha))
            calibrated = np.minimum(calibrated, MOST_RAISE * of_others)
        if healthy.stretches < _STRETCHES_FOR_A_TAIL:
            # The statistic already allows for the spread between flights. Holding out one of so
            # few takes much of that spread away, so the held-out peaks overstate the limit: by
            # five times, where three flights each differ in their own way.
            second = np.sort(peaks[:, -1])[-2] if len(peaks) >= _FLIGHTS_FOR_A_PEAK else 0
            calibrated[-1] = min(second, MOST_RAISE * nominal[-1])
        # Parts of one flight are more alike than flights are.
        allowance = max(limits.MIN_PARTS / (len(flights) + _SET_APART_WEIGHT * set_apart), 1)
        bounds = np.maximum(nominal, calibrated) * [1, 1, 1, allowance]
        return cls(model, healthy, nominal, bounds, peaks)

    def excess_over_others(self, settings: Settings) -> Floats:
        """``held_out_peaks``, as multiples of the limits that the other flights alone would set."""
        peaks, found = self.held_out_peaks, []
        for at, own in enumerate(peaks):
            others = np.delete(peaks, at, axis=0)
            bounds = _tail_limits(others, settings.false_alarm_rate / len(TESTS))
            if self.signature.stretches < _STRETCHES_FOR_A_TAIL:
                bounds[-1] = others[:, -1].max()
            found.append(own / np.maximum(self.nominal_limits, bounds))
        return np.array(found)


def _tail_limits(peaks: Floats, alpha: float) -> Floats:
    columns = zip(peaks.T, _USUAL_TAILS, strict=True)
    return np.array([limits.tail_limit(column, alpha, usual) for column, usual in columns])


def flight_statistics(
    model: Autoregression, flight: Floats, windows: Windows
) -> tuple[Floats, Floats]:
    ends = window_ends(len(flight), max(windows.detection, windows.block), windows.step)
    sudden, terms = window_statistics(model, flight, ends, windows)
    return sudden, terms[np.isfinite(terms[:, 0])]


def _fit_signature(model: Autoregression, parts: Sequence[Floats], windows: Windows) -> Signature:
    def of_part(part: Floats) -> Floats:
        ends = window_ends(len(part), windows.block, windows.step)
        found = terms(centred(cut(residuals(model, part), ends, windows.block)))
        return found[np.isfinite(found[:, 0])]

    return Signature.fit([of_part(part) for part in parts], windows)


def _held_out_peaks(parts: Sequence[Floats], baseline: Baseline, windows: Windows) -> Floats:
    peaks = np.zeros((len(parts), len(TESTS)))
    for kept, held_out in limits.folds(parts):
        model = baseline.refitted(kept)
        healthy = _fit_signature(model, kept, windows)
        for at, part in held_out.items():
            sudden, terms = flight_statistics(model, part, windows)
            peaks[at, :-1] = np.fmax.reduce(sudden, initial=0)
            peaks[at, -1] = np.fmax.reduce(healthy.statistic(terms, 0, windows), initial=0)
    return peaks


def fit_to_majority(
    flights: Sequence[Floats], windows: Windows, settings: Settings
) -> tuple[Detector, list[int]]:
    """The detector, and the positions of the flights that it was fitted without.

    Pooled with the rest, one odd healthy flight would bend the model and widen the limits in every
    direction. Set apart, it teaches only that flights like itself are healthy.
    """
    kept, odd = list(range(len(flights))), list[int]()
    while True:
        usual = [flights[at] for at in kept]
        baseline = Baseline.fit(usual, settings.detect_with, settings.max_order)
        detector = Detector.fit(usual, baseline, windows, settings, len(odd))
        has_room = len(odd) < min(len(flights) // MIN_PARTS, _MOST_SET_APART)
        if not (settings.calibrate and has_room):
            return detector, odd
        excess = detector.excess_over_others(settings).max(axis=1)
        if excess.max() <= MOST_RAISE:
            return detector, odd
        odd.append(kept.pop(int(excess.argmax())))


def taught(detector: Detector, odd: Sequence[Floats], windows: Windows) -> Detector:
    """Also passing flights like these, as far as that can be done without doubling a limit."""
    bounds, means = detector.limits.copy(), []
    for flight in odd:
        sudden, terms = flight_statistics(detector.model, flight, windows)
        bounds[:-1] = np.fmax(bounds[:-1], _MARGIN * np.fmax.reduce(sudden, initial=0))
        means += [stretch.mean(axis=0) for stretch in stretches_of([terms], windows)]
    return replace(
        detector,
        signature=replace(detector.signature, other_means=tuple(means)),
        limits=np.minimum(bounds, MOST_RAISE * detector.limits),
    )
