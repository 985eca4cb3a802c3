"""Puts episodes and sensor faults into words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rotorwatch.core.content import Chart
from rotorwatch.core.lengths import LONG_WINDOWS
from rotorwatch.core.outcome import Course, Finding
from rotorwatch.core.text.wording import count, digits_to_tell_apart, figure, listing
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals.sensors import QualityFlag
from rotorwatch.thresholds.alerting import trends
from rotorwatch.thresholds.alerting.episodes import (
    MIN_ALARMS,
    AlarmEpisode,
    advice_when_ended,
    find_episodes,
)
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.exceedances import exceedances
from rotorwatch.thresholds.alerting.health_episodes import health_episodes
from rotorwatch.thresholds.alerting.quantities import quantity_findings

_COURSE_POINTS, _COURSE_SMOOTHING = 120, 9
_DEADLINES = (3, 10, 25, 50)
"""In operations. The advice gives the last that comes before the alert would be red."""


def find(
    evidence: Evidence, settings: EpisodeSettings, *, with_brief: bool = False
) -> Iterator[Finding]:
    """Without ``with_brief``, an episode that cleared before it had lasted is left out."""
    health = evidence.verdicts.health
    episodes = (
        health_episodes(evidence, health, settings) if health else find_episodes(evidence, settings)
    )
    for episode in episodes:
        if episode.is_brief and episode.ended == "cleared" and not with_brief:
            continue
        yield _component_finding(evidence, episode)
    yield from exceedances(evidence, settings)
    yield from quantity_findings(evidence, settings)
    for fault in evidence.sensor_faults:
        yield _sensor_finding(evidence, fault)


def _component_finding(evidence: Evidence, episode: AlarmEpisode) -> Finding:
    times = evidence.history.acquisitions.operation_times
    # A red one that has gone quiet stays on the list, and needs its charts as well.
    is_shown = not episode.ended or (episode.level, episode.ended) == ("red", "cleared")
    course = _course(evidence, episode)
    return Finding(
        aircraft=episode.aircraft,
        subject=evidence.history.component,
        level=episode.level,
        first_seen=times[episode.operations[0]],
        last_seen=times[_last_shown(evidence, episode)],
        reason=_reason(evidence, episode) + _manner(evidence, episode, course),
        advice=_advice(episode),
        within_operations=_deadline(episode),
        ended=episode.ended,
        severity=episode.severity,
        raised_at=times[episode.raised],
        red_at=None if episode.red_at is None else times[episode.red_at],
        ended_at=None if episode.ended_at is None else times[episode.ended_at],
        indicators=[evidence.history.indicators[column] for column in episode.columns],
        course=course,
        evidence=_figures(evidence, episode),
        charts=_charts(evidence, episode) if is_shown else [],
    )


def _last_shown(evidence: Evidence, episode: AlarmEpisode) -> int:
    """A level stays up for a while after the readings are back, as after a neighbour's repair."""
    health, column = evidence.verdicts.health, episode.columns[0]
    if not health or _is_erratic(evidence, episode):
        return int(episode.operations[-1])
    rows = episode.operations[-LONG_WINDOWS * health.window :]
    way = np.sign(evidence.excess(_worst(evidence, episode, column), column))
    excess = way * evidence.excess(rows, column)
    # From the newest back, how much nearer to normal than to that level they have been.
    nearer = np.nancumsum(np.quantile(np.nan_to_num(excess), 0.75) / 2 - excess[:0:-1])
    return int(rows[-1 - np.append(0, nearer).argmax()])


def _worst(evidence: Evidence, episode: AlarmEpisode, column: int) -> int:
    rows = episode.operations[evidence.alarms[episode.operations, column]]
    rows = (
        rows if len(rows) else episode.operations[evidence.is_trusted[episode.operations, column]]
    )
    return int(rows[np.abs(evidence.excess(rows, column)).argmax()])


def _reason(evidence: Evidence, episode: AlarmEpisode) -> str:
    """The worst reading of the episode, and its latest."""
    verdicts, names, column = evidence.verdicts, evidence.history.indicators, episode.columns[0]
    row, rows = _worst(evidence, episode, column), episode.operations
    stop = rows[-1] + 1 if episode.ended else episode.part_stop
    read = rows[0] + np.flatnonzero(evidence.is_trusted[rows[0] : stop, column])
    value, normal = verdicts.values[row, column], evidence.normal(row, column)
    digits = digits_to_tell_apart(value, normal)
    reason = f"{names[column]} {'reached' if value > normal else 'fell to'} {figure(value, digits)}"
    if verdicts.expected is None:
        reason += f" against a threshold of {figure(verdicts.thresholds[row, column], digits)},"
    reason += f" where {figure(normal, digits)} is normal"
    if verdicts.is_stateless is not None and not verdicts.is_stateless[row]:
        reason += " for the flight state"
    if 0 < 1.5 * normal < value:
        reason += f" ({figure(value / normal, 2)} times)"
    if read[-1] != row:
        latest, usual = verdicts.values[read[-1], column], evidence.normal(read[-1], column)
        now = "last read" if episode.ended else "now reads"
        reason += f", and {now} {figure(latest, digits)} against {figure(usual, digits)}"
    if _is_erratic(evidence, episode):
        low, high = (figure(way(verdicts.values[read, column]), digits) for way in (min, max))
        reason = f"{names[column]} has become erratic"
        # The scatter shows over many readings, and a young episode's own few say nothing of it.
        if len(read) >= MIN_ALARMS:
            reason += f": it has ranged from {low} to {high}, "
            reason += f"where {figure(normal, digits)} is normal"
    others = [names[other] for other in episode.columns[1:]]
    support = f" {listing(others)} {'agrees' if len(others) == 1 else 'agree'}." if others else ""
    return f"{reason}.{support}"


