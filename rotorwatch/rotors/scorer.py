"""Scores a flight's motion as its samples arrive. A whole recording goes through the same code."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.rotors import signals
from rotorwatch.rotors.fitted import Fitted
from rotorwatch.rotors.motion import detection, known_faults
from rotorwatch.rotors.motion.detection import TESTS, window_statistics
from rotorwatch.rotors.motion.known_faults import Answer
from rotorwatch.rotors.motion.windows import is_whole
from rotorwatch.rotors.signals import as_modelled

STATISTICS = (*TESTS, "known_fault")
_SIGNATURE = STATISTICS.index("signature")
_SAMPLES_AT_ONCE = 10_000


@dataclass(frozen=True)
class Vote:
    """One method's commonest answer over the steady windows."""

    answer: str
    candidates: tuple[str, ...]
    windows: int
    agreeing: int


@dataclass(frozen=True)
class Verdict:
    score: float | None = None
    """The highest statistic so far, as a multiple of its limit."""
    fault: bool | None = None
    """``None`` while too little has been flown to call the aircraft healthy."""
    onset_s: float | None = None
    detected_s: float | None = None
    detected_by: str | None = None
    is_sudden: bool = False
    """Whether the variance, whiteness or bias test has passed its limit."""
    steady_s: float | None = None
    """The end of the first window that was identified."""
    identified: str | None = None
    votes: dict[str, Vote] = field(default_factory=dict)
    assessed_s: float = 0.0
    rotors: tuple[int, ...] = ()
    """The rotor that the motor outputs show to be weak, or those that they cannot tell apart."""
    rotor_position: str | None = None
    extra_output: float | None = None
    """How much harder than usual that motor is driven, against the rest, as a share."""
    vibration_ratio: float | None = None
    """The vibration as a multiple of the usual, on the channel nearest its limit."""


