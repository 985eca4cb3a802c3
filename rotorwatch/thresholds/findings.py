"""Puts episodes and sensor faults into words."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rotorwatch.core.content import Chart
from rotorwatch.core.outcome import Finding
from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.core.wording import count, figure, listing
from rotorwatch.signals.sensors import QualityFlag
from rotorwatch.thresholds import trends
from rotorwatch.thresholds.episodes import AlarmEpisode, find_episodes, find_leaps, is_renewed_since
from rotorwatch.thresholds.evidence import Evidence

_TREND_OPERATIONS = 20
_LONGEST_FORECAST = 200


def find(evidence: Evidence, settings: EpisodeSettings) -> Iterator[Finding]:
    showing = set()
    for episode in find_episodes(evidence, settings):
        yield _component_finding(evidence, episode, settings)
        showing |= set() if episode.ended else {episode.aircraft}
    for aircraft, operation, column in find_leaps(evidence, settings):
        if aircraft not in showing:
            showing.add(aircraft)
            yield _leap_finding(evidence, aircraft, operation, column)
    for fault in evidence.sensor_faults:
        yield _sensor_finding(evidence, fault)


def _component_finding(
    evidence: Evidence, episode: AlarmEpisode, settings: EpisodeSettings
) -> Finding:
    times = evidence.history.acquisitions.operation_times
    # A red one that has gone quiet stays on the list, and needs its charts as well.
    is_shown = not episode.ended or (episode.level, episode.ended) == ("red", "cleared")
    return Finding(
        aircraft=episode.aircraft,
        subject=evidence.history.component,
        level=episode.level,
        first_seen=times[episode.operations[0]],
        last_seen=times[episode.operations[-1]],
        reason=_reason(evidence, episode),
        advice=_advice(evidence, episode, settings),
        ended=episode.ended,
        severity=episode.severity,
        evidence=_figures(evidence, episode),
        charts=_charts(evidence, episode) if is_shown else [],
    )


def _leap_finding(evidence: Evidence, aircraft: str, operation: int, column: int) -> Finding:
    history, value = evidence.history, evidence.verdicts.values[operation, column]
    name, time = history.indicators[column], history.acquisitions.operation_times[operation]
    usual = evidence.fleet_band[1, column]
    digits = _digits_to_tell_apart(value, usual)
    rows = trends.shown_operations(evidence, aircraft, operation)
    return Finding(
        aircraft=aircraft,
        subject=history.component,
        level="amber",
        first_seen=time,
        last_seen=time,
        reason=f"{name} leapt to {figure(value, digits)} from about {figure(usual, digits)}, far "
        "beyond any spike in the fleet. It is one reading so far.",
        advice="Take another reading before the next flight",
        ended="maintained" if is_renewed_since(evidence, aircraft, operation) else None,
        evidence={name: f"{figure(value, digits)} at the newest operation"},
        charts=[trends.trend_chart(evidence, aircraft, column, rows)],
    )


def _latest_alarm(evidence: Evidence, episode: AlarmEpisode, column: int) -> int:
    return int(episode.operations[evidence.alarms[episode.operations, column]][-1])


def _reason(evidence: Evidence, episode: AlarmEpisode) -> str:
    verdicts, names, column = evidence.verdicts, evidence.history.indicators, episode.columns[0]
    row = _latest_alarm(evidence, episode, column)
    value, threshold = verdicts.values[row, column], verdicts.thresholds[row, column]
    if verdicts.expected is not None:
        expected = verdicts.expected[row, column]
        digits = _digits_to_tell_apart(value, expected)
        against = f"where {figure(expected, digits)} is normal"
        if verdicts.is_stateless is None or not verdicts.is_stateless[row]:
            against += " for the flight state"
    else:
        digits = _digits_to_tell_apart(value, threshold)
        against = f"against a threshold of {figure(threshold, digits)}"
    alarms = int(evidence.alarms[episode.operations, column].sum())
    span = int(episode.operations[-1] - episode.operations[0]) + 1
    extent = f"past its limit in {alarms:,} of {count(span, 'operation')}"
    others = [names[other] for other in episode.columns[1:]]
    support = f" {listing(others)} {'agrees' if len(others) == 1 else 'agree'}." if others else ""
    return f"{names[column]} read {figure(value, digits)} {against}; {extent}.{support}"


def _digits_to_tell_apart(value: float, other: float) -> int:
    """
    >>> _digits_to_tell_apart(40.0, 15.0), _digits_to_tell_apart(1412.3, 1408.1)
    (3, 5)
    """
    with np.errstate(all="ignore"):
        return int(np.clip(np.nan_to_num(np.log10(np.abs(value) / abs(value - other))) + 3, 3, 9))


def _advice(evidence: Evidence, episode: AlarmEpisode, settings: EpisodeSettings) -> str:
    if episode.ended == "maintained":
        return "None: the part has been mended or replaced"
    if episode.ended:
        return "Find out why it went quiet" if episode.level == "red" else "None: back to normal"
    if episode.level == "red":
        return "Inspect before the next flight"
    first = max(episode.part_stop - _TREND_OPERATIONS, int(episode.operations[0]) - 5, 0)
    rows = np.arange(first, episode.part_stop)
    rows = rows[evidence.is_trusted[rows, episode.columns[0]]]
    if len(rows) >= 8:
        recent = evidence.severity[rows, episode.columns[0]]
        slope, level = np.polyfit(rows - rows[-1], recent, 1)
        scatter = np.std(recent - slope * (rows - rows[-1]))
        remaining = (settings.red_severity - level) / max(slope, 1e-12)
        if slope * len(rows) > 3 * scatter and remaining < _LONGEST_FORECAST:
            wait = count(max(round(remaining), 1), "operation")
            return f"Plan an inspection: at this rate it is red in about {wait}"
    return "Inspect at the next opportunity"


def _figures(evidence: Evidence, episode: AlarmEpisode) -> dict[str, str]:
    verdicts, names, figures = evidence.verdicts, evidence.history.indicators, {}
    for column in episode.columns[:6]:
        row = _latest_alarm(evidence, episode, column)
        value, threshold = verdicts.values[row, column], verdicts.thresholds[row, column]
        digits = _digits_to_tell_apart(value, threshold)
        figures[names[column]] = (
            f"{figure(value, digits)} against a threshold of {figure(threshold, digits)}; "
            f"the evidence is {figure(evidence.severity[row, column], 2)} times its limit"
        )
    column, operations = episode.columns[0], episode.operations
    if verdicts.drivers and verdicts.drivers[column]:
        shares = (f"{name} ({share:.0%})" for name, share in verdicts.drivers[column][:3])
        figures["Threshold follows"] = listing(shares)
    if verdicts.is_learning is not None and verdicts.is_learning[operations[0], column]:
        figures["New part"] = "it began before the part had a baseline: it may be bad from new"
    if verdicts.is_unfamiliar is not None and (
        odd := int(verdicts.is_unfamiliar[operations].sum())
    ):
        figures["Caution"] = (
            f"{count(odd, 'alarm')} came in a flight state outside what was learned"
        )
    return figures


def _charts(evidence: Evidence, episode: AlarmEpisode) -> list[Chart]:
    aircraft, columns = episode.aircraft, episode.columns
    rows = trends.shown_operations(evidence, aircraft, int(episode.operations[0]))
    charts = [
        trends.trend_chart(evidence, aircraft, columns[0], rows),
        trends.severity_chart(evidence, aircraft, columns[:4], rows),
        trends.flight_state_chart(evidence, columns[0], rows),
        *(trends.trend_chart(evidence, aircraft, column, rows) for column in columns[1:2]),
    ]
    return [chart for chart in charts if chart]


def _sensor_finding(evidence: Evidence, fault: QualityFlag) -> Finding:
    history = evidence.history
    column = history.indicators.index(fault.indicator or "")
    since = int(history.acquisitions.operation_of[fault.rows.start])
    rows = trends.shown_operations(evidence, fault.aircraft, since)
    return Finding(
        aircraft=fault.aircraft,
        subject=fault.component,
        cause="sensor",
        level="amber",
        first_seen=pd.Timestamp(fault.first_seen),
        last_seen=pd.Timestamp(fault.last_seen),
        reason=f"{fault.indicator} {fault.detail}, so the part is unwatched.",
        advice="Check the sensor and its wiring"
        if fault.is_current
        else "None: it reads normally again",
        ended=None if fault.is_current else "cleared",
        evidence={str(fault.indicator): f"{fault.flag}: {fault.detail}"},
        charts=[trends.trend_chart(evidence, fault.aircraft, column, rows)]
        if fault.is_current
        else [],
    )


def with_common_causes(findings: list[Finding], components: dict[str, int]) -> list[Finding]:
    """Where most of an aircraft's components begin to alarm at once, say what they share.

    ``components`` is how many each aircraft has. The alerts stay: it could be a heavy landing.
    """
    together = defaultdict(set)
    for finding in findings:
        if finding.cause == "component":
            together[finding.aircraft, finding.first_seen.date()].add(finding.subject)

    def noted(finding: Finding) -> Finding:
        number = len(together[finding.aircraft, finding.first_seen.date()])
        if finding.cause == "sensor" or number < max(3, 0.75 * components[finding.aircraft]):
            return finding
        remark = f" {number} components began on the same day: suspect the acquisition unit first."
        return finding.model_copy(update={"reason": finding.reason + remark})

    return [noted(finding) for finding in findings]