def _is_erratic(evidence: Evidence, episode: AlarmEpisode) -> bool:
    health = evidence.verdicts.health
    return bool(health and np.mean(health.signs[episode.operations, episode.columns[0]] == 0) > 0.5)


def _manner(evidence: Evidence, episode: AlarmEpisode, course: Course) -> str:
    """A sample's own rule tells its trend."""
    history = evidence.history
    if episode.ended or history.indicators[episode.columns[0]] in history.quantities:
        return ""
    if len(episode.operations) == 1:
        return " It is new, and may yet pass."
    if course.is_step:
        return " It stepped and has held level since: was work done?"
    return " It has been growing." if np.isfinite(episode.to_red) else ""


def _advice(episode: AlarmEpisode) -> str:
    if episode.is_overtaken:
        return "None: a later alert has taken its place"
    if episode.ended:
        return advice_when_ended(episode.ended, episode.level)
    if episode.level == "red":
        return "Inspect before the next flight"
    within = f", and within {wait} operations" if (wait := _deadline(episode)) else ""
    return f"Inspect at the next opportunity{within}"


def _deadline(episode: AlarmEpisode) -> int | None:
    if np.isinf(episode.to_red) or episode.ended or episode.level == "red":
        return None
    return max(each for each in _DEADLINES if each <= max(episode.to_red, _DEADLINES[0]))


def _course(evidence: Evidence, episode: AlarmEpisode) -> Course:
    column, starts = episode.columns[0], evidence.history.installation_starts
    start = starts[starts.searchsorted(episode.operations[0], "right") - 1]
    rows = start + np.flatnonzero(evidence.is_trusted[start : episode.operations[-1] + 1, column])
    excess = evidence.excess(rows, column)
    excess *= np.sign(evidence.excess(_worst(evidence, episode, column), column))
    scale = np.maximum(np.abs(evidence.normal(rows, column)), evidence.margins[column] / 10)
    rises = np.nan_to_num(np.sign(excess) * np.log1p(np.abs(excess) / scale)).clip(-50, 50)
    latest = rises[-2:].min() - 2 * np.median(np.abs(np.diff(rises, prepend=0)))  # clear of noise
    rises = pd.Series(rises).rolling(_COURSE_SMOOTHING, min_periods=1).mean().to_numpy()
    shown = min(int(rows.searchsorted(episode.operations[0])) + _COURSE_SMOOTHING, len(rows)) - 1
    left_normal = np.flatnonzero(rises[:shown] < rises[shown] / 3).max(initial=0)
    left_normal = min(left_normal, rows.searchsorted(episode.operations[0]))
    kept = np.linspace(
        max(left_normal - _COURSE_SMOOTHING, 0), len(rows) - 1, _COURSE_POINTS
    ).astype(int)
    kept = np.union1d(kept, [shown])
    # A step is nearly all there once the smoothing has passed over it, and has stayed so.
    since = rises[max(left_normal - _COURSE_SMOOTHING, 0) :]
    jump = (since[_COURSE_SMOOTHING:] - since[:-_COURSE_SMOOTHING]).max(initial=0)
    has_held = len(episode.operations) >= _COURSE_SMOOTHING and np.isinf(episode.to_red)
    is_step = has_held and 0.7 * max(since.max(), latest) < min(jump, since[-1])
    return Course(
        times=list(evidence.history.acquisitions.operation_times[rows[kept]]),
        rises=rises[kept].round(4).tolist(),
        is_step=is_step and not _is_erratic(evidence, episode),
    )


def _figures(evidence: Evidence, episode: AlarmEpisode) -> dict[str, str]:
    verdicts, names, figures = evidence.verdicts, evidence.history.indicators, {}
    for column in episode.columns[:6]:
        row = _worst(evidence, episode, column)
        value, normal = verdicts.values[row, column], evidence.normal(row, column)
        digits = digits_to_tell_apart(value, normal)
        day = evidence.history.acquisitions.operation_times[row].astype("datetime64[D]")
        alarms = count(int(evidence.alarms[episode.operations, column].sum()), "operation")
        figures[names[column]] = (
            f"{figure(value, digits)} on {day}, where {figure(normal, digits)} is normal; "
            f"past its limit in {alarms}"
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
        indicators=[history.indicators[column]],
        advice="Check the sensor and its wiring"
        if fault.is_current
        else "None: it reads normally again",
        ended=None if fault.is_current else "cleared",
        evidence={str(fault.indicator): f"{fault.flag}: {fault.detail}"},
        charts=[trends.trend_chart(evidence, fault.aircraft, column, rows)]
        if fault.is_current
        else [],
    )