class Scorer:
    """One flight. Memory stays flat, and the answers do not depend on how samples are batched."""

    def __init__(
        self,
        model: Fitted,
        *,
        limits: Floats | None = None,
        is_commanded: Callable[[Floats], Bools] | None = None,
    ) -> None:
        """``is_commanded`` tells, for any times, where a sudden motion was asked for."""
        self._is_commanded = is_commanded
        self._model, self._windows = model, model.windows
        self._limits = model.limits if limits is None else limits
        self._past = model.settings.max_order + 1 + signals.PAST
        self._lookback = 3 * self._windows.signature + self._windows.identification
        kept = self._lookback + self._windows.detection + self._windows.block + self._past
        self._values = np.full((kept, len(model.table.channels)), np.nan)
        self._times = np.full(kept, np.nan)
        self._kept, self._seen, self._decisions = kept, 0, 0
        # The signature's recent terms, each with its block's first sample and its two times.
        self._terms = np.empty((0, len(model.detector.signature.mean)))
        self._blocks = np.empty((0, 3))
        self._peaks = np.full(len(STATISTICS), np.nan)
        self._alarm: tuple[float, float, str] | None = None
        self._onset = self._next_window = self._streak = 0
        self._steady_s: float | None = None
        self._tallies: dict[str, Counter[Answer]] = defaultdict(Counter)

    def push(self, samples: ArrayLike, times_s: ArrayLike | None = None) -> pd.DataFrame:
        """Take samples at the model's rate, shape (samples, channels); NaN marks a break.

        Gives a row for each decision that fell due: ``time_s``, and each of ``STATISTICS`` as a
        multiple of its limit. Without ``times_s``, time counts from the first sample.
        """
        values = np.atleast_2d(np.asarray(samples, dtype=float))
        if values.ndim != 2 or values.shape[1] != self._values.shape[1]:
            names = ", ".join(self._model.table.channels)
            raise ValueError(f"samples need a column for each of {names}, not shape {values.shape}")
        counted = (self._seen + np.arange(len(values))) / self._model.rate_hz
        times = counted if times_s is None else np.atleast_1d(np.asarray(times_s, dtype=float))
        if times.shape != counted.shape:
            raise ValueError("there must be one time for each sample")
        rows = [
            self._take(values[at : at + _SAMPLES_AT_ONCE], times[at : at + _SAMPLES_AT_ONCE])
            for at in range(0, max(len(values), 1), _SAMPLES_AT_ONCE)
        ]
        return pd.DataFrame(np.concatenate(rows), columns=["time_s", *STATISTICS])

    @property
    def verdict(self) -> Verdict:
        """As things stand."""
        assessed_s = self._decisions * self._windows.step / self._model.rate_hz
        if self._alarm is None:
            if np.isnan(self._peaks[_SIGNATURE]):
                return Verdict(assessed_s=assessed_s)
            return Verdict(float(np.nanmax(self._peaks)), False, assessed_s=assessed_s)
        votes = {method: _vote(tally) for method, tally in self._tallies.items()}
        chosen = votes.get(self._model.method)
        return Verdict(
            float(np.nanmax(self._peaks)),
            True,
            *self._alarm,
            is_sudden=bool((self._peaks[:_SIGNATURE] > 1).any()),
            steady_s=self._steady_s,
            identified=chosen.answer if chosen else None,
            votes=votes,
            assessed_s=assessed_s,
        )

    def _take(self, values: Floats, times: Floats) -> Floats:
        step = self._windows.step
        ends = np.arange((self._seen // step + 1) * step, self._seen + len(values) + 1, step)
        self._values = np.concatenate([self._values[-self._kept :], values])
        self._times = np.concatenate([self._times[-self._kept :], times])
        self._seen += len(values)
        ratios = self._detect(ends) if len(ends) else np.empty((0, len(STATISTICS)))
        if self._alarm and len(self._model.states) > 1:
            self._identify()
        return np.column_stack([self._time_of(ends - 1), ratios])

    def _time_of(self, samples: Ints) -> Floats:
        return self._times[samples - self._seen]

    def _around(self, ends: Ints, length: int) -> tuple[Floats, Ints]:
        """The modelled samples that these windows need, and the windows' ends among them."""
        first = int(ends[0]) - length - self._past
        values = as_modelled(self._values[first - self._seen :], self._model.table.turns)
        return values, ends - first

    def _detect(self, ends: Ints) -> Floats:
        detector, windows = self._model.detector, self._windows
        recent = self._around(ends, max(windows.detection, windows.block))
        sudden, terms = window_statistics(detector.model, *recent, windows)
        if self._is_commanded:
            sudden[self._is_commanded(self._time_of(ends - 1))] = np.nan
        has_terms = np.isfinite(terms[:, 0])
        stops, starts = ends[has_terms], ends[has_terms] - windows.block
        new_blocks = np.column_stack([starts, self._time_of(starts), self._time_of(stops - 1)])
        span = detection.span(windows)
        first = min(len(self._terms), span)
        self._terms = np.concatenate([self._terms[-span:], terms[has_terms]])
        self._blocks = np.concatenate([self._blocks[-span:], new_blocks])
        self._decisions += len(stops)

        lasting = np.full(len(ends), np.nan)
        lasting[has_terms] = detector.signature.statistic(self._terms, first, windows)
        streaks = np.where(has_terms, self._resemble(ends), np.nan)
        ratios = np.column_stack([sudden, lasting, streaks]) / self._limits
        self._peaks = np.fmax(self._peaks, np.fmax.reduce(ratios))
        if self._alarm is None and (ratios > 1).any():
            row, test = np.argwhere(ratios > 1)[0]
            self._raise_alarm(
                int(ends[row]), STATISTICS[test], first + int(has_terms[: row + 1].sum())
            )
        return ratios

    def _resemble(self, ends: Ints) -> Floats:
        """The streak as it stood at each of ``ends``."""
        model, windows, before = self._model, self._windows, self._streak
        if len(model.states) == 1:
            return np.full(len(ends), np.nan)
        step = windows.identification_step
        due = np.arange(((ends[0] - windows.step) // step + 1) * step, ends[-1] + 1, step)
        if not len(due):
            return np.full(len(ends), float(before))
        values, at = self._around(due, windows.identification)
        kept = is_whole(values, at, windows.identification + model.settings.max_order)
        odds = model.settings.decisive_odds
        found = [
            before,
            *known_faults.streaks(model.states, values, at[kept], windows, odds, before),
        ]
        self._streak = found[-1]
        return np.array(found, dtype=float)[np.searchsorted(due[kept], ends, "right")]

    def _raise_alarm(self, end: int, test: str, blocks: int) -> None:
        detected_s = onset_s = float(self._time_of(np.array(end - 1)))
        self._onset = end
        if test == "signature":
            oldest = max(blocks - detection.span(self._windows), 0)
            healthy = self._model.detector.signature
            change = healthy.change_point(self._terms[oldest:blocks], self._windows)
            start, start_s, stop_s = self._blocks[oldest + change]
            self._onset, onset_s = int(start), float(stop_s if change else start_s)
        elif test == "known_fault":
            streak = int(self._model.limits[-1]) * self._windows.identification_step
            self._onset = max(end - streak - self._windows.identification, end - self._lookback, 0)
            onset_s = float(self._time_of(np.array(self._onset)))
        self._alarm = onset_s, detected_s, test
        earliest = max(self._onset, end - self._lookback) + self._windows.identification
        step = self._windows.identification_step
        self._next_window = -(-earliest // step) * step

    def _identify(self) -> None:
        model, windows = self._model, self._windows
        ends = np.arange(self._next_window, self._seen + 1, windows.identification_step)
        if not len(ends):
            return
        self._next_window = int(ends[-1]) + windows.identification_step
        values, at = self._around(ends, windows.identification)
        # An aircraft that never settles is in no known steady state, which is an answer too.
        is_due = ends - windows.identification >= self._onset + windows.settle
        is_due |= known_faults.is_steady(model.states, values, at, windows)
        is_due &= is_whole(values, at, windows.identification + model.settings.max_order)
        if is_due.any():
            self._steady_s = self._steady_s or float(self._time_of(ends[is_due] - 1)[0])
            for method, answers in model.identify(values, at[is_due]).items():
                self._tallies[method].update(answers)


def _vote(tally: Counter[Answer]) -> Vote:
    by_name: Counter[str] = Counter()
    for answer, windows in tally.items():
        by_name[answer.name] += windows
    name, agreeing = by_name.most_common(1)[0]
    commonest = next(answer for answer, _ in tally.most_common() if answer.name == name)
    return Vote(name, commonest.candidates, tally.total(), agreeing)
