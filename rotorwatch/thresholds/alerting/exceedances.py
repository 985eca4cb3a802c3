"""Readings past a value in ``limits/``. No learned threshold ever hides the manufacturer's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints, median
from rotorwatch.core.content import Chart, Line, thinned
from rotorwatch.core.limits import Limit, side_of
from rotorwatch.core.outcome import Finding, Level
from rotorwatch.core.text.wording import count, digits_to_tell_apart, figure, listing
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.thresholds.alerting import trends
from rotorwatch.thresholds.alerting.episodes import advice_when_ended
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.spells import Spell, spells

_LASTING, _OF = 8, 10
"""With no level stated, so many of so many readings in a row must be past the limit."""
_EXPLAINED = 100
"""The flight state is weighed over so many of an exceedance's latest operations."""
_NEARLY_ALL, _LEAST_AIRCRAFT = 0.75, 3
"""No fleet flies with this share of its aircraft past a true limit from their first readings."""


def exceedances(evidence: Evidence, settings: EpisodeSettings) -> Iterator[Finding]:
    for limit in _limits(evidence):
        if limit.is_in_question:
            continue
        found = list(limit.findings(settings))
        past = len({each.aircraft for each in found if not each.ended})
        fleet = len(evidence.history.acquisitions.spans)
        remark = f" {past} of {fleet} aircraft are past it: check the limit, too."
        for each in found:
            is_common = not each.ended and past >= max(_LEAST_AIRCRAFT, fleet / 3)
            yield each.model_copy(update={"reason": each.reason + remark}) if is_common else each


def limits_in_question(evidence: Evidence) -> dict[str, str]:
    """By indicator, what to ask about a limit that is not applied because its side is in doubt."""
    return {each.name: each.question() for each in _limits(evidence) if each.is_in_question}


def _limits(evidence: Evidence) -> Iterator["_Limit"]:
    for name, own in evidence.history.limits.items():
        yield from (_Limit(evidence, name, limit) for limit in own)


def _is_lasting(is_past: Bools, firsts: Ints) -> Bools:
    """For each reading, whether enough of its part's latest were past the limit with it."""
    past, is_lasting = np.flatnonzero(is_past), np.zeros(len(is_past), dtype=bool)
    latest, earliest = past[_LASTING - 1 :], past[: 1 - _LASTING]
    is_close = latest - earliest < _OF
    latest, earliest = latest[is_close], earliest[is_close]
    is_lasting[latest[earliest >= firsts[firsts.searchsorted(latest, "right") - 1]]] = True
    return is_lasting


