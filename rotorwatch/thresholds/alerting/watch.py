"""Follows the alerting method over the fleet, for the alerts and each aircraft's page."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.content import Section, Table
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.outcome import Coverage, Finding
from rotorwatch.core.text.wording import figure, listing
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.thresholds.alerting import trends
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.findings import find
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.verdicts import Health, Status

_RECENT_OPERATIONS = 5


def coverage_of(evidence: Evidence) -> Iterator[Coverage]:
    """In the order of the history's aircraft."""
    history, verdicts = evidence.history, evidence.verdicts
    acquisitions = history.acquisitions
    last = acquisitions.newest_operations
    recent = np.maximum(
        last[:, None] - np.arange(_RECENT_OPERATIONS), acquisitions.aircraft_starts[:, None]
    )
    watched = evidence.is_trusted[recent].any(axis=1)
    is_watched, is_read = watched.any(axis=1), ~np.isnan(verdicts.values[recent]).all(axis=1)
    has_state = acquisitions.has_state[acquisitions.starts[recent]].any(axis=1)
    is_learning = is_unfamiliar = np.zeros(len(last), dtype=bool)
    if verdicts.is_learning is not None:
        is_learning = (verdicts.is_learning[last] & watched).any(axis=1)
    if verdicts.is_unfamiliar is not None:
        is_unfamiliar = verdicts.is_unfamiliar[last]
    columns = [column for column, why in enumerate(verdicts.status) if why is not Status.OK]
    faulty = defaultdict(list)
    for fault in evidence.sensor_faults:
        if fault.is_current:
            faulty[fault.aircraft].append(str(fault.indicator))
    times = acquisitions.operation_times[last].tolist()
    for at, aircraft in enumerate(acquisitions.spans):
        unjudged = defaultdict(list)
        for column in columns:
            if is_read[at, column]:
                unjudged[verdicts.status[column]].append(history.indicators[column])
        remarks = [f"{listing(names)}: {why.replace('_', ' ')}" for why, names in unjudged.items()]
        remarks += [f"{listing(faulty[aircraft])}: sensor fault"] if aircraft in faulty else []
        states = {
            "its baseline is not complete, so its limits are wider": is_learning[at],
            "last flown in a flight state outside what was learned": is_unfamiliar[at],
            "no flight state": not has_state[at],
        }
        # A constant indicator beside live ones, such as a counter at zero, leaves no gap.
        gaps = unjudged.keys() - {Status.CONSTANT}
        status: Any = "monitored"
        if is_learning[at] or Status.TOO_LITTLE_HISTORY in gaps:
            status = "learning"
        elif gaps or aircraft in faulty or not is_watched[at]:
            status = "not_assessed"
        yield Coverage(
            aircraft=aircraft,
            subject=history.component,
            status=status,
            last_data=times[at],
            detail="; ".join([*remarks, *(state for state, holds in states.items() if holds)]),
        )


def _sensitivity(history: ComponentHistory, health: Health) -> pd.DataFrame:
    aircraft, columns = np.nonzero(np.isfinite(health.smallest_changes).all(axis=0))
    normal, smallest, sudden = health.smallest_changes[:, aircraft, columns]
    return pd.DataFrame(
        {
            "aircraft": np.array(list(history.acquisitions.spans))[aircraft],
            "component": history.component,
            "indicator": np.array(history.indicators)[columns],
            "normal": normal,
            "smallest_change": smallest,
            "operations": constants.LONG_WINDOWS * health.window,
            "sudden_change": sudden,
        }
    )


_COLUMNS = ["Component", "Nearest its limit", "Reading", "Threshold", "Evidence / limit", "Remark"]


@dataclass(frozen=True)
class _Nearest:
    """The chart for an aircraft's page: of whichever series is nearest its limit."""

    severity: float
    trend: trends.Trend


