"""One system's summary and its sections of the report."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from rotorwatch.core.content import Block, Section, Table
from rotorwatch.core.wording import count
from rotorwatch.systems.findings import SystemFindings, describe
from rotorwatch.systems.metrics import METRICS
from rotorwatch.systems.preparation import Unusable
from rotorwatch.systems.selection import HEALTHY, Flight

_TABLE_ROWS = 30


class SystemReport(SystemFindings):
    def summary(self) -> list[str]:
        lines = [f"{self.type} {self.system}: {count(len(self.main.flights), 'flight')}"]
        for name, assessment in self.assessments.items():
            left = Counter(r.status for r in assessment.results.values() if isinstance(r, Unusable))
            judged = f"{len(assessment.causes):,} abnormal of {len(assessment.verdicts):,} judged"
            rest = [f"{number:,} {status.replace('_', ' ')}" for status, number in left.items()]
            lines.append(f"  {name}: {', '.join([judged, *rest])}")
        return lines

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
