"""IAC and BAR (the paper's section 4.5.4), with faults caught and lead time beside them.

IAC, the in-window alarm concentration, is the share of a fault's window that alarms. BAR, the
background alarm rate, is the share of the other operations that alarm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools, Ints
from rotorwatch.core.history import FAULT_EVENTS, ComponentHistory, records_of
from rotorwatch.thresholds.settings import Settings

SCORING_SETTINGS = {"window_operations", "warm_up_operations"}
COUNTS = [
    "window_operations",
    "window_alarms",
    "background_operations",
    "background_alarms",
    "alarms",
]
Columns = dict[str, list[Any]]
"""A small table. A fleet has hundreds, and a frame for each would cost more than its figures."""
_FAULT_COLUMNS = {
    "aircraft": "str",
    "timestamp": "datetime64[us]",
    "lead_operations": "int64",
    "recorded_on": "str",
    "type": "str",
    "component": "str",
}
_LEAD_GAP = 2
"""A run of alarms survives this many quiet operations, when tracing back to where it began."""


@dataclass(frozen=True)
class Fault:
    aircraft: str
    timestamp: np.datetime64
    window: slice
    earliest: int
    """The failed part's first operation; no alarm before it is a warning of this fault."""
    recorded_on: str | None = None
    """The gearbox, assembly or aircraft, for a fault that all its parts share."""


@dataclass(frozen=True)
class Windows:
    """Which operations count toward which rate."""

    faults: Sequence[Fault]
    in_window: Bools
    in_background: Bools

    @classmethod
    def of(cls, history: ComponentHistory, events: pd.DataFrame, settings: Settings) -> Self:
        """``events`` has aircraft, timestamp, event and, optionally, onset."""
        acquisitions = history.acquisitions
        size = len(acquisitions.starts)
        age = np.arange(size) - acquisitions.aircraft_starts[acquisitions.aircraft_of]
        in_window, is_excluded = np.zeros(size, dtype=bool), age < settings.warm_up_operations
        faults = []
        for event in records_of(events, FAULT_EVENTS):
            span = acquisitions.spans.get(event["aircraft"], slice(0, 0))
            times, found = acquisitions.operation_times[span], event["timestamp"]
            stop = span.start + int(np.searchsorted(times, found, side="right"))
            if stop == span.start:
                continue
            window = slice(max(span.start, stop - settings.window_operations), stop)
            in_window[window] = True
            if not pd.isna(onset := event.get("onset", pd.NaT)):
                is_excluded[span.start + np.searchsorted(times, onset) : stop] = True
            starts = history.installation_starts
            earliest = min(int(starts[np.searchsorted(starts, stop) - 1]), window.start)
            named = event.get("component", history.component)
            whole = None if named == history.component else named
            faults.append(Fault(event["aircraft"], found, window, earliest, whole))
        return cls(faults, in_window, ~in_window & ~is_excluded)

    def count(self, alarms: Bools, is_judged: Bools) -> pd.DataFrame:
        """``COUNTS`` for each indicator."""
        return pd.DataFrame(self.tally(alarms, is_judged))

    def tally(self, alarms: Bools, is_judged: Bools) -> dict[str, Ints]:
        counts = [
            [np.count_nonzero(column & where) for column in flags.T]
            for where in (self.in_window, self.in_background)
            for flags in (is_judged, alarms)
        ]
        counts.append([np.count_nonzero(column) for column in alarms.T])
        return dict(zip(COUNTS, np.array(counts), strict=True))

    def lead_times(self, alarms: Bools) -> np.ndarray:
        """Shape (faults, indicators): operations of warning, the last included; 0 for a miss.

        The warning starts at the window's first alarm, or earlier if that alarm continues a run.
        """
        leads = np.zeros((len(self.faults), alarms.shape[1]), dtype=int)
        for row, fault in enumerate(self.faults):
            before = alarms[fault.earliest : fault.window.stop]
            age = np.arange(len(before))[:, None]
            latest = np.maximum.accumulate(np.where(before, age, -_LEAD_GAP - 2), axis=0)
            previous = np.vstack([np.full((1, before.shape[1]), -_LEAD_GAP - 2), latest[:-1]])
            run_start = np.maximum.accumulate(
                np.where(before & (age - previous > _LEAD_GAP + 1), age, 0), axis=0
            )
            window = alarms[fault.window]
            first = fault.window.start - fault.earliest + window.argmax(axis=0)
            start = run_start[first, np.arange(before.shape[1])]
            leads[row] = np.where(window.any(axis=0), len(before) - start, 0)
        return leads


