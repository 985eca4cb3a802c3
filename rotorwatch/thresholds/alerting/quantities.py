"""Puts the verdicts on counters, vectors and samples into words, whichever method raises alerts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rotorwatch.core.arrays import Ints
from rotorwatch.core.content import Chart
from rotorwatch.core.history import RENEWING_EVENTS
from rotorwatch.core.outcome import Finding, Level
from rotorwatch.core.text.wording import count, figure, listing
from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals.quantities import VECTOR_BASELINE, centre_of, vectors_of
from rotorwatch.thresholds.alerting import trends
from rotorwatch.thresholds.alerting.episodes import advice_when_ended
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.spells import Spell, spells
from rotorwatch.thresholds.quantities.polar import polar_chart
from rotorwatch.thresholds.verdicts import Verdicts

_QUIET_SAMPLES = 3
"""Ten samples may take a year, and an oil change can make one or two look normal."""
_ADVICE = {
    "counter": "Inspect at the next opportunity",
    "angle": "Inspect the rotor and check its track and balance at the next opportunity",
    "sample": "Take another sample now, and inspect at the next opportunity",
}


def quantity_findings(evidence: Evidence, settings: EpisodeSettings) -> Iterator[Finding]:
    if not (verdicts := evidence.verdicts.by_rule):
        return
    for name, quantity in evidence.history.quantities.items():
        series = _Series(evidence, verdicts, name, evidence.history.indicators.index(name))
        read = np.flatnonzero(verdicts.is_judged[:, series.column])
        quiet = _QUIET_SAMPLES if quantity.kind == "sample" else settings.quiet_operations
        for spell in spells(evidence, read, verdicts.alarms[read, series.column], quiet):
            yield series.finding(spell, read[spell.places], settings)


def vector_chart(evidence: Evidence, name: str, aircraft: str, vectors: np.ndarray) -> Chart:
    history = evidence.history
    span, amplitude = history.acquisitions.spans[aircraft], history.quantities[name].amplitude
    work = evidence.events_by_aircraft.get(aircraft, [])
    return polar_chart(
        f"{amplitude} and {name} on {history.component}",
        str(amplitude),
        history.acquisitions.operation_times[span],
        vectors[span],
        [each for each in work if each[1] in RENEWING_EVENTS],
    )


@dataclass(frozen=True)
class _Series:
    evidence: Evidence
    verdicts: Verdicts
    name: str
    column: int

    @property
    def kind(self) -> str:
        return self.evidence.history.quantities[self.name].kind

    def finding(self, spell: Spell, rows: Ints, settings: EpisodeSettings) -> Finding:
        history, verdicts, column = self.evidence.history, self.verdicts, self.column
        assert verdicts.severity is not None
        assert verdicts.expected is not None
        times, severity = history.acquisitions.operation_times, verdicts.severity[rows, column]
        worst = int(rows[severity.argmax()])
        value, normal = verdicts.values[worst, column], verdicts.expected[worst, column]
        # A vector is red by its amplitude, and a fall only where that is the watched way.
        can_be_red = self.kind != "angle" and (value > normal or self._direction == "down")
        red = rows[severity >= settings.red_severity][1:] if can_be_red else rows[:0]
        level: Level = "red" if len(red) else "amber"
        advice = "Inspect before the next flight" if len(red) else _ADVICE[self.kind]
        if self.kind == "counter":
            reason = (
                f"{self.name} has risen by {figure(value, 2)} for each operation, where "
                f"{figure(normal, 2)} is normal."
            )
        else:
            reason = (
                self._turn(spell, worst)
                if self.kind == "angle"
                else self._trend(spell, rows, normal)
            )
        return Finding(
            aircraft=spell.aircraft,
            subject=history.component,
            level=level,
            first_seen=times[rows[0]],
            last_seen=times[rows[-1]],
            red_at=times[red[0]] if len(red) else None,
            reason=reason,
            advice=advice_when_ended(spell.ended, level) if spell.ended else advice,
            ended=spell.ended,
            severity=severity.max(),
            indicators=[self.name],
            evidence={
                self._label: f"{figure(value, 3)} on {times[worst].astype('datetime64[D]')}, where "
                f"{figure(normal, 3)} is normal; past its limit in {count(len(rows), 'reading')}"
            },
            charts=[] if spell.ended and level == "amber" else self._charts(spell, int(rows[0])),
        )

    @property
    def _direction(self) -> str:
        return (self.verdicts.directions or ())[self.column]

    @property
    def _label(self) -> str:
        return self.evidence.history.quantities[self.name].label(self.name)

    def _trend(self, spell: Spell, rows: Ints, normal: float) -> str:
        latest = self.verdicts.values[spell.read[spell.read <= rows[-1]][-3:], self.column]
        way = "risen" if latest[-1] > normal else "fallen"
        return (
            f"{self.name} has {way}: it read {listing(figure(each, 3) for each in latest)} in "
            f"{count(len(latest), 'sample')}, where {figure(normal, 3)} is normal."
        )

    def _turn(self, spell: Spell, worst: int) -> str:
        history = self.evidence.history
        vectors = vectors_of(history, self.name)
        before = spell.read[spell.read < worst][:-1][:VECTOR_BASELINE]
        was, now = centre_of(vectors[before if len(before) else spell.read[:1]]), vectors[worst]
        told = [f"{figure(abs(v), 2)} at {np.degrees(np.angle(v)) % 360:.0f}°" for v in (was, now)]
        turn = abs(np.degrees(np.angle(now * np.conj(was))))
        return (
            f"The vector of {history.quantities[self.name].amplitude} and {self.name} has moved "
            f"from {told[0]} to {told[1]}, a turn of {turn:.0f}° that no adjustment explains."
        )

    def _charts(self, spell: Spell, since: int) -> list[Chart]:
        ruled = replace(self.evidence, verdicts=self.verdicts)
        rows = trends.shown_operations(ruled, spell.aircraft, since)
        charts = [trends.trend_chart(ruled, spell.aircraft, self.column, rows)]
        if self.kind == "angle":
            vectors = vectors_of(self.evidence.history, self.name)
            charts.insert(0, vector_chart(self.evidence, self.name, spell.aircraft, vectors))
        return charts
