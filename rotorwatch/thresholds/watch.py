"""Follows the alerting method over the fleet, for the alerts and each aircraft's page."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rotorwatch.core.content import Section, Table
from rotorwatch.core.outcome import Coverage, Finding
from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.core.wording import figure, listing
from rotorwatch.thresholds import trends
from rotorwatch.thresholds.evidence import Evidence
from rotorwatch.thresholds.findings import find
from rotorwatch.thresholds.verdicts import Status

_RECENT_OPERATIONS = 5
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
        self.thresholds: dict[tuple[str, str, str], tuple[float, float]] = {}
        """Type, component and indicator, to the threshold and its margin over normal readings."""

    def add(self, evidence: Evidence, to_beat: Mapping[str, float] | None = None) -> None:
        """``to_beat`` is the ``nearest_severities`` of the watch that will merge this one."""
        history = evidence.history
        self._findings += find(evidence, self._settings)
        for name, threshold, margin in zip(
            history.indicators, evidence.verdicts.base_thresholds, evidence.margins, strict=True
        ):
            if np.isfinite(threshold):
                self.thresholds[history.type, history.component, name] = threshold, margin
        for aircraft, span in history.acquisitions.spans.items():
            coverage = _coverage(evidence, aircraft, span)
            self.coverage.append(coverage)
            least = (to_beat or {}).get(aircraft, -np.inf)
            self._note_latest(evidence, aircraft, span.stop - 1, coverage.detail, least)

    def nearest_severities(self) -> dict[str, float]:
        return {aircraft: nearest.severity for aircraft, nearest in self._nearest.items()}

    def merge(self, other: "Watch") -> None:
        self._findings += other._findings
        self.coverage += other.coverage
        self.thresholds |= other.thresholds
        for aircraft, rows in other._rows.items():
            self._rows[aircraft] += rows
        for aircraft, nearest in other._nearest.items():
            if aircraft not in self._nearest or nearest.severity > self._nearest[aircraft].severity:
                self._nearest[aircraft] = nearest

    def _note_latest(
        self, evidence: Evidence, aircraft: str, row: int, remark: str, to_beat: float
    ) -> None:
        history, verdicts = evidence.history, evidence.verdicts
        if not evidence.is_trusted[row].any():
            self._rows[aircraft].append([history.component, None, None, None, None, remark])
            return
        column = int(np.argmax(np.where(evidence.is_trusted[row], evidence.severity[row], -np.inf)))
        severity = float(evidence.severity[row, column])
        reading, threshold = (
            float(verdicts.values[row, column]),
            float(verdicts.thresholds[row, column]),
        )
        self._rows[aircraft].append(
            [
                history.component,
                history.indicators[column],
                reading,
                threshold,
                round(severity, 2),
                remark,
            ]
        )
        if aircraft in self._nearest:
            to_beat = max(to_beat, self._nearest[aircraft].severity)
        if severity > to_beat:
            rows = trends.shown_operations(evidence, aircraft, row)
            self._nearest[aircraft] = _Nearest(
                severity, trends.Trend.of(evidence, aircraft, column, rows)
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


def _coverage(evidence: Evidence, aircraft: str, span: slice) -> Coverage:
    history, verdicts, last = evidence.history, evidence.verdicts, span.stop - 1
    recent = slice(max(span.start, span.stop - _RECENT_OPERATIONS), span.stop)
    is_watched = evidence.is_trusted[recent].any(axis=0)
    is_read = np.logical_or.reduce(~np.isnan(verdicts.values[recent]))
    unjudged = defaultdict(list)
    for name, why, read in zip(history.indicators, verdicts.status, is_read, strict=True):
        if read and why is not Status.OK:
            unjudged[why].append(name)
    faults = (fault for fault in evidence.sensor_faults if fault.aircraft == aircraft)
    faulty = [str(fault.indicator) for fault in faults if fault.is_current]
    is_learning = (
        verdicts.is_learning is not None and (verdicts.is_learning[last] & is_watched).any()
    )
    acquisitions = history.acquisitions
    remarks = {
        **{f"{listing(names)}: {why.replace('_', ' ')}": True for why, names in unjudged.items()},
        f"{listing(faulty)}: sensor fault": faulty,
        "held to the fleet's limit until it has a baseline of its own": is_learning,
        "last flown in a flight state outside what was learned": (
            verdicts.is_unfamiliar is not None and verdicts.is_unfamiliar[last]
        ),
        "no flight state": not acquisitions.has_state[acquisitions.starts[recent]].any(),
    }
    # A constant indicator beside live ones, such as a counter at zero, leaves no gap.
    gaps = unjudged.keys() - {Status.CONSTANT}
    status: Any = "monitored"
    if is_learning or Status.TOO_LITTLE_HISTORY in gaps:
        status = "learning"
    elif gaps or faulty or not is_watched.any():
        status = "not_assessed"
    return Coverage(
        aircraft=aircraft,
        subject=history.component,
        status=status,
        last_data=acquisitions.operation_times[last],
        detail="; ".join(remark for remark, applies in remarks.items() if applies),
    )