class _Limit:
    def __init__(self, evidence: Evidence, name: str, limit: Limit) -> None:
        history = evidence.history
        self._evidence, self.name, self._column = evidence, name, history.indicators.index(name)
        self._stated, self._limit, self._level = limit, limit.value, limit.level
        # A sample's direction may be a guess from its name, which is not enough for a limit.
        is_down = evidence.direction(self._column) == "down" and name not in history.quantities
        is_down = is_down or name in evidence.floors
        self._applied = replace(
            limit, side=side_of(limit, history.limits[name], is_watched_down=is_down)
        )
        self._side = 1 if self._applied.side == "max" else -1
        furthest = np.fmax if self._side > 0 else np.fmin
        self._readings = (
            history.peaks[:, self._column]
            if self._side > 0 and name not in history.as_read
            else history.acquisitions.for_each_operation(furthest, history.readings(name))
        )
        self._is_past = self._past(self._readings)
        self._read = np.flatnonzero(~np.isnan(self._readings))

    def _past(self, readings: Floats) -> Bools:
        return self._side * readings > self._side * self._limit

    @cached_property
    def is_in_question(self) -> bool:
        """It has no side, and nearly the whole fleet has always been past it."""
        starts = self._evidence.history.acquisitions.aircraft_starts
        firsts = np.setdiff1d(self._read.searchsorted(starts), len(self._read))
        if self._stated.side or len(firsts) < _LEAST_AIRCRAFT:
            return False
        if (was_past := self._is_past[self._read[firsts]]).mean() < _NEARLY_ALL:
            return False
        counts = np.add.reduceat(self._is_past[self._read].astype(int), firsts)
        shares = counts / np.diff(firsts, append=len(self._read))
        return bool(np.mean((shares > 0.5) & was_past) >= _NEARLY_ALL)

    def question(self) -> str:
        history, (way, other) = self._evidence.history, ("over", "under")[:: self._side]
        acquisitions, read = history.acquisitions, self._read
        newest = read[np.diff(acquisitions.aircraft_of[read], append=-1) != 0]
        odd = acquisitions.operations["aircraft"].iloc[newest[~self._is_past[newest]]].tolist()
        return (
            f"Is the {self._stated} on {self.name} of {history.component} a "
            f"{'minimum' if self._side > 0 else 'maximum'}? It has no side, and "
            f"{self._is_past[read].mean():.0%} of the fleet's readings are {way} it, so it is not "
            "applied. Give it a side of min or max in limits/."
            + f" The newest reading of {listing(odd)} is {other} it."
            * bool(odd)
        )

    def findings(self, settings: EpisodeSettings) -> Iterator[Finding]:
        read, is_past = self._read, self._is_past[self._read]
        firsts = read.searchsorted(self._evidence.history.installation_starts)
        has_grounds = is_past if self._level else _is_lasting(is_past, firsts)
        for spell in spells(self._evidence, read, is_past, settings.quiet_operations, has_grounds):
            raised = spell.places[has_grounds[spell.places]][0]
            yield self._finding(
                spell, read[spell.places[spell.places > raised - _OF]], read[raised]
            )

    def _finding(self, spell: Spell, rows: Ints, raised: int) -> Finding:
        history, readings = self._evidence.history, self._readings
        aircraft, read, ended = spell.aircraft, spell.read, spell.ended
        times = history.acquisitions.operation_times
        level: Level = "red" if self._level == "red" else "amber"
        worst = readings[rows[(self._side * readings[rows]).argmax()]]
        past, span = len(rows), int(np.count_nonzero((read >= rows[0]) & (read <= rows[-1])))
        digits = digits_to_tell_apart(worst, self._limit)
        last = readings[read[-1]]
        now = (
            ", which was its last"
            if last == worst
            else f", and its last was {figure(last, digits)}"
        )
        advice = "Follow the manufacturer's instructions " + (
            "before the next flight" if level == "red" else "at the next opportunity"
        )
        stated = (str(each).removeprefix("limit of ") for each in history.limits[self.name])
        return Finding(
            aircraft=aircraft,
            subject=history.component,
            level=level,
            first_seen=times[rows[0]],
            last_seen=times[rows[-1]],
            raised_at=times[raised],
            reason=f"{self.name} was {'over' if self._side > 0 else 'under'} its "
            f"{f'mandatory {self._level} ' if self._level else ''}limit of "
            f"{figure(self._limit, digits)} in "
            f"{past:,} of {count(span, 'operation')}; its worst single reading was "
            f"{figure(worst, digits)}{'' if ended else now}. {self._explanation(rows)}",
            advice=advice_when_ended(ended, level) if ended else advice,
            ended=ended,
            severity=1 + abs(worst - self._limit) / (abs(self._limit) or 1),
            indicators=[self.name],
            limit=self._applied,
            evidence={f"Limit on {self.name}": listing(stated)},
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
        rows = rows[~np.isnan(self._readings[rows])]
        rows = rows[thinned(self._readings[rows], trends.MAX_POINTS)]
        times, values = history.acquisitions.operation_times[rows], self._readings[rows]
        is_past = self._is_past[rows]
        lines = [
            *(
                Line(label=str(each), x=times[[0, -1]], y=[each.value] * 2, role="limit")
                for each in sorted(history.limits[self.name], key=lambda own: own.level != "red")
            ),
            Line(label="reading", x=times[~is_past], y=values[~is_past], style="points"),
            Line(
                label="past it", x=times[is_past], y=values[is_past], role="alarm", style="points"
            ),
        ]
        return Chart(
            title=f"{self.name} on {history.component}, against its limit",
            x_label="time (UTC)",
            y_label=self.name,
            lines=[line for line in lines if line.x],
            is_time_axis=True,
        )
