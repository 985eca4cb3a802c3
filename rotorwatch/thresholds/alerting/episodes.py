"""Decides which stretches of alarms are worth an analyst's time.

An aircraft has hundreds of series, so at any false-alarm rate some series is nearly always just
over its limit. An episode must therefore be well past the limit, or last.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, run_numbers
from rotorwatch.core.outcome import Ending, Level
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals import episodes
from rotorwatch.thresholds.alerting.evidence import Evidence

MIN_ALARMS = 3
_TREND_OPERATIONS = 20


@dataclass(frozen=True)
class AlarmEpisode:
    aircraft: str
    operations: Ints
    """Those on which some indicator alarms."""
    columns: list[int]
    """The indicators that take part, the strongest first."""
    part_stop: int
    """The operation after the part's last."""
    severity: float
    ended: Ending
    raised: int
    """The operation at which it became an alert."""
    red_at: int | None
    ended_at: int | None
    """The operation that cleared it."""
    to_red: float = np.inf
    """The operations until it is red, where a trend tells."""
    is_brief: bool = False
    """It has not lasted, so it is not kept on record if it has cleared."""
    is_overtaken: bool = False
    """A later and larger fault has taken its place."""

    @property
    def level(self) -> Level:
        return "amber" if self.red_at is None else "red"


def find_episodes(evidence: Evidence, settings: EpisodeSettings) -> Iterator[AlarmEpisode]:
    starts, size = evidence.history.installation_starts, len(evidence.alarms)
    part_stops = np.append(starts[1:], size)[run_numbers(starts, size)]
    is_alarm = np.logical_or.reduce(evidence.alarms, axis=1)
    for found in episodes.find_episodes(is_alarm, settings.quiet_operations, renewed_at=part_stops):
        severity = np.where(evidence.alarms[found.rows], evidence.severity[found.rows], 0)
        # Nearly all are slight and brief, and are dropped here without a closer look.
        if severity.max() < settings.amber_severity and len(severity) < settings.lasting_operations:
            continue
        stop = int(part_stops[found.rows[0]])
        if episode := _weigh(evidence, found.rows, severity, stop, settings):
            yield episode


def _weigh(
    evidence: Evidence,
    operations: Ints,
    severity: np.ndarray,
    part_stop: int,
    settings: EpisodeSettings,
) -> AlarmEpisode | None:
    alarms = (severity > 0).sum(axis=0)
    # The second highest, so that one wild reading neither makes an alert nor colours it.
    sustained = np.sort(severity, axis=0)[-2] if len(severity) > 1 else np.zeros(severity.shape[1])
    is_red = sustained >= settings.red_severity
    is_amber = (sustained >= settings.amber_severity) & (alarms >= MIN_ALARMS)
    takes_part = is_red | is_amber | (alarms >= settings.lasting_operations)
    if not takes_part.any():
        return None
    columns = sorted(np.flatnonzero(takes_part).tolist(), key=lambda column: -sustained[column])
    red = operations[((severity >= settings.red_severity).cumsum(axis=0) > 1).any(axis=1)]
    operations = operations[(severity[:, columns] > 0).any(axis=1)]
    aircraft = evidence.history.acquisitions.operations["aircraft"].iloc[operations[0]]
    ended, ended_at = ending(
        evidence, aircraft, int(operations[-1]), columns, part_stop, settings.quiet_operations
    )
    strongest = max(float(sustained[columns[0]]), 1.0)
    recent = np.arange(max(operations[0] - 5, 0), part_stop)
    recent = recent[evidence.is_trusted[recent, columns[0]]]
    to_red = operations_to(settings.red_severity, recent, evidence.severity[recent, columns[0]])
    return AlarmEpisode(
        aircraft,
        operations,
        columns,
        part_stop,
        strongest,
        ended,
        int(operations[:MIN_ALARMS][-1]),
        int(red[0]) if len(red) else None,
        ended_at,
        to_red,
    )


def operations_to(limit: float, operations: Ints, severity: Floats) -> float:
    """When the line through the latest severities reaches ``limit``, if it clearly will."""
    age, recent = operations[-_TREND_OPERATIONS:], severity[-_TREND_OPERATIONS:]
    if len(age) < _TREND_OPERATIONS // 2:
        return np.inf
    slope, level = np.polyfit(age - age[-1], recent, 1)
    remaining = (limit - level) / max(slope, 1e-12)
    is_clear = slope * len(age) > 3 * np.std(recent - slope * age)
    return float(remaining) if is_clear and remaining < 10 * _TREND_OPERATIONS else np.inf


def ending(
    evidence: Evidence,
    aircraft: str,
    last: int,
    columns: list[int],
    part_stop: int,
    quiet_operations: int,
) -> tuple[Ending, int | None]:
    """How it ended, and the operation that cleared it."""
    # Only a healthy reading is a quiet one: a sensor that dies must not clear its alert.
    quiet = last + 1 + np.flatnonzero(evidence.is_trusted[last + 1 : part_stop, columns[0]])
    if len(quiet) >= quiet_operations:
        return "cleared", int(quiet[quiet_operations - 1])
    is_last_part = part_stop == evidence.history.acquisitions.spans[aircraft].stop
    is_fitted = is_last_part and not is_renewed_since(evidence, aircraft, part_stop - 1)
    return None if is_fitted else "maintained", None


def advice_when_ended(ended: Ending, level: Level) -> str:
    if ended == "maintained":
        return "None: the part has been repaired or replaced"
    return "Find out why it went quiet" if level == "red" else "None: back to normal"


def is_renewed_since(evidence: Evidence, aircraft: str, operation: int) -> bool:
    renewed = evidence.last_renewals.get(aircraft)
    return renewed is not None and bool(
        renewed >= evidence.history.acquisitions.operation_times[operation]
    )
