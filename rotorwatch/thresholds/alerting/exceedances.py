"""Readings past a value in ``limits/``. No learned threshold ever hides the manufacturer's."""

from collections.abc import Iterator

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, median
from rotorwatch.core.content import Chart, Line, thinned
from rotorwatch.core.outcome import Ending, Finding, Level
from rotorwatch.core.text.wording import count, digits_to_tell_apart, figure
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals.episodes import find_episodes
from rotorwatch.thresholds.alerting import trends
from rotorwatch.thresholds.alerting.episodes import advice_when_ended, is_renewed_since
from rotorwatch.thresholds.alerting.evidence import Evidence

_LASTING, _OF = 8, 10
"""With no level stated, so many of so many readings in a row must be past the limit."""
_EXPLAINED = 100
"""The flight state is weighed over so many of an exceedance's latest operations."""


def exceedances(evidence: Evidence, settings: EpisodeSettings) -> Iterator[Finding]:
    for column, name in enumerate(evidence.history.indicators):
        if name in evidence.history.limits:
            found = list(_Limit(evidence, column).findings(settings))
            past = len({each.aircraft for each in found if not each.ended})
            fleet = len(evidence.history.acquisitions.spans)
            remark = f" {past} of {fleet} aircraft are past it: check the limit, too."
            for each in found:
                is_common = not each.ended and past >= max(3, fleet / 3)
                yield (
                    each.model_copy(update={"reason": each.reason + remark}) if is_common else each
                )


def _is_lasting(is_past: Bools, firsts: Ints) -> Bools:
    """For each reading, whether enough of its part's latest were past the limit with it."""
    past, is_lasting = np.flatnonzero(is_past), np.zeros(len(is_past), dtype=bool)
    latest, earliest = past[_LASTING - 1 :], past[: 1 - _LASTING]
    is_close = latest - earliest < _OF
    latest, earliest = latest[is_close], earliest[is_close]
    is_lasting[latest[earliest >= firsts[firsts.searchsorted(latest, "right") - 1]]] = True
    return is_lasting


class _Limit:
    """It is a floor for an indicator that is watched downward, and otherwise a ceiling."""

    def __init__(self, evidence: Evidence, column: int) -> None:
        history = evidence.history
        self._evidence, self._column, self._name = evidence, column, history.indicators[column]
        self._limit, self._level = history.limits[self._name], history.limit_levels.get(self._name)
        is_floor = evidence.direction(column) == "down" or self._name in evidence.floors
        self._side = -1 if is_floor else 1
        furthest = np.fmax if self._side > 0 else np.fmin
        self._readings = history.acquisitions.for_each_operation(
            furthest, history.values[:, column]
        )
        self._is_past = self._past(self._readings)
        self._aircraft = list(history.acquisitions.spans)

    def _past(self, readings: Floats) -> Bools:
        return self._side * readings > self._side * self._limit

    def findings(self, settings: EpisodeSettings) -> Iterator[Finding]:
        history = self._evidence.history
        starts, read = history.installation_starts, np.flatnonzero(~np.isnan(self._readings))
        stops, firsts = np.append(starts[1:], len(self._readings)), read.searchsorted(starts)
        is_past, ends = self._is_past[read], np.append(firsts[1:], len(read))
        has_grounds = is_past if self._level else _is_lasting(is_past, firsts)
        for found in find_episodes(
            is_past,
            settings.quiet_operations,
            renewed_at=np.repeat(ends, ends - firsts),
            is_wanted=has_grounds,
        ):
            part = firsts.searchsorted(found.rows[0], "right") - 1
            own, stop = read[firsts[part] : ends[part]], int(stops[part])
            rows, grounds = read[found.rows], found.rows[has_grounds[found.rows]]
            ended = found.ended if found.ended == "cleared" else None
            rows = rows[found.rows > grounds[0] - _OF]
            yield self._finding(rows, int(read[grounds[0]]), own, ended, stop)

    def _finding(self, rows: Ints, raised: int, read: Ints, ended: Ending, stop: int) -> Finding:
        history, readings = self._evidence.history, self._readings
        aircraft = self._aircraft[history.acquisitions.aircraft_of[raised]]
        times = history.acquisitions.operation_times
        is_fitted = stop == history.acquisitions.spans[aircraft].stop
        if not ended and (not is_fitted or is_renewed_since(self._evidence, aircraft, stop - 1)):
            ended = "maintained"
        level: Level = "red" if self._level == "red" else "amber"
        worst = readings[rows[(self._side * readings[rows]).argmax()]]
        past, span = len(rows), int(np.count_nonzero((read >= rows[0]) & (read <= rows[-1])))
        digits = digits_to_tell_apart(worst, self._limit)
        now = "" if ended else f", and last read {figure(readings[read[-1]], digits)}"
        advice = "Follow the manufacturer's instructions " + (
            "before the next flight" if level == "red" else "at the next opportunity"
        )
        return Finding(
            aircraft=aircraft,
            subject=history.component,
            level=level,
            first_seen=times[rows[0]],
            last_seen=times[rows[-1]],
            raised_at=times[raised],
            reason=f"{self._name} was {'over' if self._side > 0 else 'under'} its "
            f"{'mandatory ' if self._level else ''}limit of {figure(self._limit, digits)} in "
            f"{past:,} of {count(span, 'operation')}; it reached {figure(worst, digits)}"
            f"{now}. {self._explanation(rows)}",
            advice=advice_when_ended(ended, level) if ended else advice,
            ended=ended,
            severity=1 + abs(worst - self._limit) / (abs(self._limit) or 1),
            indicators=[self._name],
            evidence={f"Limit on {self._name}": figure(self._limit, 6)},
            charts=[] if ended and level == "amber" else [self._chart(aircraft, int(rows[0]))],
        )

    def _explanation(self, rows: Ints) -> str:
        verdicts, rows = self._evidence.verdicts, rows[rows > rows[-1] - _EXPLAINED]
        if verdicts.health is None or verdicts.is_stateless is None:
            return "Whether the flight state explains it is not known."
        usual = verdicts.health.at_usual_state[rows[~verdicts.is_stateless[rows]], self._column]
        if np.isnan(usual).all():
            return "No flight state is known that could explain it."
        middle = float(median(usual[~np.isnan(usual)]))
        digits = digits_to_tell_apart(middle, self._limit)
        would = f"in the fleet's usual state it would read {figure(middle, digits)}"
        verdict = "does not explain" if self._past(np.array(middle)) else "explains"
        return f"The flight state {verdict} it: {would}."

    def _chart(self, aircraft: str, since: int) -> Chart:
        history = self._evidence.history
        rows = trends.shown_operations(self._evidence, aircraft, since)
        rows = rows[thinned(self._readings[rows], trends.MAX_POINTS)]
        times, values = history.acquisitions.operation_times[rows], self._readings[rows]
        is_past = self._is_past[rows]
        lines = [
            Line(label="limit", x=times[[0, -1]], y=[self._limit] * 2, role="limit"),
            Line(label="reading", x=times[~is_past], y=values[~is_past], style="points"),
            Line(
                label="past it", x=times[is_past], y=values[is_past], role="alarm", style="points"
            ),
        ]
        return Chart(
            title=f"{self._name} on {history.component}, against its limit",
            x_label="time (UTC)",
            y_label=self._name,
            lines=[line for line in lines if line.x],
            is_time_axis=True,
        )
