"""One system's results in words: findings, coverage and its section of the report."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from rotorwatch.outcome import Coverage, Finding
from rotorwatch.report.content import Block, Chart, Section, Table
from rotorwatch.systems import charts
from rotorwatch.systems.assessment import Assessment
from rotorwatch.systems.declaration import WHOLE
from rotorwatch.systems.episodes import Episode, find_episodes
from rotorwatch.systems.metrics import METRICS
from rotorwatch.systems.model import Cause
from rotorwatch.systems.preparation import Status, Unusable
from rotorwatch.systems.reconstructors import LSTM_AE, PCA
from rotorwatch.systems.rule import Verdict
from rotorwatch.systems.scaling import FILL
from rotorwatch.systems.selection import HEALTHY, Event, Flight, by_aircraft
from rotorwatch.systems.settings import Settings
from rotorwatch.systems.windows import Segments
from rotorwatch.wording import count, figure, listing

_TABLE_ROWS = 30
_BLUNT_RESIDUAL = 1  # in sound ranges


def describe(causes: Sequence[Cause]) -> str:
    """
    >>> describe([Cause("oil", "cruise", 0.5, -2, "low"), Cause("oil", "climb", 0.3, -1, "low")])
    'oil reads low in cruise and climb'
    """
    phases: dict[str, list[str]] = {}
    for cause in causes:
        verb = "is" if cause.behaviour == "erratic" else "reads"
        phases.setdefault(f"{cause.channel} {verb} {cause.behaviour}", []).append(cause.phase)
    return "; ".join(
        what if where == [WHOLE] else f"{what} in {listing(where)}"
        for what, where in phases.items()
    )


@dataclass(frozen=True)
class SystemReport:
    """Alerts come from ``lstm_ae``. The baseline is shown beside it."""

    type: str
    system: str
    assessments: Mapping[str, Assessment]
    events: Sequence[Event]
    """Maintenance on this system."""
    settings: Settings
    readings: Callable[[Flight], Segments]

    @property
    def main(self) -> Assessment:
        return self.assessments[LSTM_AE]

    @cached_property
    def histories(self) -> dict[str, list[Flight]]:
        return by_aircraft(self.main.flights)

    def summary(self) -> list[str]:
        lines = [f"{self.type} {self.system}: {count(len(self.main.flights), 'flight')}"]
        for name, assessment in self.assessments.items():
            left = Counter(r.status for r in assessment.results.values() if isinstance(r, Unusable))
            judged = f"{len(assessment.causes):,} abnormal of {len(assessment.verdicts):,} judged"
            rest = [f"{number:,} {status.replace('_', ' ')}" for status, number in left.items()]
            lines.append(f"  {name}: {', '.join([judged, *rest])}")
        return lines

    def findings(self) -> list[Finding]:
        return [
            self._finding(episode)
            for aircraft in self.histories
            for episode in find_episodes(
                self._judged(aircraft), self._events(aircraft), self.settings
            )
        ]

    def coverage(self, aircraft: str) -> Coverage:
        """The newest flight decides: an old verdict says nothing of today."""
        where: dict[str, Any] = {"aircraft": aircraft, "subject": self.system}
        if aircraft not in self.histories:
            return Coverage(**where, status="no_data", detail="there is no recording")
        newest = self.histories[aircraft][-1]
        result = self.main.results[newest.key]
        if isinstance(result, Unusable) and result.status is not Status.LEARNING:
            detail = f"flight {newest.flight}: {result.detail}"
            return Coverage(
                **where, status="not_assessed", last_data=newest.timestamp, detail=detail
            )
        doubt = result.detail if isinstance(result, Unusable) else self._why_learning(newest)
        status: Literal["learning", "monitored"] = "learning" if doubt else "monitored"
        return Coverage(**where, status=status, last_data=newest.timestamp, detail=doubt)

    def sections(self, metrics: Mapping[str, pd.DataFrame]) -> list[Section]:
        title = f"{self.system} ({self.type})"
        blocks: list[Block] = [self._introduction(), self._newest_flights()]
        if metrics:
            blocks.append(_metrics_table(metrics))
        if abnormal := [f for f in reversed(self.main.flights) if f.key in self.main.causes]:
            blocks += [self._abnormal_flights(abnormal), self._reconstruction(abnormal[0])]
        return [Section(title=title, blocks=blocks)] + [
            Section(title=title, aircraft=aircraft, blocks=[self._history(aircraft)])
            for aircraft in self.histories
            if self._judged(aircraft)
        ]

    def _why_learning(self, newest: Flight) -> str:
        roles = self.main.trained.roles
        if len(roles) < self.settings.settled_flights:
            return f"the model rests on only {count(len(roles), 'sound flight')}"
        if self.main.trained.rule.residual_threshold > _BLUNT_RESIDUAL * FILL:
            return "the flights taken as sound differ so much that only a gross fault would show"
        if newest.key in roles and newest.label != HEALTHY:
            return "its newest flight was assumed to be sound, to make the model"
        return ""

    def _judged(self, aircraft: str) -> list[tuple[Flight, Verdict]]:
        verdicts = self.main.verdicts
        return [(f, verdicts[f.key]) for f in self.histories[aircraft] if f.key in verdicts]

    def _events(self, aircraft: str) -> list[Event]:
        return [event for event in self.events if event.aircraft == aircraft]

    def _history(self, aircraft: str) -> Chart:
        title = f"{self.system} on {aircraft}"
        return charts.history(title, self._judged(aircraft), self._events(aircraft))

    def _reconstruction(self, flight: Flight) -> Chart:
        cause = self.main.causes[flight.key][0]
        model, readings = self.main.trained, self.readings(flight)
        return charts.reading_against_reconstruction(model, flight, readings, cause)

    def _finding(self, episode: Episode) -> Finding:
        last = episode.flights[-1]
        verdict, causes = self.main.verdicts[last.key], self.main.causes[last.key]
        baseline = self.assessments[PCA].verdicts.get(last.key)
        evidence = {
            "Last abnormal flight": last.flight,
            "Its health index": f"{verdict.health_index:.2f} "
            f"(abnormal under {self.main.trained.rule.min_health_index:g})",
            "Multiple of the threshold": figure(verdict.severity, 3),
            f"{causes[0].channel} against its reconstruction": figure(causes[0].difference, 3),
            "Normal flights since": str(episode.normal_since),
            "Sound flights behind the model": f"{len(self.main.trained.roles):,}",
        }
        if baseline:
            evidence["The PCA baseline"] = "agrees" if baseline.abnormal else "does not agree"
        is_live = episode.ended is None
        return Finding(
            aircraft=last.aircraft,
            subject=self.system,
            level="red" if episode.is_red else "amber",
            first_seen=episode.flights[0].timestamp,
            last_seen=last.timestamp,
            reason=f"{count(len(episode.flights), 'flight')} did not behave as sound ones do: "
            f"{describe(causes)}.",
            advice="Inspect before the next flight"
            if episode.is_red
            else "Inspect within the next few flights",
            ended=episode.ended,
            severity=episode.severity,
            evidence=evidence,
            charts=[self._history(last.aircraft), self._reconstruction(last)] if is_live else [],
        )

    def _introduction(self) -> str:
        if self.main.model is None:
            return "There is no model, so no flight has been judged."
        roles, rule = self.main.model.roles, self.main.model.rule
        labelled = sum(f.key in roles and f.label == HEALTHY for f in self.main.flights)
        return (
            f"The auto-encoder rests on {count(len(roles), 'flight')}: {labelled:,} labelled "
            f"healthy and {len(roles) - labelled:,} assumed to be. A flight's health index is the "
            f"share of its windows that the model can rebuild; under {rule.min_health_index:g} "
            "the flight is abnormal."
        )

    def _newest_flights(self) -> Table:
        rows = []
        for aircraft, flights in self.histories.items():
            row = {"Aircraft": aircraft, "Flight": flights[-1].flight}
            for name, assessment in self.assessments.items():
                result = assessment.results[flights[-1].key]
                row[name] = (
                    f"not judged: {result.detail}"
                    if isinstance(result, Unusable)
                    else f"{'abnormal' if result.abnormal else 'normal'}, {result.health_index:.2f}"
                )
            rows.append(row)
        return Table.of("Newest flights and their health index", pd.DataFrame(rows))

    def _abnormal_flights(self, flights: Sequence[Flight]) -> Table:
        rows = pd.DataFrame(
            {
                "Aircraft": flight.aircraft,
                "Flight": flight.flight,
                "Start": flight.timestamp,
                "Health index": round(self.main.verdicts[flight.key].health_index, 2),
                "Why": describe(self.main.causes[flight.key]),
            }
            for flight in flights
        )
        return Table.of("Abnormal flights, newest first", rows, _TABLE_ROWS)


def _metrics_table(metrics: Mapping[str, pd.DataFrame]) -> Table:
    rows = pd.concat(metrics, names=["model"]).reset_index(level="model")
    rows = rows[rows["unit"] == "flight"].drop(columns="unit").round(dict.fromkeys(METRICS, 3))
    rows = rows.dropna(axis="columns", how="all").replace({"rule": {"_": " "}}, regex=True)
    titled = rows.rename(columns=lambda name: name.replace("_", " ").capitalize())
    return Table.of("Detection on test flights", titled.rename(columns={"K": "k"}))
