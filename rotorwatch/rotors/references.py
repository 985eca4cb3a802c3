"""Each aircraft's healthy motor balance and vibration, since no two airframes are alike."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.rotors import balance, vibration
from rotorwatch.rotors.balance import Balance, Layout, Outputs, outputs_of
from rotorwatch.rotors.persistence import Sign
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.vibration import Shake, Vibration, shakes_of

Adjustments = Mapping[str, Sequence[dt.datetime]]
"""For each aircraft, when work changed how its rotors read."""


@dataclass(frozen=True, eq=False)
class Readings:
    """What one flight shows."""

    aircraft: str
    name: str
    outputs: Outputs | None
    shakes: dict[str, Shake]

    @classmethod
    def of(cls, recording: Recording, table: RotorsTable, settings: Settings) -> Self:
        outputs, shakes = outputs_of(recording, table, settings), shakes_of(recording, settings)
        return cls(recording.aircraft, name_of(recording), outputs, shakes)


@dataclass(frozen=True, eq=False)
class Reference:
    """The healthy flights of one aircraft since one adjustment, or those of the whole type."""

    aircraft: str = ""
    since: str = ""
    """The adjustment's time, in ISO form."""
    is_own: bool = False
    is_labelled: bool = False
    flights: int = 0
    trims: dict[str, Floats] = field(default_factory=dict)
    """For each set of motors, a row for each flight; in the type's, for each aircraft."""
    shakes: dict[str, Floats] = field(default_factory=dict)
    smallest: dict[str, float] = field(default_factory=dict)
    """For each test, the least ``Sign.size`` that it would flag."""

    def learned_from(self, flights: Sequence[Readings], settings: Settings) -> Self:
        trims, shakes, smallest = defaultdict(list), defaultdict(list), {}
        flown = [each.outputs for each in flights if each.outputs]
        rows_of = defaultdict(list)
        for at, each in enumerate(flights):
            if each.outputs:
                row = str(at) if self.is_own else each.aircraft
                rows_of[str(each.outputs.layout.numbers), row].append(each.outputs.trim)
        for (motors, _), rows in rows_of.items():
            trims[motors].append(np.median(rows, axis=0))
        for name, shake in (pair for each in flights for pair in each.shakes.items()):
            shakes[name].append([shake.rate_hz, shake.level])
        learned = replace(
            self,
            flights=len(flights),
            trims={key: np.array(rows) for key, rows in trims.items()},
            shakes={name: np.array(rows) for name, rows in shakes.items()},
        )
        if flown:
            smallest[balance.TEST] = learned.balance(flown[-1].layout, settings).smallest_excess
        if shakes:
            smallest[vibration.TEST] = learned.vibration(settings).smallest_rise
        return replace(learned, smallest=smallest)

    def balance(self, layout: Layout, settings: Settings) -> Balance:
        trims = self.trims.get(str(layout.numbers), np.empty((0, len(layout.numbers))))
        return Balance.of(layout, trims, settings, is_own=self.is_own)

    def vibration(self, settings: Settings) -> Vibration:
        return Vibration(self.shakes, settings, self.is_own)

    def signs(self, readings: Readings, settings: Settings) -> list[Sign]:
        """Of the tests that the flight's channels allow."""
        found = [self.vibration(settings).judge(readings.shakes)]
        if outputs := readings.outputs:
            expected = self.balance(outputs.layout, settings)
            found.insert(0, expected.judge(outputs, settings.decisive_odds))
        return [sign for sign in found if sign]


def name_of(recording: Recording) -> str:
    return f"{recording.aircraft} {recording.flight}".strip() or "a flight"


def period_of(aircraft: str, start: dt.datetime | None, adjustments: Adjustments) -> str:
    """The time of the last adjustment before a flight, in ISO form; empty if there was none."""
    earlier = [time for time in adjustments.get(aircraft, ()) if start is None or time <= start]
    return max(earlier).isoformat() if earlier else ""


def reference_for(
    references: Sequence[Reference], aircraft: str, start: dt.datetime | None
) -> Reference:
    """The aircraft's own for that time, or else its newest; or, while it has none, the type's."""
    of_type, *owned = references
    names = {each.aircraft for each in owned}
    aircraft = aircraft or (min(names) if len(names) == 1 else "")
    begun = [each for each in owned if start is None or each.since <= start.isoformat()]
    begun = [each for each in begun if each.aircraft == aircraft]
    own = max(begun, key=lambda each: each.since, default=of_type)
    return own if own.smallest else of_type


def fit_references(
    healthy: Sequence[Recording],
    first_flights: Sequence[Recording],
    adjustments: Adjustments,
    table: RotorsTable,
    settings: Settings,
) -> tuple[tuple[Reference, ...], list[str]]:
    """The type's reference and then each aircraft's, and notes on labels that look wrong."""

    def by_period(recordings: Sequence[Recording]) -> dict[tuple[str, str], list[Readings]]:
        found = defaultdict(list)
        for each in recordings:
            period = period_of(each.aircraft, each.start, adjustments)
            found[each.aircraft, period].append(Readings.of(each, table, settings))
        return found

    labelled, first = by_period(healthy), by_period(first_flights)
    of_type = Reference(is_labelled=True).learned_from(_joined(labelled), settings)
    for period, flights in first.items():
        # Nobody has vouched for these, so one that is faulty by the type's wide limits is left out.
        first[period] = [
            f for f in flights if all(s.score <= 1 for s in of_type.signs(f, settings))
        ]
    if not labelled:
        of_type = Reference().learned_from(_joined(first), settings)
    adjusted = {(name, time.isoformat()) for name, times in adjustments.items() for time in times}
    references, notes = [of_type], list[str]()
    for period in sorted({*labelled, *first, *adjusted}):
        flights = labelled.get(period) or first.get(period, [])
        own = Reference(*period, is_own=True, is_labelled=period in labelled)
        references.append(own.learned_from(flights, settings))
        if period in labelled:
            notes += _doubts(references[-1], flights, settings)
    return tuple(references), notes


def _joined(by_period: Mapping[tuple[str, str], list[Readings]]) -> list[Readings]:
    return [flight for flights in by_period.values() for flight in flights]


def _doubts(reference: Reference, flights: Sequence[Readings], settings: Settings) -> Iterator[str]:
    for flight in flights:
        if tests := [sign.test for sign in reference.signs(flight, settings) if sign.score > 1]:
            yield (
                f"{flight.name} is labelled healthy but its {' and '.join(tests)} would be flagged "
                "against the other healthy flights, and so will flights like it; check its label, "
                "or record an adjustment if the aircraft has changed"
            )
