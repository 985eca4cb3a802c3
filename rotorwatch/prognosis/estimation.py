"""Expectation-maximisation for the hidden semi-Markov model, on failed and suspended histories.

All that is hidden in a history is the *onset*, when the warning state began. So the E step is one
integral over the onset, taken at fixed Gauss nodes between the samples, and needs no recursion.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rotorwatch.core.arrays import Floats, run_starts
from rotorwatch.prognosis import erlang
from rotorwatch.prognosis.emissions import Normal, patterns_of
from rotorwatch.prognosis.hsmm import Hsmm, Series
from rotorwatch.prognosis.sojourns import Sojourns

_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_MIN_PIECES_IN_A_LIFE = 100
_MAX_PATTERNS = 64
"""Rows with a rarer set of missing indicators count as not read, which bounds a step's cost."""
_LEAST_SHARE = 1e-6
_TRIAL_STEPS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    model: Hsmm
    log_likelihoods: list[float]
    """At the start and after each step."""
    has_converged: bool


@dataclass(frozen=True, eq=False)
class _Expectation:
    model: Hsmm
    log_likelihood: float
    onsets: Floats
    """The probability that the onset is at each node."""
    unwarned: Floats
    """For each history, the probability that it had no onset."""


class _Sample:
    """The histories end to end, with the nodes at which an onset is tried."""

    def __init__(self, series: Sequence[Series]) -> None:
        self.ends = np.array([one.end for one in series], dtype=float)
        self.has_failed = np.array([one.has_failed for one in series])
        lengths = np.array([len(one.times) for one in series])
        self.stops, self.size = np.cumsum(lengths), int(lengths.sum())
        self.life_of_row = np.repeat(np.arange(len(series)), lengths)
        self.progress = np.concatenate([one.times / one.end for one in series])
        readings = np.concatenate([one.readings for one in series])
        self.patterns = patterns_of(readings)[:_MAX_PATTERNS]
        early = np.ma.masked_invalid(readings[self.progress <= np.median(self.progress)])
        self.centre = early.mean(axis=0).filled(0)
        spread, overall = early.std(axis=0).filled(0), np.ma.masked_invalid(readings).std(axis=0)
        self.scale = np.where(spread > 0, spread, np.where(overall > 0, overall.filled(1), 1))

        # Interval i of a history ends at its sample i; its last interval ends with the history.
        opens = np.concatenate([np.append(0, one.times) for one in series])
        widths = np.concatenate([np.append(one.times, one.end) for one in series]) - opens
        if (widths < 0).any() or (self.ends <= 0).any():
            raise ValueError("a history's times must rise from 0 to its end")
        life = np.repeat(np.arange(len(series)), lengths + 1)
        pieces = np.ceil(widths * _MIN_PIECES_IN_A_LIFE / self.ends[life] - 1e-9).astype(int)
        piece_of = np.repeat(np.arange(len(widths)), pieces)
        place = np.arange(len(piece_of)) - (np.cumsum(pieces) - pieces)[piece_of]
        interval = np.repeat(piece_of, len(_GAUSS_NODES))
        width = widths[interval] / pieces[interval]
        self.onset_times = opens[interval] + width * np.add.outer(place, _GAUSS_NODES).ravel()
        self.log_widths = np.log(width / len(_GAUSS_NODES))
        self.life_of_node = life[interval]
        self.first_nodes = run_starts(self.life_of_node)
        self.next_row = interval - self.life_of_node
        self.node_has_failed = self.has_failed[self.life_of_node]
        self.spells, self.spell_of = np.unique(
            np.maximum(self.ends[self.life_of_node] - self.onset_times, 1e-9).round(9),
            return_inverse=True,
        )

    def expect(self, model: Hsmm) -> _Expectation:
        healthy, warning = zip(model.sojourns.shapes, model.sojourns.rates, strict=True)
        share = model.sojourns.warning_share
        as_healthy = model.healthy.log_density(self.patterns, self.size)
        ratios = model.warning.log_density(self.patterns, self.size) - as_healthy
        evidence = np.append(0, np.cumsum(ratios))
        onsets = evidence[self.stops][self.life_of_node] - evidence[self.next_row]
        onsets += self.log_widths + np.log(share) + erlang.log_density(self.onset_times, *healthy)
        onsets += np.where(
            self.node_has_failed,
            erlang.log_density(self.spells, *warning)[self.spell_of],
            erlang.log_survival(self.spells, *warning)[self.spell_of],
        )
        unwarned = np.where(
            self.has_failed,
            erlang.log_density(self.ends, *healthy) + np.log(max(1 - share, 1e-300)),
            erlang.log_survival(self.ends, *healthy),
        )
        peak = np.maximum(np.maximum.reduceat(onsets, self.first_nodes), unwarned)
        # Subnormal numbers are slow, and weights so small change nothing.
        onsets = np.exp(np.maximum(onsets - peak[self.life_of_node], -200))
        unwarned = np.exp(unwarned - peak)
        total = np.add.reduceat(onsets, self.first_nodes) + unwarned
        log_likelihood = float(as_healthy.sum() + (peak + np.log(total)).sum())
        return _Expectation(
            model, log_likelihood, onsets / total[self.life_of_node], unwarned / total
        )

    def warning_weights(self, expected: _Expectation) -> Floats:
        is_seen = self.next_row < self.stops[self.life_of_node]
        begun = np.bincount(self.next_row[is_seen], expected.onsets[is_seen], self.size).cumsum()
        before_life = np.append(0, begun)[np.append(0, self.stops[:-1])]
        return (begun - before_life[self.life_of_row]).clip(0, 1)

    def stays(self, expected: _Expectation) -> tuple[erlang.Stays, erlang.Stays]:
        failed, onsets, unwarned = self.has_failed, expected.onsets, expected.unwarned
        healthy = erlang.Stays.of(
            np.append(self.onset_times, self.ends[failed]),
            np.append(onsets, unwarned[failed]),
            self.ends[~failed],
            unwarned[~failed],
        )
        ended, still_open = (
            np.bincount(self.spell_of, onsets * is_kind, len(self.spells)).astype(float)
            for is_kind in (self.node_has_failed, ~self.node_has_failed)
        )
        return healthy, erlang.Stays.of(self.spells, ended, self.spells, still_open)

    def first_guess(self, shape: int, is_rate_shared: bool) -> Hsmm:
        is_late = (self.progress > 0.7) & self.has_failed[self.life_of_row]
        blank = Normal(self.centre, np.diag(self.scale**2))
        healthy, warning = (
            blank.refitted(self.patterns, rows.astype(float), self.scale)
            for rows in (self.progress <= 0.5, is_late)
        )
        rate = shape / self.ends[self.has_failed].mean()
        rates = (2 * rate, 2 * rate) if is_rate_shared else (rate / 0.7, rate / 0.3)
        return Hsmm(Sojourns((shape, shape), rates, 0.9), healthy, warning)