@dataclass(frozen=True)
class Measurement:
    """One method on one history."""

    series_columns: Columns
    """For each indicator: its names, ``COUNTS``, faults, faults_caught and lead_operations."""
    fault_columns: Columns
    """For each fault: type, component, aircraft, timestamp, and its lead on any indicator."""

    @property
    def series(self) -> pd.DataFrame:
        return series_frame(self.series_columns)

    @property
    def faults(self) -> pd.DataFrame:
        return faults_frame(self.fault_columns)


def series_frame(columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    # NaN comes back from a checkpoint's JSON as None.
    return frame.astype({name: float for name in ("lead_operations", "threshold") if name in frame})


def faults_frame(columns: Columns) -> pd.DataFrame:
    return pd.DataFrame(columns, columns=list(_FAULT_COLUMNS), dtype=object).astype(_FAULT_COLUMNS)


def measure(
    history: ComponentHistory, windows: Windows, alarms: Bools, is_judged: Bools
) -> Measurement:
    leads = windows.lead_times(np.column_stack([alarms, alarms.any(axis=1)]))
    width, faults = len(history.indicators), windows.faults
    series = {name: counts.tolist() for name, counts in windows.tally(alarms, is_judged).items()}
    series |= {
        "type": [history.type] * width,
        "component": [history.component] * width,
        "indicator": list(history.indicators),
        "faults": [len(faults)] * width,
        "faults_caught": (leads[:, :-1] > 0).sum(axis=0).tolist(),
        "lead_operations": [_median_lead(column) for column in leads[:, :-1].T],
    }
    rows = [
        (each.aircraft, each.timestamp, lead, each.recorded_on, history.type, history.component)
        for each, lead in zip(faults, leads[:, -1].tolist(), strict=True)
    ]
    return Measurement(
        series, {name: [row[at] for row in rows] for at, name in enumerate(_FAULT_COLUMNS)}
    )


def with_rates(counts: pd.DataFrame) -> pd.DataFrame:
    """Add iac, bar and window_share. A rate with nothing to count is undefined, not zero."""
    return counts.assign(**_rates({name: counts[name].to_numpy(float) for name in COUNTS}))


def _rates(counts: Mapping[str, Any]) -> dict[str, Any]:
    def share(part: str, whole: str) -> Any:
        return counts[part] / np.where(counts[whole] > 0, counts[whole], np.nan)

    has_window = counts["window_operations"] > 0
    return {
        "iac": share("window_alarms", "window_operations"),
        "bar": share("background_alarms", "background_operations"),
        "window_share": np.where(has_window, share("window_alarms", "alarms"), np.nan),
    }


def overall(series: pd.DataFrame, faults: pd.DataFrame) -> dict[str, float]:
    """Pooled over every series. A fault is caught if any indicator alarms in its window."""
    totals = _rates({name: series[name].sum() for name in COUNTS})
    is_shared = faults.reindex(columns=["recorded_on"])["recorded_on"].notna()
    leads = faults.loc[~is_shared, "lead_operations"].to_numpy()
    if is_shared.any():  # a fault on a whole is one, whichever of its parts warned
        wholes = faults[is_shared].groupby(["aircraft", "timestamp", "recorded_on"])
        leads = np.r_[leads, wholes["lead_operations"].max()]
    return {
        "iac": float(totals["iac"]),
        "bar": float(totals["bar"]),
        "faults": len(leads),
        "faults_caught": int((leads > 0).sum()),
        "lead_operations": _median_lead(leads),
        "window_share": float(totals["window_share"]),
    }


def _median_lead(leads: np.ndarray) -> float:
    return float(np.median(leads[leads > 0])) if leads.any() else np.nan
