"""The sensitivity of IAC and BAR to the settings (the paper's Table 8)."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.sections import parse_section
from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.metrics import COUNTS, Windows, with_rates
from rotorwatch.thresholds.model import METHODS, ThresholdModel, completed
from rotorwatch.thresholds.paper.fixed import DensityThresholds
from rotorwatch.thresholds.paper.flight_state import Screening, raised, saturation
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Verdicts

SWEPT = ("pca_cutoff", "trimming", "alpha", "false_alarm_rate")
MAX_SETTINGS = 2000
_PAPER_CHANGES = (("pca_cutoff", 95.0), ("pca_cutoff", 99.0), ("trimming", 95.0), ("alpha", 0.7))
_OTHER_RATES = (0.0001, 0.01)
Follow = Callable[[int, ComponentHistory, Verdicts], None]


@dataclass(frozen=True)
class Trial:
    """One row of the table."""

    method: str
    label: str
    settings: Settings

    @property
    def swept(self) -> dict[str, float | None]:
        used = METHODS[self.method].setting_names
        return {name: getattr(self.settings, name) if name in used else None for name in SWEPT}


def plan_trials(
    base: Settings,
    *,
    pca_cutoff: Sequence[float] | None = None,
    trimming: Sequence[float] | None = None,
    alpha: Sequence[float] | None = None,
    false_alarm_rate: Sequence[float] | None = None,
) -> list[Trial]:
    """``flight_state`` at every combination of its values, and ``conditioned`` at each rate.

    With no values: every method as configured, the paper's one-at-a-time changes, and two rates.
    """
    axes = {"pca_cutoff": pca_cutoff, "trimming": trimming, "alpha": alpha}
    given = {name: list(dict.fromkeys(values)) for name, values in axes.items() if values}
    rates = list(dict.fromkeys(false_alarm_rate or ()))
    if (math.prod(map(len, given.values())) if given else 0) + len(rates) > MAX_SETTINGS:
        raise ConfigurationError(f"a sweep takes at most {MAX_SETTINGS:,} settings")
    trials, changes = [], []
    if given:
        changes = [dict(zip(given, row, strict=True)) for row in itertools.product(*given.values())]
    elif not rates:
        trials = [_trial(name, base, {}) for name in METHODS]
        changes = [{name: value} for name, value in _PAPER_CHANGES if getattr(base, name) != value]
        rates = [rate for rate in _OTHER_RATES if rate != base.false_alarm_rate]
    trials += [_trial("flight_state", base, change) for change in changes]
    trials += [_trial("conditioned", base, {"false_alarm_rate": rate}) for rate in rates]
    return sorted(trials, key=lambda trial: list(METHODS).index(trial.method))


def _trial(method: str, base: Settings, changes: dict[str, Any]) -> Trial:
    settings = parse_section(Settings, base.model_dump() | changes, source="sweep", place="")
    label = " ".join(f"{name}={value:g}" for name, value in changes.items()) or "baseline"
    return Trial(method, label, settings)


class Sweep:
    """Adds up each trial's counts over the histories that it is shown."""

    def __init__(
        self, trials: Sequence[Trial], follow: Follow | None = None, *, in_full: bool = False
    ) -> None:
        """``follow`` is shown each trial's verdicts: for ``flight_state``, only ``in_full``."""
        self.trials, self._follow, self._in_full = trials, follow, in_full
        self._counts = np.zeros((len(trials), len(COUNTS)), dtype=np.int64)
        self._caught: dict[tuple[object, ...], np.ndarray] = {}
        """For each fault, whether each trial caught it. One on a whole gearbox is there once."""

    def add(self, history: ComponentHistory, windows: Windows) -> None:
        self._flags = [
            self._caught.setdefault(
                (f.aircraft, f.timestamp, f.recorded_on or len(self._caught)),
                np.zeros(len(self.trials), dtype=bool),
            )
            for f in windows.faults
        ]
        shared, conditioned = defaultdict(list), []
        for row, trial in enumerate(self.trials):
            if trial.method == "flight_state" and not self._in_full:
                shared[trial.settings.trimming].append(row)
            elif trial.method == "conditioned":
                conditioned.append(row)
            else:
                model = ThresholdModel(trial.method)
                model.learn(history, trial.settings)
                self._count(row, history, windows, model.judge(history))
        if shared:
            self._add_flight_state(history, windows, list(shared.values()))
        if conditioned:
            method = ConditionedThresholds(self.trials[conditioned[0]].settings).fit(history.levels)
            rates = [self.trials[row].settings.false_alarm_rate for row in conditioned]
            every = method.judge_at(history.levels, rates)
            for row, found in zip(conditioned, every, strict=True):
                method.settings = self.trials[row].settings
                self._count(row, history, windows, completed(method, history, found, method.judge))

    def _count(
        self, row: int, history: ComponentHistory, windows: Windows, verdicts: Verdicts
    ) -> None:
        alarms, is_judged = verdicts.alarms, verdicts.is_judged
        if self._follow:
            self._follow(row, history, verdicts)
        self._counts[row] += windows.count(alarms, is_judged).sum()
        for flags, fault in zip(self._flags, windows.faults, strict=True):
            flags[row] |= alarms[fault.window].any()

    def _add_flight_state(
        self, history: ComponentHistory, windows: Windows, groups: list[list[int]]
    ) -> None:
        # Any method that needs only history tells which indicators have enough of it.
        plain = DensityThresholds(self.trials[0].settings).fit(history).judge(history)
        judged = windows.count(plain.alarms, plain.is_judged).sum()
        is_usable = ~np.isnan(plain.base_thresholds)
        starts, stops = (
            [getattr(f.window, end) for f in windows.faults] for end in ("start", "stop")
        )
        for rows in groups:
            for row, operations in self._alarming_operations(history, rows, is_usable):
                caught = np.searchsorted(operations, stops) > np.searchsorted(operations, starts)
                self._counts[row] += (
                    judged["window_operations"], windows.in_window[operations].sum(),
                    judged["background_operations"], windows.in_background[operations].sum(),
                    len(operations),
                )  # fmt: skip
                for flags, is_caught in zip(self._flags, caught, strict=True):
                    flags[row] |= is_caught

    def _alarming_operations(
        self, history: ComponentHistory, rows: list[int], is_usable: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """For trials with one trimming: the operation of each alarm, in order."""
        screening = Screening(history, self.trials[rows[0]].settings)
        if screening.space is None:
            return
        by_cutoff = defaultdict(list)
        for row in rows:
            by_cutoff[self.trials[row].settings.pca_cutoff].append(row)
        for percentile, same_cutoff in by_cutoff.items():
            cutoff = screening.error_cutoff(percentile)
            threshold = np.where(is_usable, screening.re_estimate(cutoff), np.nan)
            # Alpha only ever raises a threshold, so only values over the plain one can alarm.
            operations, columns = np.nonzero(history.peaks > threshold)
            settings = self.trials[same_cutoff[0]].settings
            unusual = saturation(screening.errors, cutoff, history.acquisitions, settings)[
                operations
            ]
            peaks = history.peaks[operations, columns]
            for row in same_cutoff:
                weights = self.trials[row].settings.alpha * unusual
                yield row, operations[peaks > raised(threshold[columns], weights)]

    def table(self) -> pd.DataFrame:
        """For each trial: method, setting, ``SWEPT``, iac, bar, faults and faults_caught."""
        rates = with_rates(pd.DataFrame(self._counts, columns=COUNTS)).assign(
            faults=len(self._caught), faults_caught=sum(self._caught.values())
        )
        trials = pd.DataFrame(
            {"method": trial.method, "setting": trial.label, **trial.swept} for trial in self.trials
        ).astype(dict.fromkeys(SWEPT, float))
        return trials.join(rates[["iac", "bar", "faults", "faults_caught", "window_share"]])