class Watch:
    def __init__(self, settings: EpisodeSettings) -> None:
        self._settings = settings
        self._findings: list[Finding] = []
        self._rows: dict[str, list[list[Any]]] = defaultdict(list)
        self._nearest: dict[str, _Nearest] = {}
        self.coverage: list[Coverage] = []
        self.sensitivity: list[pd.DataFrame] = []
        self.thresholds: dict[tuple[str, str, str], tuple[float, float]] = {}
        """Type, component and indicator, to the threshold and its margin over normal readings."""

    def add(self, evidence: Evidence) -> None:
        history = evidence.history
        self._findings += find(evidence, self._settings)
        for name, threshold, margin in zip(
            history.indicators, evidence.verdicts.base_thresholds, evidence.margins, strict=True
        ):
            if np.isfinite(threshold):
                self.thresholds[history.type, history.component, name] = threshold, margin
        coverage = list(coverage_of(evidence))
        self.coverage += coverage
        if evidence.verdicts.health:
            self.sensitivity.append(_sensitivity(history, evidence.verdicts.health))
        self._note_latest(evidence, coverage)

    def merge(self, other: "Watch") -> None:
        self._findings += other._findings
        self.coverage += other.coverage
        self.sensitivity += other.sensitivity
        self.thresholds |= other.thresholds
        for aircraft, rows in other._rows.items():
            self._rows[aircraft] += rows
        for aircraft, nearest in other._nearest.items():
            if aircraft not in self._nearest or nearest.severity > self._nearest[aircraft].severity:
                self._nearest[aircraft] = nearest

    def _note_latest(self, evidence: Evidence, coverage: list[Coverage]) -> None:
        history, verdicts = evidence.history, evidence.verdicts
        rows = history.acquisitions.newest_operations
        severities = np.where(evidence.is_trusted[rows], evidence.severity[rows], -np.inf)
        columns = severities.argmax(axis=1)
        latest = zip(
            coverage,
            rows.tolist(),
            columns.tolist(),
            severities.max(axis=1).tolist(),
            verdicts.values[rows, columns].tolist(),
            verdicts.thresholds[rows, columns].tolist(),
            strict=True,
        )
        for own, row, column, severity, reading, threshold in latest:
            aircraft = own.aircraft
            cells: list[Any] = [None] * 4
            if severity > -np.inf:
                cells = [history.indicators[column], reading, threshold, round(severity, 2)]
            self._rows[aircraft].append([history.component, *cells, own.detail])
            nearest = self._nearest[aircraft].severity if aircraft in self._nearest else -np.inf
            if severity > nearest:
                shown = trends.shown_operations(evidence, aircraft, row)
                self._nearest[aircraft] = _Nearest(
                    severity, trends.Trend.of(evidence, aircraft, column, shown)
                )

    def findings(self) -> list[Finding]:
        return self._findings

    def aircraft_sections(self) -> list[Section]:
        sections = []
        for aircraft, rows in self._rows.items():
            ranked = sorted(rows, key=lambda row: -np.inf if row[4] is None else -row[4])
            table = Table(title="At the latest operation", columns=_COLUMNS, rows=ranked)
            charts = [self._nearest[aircraft].trend.chart()] if aircraft in self._nearest else []
            sections.append(Section(title="Indicators", aircraft=aircraft, blocks=[*charts, table]))
        return sections

    def moved_since(self, earlier: dict[tuple[str, str, str], float]) -> list[str]:
        """A sentence for each threshold that has moved materially, the largest move first."""
        moves = [
            (abs(threshold - earlier[key]) / margin, key, threshold)
            for key, (threshold, margin) in self.thresholds.items()
            if key in earlier and margin > 0
        ]
        return [
            f"The threshold for {key[2]} on {key[1]} ({key[0]}) moved from "
            f"{figure(earlier[key], 5)} to {figure(threshold, 5)}."
            for share, key, threshold in sorted(moves, reverse=True)
            if share > self._settings.material_change
        ]