def log_likelihood(model: Hsmm, series: Sequence[Series]) -> float:
    return _Sample(series).expect(model).log_likelihood


def fit_hsmm(
    series: Sequence[Series],
    *,
    max_shape: int = 30,
    is_rate_shared: bool = False,
    tolerance: float = 1e-2,
    max_steps: int = 300,
) -> Fit:
    """Estimate every parameter. ``max_shape=1`` gives the exponential hidden Markov model.

    It stops when neither a step nor a trial of the neighbouring shapes raises the log likelihood
    by ``tolerance``. The trials matter because a whole number cannot move by small steps.
    """
    if not any(one.has_failed for one in series):
        raise ValueError("at least one history must end in failure")
    sample = _Sample(series)

    def step(expected: _Expectation, shape_limit: int | None) -> _Expectation:
        return sample.expect(_maximised(sample, expected, shape_limit, is_rate_shared))

    def trials(model: Hsmm) -> Iterator[_Expectation]:
        for sojourns in _reshaped(model.sojourns, max_shape, is_rate_shared):
            trial = sample.expect(model.with_sojourns(sojourns))
            for _ in range(_TRIAL_STEPS):
                before, trial = trial.log_likelihood, step(trial, None)
                yield trial
                if trial.log_likelihood - before < tolerance:
                    break

    current = sample.expect(sample.first_guess(min(2, max_shape), is_rate_shared))
    trace, has_converged = [current.log_likelihood], False
    while len(trace) <= max_steps and not has_converged:
        current = step(current, max_shape)
        enough = trace[-1] + tolerance
        if current.log_likelihood < enough:
            better = next((t for t in trials(current.model) if t.log_likelihood > enough), None)
            current, has_converged = better or current, better is None
        trace.append(current.log_likelihood)
    return Fit(current.model, trace, has_converged)


def _maximised(
    sample: _Sample, expected: _Expectation, max_shape: int | None, is_rate_shared: bool
) -> Hsmm:
    """Equations 14, 15 and 17. With no ``max_shape`` the shapes stay as they are."""

    def alternatives(shapes: erlang.Shapes) -> Iterator[erlang.Shapes]:
        return erlang.neighbours(shapes, max_shape) if max_shape else iter(())

    model, stays = expected.model, sample.stays(expected)
    before = model.sojourns
    if is_rate_shared:
        shapes, rate = erlang.improved(stays, before.shapes, before.rates[0], alternatives)
        rates = [rate, rate]
    else:
        found = [
            erlang.improved([state], (shape,), rate, alternatives)
            for state, shape, rate in zip(stays, before.shapes, before.rates, strict=True)
        ]
        shapes, rates = found[0][0] + found[1][0], [rate for _, rate in found]
    warned = expected.onsets.sum()
    share = warned / (warned + expected.unwarned[sample.has_failed].sum())
    share = float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
    weights = sample.warning_weights(expected)
    return Hsmm(
        Sojourns((shapes[0], shapes[1]), (rates[0], rates[1]), share),
        model.healthy.refitted(sample.patterns, 1 - weights, sample.scale),
        model.warning.refitted(sample.patterns, weights, sample.scale),
    )


def _reshaped(sojourns: Sojourns, max_shape: int, is_rate_shared: bool) -> Iterator[Sojourns]:
    """The neighbouring shapes, with rates that keep the mean times."""
    for healthy, warning in erlang.neighbours(sojourns.shapes, max_shape):
        if is_rate_shared:
            rates = ((healthy + warning) / sum(sojourns.means),) * 2
        elif healthy == sojourns.shapes[0] or warning == sojourns.shapes[1]:
            rates = healthy / sojourns.means[0], warning / sojourns.means[1]
        else:
            continue
        yield replace(sojourns, shapes=(healthy, warning), rates=rates)
